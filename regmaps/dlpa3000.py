"""DLPA3000 registers. Source: TI data sheet ZHCSE87 (October 2015), Table 9.

The data sheet gives registers titles, not names, so the register names are ours. Field names are TI's.
"""

from collections.abc import Callable
from functools import cache, partial

from construct import Construct

from dlpemu.common.values import MS
from dlpemu.regmaps.chipmap import REGISTER_TABLES, ChipMap
from dlpemu.regmaps.dlpa3000_figures import DATA_SHEET as DATA_SHEET
from dlpemu.regmaps.dlpa3000_figures import FIGURES
from dlpemu.regmaps.layout import Field, from_one, linear, lookup, numbered, reserved
from dlpemu.regmaps.looks import OVERHEAT, Looks
from dlpemu.regmaps.provenance import Assumption, Source, documented
from dlpemu.regmaps.registers import READ_ONLY, Register, RegisterMap

RLIM = 0.025  # ohms: the data sheet's 6 A application
IDAC_MINIMUM = 0x33
PASSWORD = (0xBA, 0xBE)
EEPROM_REGISTERS = tuple(f"USER_REGISTER{n}" for n in range(1, 7))
STATUS_REGISTERS = ("MAIN_STATUS", "DETAILED_STATUS1", "DETAILED_STATUS2", "DETAILED_STATUS3", "DETAILED_STATUS4")

# fmt: off
_BATTERY_VOLTS = (
    3.93, 5.92, 6.21, 6.32, 6.43, 6.55, 6.67, 6.93, 7.27, 7.43, 7.95, 8.46, 8.93, 9.47, 9.92, 10.42,
    10.94, 11.46, 11.92, 12.42, 12.97, 13.42, 13.91, 14.43, 14.96, 15.47, 15.91, 16.37, 16.87, 17.40,
    17.96, 18.41,
)
_DIVIDERS = (
    3.33, 4.98, 5.23, 5.32, 5.42, 5.52, 5.62, 5.85, 6.10, 6.23, 6.67, 7.11, 7.50, 7.96, 8.34, 8.77,
    9.16, 9.60, 9.99, 10.41, 10.88, 11.26, 11.67, 12.11, 12.51, 12.94, 13.31, 13.70, 14.11, 14.56,
    15.04, 15.41,
)
_DELAY_RANGES_US = (
    (4.000, 4.445), (8.010, 8.900), (16.02, 17.80), (32.00, 35.55),
    (63.99, 71.10), (128.0, 142.2), (256.0, 284.5), (512.1, 569.0),
    (6.230, 7.120), (12.46, 14.24), (24.89, 28.44), (49.77, 56.88),
    (99.5, 113.8), (199.1, 227.6), (398.3, 455.2), (1024.2, 1138.0),
)
_AFE_INPUTS = numbered(
    "ILLUM_A_FB", "ILLUM_B_FB", "SYSPWR", "LABB", "RLIM_K1", "RLIM_K2", "CH1_SWITCH", "CH2_SWITCH",
    "CH3_SWITCH", "VREF_1V2", "VOTS", "VPROG1", "VPROG2", "ACMPR_IN_1", "ACMPR_IN_2", "ACMPR_IN_3",
)
# fmt: on
_ILIM_MILLIVOLTS = (17, 20, 23, 25, 29, 37, 44, 59, 73, 88, 102, 117, 133, 154, 176, 197)
# ILLUM_LED_AUTO_OFF_SEL offers these 16 of the 32 battery taps.
_AUTO_OFF_TAPS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 20, 22)
SYSPWR_DIVIDERS = tuple(_DIVIDERS[tap] for tap in _AUTO_OFF_TAPS)

_BATTERY = lookup("V", _BATTERY_VOLTS)
_DIVIDER = lookup("", _DIVIDERS)
_DELAY = lookup("s", [(low + high) / 2 for low, high in _DELAY_RANGES_US], 1e-6)
DELAY_SPREADS = {code: (high - low) / (high + low) for code, (low, high) in enumerate(_DELAY_RANGES_US)}
_BUCK = linear("V", 0.01569, 1.0)
_BANDWIDTH = lookup("dB", (0, 1.9, 4.7, 9.3))
_COLOUR_WHEEL = linear("V", 5 / 0xFFFF)
_STATUS = {
    "SUPPLY_FAULT": "a buck or DMD supply is out of range",
    "ILLUM_FAULT": "the LED driver is out of range",
    "PROJ_ON_INT": "PROJ_ON is low",
    "DMD_FAULT": "a DMD supply is out of range",
    "BAT_LOW_SHUT": "SYSPWR is under UVLO_SEL",
    "BAT_LOW_WARN": "SYSPWR is under LOWBATT_SEL",
    "TS_SHUT": "thermal shutdown, or the 5 V supply has failed",
    "TS_WARN": "thermal warning",
}

_rw = partial(Register, source=documented(f"{DATA_SHEET}, Table 9"))
_ro = partial(_rw, access=READ_ONLY)


def _led_registers(rlim: float) -> list[Register]:
    amps = from_one("A", 0.150 / rlim / 1024, offset=1)
    registers = [
        _rw(
            0x02,
            "IREG_SWITCH_CONTROL",
            reserved(1),
            Field("ILLUM_ILIM", 4, "transient current limit", scale=lookup("A", _ILIM_MILLIVOLTS, 1e-3 / rlim)),
            Field("ILLUM_SW_ILIM_EN", 3, "apply the limit to CH3, CH2, CH1"),
            reset=0x70,
        )
    ]
    for channel in (1, 2, 3):
        name, doc = f"SW{channel}_IDAC", f"CH{channel} LED current"
        registers += [
            _rw(1 + 2 * channel, f"{name}_MSB", reserved(6), Field(name, 2, doc, scale=amps, lsb=8)),
            _rw(2 + 2 * channel, f"{name}_LSB", Field(name, 8, doc, scale=amps)),
        ]
    return registers


def _not_good(block: str) -> Field:
    return Field(f"{block}_PG_FAULT", 1, "power is not good")


def _too_high(block: str) -> Field:
    return Field(f"{block}_OV_FAULT", 1, "over-voltage")


def _general_faults(flag: Callable[[str], Field]) -> list[Construct]:
    bucks = flag("BUCK_GP3"), flag("BUCK_GP1"), flag("BUCK_GP2")
    return [*bucks, reserved(1), flag("ILLUM_BC1"), flag("ILLUM_BC2"), reserved(2)]


def _dmd_faults(flag: Callable[[str], Field]) -> list[Construct]:
    return [flag("BUCK_DMD1"), flag("BUCK_DMD2"), reserved(2), flag("LDO_GP1"), flag("LDO_GP2")]


_REGISTERS = [
    _ro(0x00, "CHIP_ID", Field("CHIPID", 4, "chip number"), Field("REVID", 4, "revision"), reset=0xD3),
    _rw(
        0x01,
        "ENABLE",
        Field("FAST_SHUTDOWN_EN", 1, "faults use the fast power-down"),
        Field("CW_EN", 1, "colour wheel outputs"),
        Field("BUCK_GP3_EN", 1, "PWR7"),
        Field("BUCK_GP2_EN", 1, "PWR6"),
        Field("BUCK_GP1_EN", 1, "PWR5"),
        Field("ILLUM_LED_AUTO_OFF_EN", 1, "LEDs go off when SYSPWR dips"),
        Field("ILLUM_EN", 1, "LED driver"),
        Field("DMD_EN", 1, "DMD high-voltage rails"),
        reset=0x82,
    ),
    _rw(0x09, "SWITCH_CONTROL", *(Field(f"SW{n}", 1, "closed, in direct mode") for n in (3, 2, 1)), reserved(5)),
    _rw(
        0x0A,
        "AFE1",
        Field("AFE_EN", 1, "analog front end"),
        Field("AFE_CAL_DIS", 1, "leave the 18x gain uncalibrated"),
        Field("AFE_GAIN", 2, "amplifier gain", scale=lookup("x", (0, 1, 9.5, 18))),
        Field("AFE_SEL", 4, "mux input", enum=_AFE_INPUTS, source=Source("assumed", "only 3 is documented")),
    ),
    _rw(
        0x0B,
        "AFE2",
        Field("TSAMPLE_SEL", 2, "LABB sampling window", scale=linear("s", 7e-6, 7e-6)),
        Field("SAMPLE_LABB", 1, "take a sample; clears itself"),
        Field("VLED_OVP_VIN_RATIO", 5, "SYSPWR divider of the OVP comparator", scale=_DIVIDER),
    ),
    _ro(0x0C, "MAIN_STATUS", *(Field(name, 1, doc) for name, doc in _STATUS.items())),
    _rw(0x0D, "INTERRUPT_MASK", *(Field(f"{name}_MASK", 1, "keep it off INT_Z") for name in _STATUS), reset=0xF5),
    _rw(
        0x0E,
        "BBM_DELAY",
        Field("BBM_DELAY", 8, "break before make", scale=from_one("s", 111e-9, offset=2)),
    ),
    _rw(
        0x0F,
        "FAST_SHUTDOWN_TIMING",
        Field("VOFS_RESETZ_DELAY", 4, "from VBIAS off to discharge and RESET_Z", scale=_DELAY),
        Field("VBIAS_VRST_DELAY", 4, "from the fault to VBIAS and VRST off", scale=_DELAY),
        reset=0x07,
    ),
    _rw(
        0x10,
        "VOFS_STATE",
        Field("VOFS_STATE_DURATION", 3, "VOFS to VBIAS", scale=lookup("s", (1, 5, 10, 20, 40, 80, 160, 320), 1e-3)),
        Field("LOWBATT_SEL", 5, "low battery warning", scale=_BATTERY),
        reset=0xC0,
    ),
    _rw(
        0x11,
        "VBIAS_STATE",
        Field("VBIAS_STATE_DURATION", 3, "VBIAS to VRST", scale=lookup("s", (0, 5, 10, 20, 40, 80, 160, 320), 1e-3)),
        Field("UVLO_SEL", 5, "undervoltage lockout", scale=_BATTERY),
    ),
    *(_rw(0x12 + n, f"BUCK_GP{n}_TRIM", Field(f"BUCK_GP{n}_TRIM", 8, f"PWR{n + 4}", scale=_BUCK)) for n in (1, 2, 3)),
    _rw(0x16, "BUCK_SKIP_MODE", reserved(3), Field("BUCK_SKIP_ON", 5, "skip mode of GP3, GP1, GP2, DMD1, DMD2")),
    _rw(
        0x17,
        "USER_CONFIGURATION",
        Field("DIG_SPI_FAST_SEL", 1, "SPI at 20 to 40 MHz instead of 0 to 36 MHz"),
        reserved(1),
        Field("ILLUM_EXT_LSD_CUR_LIM_EN", 1, "current limit of external FETs"),
        reserved(1),
        Field("ILLUM_3A_INT_SWITCH_SEL", 1, "3 A internal FETs"),
        Field("ILLUM_DUAL_OUTPUT_CNTR_SEL", 1, "two 3 A drivers"),
        Field("ILLUM_INT_SWITCH_SEL", 1, "internal FETs"),
        Field("ILLUM_EXT_SWITCH_SEL", 1, "external FETs"),
        reset=0x02,
    ),
    _rw(
        0x18,
        "OLV_AUTO_OFF",
        Field("ILLUM_OLV_SEL", 4, "VLED while no LED conducts", scale=linear("V", 1, 3)),
        Field(
            "ILLUM_LED_AUTO_OFF_SEL",
            4,
            "LED auto-off level, and the AFE's SYSPWR divider",
            scale=lookup("V", [_BATTERY_VOLTS[tap] for tap in _AUTO_OFF_TAPS]),
        ),
    ),
    _rw(
        0x19,
        "ILLUM_OVP",
        reserved(3),
        Field("VLED_OVP_VLED_RATIO", 5, "VLED divider of the OVP comparator and the AFE", scale=_DIVIDER),
        reset=0x1F,
    ),
    _rw(0x1B, "CW_PWM_LSB", Field("CW_PWM", 8, "colour wheel voltage", scale=_COLOUR_WHEEL)),
    _rw(0x1C, "CW_PWM_MSB", Field("CW_PWM", 8, "colour wheel voltage", scale=_COLOUR_WHEEL, lsb=8)),
    _rw(
        0x25,
        "ILLUM_BANDWIDTH",
        reserved(4),
        Field("ILLUM_BW_BC1", 2, "loop gain of driver A", scale=_BANDWIDTH),
        Field("ILLUM_BW_BC2", 2, "loop gain of driver B", scale=_BANDWIDTH),
    ),
    _ro(
        0x26,
        "CAPABILITY",
        Field("LED_AUTO_TURN_OFF_CAP", 1, "has LED auto-off"),
        Field("ILLUM_EXT_SWITCH_CAP", 1, "can drive external FETs"),
        Field("CW_CAP", 1, "has the colour wheel block"),
        Field("DMD_TYPE", 1, "DMD family", enum=numbered("VSP", "TRP")),
        Field("DMD_LDO1_USE", 1, "PWR4 feeds the DMD"),
        Field("DMD_LDO2_USE", 1, "PWR3 feeds the DMD"),
        Field("DMD_BUCK1_USE", 1, "PWR1 is used"),
        Field("DMD_BUCK2_USE", 1, "PWR2 is used"),
        reset=0x9F,
    ),
    _ro(0x27, "DETAILED_STATUS1", *_general_faults(_not_good)),
    _ro(0x28, "DETAILED_STATUS2", *_general_faults(_too_high)),
    _ro(0x29, "DETAILED_STATUS3", reserved(1), _not_good("DMD"), *_dmd_faults(_not_good)),
    _ro(0x2A, "DETAILED_STATUS4", reserved(2), *_dmd_faults(_too_high)),
    _ro(0x2B, "CHIP_ID_EXTENTION", Field("CHIP_ID_EXTENTION", 8, "configuration variant")),
    _rw(
        0x2C,
        "AUTO_OFF_DELAY",
        reserved(4),
        Field("ILLUM_LED_AUTO_TURN_OFF_DELAY", 4, "from the dip to LEDs off", scale=_DELAY),
    ),
    _rw(0x2E, "USER_PASSWORD", Field("USER_PASSWORD", 8, "write BA then BE; reads 1 while unlocked")),
    _rw(
        0x2F,
        "USER_PROTECTION",
        reserved(5),
        Field("EEPROM_PROGRAM", 1, "hold for over 250 ms to store the user registers"),
        Field("DIRECT_MODE", 1, "SWITCH_CONTROL replaces CH_SEL"),
        Field("PROTECT_USER_REG", 1, "only 0x02 to 0x09 stay writable"),
    ),
    *(_rw(0x30 + n, name, Field(name, 8, "user EEPROM")) for n, name in enumerate(EEPROM_REGISTERS)),
]

_ASSUMPTIONS = {
    "miso": Assumption("MISO is 00 during the command byte and during writes.", "thresholds.idle_miso"),
    "unlisted": Assumption("Unlisted addresses read 00 and ignore writes.", "registers"),
    "chip_id": Assumption("0x00 is read-only, although printed as R/W. Real parts read D3 or D2.", "resets"),
    "status": Assumption(
        "0x0C and 0x27 to 0x2A follow their conditions, and a read clears nothing. "
        "A fault that shut the chip down stands for as long as its cause does."
    ),
    "protect": Assumption("0x2F stays writable under PROTECT_USER_REG, or protection could never be lifted."),
    "delays": Assumption(
        "A delay given as a range takes its middle at the typical corner. "
        "VBIAS_VRST_DELAY resets to the register's 540 µs, not the 40 µs of the prose.",
        "resets",
    ),
    "thermal": Assumption(
        "Thermal limits are the electrical table's (120 and 150 °C), not those under 0x0C.", "thresholds"
    ),
    "afe_sel": Assumption("The AFE_SEL codes other than 3 (LABB) are guesses.", "enums.AFE_SEL"),
    "comparator": Assumption(
        "ACMPR_OUT is high while the amplifier, which clips at 2.5 V, is above ACMPR_REF.", "thresholds.afe_clip"
    ),
    "power_up": Assumption(
        "SPI answers once PROJ_ON is high and SYSPWR is over 3 V. The 5.5 V LDOs follow after 1 ms, "
        "PWR1 to PWR4 after 2 ms and RESET_Z after 10 ms. A DMD rail rises in 1 ms, and the LEDs wait for all three.",
        "times, thresholds.logic_volts",
    ),
    "power_down": Assumption(
        "After PROJ_ON falls the LEDs go off at once, and SPI answers until the 36 ms sequence ends. "
        "A rail that has stopped regulating holds its voltage until the discharge. "
        "Clearing DMD_EN stops VBIAS and VRST at once, and discharges all three 11 ms later.",
        "times",
    ),
    "slopes": Assumption(
        "Rails rise and discharge in straight lines. A DMD rail's times grow in proportion to its capacitor. "
        "The other rails drop to 0 V at once.",
        "times",
    ),
    "dropout": Assumption(
        "A buck stays 0.8 V under SYSPWR, and PWR3 and SUP_5P0V have the dropout of PWR4. "
        "The DMD rails keep their voltages until UVLO shuts them down.",
        "thresholds",
    ),
    "led_faults": Assumption(
        "A shorted high-side FET and over-current set ILLUM_BC1_PG_FAULT while the driver is on, and shut down only "
        "through the OVP comparator. A shorted LED sets no flag, as its current is still regulated."
    ),
    "sup_5p0v": Assumption(
        "SUP_5P0V trips as PWR3 and PWR4 do: good from 80 %, low under 60 %, high over 7 V.", "thresholds"
    ),
    "shutdown": Assumption(
        "The faults that shut the chip down are those of Table 6, although the state diagram's note names every "
        "supply. DMD_EN is cleared and the state is STANDBY as soon as one occurs, not after the discharge."
    ),
    "slow_fault": Assumption("With FAST_SHUTDOWN_EN clear, a fault shuts down with the normal timing."),
    "illum_ov": Assumption("LED over-voltage shuts down as Table 6 says, although 0x28's text says it does not."),
    "auto_off": Assumption("While auto LED turn-off waits out its delay, over-voltage protection does not trip."),
    "v5v5": Assumption("The 5.5 V LDOs raise no flags: the prose names some, but the map has those bits reserved."),
    "colour_wheel": Assumption("The colour wheel outputs work although CW_CAP reads 0."),
    "direct_mode": Assumption("In direct mode the lowest closed switch carries the current, set by its own IDAC."),
    "eeprom": Assumption("A program pulse that is short, cut by power loss or sent while locked stores nothing."),
}
_LOOKS = Looks(
    card=("PROJ_ON", "INT_Z", "RESET_Z", "SYSPWR", "DMD_VBIAS"),
    bench=("PROJ_ON", "SYSPWR", "temperature"),
    lanes=("PROJ_ON", "SYSPWR", "state", "INT_Z", "DMD_VBIAS", "DMD_VRESET", "DMD_VOFFSET", "RESET_Z", "ILED"),
    shortcuts={"SYSPWR": ("brownout", "Pull down"), **OVERHEAT},
    park_mark="DMD_VBIAS",  # there is no PARK_Z, and VBIAS falls well after its cause
    park_span=5 * MS,
)


@cache
def chip_map(rlim: float = RLIM) -> ChipMap:
    """Make the map. `rlim` is the board's current sense resistor, on which every value in amps depends."""
    registers = RegisterMap([*_REGISTERS, *_led_registers(rlim)])
    return ChipMap(
        "DLPA3000",
        registers,
        assumptions=_ASSUMPTIONS,
        figures=FIGURES,
        error_reads=STATUS_REGISTERS,
        overlay_tables=REGISTER_TABLES,
        looks=_LOOKS,
    )
