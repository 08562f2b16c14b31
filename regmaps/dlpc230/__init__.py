"""DLPC230-Q1 commands and error codes.

Sources: its data sheet, the parts of TI's programmer's guides DLPU041G and DLPU048E that were seen,
a public capture of a real chip, and a public host program. Command and field names are ours.
"""

from functools import cache

from dlpemu.regmaps.chipmap import COMMAND_TABLES, ChipMap
from dlpemu.regmaps.commands import CommandSet
from dlpemu.regmaps.dlpc230.commands import COMMANDS, FRAMING, MAIN, PRODUCTS
from dlpemu.regmaps.dlpc230.errors import BIST, COMMAND, COMMUNICATION, ERRORS, OPERATIONAL
from dlpemu.regmaps.dlpc230.figures import DATA_SHEET as DATA_SHEET
from dlpemu.regmaps.dlpc230.figures import FIGURES
from dlpemu.regmaps.looks import Button, Looks
from dlpemu.regmaps.provenance import Assumption

I2C_ADDRESS = 0x1B

_ASSUMPTIONS = {
    "commands": Assumption(
        "Most op-codes and many layouts are guesses: the command table marks each. So are most allowed modes, "
        "and that the other product lacks a command which only one guide was seen to have.",
        "commands, opcodes, enums",
    ),
    "unknown_writes": Assumption(
        "An op-code that we lack is refused, although the real chip may well have it: judging by its section "
        "numbers, TI's display guide has about 110 up to C0h.",
        "commands, options.unknown_writes",
    ),
    "order": Assumption(
        "A command out of order is refused: flash data before an erase, a verify before any data, and the "
        "video checksum's settings while its test runs. TI gives the order, but not what follows from breaking it."
    ),
    "self_tests": Assumption(
        "Any failed self-test keeps the system out of Display, as TI says of three of them, and passing it later "
        "lifts that. The DMD's memory is tested only on command. "
        "The DAC to ADC test's level and tolerance are ours.",
        "commands.execute_bist, thresholds",
    ),
    "stale_image": Assumption(
        "Batch sets and the picture still work once the flash has been erased or updated, with a warning."
    ),
    "gpio": Assumption(
        "Open drain is a third word of GPIO Configure that may be left off, and is read back only while a pin "
        "has it. The board pulls such a pin up.",
        "commands.gpio_configure",
    ),
    "error_codes": Assumption("Every error code but 215 and 894 is ours, from 700h up.", "errors"),
    "checksum": Assumption("The checksum is the sum of the covered bytes, modulo 256.", "options.checksum"),
    "i2c": Assumption(
        "An I2C reply is read after a repeated start or a stop. The diagnostic port has the same address."
    ),
    "frames": Assumption(
        "MISO is FF after a reply. Every write is acknowledged in slots 1 to 4, and is executed even if it ends "
        "sooner. A bad or cut-off frame is a communication error with tag FF. A tag out of range still executes.",
        "thresholds.idle_miso, thresholds.bad_frame_tag",
    ),
    "status": Assumption(
        "Short Status shows the latest error code. Read Activate clears Read Data Available, and returns "
        "length 0 if nothing waits. The error count stops at 255. The FIFO holds 4 commands.",
        "thresholds.fifo_depth",
    ),
    "clear_tag": Assumption(
        "Clearing Short Status leaves tag 00, as the guide's table says, although its write procedure"
        " would wait for the command's own tag.",
        "options.clear_tag",
    ),
    "timing": Assumption(
        "A command takes 100 µs, start-up 170 ms, entering Display 25 ms, and a self-test 35 ms. "
        "Parking after PARKZ takes 200 µs. The periodic checks run at 60 Hz.",
        "times, thresholds",
    ),
    "held": Assumption(
        "A held setting is applied on leaving Standby or at the next Source Select. "
        "De-gamma is held; the bezel is not.",
        "commands.NAME.held",
    ),
    "standby": Assumption("In Standby the DMD's mirror rails are off. System Reset is a power cycle by the TPS99000."),
    "shutdown": Assumption(
        "After an emergency shutdown, System Reset and leaving Standby are refused with 215. In Display, a failed "
        "DMD rail, low-speed link, temperature sensor or link to the TPS99000 is an emergency too."
    ),
    "thermal": Assumption(
        "The DMD is parked while the mean of 4 readings is outside −40 to 105 °C, and runs again 5 °C inside. "
        "The mode stays, and HOST_IRQ is not raised.",
        "thresholds, park_celsius in a board file",
    ),
    "leds": Assumption(
        "In Display the dimming level scales the RGB DAC levels. CMODE selects discontinuous mode. "
        "Each bin is 1/√2 as bright as the one before.",
        "thresholds.bins_per_halving",
    ),
    "warnings": Assumption(
        "A host has had time to notice an error or HOST_IRQ after 100 ms, and acts on the Error History within 50 ms.",
        "times.time_to_notice, times.time_to_act",
    ),
    "image": Assumption(
        "TI's image format is not public. The board file states what an image would. An image boots if it "
        "was erased, written and verified through the controller; the last 8 such images are remembered.",
        "the chip's options in a board file",
    ),
}
_GUIDES = "the programmer's guide: DLPU041 for a display, DLPU048 for a headlight"
_COMMAND_SET = CommandSet(
    built_in={command.name: command for command in COMMANDS},
    framing=FRAMING,
    hosts_own=(
        *("pre_fetch", "read_activate", "clear_short_status", "clear_error_history", "system_reset"),
        *("flash_data_type", "flash_erase", "flash_write", "read_flash_data", "flash_verify"),
    ),
    modes=("BOOT", *MAIN),
    usual_modes=MAIN,
    products=PRODUCTS,
    where={
        "commands": f"{_GUIDES}. Chapter 8 has a section for each command, and Table 8-1 their modes",
        "errors": f"the table of error codes in {_GUIDES}",
        "options": f"chapter 3 of {_GUIDES}",
    },
    options={
        "checksum": "the check byte in checksum mode",
        "clear_tag": "the tag that Short Status shows once it is cleared",
        "unknown_writes": "what becomes of a write whose op-code is not in the map",
    },
    error_categories=(OPERATIONAL, COMMUNICATION, COMMAND, BIST),
)
_LOOKS = Looks(
    card=("HOST_IRQ", "RESETZ", "DMD_PARK", "video_present", "brightness"),
    bench=("video_present",),
    lanes=("state", "HOST_IRQ"),
    works_with=("tps99000", "dlp5532", "tmp411", "flash", "eeprom"),
    buttons=(
        Button("Standby", "operating_mode mode=Standby", "STANDBY"),
        Button("Display", "operating_mode mode=Display", "DISPLAY"),
        Button("Calibration", "operating_mode mode=Calibration", "CALIBRATION", product="hud"),
    ),
    example="temperature sensor=dmd",
    error_list="Error History",
)


@cache
def chip_map() -> ChipMap:
    return ChipMap(
        "DLPC230-Q1",
        commands=_COMMAND_SET.built_in,
        errors={error.name: error for error in ERRORS},
        assumptions=_ASSUMPTIONS,
        options={
            "checksum": ("sum", "negated"),
            "clear_tag": ("zero", "own"),
            "unknown_writes": ("refuse", "acknowledge"),
        },
        figures=FIGURES,
        paced=("command", "boot", "main_start", "system_reset", "self_test", "dmd_rail", "first_frame", "power_down"),
        controller=_COMMAND_SET,
        error_reads=("read_error_history",),
        overlay_tables=(*COMMAND_TABLES, "errors"),
        looks=_LOOKS,
    )
