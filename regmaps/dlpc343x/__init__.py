"""DLPC3433 and DLPC3438 commands and errors.

Sources: fragments of their programmer's guide DLPU020, the guides of other DLPC34xx, TI's C API, public drivers,
and real parts' answers in TI's forum. Command and field names are ours.
"""

from functools import cache

from dlpemu.regmaps.chipmap import COMMAND_TABLES, ChipMap
from dlpemu.regmaps.commands import CommandSet
from dlpemu.regmaps.dlpc343x.commands import COMMANDS, FRAMING, MODES, PARTS, with_short_communication_status
from dlpemu.regmaps.dlpc343x.errors import ERRORS
from dlpemu.regmaps.dlpc343x.figures import FIGURES
from dlpemu.regmaps.looks import Button, Looks
from dlpemu.regmaps.provenance import Assumption

I2C_ADDRESSES = (0x1B, 0x1D)
LONG_STATUS, SHORT_STATUS = 6, 2  # bytes in the two forms of Communication Status

_ASSUMPTIONS = {
    "commands": Assumption(
        "A few op-codes and layouts are guesses, and more are a sibling's: the command table marks each. "
        "Every default is ours. The two parts differ only in their IDs.",
        "commands, opcodes, enums",
    ),
    "refusals": Assumption(
        "A source above 2, a display size that does not fit the DMD, and an index that the image lacks are out of "
        "range. A test pattern takes its own number of bytes, or six. Freeze with one buffer, and idle with one "
        "buffer or the curtain, are processing errors.",
        "commands",
    ),
    "reads": Assumption(
        "A read gives 00 past its reply's end, and after a refused command. Reading Communication Status clears its "
        "op-code too, but not the flag in Short Status.",
        "thresholds.idle_byte",
    ),
    "timing": Assumption(
        "A command takes effect when its last byte is in. The clock is then stretched at the next address until "
        "100 µs have passed, or 100 ms for a splash screen. Start-up takes 300 ms from RESETZ, and then batch file 0.",
        "times",
    ),
    "start_up": Assumption(
        "HOST_IRQ stays high and I2C is not acknowledged if the flash has no valid image, if the DMD is missing, or if "
        "the DLPA3000's ID is not the expected one. Traffic during start-up is refused, and does not spoil it.",
        "the chip's options in a board file",
    ),
    "pmic": Assumption(
        "What the controller writes to the DLPA3000 is not published. Here it sets UVLO, the low battery level, the "
        "interrupt mask, the analog front end and DMD_EN. Red, green and blue are CH1 to CH3. INT_Z drives PARKZ.",
        "thresholds, led_ovp in a board file",
    ),
    "pmic_faults": Assumption(
        "The DLPA3000's status is read after each colour. Any ILLUM_FAULT shows as led_not_connected, a low battery as "
        "supply_low, and a hot or silent chip only as Short Status's system_error. An error returns while its cause "
        "lasts."
    ),
    "reset_cause": Assumption(
        "What caused a fast park is kept through the reset that follows, and flagged with sequence_abort once the "
        "controller is back. PROJ_ON low clears it. A real part may well forget.",
        "options.reset_cause",
    ),
    "leds": Assumption(
        "A current above its limit is clamped, and read_led_current gives what was written. Under CAIC the currents "
        "follow picture_level, down to code 51. All looks have the same duty cycles.",
        "thresholds",
    ),
    "picture": Assumption(
        "External video that is missing gives a dark picture and no error; its timing is not checked. Crop, keystone, "
        "LABB, the mirror lock and the colour settings are only stored."
    ),
    "temperature": Assumption(
        "The thermistor is on the DLPA3000's ACMPR_IN_1, and its volts are turned to degrees along a straight line.",
        "thermistor_volts and thermistor_celsius in a board file",
    ),
    "image": Assumption(
        "TI's image format is not public, so the end of an image cannot be seen. One boots if it was written without a "
        "fault and is as long as read_flash_precheck and image_size said. Where each type of data lies is ours, and "
        "only the whole image has an effect. Scratchpads have no sub-blocks.",
        "image_size in a board file",
    ),
    "flash_block": Assumption(
        "A write that does not begin at a multiple of 256 bytes is lost without an error, as all blocks of 128 bytes "
        "but the first were on a DLPC3478.",
        "thresholds.flash_block",
    ),
}
_GUIDE = "the programmer's guide DLPU020"
_LOOKS = Looks(
    card=("HOST_IRQ", "RESETZ", "showing", "video_present", "brightness"),
    bench=("video_present",),
    lanes=("state", "HOST_IRQ", "showing"),
    works_with=("dlpa3000", "dlp3010", "flash"),
    buttons=(
        Button("External", "source source=EXTERNAL", "EXTERNAL"),
        Button("Test pattern", "source source=TEST_PATTERN", "TEST_PATTERN"),
        Button("Splash", "source source=SPLASH", "SPLASH"),
    ),
    example="test_pattern pattern=colour_bars",
    error_list="Errors not yet read",
)


@cache
def chip_map(_: str, part: str = PARTS[0], communication_status: int = LONG_STATUS) -> ChipMap:
    """Make the map of either part. `communication_status` is the length of that reply."""
    commands = {command.name: command for command in COMMANDS}
    if communication_status == SHORT_STATUS:
        commands["read_communication_status"] = with_short_communication_status(commands["read_communication_status"])
    rules = CommandSet(
        built_in=commands,
        framing=FRAMING,
        hosts_own=(*FRAMING, "read_flash_precheck", "flash_data_type", "flash_data_length", "flash_erase"),
        modes=MODES,
        usual_modes=MODES,
        products=PARTS,
        where={"commands": _GUIDE, "options": f"{_GUIDE}, or at a real part"},
        options={
            "reset_cause": "whether the cause of a fast park outlives the reset",
            "short_data_type": "what becomes of a flash_data_type of one byte, as TI's C API sends it",
        },
    )
    return ChipMap(
        part,
        commands=commands,
        errors={error.name: error for error in ERRORS},
        assumptions=_ASSUMPTIONS,
        options={"reset_cause": ("keep", "forget"), "short_data_type": ("warn", "refuse")},
        figures=FIGURES,
        paced=("command", "boot", "main_start", "splash_load"),
        controller=rules,
        error_reads=("read_system_status", "read_communication_status"),
        overlay_tables=COMMAND_TABLES,
        looks=_LOOKS,
    )
