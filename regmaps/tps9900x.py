"""TPS99002S-Q1 and TPS99000-Q1 registers. Source: the TPS99002S-Q1 data sheet, section 6.5.

Its text gives five registers: 0x00, 0x01, 0x05, 0x0D and 0x38. Every other one here is our own layout, at an
address that the data sheet leaves free. All register and field names are ours, made from TI's titles.
The SPI frame is drawn in its Figure 6-34, which we have not seen, so the frames here are ours too.
"""

from copy import copy
from functools import cache, partial
from typing import Any

from dlpemu.common.values import US
from dlpemu.regmaps import adc
from dlpemu.regmaps.chipmap import REGISTER_TABLES, ChipMap
from dlpemu.regmaps.frames import Bits, Frame
from dlpemu.regmaps.layout import Field, full_scale, linear, lookup, numbered, reserved
from dlpemu.regmaps.looks import OVERHEAT, Looks
from dlpemu.regmaps.provenance import Assumption, documented, in_part
from dlpemu.regmaps.registers import READ_ONLY, WRITE_CLEARS, WRITE_SETS, Register, RegisterMap
from dlpemu.regmaps.sections import Password, Section
from dlpemu.regmaps.tps9900x_figures import BORROWED, figures
from dlpemu.regmaps.tps9900x_figures import DATA_SHEET as DATA_SHEET

COLOURS = "RGB"
PARTS = {"tps99002s": "TPS99002S-Q1", "tps99000": "TPS99000-Q1"}

# fmt: off
TOP_STATES = numbered(
    "SHUTDOWN", "INIT", "OFF", "STARTING", "INIT_1P1V", "INIT_1P8V", "INIT_3P3V", "DEASSERT_RESETZ", "STANDBY",
    "VOFFSET_ENABLED", "VBIAS_ENABLED", "VRESET_ENABLED", "DISPLAY_RDY", "DISPLAY_ON",
    "PARKING", "VBIAS_VRESET_DISABLED", "VOFFSET_DISABLED", "DISCHARGE",
)
# fmt: on
_LAST_RESETS = numbered("POWER_ON", "PROJ_ON", "WD1", "WD2", "OVER_TEMP", "SOFTWARE")
_TIA_GAINS = lookup("Ω", (0.75, 1.5, 3, 6, 9, 12, 18, 24, 36, 48, 72, 96, 144, 288), 1e3)
_MILLISECONDS = linear("s", 1e-3)

_ti = partial(Register, source=documented(f"{DATA_SHEET}, 6.5"), access=READ_ONLY)


def _word(address: int, name: str, docs: str, **details: Any) -> Register:
    return Register(address, name, Field(name, 16, docs), **details)


def _setting(address: int, field: Field, reset: int = 0) -> Register:
    return Register(address, field.name, reserved(16 - field.width), field, reset=reset)


def _dac(address: int, name: str, bits: int, docs: str) -> Register:
    return _setting(address, Field(name, bits, docs, scale=full_scale("V", 2, (1 << bits) - 1)))


def _window(address: int, watchdog: str, reset: int) -> Register:
    return Register(
        address,
        f"{watchdog}_WINDOW",
        Field(f"{watchdog}_OPEN", 8, "an edge sooner than this after the last is early", scale=_MILLISECONDS),
        Field(f"{watchdog}_CLOSE", 8, "with no edge by now, it is late", scale=_MILLISECONDS),
        reset=reset,
    )


def _tia(address: int, tia: str) -> list[Register]:
    gain = Field(f"{tia}_GAIN", 4, scale=_TIA_GAINS, limits=(0, 13))
    offset = Field(f"{tia}_OFFSET", 16, "added to the output", signed=True, scale=linear("V", 1e-3 / 8192))
    trims = [f"TIA1_TRIM_{colour}" for colour in COLOURS] if tia == "TIA1" else ["TIA2_TRIM"]
    return [
        Register(address, f"{tia}_CONTROL", reserved(11), Field(f"{tia}_EN"), gain),
        *(
            _setting(address + n, Field(trim, 8, scale=full_scale("", 0.8, 255, 0.2)), reset=0xFF)
            for n, trim in enumerate(trims, 1)
        ),
        Register(address + 4, offset.name, offset),
    ]


_SYSTEM = [
    _ti(0x00, "CHIP_REVISION", reserved(8), Field("MAJOR", 4), Field("MINOR", 4)),
    _ti(
        0x01,
        "STATUS",
        Field("PG_FAULT", 1, "a bit of 0x38 was set"),
        Field("DM_MAX_WIDTH", 1, "a discontinuous pulse ran into its width limit"),
        Field("VXPG_INIT", 1, "a DMD rail did not come up in time"),
        Field("SPI_PARITY_ERROR", 1, "on SPI1"),
        Field("ADC_ERROR", 1, "a bit of 0x0D was set"),
        Field("CHECKSUM_ERROR3", 1, "LED and dimming section"),
        Field("CHECKSUM_ERROR2", 1, "light sensor section"),
        Field("CHECKSUM_ERROR1", 1, "ADC section"),
        Field("WD2_ERROR"),
        Field("WD1_ERROR"),
        Field("STATE_CHANGE", 1, "the top state changed"),
        Field("EXCESSIVE_BRIGHTNESS"),
        Field("VXPG_FAULT", 1, "a DMD rail lost power good"),
        Field("DIE_TEMP_WARNING", 1, "135 °C"),
        Field("DIE_TEMP_ERROR", 1, "150 °C; always parks"),
        Field("PROJ_ON_LOW"),
        access=WRITE_SETS,
    ),
    _word(0x02, "STATUS_CLEAR", "a 1 clears that bit of STATUS", access=WRITE_CLEARS),
    _word(0x03, "INT_MASK", "a 1 keeps that bit of STATUS from INT_Z", reset=0x4020),
    _word(0x04, "PARK_MASK", "a 1 keeps that bit of STATUS from parking the DMD", reset=0xDF34),
    _ti(
        0x05,
        "GENERAL_STATUS",
        Field("CLOCK_RATIO", 4, "8 ± 1 with SEQ_CLK at 30 MHz"),
        reserved(4),
        Field("LAST_RESET", 3, "why the chip last went through OFF", enum=_LAST_RESETS),
        Field("TOP_STATE", 5, enum=TOP_STATES),
    ),
    _word(
        0x06, "PASSWORD", "the password unlocks the three sections, anything else locks them; reads 1 while unlocked"
    ),
    Register(
        0x07,
        "CONTROL",
        reserved(11),
        Field("SW_POWER_CYCLE", 1, "park, go through OFF and start again"),
        Field("SW_PARK", 1, "park and return to STANDBY"),
        Field("M8_LDO_EN", 1, "the photodiodes' bias, made from VRESET"),
        Field("ILLUM_EN", 1, "DISPLAY_RDY to DISPLAY_ON"),
        Field("DMD_READY", 1, "confirms that the DMD is powered: to DISPLAY_RDY"),
    ),
    Register(0x08, "DMD_ENABLE", reserved(13), Field("VRESET_EN"), Field("VBIAS_EN"), Field("VOFFSET_EN")),
    Register(0x09, "WD_ENABLE", reserved(14), Field("WD2_EN"), Field("WD1_EN")),
    _window(0x0A, "WD1", 0x0828),
    _window(0x0B, "WD2", 0x0875),
    _ti(
        0x0D,
        "ADC_STATUS",
        reserved(8),
        Field("AD3_STOP_BIT_ERROR"),
        Field("ADC_TIMELINE_ERROR", 1, "a command came during a conversion"),
        Field("AD3_COMMAND_ERROR"),
        Field("AD3_PARITY_ERROR"),
        Field("CH2_UNDERFLOW"),
        Field("CH2_SATURATED"),
        Field("CH1_UNDERFLOW"),
        Field("CH1_SATURATED"),
        access=WRITE_SETS,
    ),
    _word(0x0E, "ADC_STATUS_CLEAR", "a 1 clears that bit of ADC_STATUS", access=WRITE_CLEARS),
    _ti(
        0x38,
        "FAULT_STATUS",
        Field("VBIAS_PG_FAULT"),
        Field("VRST_PG_FAULT"),
        Field("VOFS_PG_FAULT"),
        Field("PG1_FAULT", 1, "VMAIN or AVDD is low"),
        reserved(1),
        Field("PG2_FAULT", 1, "the 1.1, 1.8, 3.3 or 6 V supply is low"),
        Field("ADC_3V_PG_FAULT"),
        Field("ADC_3V_OV_FAULT"),
        Field("TIA_3V_PG_FAULT"),
        Field("TIA_3V_OV_FAULT"),
        Field("TIA_5V_OV_FAULT"),
        Field("TIA_M8_PG_FAULT"),
        Field("TIA_M8_OV_FAULT"),
        Field("V3P3_PG_FAULT"),
        Field("V1P8_PG_FAULT"),
        Field("V1P1_PG_FAULT"),
    ),
]
_ADC = [Register(0x0C, "ADC_CONTROL", reserved(14), Field("SENSE_GAIN", 2, "channel 0", scale=lookup("", (24, 12, 9))))]
_SENSOR = [
    *_tia(0x10, "TIA1"),
    *_tia(0x15, "TIA2"),
    Register(
        0x1A,
        "OVERBRIGHT",
        reserved(7),
        Field("OVERBRIGHT_EN"),
        Field("OVERBRIGHT_DAC", 8, "the limit on TIA2", scale=full_scale("V", 2, 255)),
    ),
]
_LED = [
    *(
        _dac(0x20 + 3 * group + n, f"PHOTO_DAC_{colour}{group}", 12, "the level that TIA1 is held at")
        for group in range(4)
        for n, colour in enumerate(COLOURS)
    ),
    *(_dac(0x2C + n, f"ILIM_DAC_{colour}", 10, "peak current limit") for n, colour in enumerate(COLOURS)),
    *(_dac(0x2F + n, f"BLANKING_DAC_{colour}", 10, "current in the shunt") for n, colour in enumerate(COLOURS)),
    *(
        _setting(0x32 + n, Field(f"PULSE_LIMIT_{colour}", 12, "discontinuous mode", scale=linear("s", 1e-7)), 100)
        for n, colour in enumerate(COLOURS)
    ),
    Register(
        0x35,
        "DRIVE_MODE",
        reserved(13),
        Field("CMODE_EN", 1, "drives the CMODE pin"),
        Field("DISCONTINUOUS"),
        Field("PHOTO_FEEDBACK_EN", 1, "else the current limit alone sets the current"),
    ),
]

_SECTIONS = {
    f"CHECKSUM{n}": Section(tuple(register.name for register in section))
    for n, section in enumerate((_ADC, _SENSOR, _LED), 1)
}
_CHECKSUMS = [
    _word(address, f"CHECKSUM{n}", "the checksum of its section", reset=sum(r.reset for r in section) & 0xFFFF)
    for n, address, section in ((1, 0x0F, _ADC), (2, 0x1F, _SENSOR), (3, 0x37, _LED))
]
CHECKSUM_ERRORS = {"CHECKSUM1": "CHECKSUM_ERROR1", "CHECKSUM2": "CHECKSUM_ERROR2", "CHECKSUM3": "CHECKSUM_ERROR3"}
# Registers that have one bit for each flag of another, wherever that flag sits.
MIRRORS = {"STATUS_CLEAR": "STATUS", "INT_MASK": "STATUS", "PARK_MASK": "STATUS", "ADC_STATUS_CLEAR": "ADC_STATUS"}
WHOLE_WORDS = (*MIRRORS, "PASSWORD", *_SECTIONS)  # these move only as whole registers
SUPPLY_FLAGS = tuple(next(register for register in _SYSTEM if register.name == "FAULT_STATUS").layout.fields)
BUILT_IN_FIELDS = {
    name: field
    for register in (*_SYSTEM, *_ADC, *_SENSOR, *_LED, *_CHECKSUMS)
    for name, field in register.layout.fields.items()
}
# The fields that the controller sets together, as each built-in register groups them.
GROUPS = {name: tuple(each.layout.fields) for each in (*_SYSTEM, *_ADC, *_SENSOR, *_LED) for name in each.layout.fields}
ANALOG_FIELDS = frozenset(name for register in (*_ADC, *_SENSOR, *_LED) for name in register.layout.fields)

_DATA = (Bits("data_high", 8), Bits("data_low", 8), Bits("reserved", 5))
_DATA_PARITY = (Bits("parity_high", covers=("data_high",)), Bits("parity_low", covers=("data_low",)))
AD3_COMMANDS = {"SINGLE": 1, "PAIRED": 2}
AD3_ERRORS = {label: code for label, code in adc.ERRORS.items() if label != "PARITY"}  # which the controller finds
_FRAMES = {
    "request": Frame(
        Bits("write"), Bits("address", 7), *_DATA, Bits("parity_command", covers=("write", "address")), *_DATA_PARITY
    ),
    "reply": Frame(Bits("reserved_first", 8), *_DATA, Bits("parity_first", covers=("reserved_first",)), *_DATA_PARITY),
    "command": Frame(
        Bits("start", value=1),
        Bits("command", 2, codes=AD3_COMMANDS),
        Bits("channel1", 5),
        Bits("channel2", 5),
        Bits("reserved"),
        Bits("parity", covers=("command", "channel1", "channel2", "reserved")),
        Bits("stop", value=1),
    ),
    "result": Frame(
        Bits("start", value=1),
        Bits("channel", 5),
        Bits("code", 12),
        Bits("error", 3, codes=AD3_ERRORS),
        Bits("reserved"),
        Bits("parity", covers=("channel", "code", "error", "reserved")),
        Bits("stop", value=1),
    ),
}

# How much of each published register was seen in the TPS99000-Q1's own data sheet.
_OWN_SHEET = documented("TPS99000-Q1 data sheet")
_TPS99000_SOURCES = {
    "CHIP_REVISION": _OWN_SHEET,
    "STATUS": in_part(documented("TPS99000-Q1 data sheet"), "bits 2 to 0 are assumed"),
    "ADC_STATUS": _OWN_SHEET,
    "GENERAL_STATUS": BORROWED,
    "FAULT_STATUS": BORROWED,
}

_ASSUMPTIONS = {
    "frame": Assumption(
        "An SPI frame is 4 bytes: command (bit 7 write, 6:0 address), data high, data low, and the odd parity "
        "of those three in bits 2, 1 and 0. MISO is 00, the register's value before any write, and their parity.",
        "frame",
    ),
    "registers": Assumption(
        "Every register but 0x00, 0x01, 0x05, 0x0D and 0x38 is our own layout. Unlisted addresses read 0. "
        "The TPS99000-Q1 has the TPS99002S-Q1's 0x05 and 0x38, and its bits 2 to 0 of 0x01.",
        "addresses, fields, resets, registers",
    ),
    "bad_frame": Assumption(
        "A write with bad parity is dropped; a read is not judged on its data. A short frame does nothing, "
        "and bytes after a frame's end are ignored. SPI1 is silent while RESET_Z is low."
    ),
    "password": Assumption(
        "The password, BABEh, guards the three sections. A locked write is dropped as a checksum error.", "password"
    ),
    "checksum": Assumption(
        "A section's checksum is the 16-bit sum of its registers. It is compared when it is written, "
        "and 100 ms after the section's last write.",
        "checksums, times.checksum_delay",
    ),
    "ad3": Assumption("The AD3 packets are our own layout.", "ad3"),
    "status": Assumption(
        "Bits of 0x01 and 0x0D stay set, also through OFF, until they are cleared; PROJ_ON_LOW follows its pin. "
        "0x38 is live, and leaves out rails that are switched off. The other registers reset in OFF. "
        "A bit that the host sets interrupts, but does not park."
    ),
    "timing": Assumption(
        "A range takes its middle: VMAIN parks after 86 µs and the other monitors after 510 µs. PROJ_ON, parking "
        "and discharge take their maximum. VBIAS and VRESET are disabled 10 µs before VOFFSET. "
        "The power-up times and CLOCK_RATIO follow the internal oscillator, and no other time does.",
        "times",
    ),
    "rails": Assumption(
        "Every rail rises in 1 ms, and a DMD rail has 10 ms to do so. The 6 V monitor trips at 5.2 V. "
        "An LDO is low under 86 % and high over 120 %. The TPS99000-Q1 has the TPS99002S-Q1's thresholds. "
        "A positive LDO stays 0.3 V under the 6 V rail. A DMD rail moves in a straight line, takes longer to "
        "discharge in proportion to its capacitor, and discharges when the 6 V rail is gone. "
        "The bucks and LDOs step. Disabling a DMD rail once the DMD is ready parks it.",
        "times, thresholds",
    ),
    "hysteresis": Assumption(
        "The VMAIN and 6 V monitors have the 2 % hysteresis that TI gives for the others.",
        "thresholds.vmain_hysteresis, thresholds.hysteresis_6v",
    ),
    "clock_ratio": Assumption(
        "CLOCK_RATIO is proportional to SEQ_CLK. TI gives only its value at 30 MHz.", "thresholds.clock_ratio_step"
    ),
    "tia": Assumption(
        "The second photodiode sees half the light of the first, and a TIA clips at 3.2 V. "
        "The low-bandwidth outputs have a time constant of 50 ms.",
        "thresholds.tia2_share, thresholds.tia_clip, tia_filter in a board file",
    ),
    "no_supply": Assumption(
        "A supply under 2 V is gone, and no glitch filter hides that. The ADC reads 0 without AVDD or its LDO, and "
        "the TIAs give 0 V without AVDD or any of theirs. With no SEQ_CLK the AD3 port is silent and LED_SEL acts as "
        "0000. The board's LED driver stops when the 6 V rail is under 5 V.",
        "thresholds.supply_gone, thresholds.led_driver_lockout",
    ),
    "shunts": Assumption(
        "In continuous mode, blanking with D_EN low is the phase of S_EN2, and with D_EN high that of S_EN1. "
        "DRV_EN's toggle lasts for 100 ns. The shunts do not pull down an anode that a shorted switch feeds.",
        "times.drv_en_toggle",
    ),
    "last_reset": Assumption("A brown-out or a failed supply leaves LAST_RESET at 000, as a true power-on does."),
    "adc": Assumption(
        "Channel 10 is X × gain + offset, as the printed formula overruns the converter. The die sensors give "
        "1 V + 5 mV/°C, ADC_VREF is 1.6 V, and the TIA monitors read the TIAs. "
        "The TPS99000-Q1 has the TPS99002S-Q1's gains on channels 13 to 31.",
        "thresholds",
    ),
    "leds": Assumption(
        "LED current is proportional to the ILIM DAC, and photodiode current to LED current. "
        "The LEDs' efficiency and the photodiode's sensitivity are the board's figures, not TI's. "
        "A discontinuous pulse rises by 1 A/µs. TIA1 has one offset for all colours. LED_SEL acts in DISPLAY_ON "
        "only, so a headlight's light is its PWM outputs alone. "
        "Open LEDs pass no current, and the anode rises to 6 V.",
        "times.pulse_rise, thresholds, the chip's options in a board file",
    ),
}


def analog_addresses(chip_map: ChipMap) -> set[int]:
    """The registers that only the LED loop and the ADC use, and that the chip never changes by itself."""
    writable = (each for each in chip_map.registers if each.access != READ_ONLY)
    return {each.address for each in writable if ANALOG_FIELDS.issuperset(each.layout.fields)}


def analog_fields(chip_map: ChipMap) -> dict[int, list[str]]:
    """Their fields, by the address of each register that has any."""
    found = {each.address: [n for n in each.layout.fields if n in ANALOG_FIELDS] for each in chip_map.registers}
    return {address: names for address, names in found.items() if names}


_LOOKS = Looks(
    card=("PROJ_ON", "PARK_Z", "RESET_Z", "VMAIN", "DMD_VBIAS"),
    bench=("PROJ_ON", "VMAIN", "temperature"),
    lanes=("VMAIN", "step", "PARK_Z", "DMD_VBIAS", "DMD_VRESET", "DMD_VOFFSET", "RESET_Z"),
    shortcuts={"VMAIN": ("brownout", "Pull down"), **OVERHEAT},
    park_mark="PARK_Z",
    park_span=1250 * US,
    read_only_ports=("spi2",),
)


@cache
def chip_map(variant: str) -> ChipMap:
    registers = [copy(register) for register in (*_SYSTEM, *_ADC, *_SENSOR, *_LED, *_CHECKSUMS)]
    if variant == "tps99000":
        for register in registers:
            register.source = _TPS99000_SOURCES.get(register.name, register.source)
    return ChipMap(
        PARTS[variant],
        RegisterMap(registers, width=16),
        assumptions=_ASSUMPTIONS,
        options={"parity": ("odd", "even"), "write_bit": ("high", "low")},
        figures=figures(variant),
        frames=_FRAMES,
        sections=_SECTIONS,
        password=Password(0xBABE),
        error_reads=("STATUS", "GENERAL_STATUS", "ADC_STATUS", "FAULT_STATUS"),
        overlay_tables=(*REGISTER_TABLES, "fields", "frame", "ad3", "checksums", "password"),
        # On its own the TPS99002S-Q1 is the host's to switch on and to listen to.
        looks=_LOOKS if variant == "tps99000" else _LOOKS._replace(lanes=("PROJ_ON", *_LOOKS.lanes, "INT_Z")),
    )
