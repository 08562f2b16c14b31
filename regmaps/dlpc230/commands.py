"""The DLPC230-Q1's commands: op-code, layouts, modes, product, holding, and where each fact comes from.

A name that starts with `read_` is a read. A source that is not given is assumed.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from construct import Construct

from dlpemu.common.values import Value
from dlpemu.regmaps.commands import NOTHING, Command, Payload
from dlpemu.regmaps.dlpc230 import layouts
from dlpemu.regmaps.dlpc230.layouts import ADC_SLOTS, COLOURS, SOURCES, TESTS, percent, rgb
from dlpemu.regmaps.layout import Field, linear, numbered, reserved
from dlpemu.regmaps.provenance import ASSUMED, Source, documented, in_part, observed

PRODUCTS = ("hud", "headlight")
SHOWING = ("DISPLAY", "CALIBRATION")
MAIN = ("STANDBY", *SHOWING)
_ANY, _IDLE, _STANDBY = ("BOOT", *MAIN), ("BOOT", "STANDBY"), ("STANDBY",)
_HUD, _HEADLIGHT = PRODUCTS[:1], PRODUCTS[1:]
_GUIDE, _HOST, _CAPTURE = documented("programmer's guide"), observed("host code"), observed("capture")
_IN_PART = in_part(documented("programmer's guide, in part"), "the rest is assumed")
_NO_ORDER = in_part(_GUIDE, "the byte order is assumed")


def _write(
    opcode: int, name: str, doc: str, *parts: Construct, op: Source = ASSUMED, layout: Source = ASSUMED, **more: Any
) -> Command:
    usual: dict[str, Any] = {"request": Payload(*parts), "modes": MAIN, "products": PRODUCTS}
    return Command(name, opcode, doc, opcode_source=op, layout_source=layout, **usual | more)


def _read(opcode: int, name: str, doc: str, reply: Payload, request: Payload = NOTHING, **more: Any) -> Command:
    return _write(opcode, f"read_{name}", doc, request=request, reply=reply, batch=False, **more)


def _setting(
    opcode: int,
    name: str,
    doc: str,
    *parts: Construct,
    default: Mapping[str, Value] = {},
    read: Mapping[str, Any] = {},
    **more: Any,
) -> list[Command]:
    """A write, and one op-code up the read that gives it back. `read` says how that one differs."""
    write = _write(opcode, name, doc, *parts, setting=name, default=default, **more)
    back = _read(opcode + 1, name, f"Read back {name}", write.request, setting=name, products=write.products)
    return [write, replace(back, **read)]


def _index(name: str = "index") -> Field:
    return Field(name, 8)


def _flag(name: str) -> Field:
    return Field(name, 8, limits=(0, 1))


_TI_READ = {"opcode_source": _GUIDE}
_GROUP = Field("group", 8, limits=(0, 3))
_MASK = Field("mask", 32, "bit n is GPIO n; a 1 applies that pin's value")
_OPEN_DRAIN = Field("open_drain", 32, "a 1 makes that pin an open-drain output; may be left off", optional=True)
_DATA = Payload(data=True)
# The host port's hardware and TI's procedures rest on these, so an overlay can only renumber them.
FRAMING = ("pre_fetch", "read_activate", "read_short_status", "read_error_history", "flash_write")

# fmt: off
COMMANDS = [
    _write(0x00, "system_reset", "Reset the chipset", op=_GUIDE, modes=_ANY, batch=False),
    _write(0x01, "pre_fetch", "Start a read: its op-code, then its parameters",
           request=Payload(Field("opcode", 8), data=True), op=_GUIDE, layout=_CAPTURE, modes=_ANY, batch=False),
    _read(0x02, "activate", "Fetch the data of a read", _DATA, op=_GUIDE, layout=_GUIDE, modes=_ANY),
    *_setting(0x03, "operating_mode", "Go to Standby, Display or Calibration",
              Field("mode", 8, enum=numbered(*MAIN)), op=_GUIDE, layout=_HOST, read=_TI_READ),
    *_setting(0x05, "source_select", "Choose the source, and apply what is held",
              Field("source", 8, enum=SOURCES), op=_GUIDE, layout=_HOST, held="mode", read=_TI_READ),
    _write(0x07, "prepare_source_change", "Turn the light and the source checks off", op=_GUIDE, modes=SHOWING),
    *_setting(0x18, "image_orientation", "Flip the image",
              *layouts.ORIENTATION, op=_GUIDE, layout=_HOST, held="source", read=_TI_READ),
    *_setting(0x1C, "system_mode", "Choose a system mode",
              _index(), op=_GUIDE, layout=_HOST, held="source", read=_TI_READ),
    *_setting(0x1F, "bezel_offset", "Move the image", *layouts.BEZEL, op=_HOST, layout=_HOST, products=_HUD),
    _write(0x21, "execute_batch", "Run a batch command set", _index(), op=_GUIDE, layout=_HOST, batch=False),
    *_setting(0x23, "gpio_configure", "Make GPIOs inputs, outputs or open-drain outputs",
              _MASK, Field("outputs", 32), _OPEN_DRAIN, only_stored=("open_drain",),
              op=_GUIDE, read={"reply": Payload(Field("outputs", 32), _OPEN_DRAIN)}),
    *_setting(0x25, "gpio_outputs", "Set GPIO outputs", _MASK, Field("levels", 32),
              layout=_GUIDE, read={"reply": Payload(Field("levels", 32))}),
    _read(0x27, "gpio_values", "The GPIO pins' present levels", Payload(Field("levels", 32)), layout=_GUIDE),
    _write(0x28, "execute_bist", "Run non-periodic self-tests",
           *map(Field, TESTS), only_stored=("dmd_memory",),
           op=_GUIDE, modes=_STANDBY, batch=False),
    *_setting(0x29, "video_checksum_control", "Choose the video checksum test",
              Field("test", 8, enum=numbered("OFF", "TELL_TALE", "FRAME_COUNTER"))),
    *_setting(0x2B, "video_checksum_settings", "Set that test's window", *layouts.CHECKSUM_WINDOW, layout=_GUIDE,
              only_stored=("first_pixel", "first_line", "pixels", "lines"),
              read={"reply": Payload(*layouts.CHECKSUM_WINDOW, Field("measured", 32)), "layout_source": _GUIDE}),
    *_setting(0x2F, "average_picture_level", "Limit the picture level", *layouts.PICTURE_LEVEL,
              read={"reply": Payload(*layouts.PICTURE_LEVEL, Field("measured", 8)), "layout_source": _GUIDE}),
    *_setting(0x33, "dimming_watchdog", "Shut down if no dimming command comes in time; 0 is off",
              Field("timeout", 16, scale=linear("s", 1e-3)), products=_HUD),
    *_setting(0x47, "pwm_duty", "Set the PWM outputs; 1024 is 100 %",
              *(percent(f"pwm{n}", layouts.FULL_PWM, limited=True) for n in range(3)),
              products=_HEADLIGHT, read={"layout_source": _GUIDE}),
    *_setting(0x49, "transition_rate", "Set the length of a fade between bins", Field("frames", 8, "video frames")),
    *_setting(0x50, "dimming", "Set the dimming level",
              percent("level", layouts.FULL_DIMMING), default={"level": layouts.FULL_DIMMING},
              op=_HOST, layout=_HOST, products=_HUD),
    *_setting(0x54, "degamma", "Choose a de-gamma table", _index(), op=_HOST, layout=_HOST, held="source"),
    *_setting(0x56, "override_temperature", "Give the temperature for dimming compensation", *layouts.TEMPERATURE,
              default={"temperature": 400}, only_stored=("temperature",),
              layout=_NO_ORDER, products=_HUD, read={"layout_source": _NO_ORDER}),
    _read(0x63, "adc_measurements", "The last frame's ADC results", layouts.ADC_MEASUREMENTS,
          Payload(Field("first", 8, limits=(0, ADC_SLOTS - 1)), Field("count", 8, limits=(1, ADC_SLOTS))),
          layout=_IN_PART, modes=SHOWING),
    *_setting(0x70, "illumination_bin", "Fade to an illumination bin", _index(), op=_HOST, layout=_HOST),
    *_setting(0x80, "dac_levels", "Set a group's photo feedback levels", _GROUP, *rgb(4095),
              default=dict.fromkeys(COLOURS, 2048), op=_HOST, layout=_HOST, products=_HUD,
              read={"request": Payload(_GROUP)}),
    *_setting(0x82, "current_limits", "Set the LEDs' current limits", *rgb(1023),
              default=dict.fromkeys(COLOURS, 1023), op=_HOST, layout=_HOST, products=_HUD),
    *_setting(0x84, "blanking_levels", "Set the blanking currents", *rgb(1023), op=_HOST, layout=_HOST, products=_HUD),
    *_setting(0x88, "tia1_offsets", "Choose or give TIA1's offsets", *layouts.TIA_SOURCE, *layouts.TIA_STAGES,
              products=_HUD, read={"request": Payload(*layouts.TIA_SOURCE), "layout_source": _NO_ORDER}),
    *_setting(0x92, "drive_mode", "Set how the TPS99000 drives the LEDs",
              _flag("photo_feedback"), Field("unknown", 8, "23h in the host code"), _flag("cmode"),
              default={"photo_feedback": 1, "unknown": 0x23}, only_stored=("unknown",),
              op=_HOST, layout=_HOST, products=_HUD),
    _read(0x9C, "adc_channel", "Convert one TPS99000 channel", Payload(*layouts.ADC_RESULT, reserved(4)),
          Payload(Field("channel", 8, limits=(0, 31))), layout=_GUIDE, modes=_STANDBY),
    _write(0xA0, "flash_data_type", "Choose what the flash commands act on",
           Field("type", 8, enum=numbered("WHOLE_FLASH", "CALIBRATION")), op=_GUIDE, modes=_STANDBY, batch=False),
    _write(0xA1, "flash_erase", "Erase it", op=_GUIDE, modes=_IDLE, batch=False),
    _write(0xA2, "flash_write", "Write its next 256 bytes or fewer, as a bulk write",
           request=_DATA, op=_GUIDE, layout=_GUIDE, modes=_IDLE, batch=False),
    _read(0xA3, "flash_data", "Read its next bytes", _DATA, Payload(Field("count", 16, "bytes", limits=(1, 256))),
          modes=_STANDBY),
    _write(0xA4, "flash_verify", "Check what was written", op=_GUIDE, modes=_IDLE, batch=False),
    _read(0xA5, "flash_block_count", "The number of blocks", Payload(Field("count", 8))),
    _read(0xA6, "flash_block_crcs", "Each block's name and CRC",
          Payload(records=Payload(Field("identifier", 32), Field("crc", 32))), layout=_GUIDE),
    _read(0xA7, "flash_structure_version", "The image's structure version", layouts.VERSION, layout=_GUIDE),
    _read(0xB0, "software_version", "The application's version", layouts.VERSION, modes=_ANY),
    _read(0xB1, "flash_data_version", "The image's version", layouts.VERSION),
    _read(0xB2, "dmd_id", "The DMD's device ID", Payload(Field("id", 32)),
          Payload(Field("kind", 8, limits=(0, 0))), layout=_NO_ORDER),
    _read(0xB3, "controller_id", "The device ID and product (2 bytes), or the fuse ID (8)", _DATA,
          Payload(Field("kind", 8, enum=numbered("DEVICE", "FUSES"))), layout=_GUIDE),
    _read(0xB4, "tps_id", "The TPS99000's revision", Payload(Field("minor", 4), Field("major", 4))),
    _read(0xB5, "temperature", "A temperature from the TMP411", Payload(*layouts.TEMPERATURE, reserved(8)),
          Payload(Field("sensor", 8, enum=numbered("DMD", "DMD_FILTERED", "LOCAL", "LOCAL_FILTERED"))),
          layout=_NO_ORDER),
    _read(0xB6, "current_source", "The source that is applied", layouts.CURRENT_SOURCE, layout=_IN_PART),
    _read(0xB8, "current_display", "The display settings that are applied", layouts.CURRENT_DISPLAY),
    _read(0xBA, "system_information", "The last reset and the self-tests' results", layouts.SYSTEM_INFORMATION),
    _write(0xBB, "flash_interface_rate", "Give the flash's top rate and widest read",
           Field("megahertz", 8, "MHz", limits=(10, 50)), Field("lines", 8, enum={"SINGLE": 1, "DUAL": 2, "QUAD": 4}),
           modes=("BOOT",), batch=False),
    _read(0xC0, "short_status", "Answered by hardware, with no pre-fetch", layouts.SHORT_STATUS,
          op=_GUIDE, layout=_GUIDE, modes=_ANY),
    _read(0xC1, "error_history", "The first 62 errors", layouts.ERROR_HISTORY, op=_CAPTURE, layout=_GUIDE, modes=_ANY),
    _write(0xC2, "clear_short_status", "Clear Short Status's error flags and code", modes=_ANY),
    _write(0xC3, "clear_error_history", "Empty the Error History", modes=_ANY),
    _read(0xF0, "diagnostic_memory", "Read the diagnostic memory", _DATA, layouts.DIAGNOSTIC_RANGE, layout=_GUIDE),
    _write(0xF1, "clear_diagnostic_memory", "Clear it; on the diagnostic port only",
           request=layouts.DIAGNOSTIC_RANGE, modes=(), batch=False),
]

# The guides configure a source only through batch sets, so these have no op-code.
BATCH_ONLY = [
    _write(-1, "external_source", "", Field("port", 8, enum=layouts.PORTS), Field("width", 16), Field("height", 16),
           setting="external_source", held="source", default={"port": "PARALLEL", "width": 1152, "height": 576}),
    _write(-1, "test_pattern", "", Field("pattern", 8, enum=layouts.PATTERNS),
           setting="test_pattern", held="source", default={"pattern": "COLOUR_BARS"}),
    _write(-1, "splash", "", _index(), setting="splash", held="source"),
]
# fmt: on
