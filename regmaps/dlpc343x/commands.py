"""The commands of the DLPC3433 and DLPC3438: op-code, layouts, holding, and where each fact comes from.

A name that starts with `read_` is a read. The names are ours. A layout is that of TI's C API unless another source
is given, and every default is assumed. `held` names the source that a setting waits for.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from construct import Construct

from dlpemu.common.values import Value
from dlpemu.regmaps.commands import NOTHING, Command, Payload
from dlpemu.regmaps.dlpc343x import layouts
from dlpemu.regmaps.dlpc343x.layouts import COLOURS, CURRENTS, FULL_CURRENT, HEIGHT, LABB, LEDS, VERSION, WIDTH, WINDOW
from dlpemu.regmaps.dlpc343x.sources import C_API, GUIDE, LINUX, VENDOR, sibling
from dlpemu.regmaps.layout import Field, linear, numbered, reserved
from dlpemu.regmaps.provenance import ASSUMED, Source, in_part

DEVICE_IDS = {"DLPC3433": 1, "DLPC3438": 5}
PARTS, MODES = tuple(DEVICE_IDS), ("DISPLAY",)
_3436, _FLASH = sibling("TI's DLPC3436 API"), sibling("DLPU078A")
_NOT_ONLY_STORED = (  # settings whose fields the behaviour needs
    *("single_buffer", "idle", "source", "test_pattern", "splash", "display_size", "orientation", "curtain", "freeze"),
    *("look", "input_size", "led_control", "led_enable", "led_current", "led_max_current"),
)


def _write(
    opcode: int, name: str, doc: str, *parts: Construct, op: Source, layout: Source = C_API, **more: Any
) -> Command:
    usual: dict[str, Any] = {"request": Payload(*parts), "modes": MODES, "products": PARTS}
    return Command(name, opcode, doc, opcode_source=op, layout_source=layout, **usual | more)


def _read(opcode: int, name: str, doc: str, *reply: Construct, **more: Any) -> Command:
    usual: dict[str, Any] = {"request": NOTHING, "reply": Payload(*reply), "batch": False}
    return _write(opcode, f"read_{name}", doc, **usual | more)


def _setting(
    opcode: int,
    name: str,
    doc: str,
    *parts: Construct,
    op: Source = GUIDE,
    layout: Source = C_API,
    default: Mapping[str, Value] = {},
    read: Mapping[str, Any] = {},
    **more: Any,
) -> list[Command]:
    """Declare a write, and one op-code up the read that gives it back. `read` says how that one differs."""
    write = _write(opcode, name, doc, *parts, op=op, layout=layout, setting=name, default=default, **more)
    if name not in _NOT_ONLY_STORED:
        write = replace(write, only_stored=tuple(write.request.fields))
    back = _read(opcode + 1, name, f"Read back {name}", *parts, op=op, layout=layout, setting=name)
    return [write, replace(back, **read)]


def _index() -> Field:
    return Field("index", 8)


def _enable() -> tuple[Construct, ...]:
    return Field("enable"), reserved(7)


_SEEN = {"opcode_source": VENDOR}
_FULL_FRAME = {"width": WIDTH, "height": HEIGHT}
_DATA = Payload(data=True)
# Their payloads are plain bytes, so an overlay can only renumber them.
FRAMING = ("flash_write_start", "flash_write_continue", "read_flash_start", "read_flash_continue")

# fmt: off
COMMANDS = [
    # Sources
    *_setting(0x01, "single_buffer", "Use one frame buffer, from the next choice of a source", *_enable(),
              layout=GUIDE, held="source"),
    *_setting(0x03, "idle", "Hold the picture, to save power", reserved(1), Field("enable"), reserved(6), layout=GUIDE),
    *_setting(0x05, "source", "Choose the source, and apply what is held for it",
              Field("source", 8, enum=layouts.SOURCES), layout=LINUX),
    *_setting(0x07, "video_format", "The external video's port, pixels and bus width",
              Field("format", 8, enum=layouts.VIDEO_FORMATS), held="EXTERNAL", default={"format": "RGB888_24"}),
    *_setting(0x09, "chroma", "How the external video's chroma is processed",
              reserved(2), Field("swap"), reserved(1), Field("copy", 1, "in place of interpolating"), reserved(3),
              Field("coefficients", 2), reserved(6), held="EXTERNAL"),
    *_setting(0x0B, "test_pattern", "Choose the test pattern", *layouts.TEST_PATTERN,
              request=layouts.PatternPayload(*layouts.TEST_PATTERN), held="TEST_PATTERN",
              default={"foreground": "WHITE"}),
    *_setting(0x0D, "splash", "Choose the splash screen that is loaded next", _index(), held="SPLASH"),
    _read(0x0F, "splash_header", "A splash screen's size and format",
          request=Payload(_index()), reply=layouts.SPLASH_HEADER, op=GUIDE),
    _write(0x35, "splash_execute", "Load the splash screen again", op=sibling("DLPU081B")),
    *_setting(0x2E, "input_size", "The external video's size",
              Field("width", 16, limits=(320, 1280)), Field("height", 16, limits=(200, 800)),
              layout=GUIDE, held="EXTERNAL", default=_FULL_FRAME),
    *_setting(0x37, "data_mask", "Mask the parallel port's data", Field("polarity"), reserved(6), Field("enable"),
              layout=ASSUMED, read=_SEEN),
    *_setting(0xB6, "sync_polarity", "The parallel port's sync polarity",
              Field("manual"), Field("vsync_rising"), Field("hsync_rising"), reserved(5),
              op=ASSUMED, layout=ASSUMED, read=_SEEN),
    _read(0xBA, "auto_framing", "The external video's timing", reply=layouts.AUTO_FRAMING, op=VENDOR, layout=ASSUMED),
    *_setting(0xBD, "dsi_clock", "The DSI port's clock",
              Field("megahertz", 8), Field("high_byte", 8, "the C API leaves it off", optional=True),
              op=LINUX, read=_SEEN),
    *_setting(0xD7, "dsi_port", "Switch the DSI port", Field("state", 8, enum=numbered("ENABLED", "DISABLED")),
              op=LINUX, default={"state": "DISABLED"}, read=_SEEN),

    # The picture
    *_setting(0x10, "crop", "The part of the source that is shown", *WINDOW, default=_FULL_FRAME),
    *_setting(0x12, "display_size", "Where on the DMD it is shown", *WINDOW, layout=LINUX, default=_FULL_FRAME),
    *_setting(0x14, "orientation", "Rotate and flip",
              Field("rotate", 1, "by -90°"), Field("flip_long_axis"), Field("flip_short_axis"), reserved(5)),
    *_setting(0x16, "curtain", "Cover the picture", Field("enable"), Field("colour", 3, enum=COLOURS), reserved(4)),
    *_setting(0x1A, "freeze", "Hold the picture", *_enable()),
    *_setting(0x22, "look", "Choose the look", _index(), read={
        "reply": Payload(_index(), Field("sequence", 8), Field("frame_time", 32, scale=layouts.FRAME_TIME))}),
    _read(0x26, "sequence_header", "The look's duty cycles and frame times", reply=layouts.SEQUENCE_HEADER, op=GUIDE),
    *_setting(0x27, "cmt", "Choose the de-gamma and CMT table", _index(), op=ASSUMED, layout=ASSUMED, read=_SEEN),
    *_setting(0x29, "cca", "Choose the colour coordinate adjustment", _index(), layout=ASSUMED),
    _read(0x2C, "sync_mode", "Whether the sequencer follows VSYNC",
          Field("locked_to_internal"), Field("auto_sync_internal"), reserved(6), op=GUIDE, layout=_3436),
    *_setting(0x39, "mirror_lock", "Lock the mirrors",
              Field("option", 2, enum=numbered("NONE", "LOCK", "UNLOCK", "UNLOCK_BRIEFLY")), reserved(6),
              op=_3436, layout=_3436, read=_SEEN),
    *_setting(0x80, "labb", "Local area brightness boost", *LABB,
              op=C_API, read={**_SEEN, "reply": Payload(*LABB, Field("gain", 8))}),
    *_setting(0x84, "caic", "The picture's side of content-adaptive illumination control",
              reserved(6), Field("display_scale", 1, enum=numbered("P1024", "P512")), Field("display_gain"),
              Field("most_gain", 8, scale=linear("", 1 / 31)), Field("clipping", 8, scale=linear("%", 1 / 63)),
              op=C_API, default={"most_gain": 31}, read=_SEEN),
    *_setting(0x86, "cca_control", "Switch colour coordinate adjustment", *_enable(),
              default={"enable": 1}, read=_SEEN),
    *_setting(0x88, "keystone", "Keystone correction", *_enable(),
              Field("throw_ratio", 16, scale=linear("", 1 / 255)),
              Field("dmd_offset", 16, signed=True, scale=linear("", 1 / 255)), op=VENDOR),
    *_setting(0xB2, "border", "The colour around a picture that does not fill the DMD",
              Field("colour", 3, enum=COLOURS), reserved(5), read={
                  **_SEEN, "reply": Payload(Field("colour", 3, enum=COLOURS), reserved(4), Field("from_flash"))}),
    *_setting(0xBB, "keystone_pitch", "The projector's tilt",
              Field("angle", 16, signed=True, scale=linear("deg", 1 / 256)), op=VENDOR),

    # The LEDs
    *_setting(0x50, "led_control", "Who sets the LED currents", Field("method", 8, enum=numbered("MANUAL", "CAIC")),
              read=_SEEN),
    *_setting(0x52, "led_enable", "Switch the LEDs", *map(Field, LEDS), reserved(5),
              default=dict.fromkeys(LEDS, 1), read=_SEEN),
    *_setting(0x54, "led_current", "The LED currents; under CAIC, those for a white picture", *CURRENTS,
              default=dict.fromkeys(LEDS, 300), read=_SEEN),
    _read(0x57, "led_power", "Under CAIC, the LEDs' power for a white picture",
          Field("power", 16, scale=linear("W", 0.01)), op=VENDOR),
    *_setting(0x5C, "led_max_current", "Limit the LED currents", *CURRENTS,
              op=LINUX, default=dict.fromkeys(LEDS, FULL_CURRENT), read={"opcode_source": GUIDE}),
    _read(0x5F, "led_actual_current", "The currents that the DLPA3000 has been given", *CURRENTS, op=GUIDE),

    # Status and identity
    _read(0xD0, "short_status", "Short Status", reply=layouts.SHORT_STATUS, op=VENDOR),
    _read(0xD1, "system_status", "System Status; a read clears its errors", reply=layouts.SYSTEM_STATUS,
          op=VENDOR, layout=in_part(C_API, "led_not_connected is a sibling's, assumed to hold for this part")),
    _read(0xD2, "software_version", "The application's version",
          *VERSION, Field("spare", 32, "one driver reads eight bytes", optional=True), op=VENDOR),
    _read(0xD3, "communication_status", "Communication Status; a read clears it",
          reserved(32), *layouts.COMMUNICATION_STATUS,
          request=Payload(Field("bus", 8, enum={"I2C": 2})), op=VENDOR, layout=sibling("DLPU081B")),
    _read(0xD4, "device_id", "The controller's part", Field("part", 8, enum=DEVICE_IDS), op=LINUX),
    _read(0xD5, "dmd_id", "The DMD's ID, or a group of its fuses", Field("id", 32),
          request=Payload(Field("item", 8, "0 is the ID", limits=(0, 4))), op=VENDOR),
    _read(0xD6, "temperature", "The thermistor, as sign and magnitude",
          Field("magnitude", 11, scale=linear("°C", 0.1)), Field("negative"), reserved(4), op=GUIDE, layout=GUIDE),
    _read(0xD9, "flash_version", "The image's version", *VERSION, op=VENDOR),
    _read(0xDC, "dmd_training", "The DMD link's training; here all 0", reserved(64), reserved(24),
          request=Payload(Field("selection", 8, optional=True)), op=VENDOR, layout=ASSUMED),

    # The flash
    _write(0x2D, "execute_batch", "Run a batch file", _index(), op=GUIDE, batch=False),
    _write(0xDB, "batch_delay", "Pause a batch file", Field("delay", 16, scale=linear("s", 1e-6)), op=_FLASH),
    _read(0xDD, "flash_precheck", "Whether an update of this size fits",
          Field("size_error"), Field("collapsed_error"), Field("identifier_error"), reserved(5),
          request=Payload(Field("size", 32, "bytes")), op=_FLASH),
    _write(0xDE, "flash_data_type", "Choose the part of the flash for the next job",
           request=layouts.DataTypePayload(
               Field("type", 8, enum=layouts.FLASH_TYPES), Field("identifier", 24, "of a sub-block; not used here")),
           op=_FLASH, layout=sibling("DLPU035"), batch=False, only_stored=("identifier",)),
    _write(0xDF, "flash_data_length", "The length of each transfer",
           Field("length", 16, "a multiple of 4", limits=(layouts.FLASH_WORD, layouts.LONGEST_FLASH_WRITE)),
           op=_FLASH, batch=False),
    _write(0xE0, "flash_erase", "Erase that part", Field("signature", 32, "AA BB CC DD", enum={"ERASE": 0xDDCCBBAA}),
           op=_FLASH, batch=False),
    _write(0xE1, "flash_write_start", "Write its first bytes", request=_DATA, op=_FLASH, batch=False),
    _write(0xE2, "flash_write_continue", "Write its next bytes", request=_DATA, op=_FLASH, batch=False),
    _read(0xE3, "flash_start", "Read its first bytes", reply=_DATA, op=_FLASH),
    _read(0xE4, "flash_continue", "Read its next bytes", reply=_DATA, op=_FLASH),
]
# fmt: on
COMMANDS.sort(key=lambda command: command.opcode)


def with_short_communication_status(command: Command) -> Command:
    """Give D3h the two bytes that TI's C API reads."""
    return replace(command, reply=Payload(*layouts.COMMUNICATION_STATUS), layout_source=C_API)
