"""The DLPC3433's larger payloads. commands.py says where each comes from."""

from collections.abc import Mapping

from dlpemu.regmaps.commands import Payload
from dlpemu.regmaps.layout import Field, linear, numbered, reserved

WIDTH, HEIGHT = 1280, 720  # of the DLP3010
FULL_CURRENT = 0x3FF
LEDS = ("red", "green", "blue")
SOURCES = numbered("EXTERNAL", "TEST_PATTERN", "SPLASH")
COLOURS = numbered("BLACK", "RED", "GREEN", "BLUE", "CYAN", "MAGENTA", "YELLOW", "WHITE")
VIDEO_FORMATS = {
    "DSI": 0x00,
    "RGB565_16": 0x40,
    "RGB666_18": 0x41,
    "RGB888_8": 0x42,
    "RGB888_24": 0x43,
    "YCBCR666_18": 0x50,
    "YCBCR888_24": 0x51,
    "YCBCR422_8": 0x60,
    "YCBCR422_16": 0x61,
    "BT656": 0xA0,
}
# In the order of their codes, each with the length of its command.
PATTERN_LENGTHS = {
    "SOLID_FIELD": 2,
    "HORIZONTAL_RAMP": 4,
    "VERTICAL_RAMP": 4,
    "HORIZONTAL_LINES": 4,
    "DIAGONAL_LINES": 4,
    "VERTICAL_LINES": 4,
    "GRID": 6,
    "CHECKERBOARD": 6,
    "COLOUR_BARS": 1,
}
PATTERNS = numbered(*PATTERN_LENGTHS)
DIAGONAL_SPACINGS = (3, 7, 15, 31, 63, 127, 255)
FLASH_TYPES = {
    "ENTIRE_FLASH": 0x00,
    "ALL_BUT_OEM": 0x02,
    "MAIN_APPLICATION": 0x10,
    "TI_APPLICATION": 0x20,
    "BATCH_FILES": 0x30,
    "LOOKS": 0x40,
    "SEQUENCES": 0x50,
    "CMT": 0x60,
    "CCA": 0x70,
    "GAMMA_TABLES": 0x80,
    "SPLASH": 0x90,
    "OEM_CALIBRATION": 0xA0,
    "SCRATCHPAD0": 0xB0,
    "SCRATCHPAD1": 0xB2,
    "SCRATCHPAD2": 0xB4,
    "SCRATCHPAD3": 0xB6,
}
LONGEST_FLASH_WRITE, LONGEST_FLASH_READ, FLASH_WORD = 1024, 256, 4


class DataTypePayload(Payload):
    """DEh has four bytes in the guides, and TI's C API sends only the first."""

    def fits(self, length: int) -> bool:
        return length in (1, self.size)


class PatternPayload(Payload):
    """A test pattern's command, which has as many bytes as that pattern needs. Some hosts always send six."""

    def fits(self, length: int) -> bool:
        return length in PATTERN_LENGTHS.values()

    def lengths(self, payload: bytes) -> list[int]:
        pattern = self.fields["pattern"].label(self.codes(payload)["pattern"]) if payload else ""
        return sorted({PATTERN_LENGTHS[pattern], self.size} if pattern else set(PATTERN_LENGTHS.values()))

    def is_whole(self, payload: bytes) -> bool:
        return len(payload) in self.lengths(payload)

    def build(self, codes: Mapping[str, int]) -> bytes:
        whole = self.pack(codes)
        return whole[: self.lengths(whole)[0]]


TEST_PATTERN = (
    Field(
        "pattern", 4, "2 bytes for a field, 4 for a ramp or lines, 6 for a grid or checks, 1 for bars", enum=PATTERNS
    ),
    reserved(3),
    Field("border"),
    Field("background", 3, enum=COLOURS),
    reserved(1),
    Field("foreground", 3, enum=COLOURS),
    reserved(1),
    Field("parameter1", 8, "a ramp's start, the lines' width or spacing, or the low byte of the checks across"),
    Field("parameter2", 8, "a ramp's end, the gaps' width, the other spacing, or the high byte of the checks across"),
    Field("parameter3", 8, "the width of a grid's vertical lines, or the low byte of the checks down"),
    Field("parameter4", 8, "the width of their gaps, or the high byte of the checks down"),
)
WINDOW = tuple(Field(name, 16) for name in ("x", "y", "width", "height"))
CURRENTS = tuple(Field(led, 16, "the DLPA3000's IDAC code", limits=(0, FULL_CURRENT)) for led in LEDS)
LABB = (
    Field("control", 2, enum=numbered("OFF", "MANUAL", "AUTOMATIC")),
    reserved(2),
    Field("sharpness", 4),
    Field("strength", 8),
)
VERSION = (Field("patch", 16), Field("minor", 8), Field("major", 8))

SPLASH_HEADER = Payload(
    Field("width", 16),
    Field("height", 16),
    Field("size", 32, "bytes"),
    Field("format", 8, enum={"RGB565": 2, "YCBCR422": 3}),
    Field("compression", 8, enum={"NONE": 0, "RGB_RLE": 1, "YUV_RLE": 3}),
    Field("colour_order", 8, enum=numbered("RGB", "GRB")),
    Field("chroma_order", 8, enum=numbered("CR_FIRST", "CB_FIRST")),
    Field("byte_order", 8, enum=numbered("LITTLE", "BIG")),
)
DUTY, FRAME_TIME = linear("%", 1 / 255), linear("s", 1e-6 / 15)
SEQUENCE_HEADER = Payload(
    *(
        field
        for whose in ("look", "sequence")
        for field in (
            *(Field(f"{whose}_{led}_duty", 16, scale=DUTY) for led in LEDS),
            Field(f"{whose}_longest_frame", 32, scale=FRAME_TIME),
            Field(f"{whose}_shortest_frame", 32, scale=FRAME_TIME),
            Field(f"{whose}_vectors", 8),
        )
    )
)
AUTO_FRAMING = Payload(
    Field("frame_time", 32, scale=FRAME_TIME),
    *(Field(name, 16) for name in ("total_pixels", "total_lines", "active_pixels", "active_lines")),
    reserved(16),
)

SHORT_STATUS = Payload(
    Field("initialized"),
    Field("communication_error", 1, "see Communication Status; a read clears it"),
    reserved(1),
    Field("system_error", 1, "see System Status; a read clears it"),
    Field("erasing"),
    Field("flash_error", 1, "it stays until flash_data_type is sent"),
    reserved(1),
    Field("main_application"),
)
SYSTEM_STATUS = Payload(
    Field("dmd_device"),
    Field("dmd_interface"),
    Field("dmd_training"),
    reserved(5),
    *(Field(f"{led}_on") for led in LEDS),
    reserved(3),
    Field("led_not_connected"),
    reserved(1),
    Field("sequence_abort"),
    Field("sequence_error"),
    Field("supply_low"),
    reserved(5),
    reserved(4),
    Field("product_configuration"),
    Field("watchdog_timeout"),
    reserved(2),
)
COMMUNICATION_STATUS = (
    Field("unknown_opcode"),
    Field("out_of_range"),
    Field("processing_error"),
    Field("batch_error"),
    Field("wrong_read"),
    Field("wrong_length"),
    Field("bus_timeout"),
    reserved(1),
    Field("opcode", 8, "of the last command that was aborted"),
)
