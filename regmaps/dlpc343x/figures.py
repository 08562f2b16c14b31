"""The DLPC3433's times and thresholds. One that names no source is assumed."""

from dlpemu.regmaps import flash
from dlpemu.regmaps.dlpc343x.sources import GUIDE
from dlpemu.regmaps.figures import figure, within
from dlpemu.regmaps.provenance import documented, in_part, observed

_KIB, _MIB = 1 << 10, 1 << 20
_BYTE = (0, 0xFF)

# fmt: off
FIGURES = {
    "command": figure("100 us", "any command; the next one is stretched until it has passed"),
    "boot": figure("100 ms", "RESETZ rising until the application has been loaded from the flash"),
    "main_start": figure("200 ms", "from there to HOST_IRQ falling; at least as long as the DMD's rails take"),
    "rail_margin": figure("5 ms", "added to the DLPA3000's delays between the DMD's rails"),
    "splash_load": figure("100 ms", "a splash screen"),
    "park": figure("15 ms", "PROJ_ON low to mirrors parked", within("DLPS143B, of a sibling"), maximum="20 ms"),
    "fast_park": figure("30 us", "PARKZ low to mirrors parked", within("DLPS143B, of a sibling"), maximum="32 us"),
    "proj_on_low": figure("200 ms", "the shortest low pulse on PROJ_ON", documented("DLPC3433 data sheet")),
    "watchdog": figure("100 ms", "a hung processor is restarted after this"),
    "update_pause": figure("1 s", "a fault this soon after a write to the flash has cut the update short"),
    "flash_first_poll": figure("150 us", "until a busy flash is asked again", allowed=(1e-6, 1)),
    "flash_longest_poll": figure("100 ms", "the longest pause between two such polls", allowed=(1e-4, 10)),
    "flash_timeout": figure("120 s", "a flash that erases for longer has failed"),
    "flash_write_timeout": figure("100 ms", "and so has one that writes a page for longer"),

    "i2c_rate": figure("100 kHz", "the fastest I2C clock", GUIDE),
    "idle_byte": figure(0, "what a read gives past a reply's end, or with no reply", allowed=_BYTE),
    "frame_rate": figure("60 Hz", "of the LED sequence and the periodic checks", allowed=(1, 1000)),
    "red_duty": figure("40 %", "of a frame, in every look", allowed=(1, 100)),
    "green_duty": figure("40 %", "of a frame, in every look", allowed=(1, 100)),
    "blue_duty": figure("20 %", "of a frame, in every look; the three are scaled to fill it", allowed=(1, 100)),
    "red_volts": figure("2.5 V", "of the LED, for read_led_power"),
    "green_volts": figure("3.5 V", "of the LED, for read_led_power"),
    "blue_volts": figure("3.4 V", "of the LED, for read_led_power"),
    "uvlo": figure("6.21 V", "what the DLPA3000's UVLO_SEL is set to", allowed=(3.93, 18.41)),
    "low_supply": figure("7.43 V", "what its LOWBATT_SEL is set to", allowed=(3.93, 18.41)),
    "ovp_vin_ratio": figure(7, "the code for its VLED_OVP_VIN_RATIO", documented("DLPA3000 data sheet, 7.3.2.5.2"),
                            allowed=(0, 31)),
    "ovp_vled_ratio": figure(1, "the code for its VLED_OVP_VLED_RATIO, with led_ovp",
                             documented("DLPA3000 data sheet, 7.3.2.5.2"), allowed=(0, 31)),
    "comparator_step": figure("0.5 mV", "of CMP_REF, by which the thermistor is measured", allowed=(1e-5, 0.1)),
    "comparator_span": figure("1.5 V", "the highest CMP_REF", allowed=(0.1, 3.6)),
    "flash_block": figure(256, "bytes: a write is stored only if it begins at a multiple of this",
                          in_part(observed("a DLPC3478, in TI's forum"), "the rule is assumed"), allowed=(1, 1024)),
}
# fmt: on

# Where each type of data lies, as its start and size. TI's layout is not public.
_OEM = 15 * _MIB
_PARTS_OF_THE_IMAGE = (
    "MAIN_APPLICATION",
    "TI_APPLICATION",
    "BATCH_FILES",
    "LOOKS",
    "SEQUENCES",
    "CMT",
    "CCA",
    "GAMMA_TABLES",
)
_OEM_BLOCKS = ("OEM_CALIBRATION", "SCRATCHPAD0", "SCRATCHPAD1", "SCRATCHPAD2", "SCRATCHPAD3")
FLASH_REGIONS = {
    "ENTIRE_FLASH": (0, flash.SIZE),
    "ALL_BUT_OEM": (0, _OEM),
    **{name: (8 * _MIB + n * 512 * _KIB, 512 * _KIB) for n, name in enumerate(_PARTS_OF_THE_IMAGE)},
    "SPLASH": (12 * _MIB, 3 * _MIB),
    **{name: (_OEM + n * 64 * _KIB, 64 * _KIB) for n, name in enumerate(_OEM_BLOCKS)},
}
