"""128 Mb SPI NOR flash: the MX25L12835F and the MT25QL128.

The op-codes of the DLPC230-Q1 data sheet's Table 7 are documented. The others, and the registers'
bits, are as public drivers for these parts use them. A register's address is the op-code that reads it.
"""

from functools import cache, partial

from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command
from dlpemu.regmaps.figures import figure
from dlpemu.regmaps.layout import Field, reserved
from dlpemu.regmaps.looks import Looks
from dlpemu.regmaps.provenance import Assumption, Source, documented, observed
from dlpemu.regmaps.registers import READ_ONLY, Register, RegisterMap

SIZE, PAGE = 16 << 20, 256
MACRONIX, MICRON = "MX25L12835F", "MT25QL128"
IDS = {MACRONIX: bytes.fromhex("C22018"), MICRON: bytes.fromhex("20BA18")}
MICRON_EXTENDED_ID = bytes.fromhex("104000")  # how many bytes follow, and the first two of them
ELECTRONIC_ID = 0x17  # the Macronix part's, for RES and REMS
NEED_QE = ("quad_read", "quad_io_read", "quad_program")  # on the Macronix part
# TI's image format is not public, so a new flash holds this in its place.
FACTORY_IMAGE = b"dlpemu: this page stands for the image that TI's tools would build.\n".ljust(PAGE, b"\0")

# JESD216's header and basic table. They describe this model, and are no dump of either part.
SFDP = b"SFDP" + bytes.fromhex("00 01 00 FF  00 00 01 09 30 00 00 FF").ljust(0x2C, b"\xff")  # 9 words at 30h
SFDP += bytes.fromhex(
    "E5 20 F1 FF"  # 4 KiB erase by 20h; 3-byte addresses; dual and quad reads
    "FF FF FF 07"  # 128 Mb
    "44 EB 08 6B  08 3B 04 BB"  # the dummy clocks and op-code of each of those reads
    "EE FF FF FF  FF FF 00 FF  FF FF 00 FF"  # no mode with the op-code on two or four lines
    "0C 20 0F 52  10 D8 00 FF"  # each erase: its size as a power of two, and its op-code
)

DUMMY_BYTES = {"read": 0, "fast_read": 1, "dual_read": 1, "dual_io_read": 1, "quad_read": 1, "quad_io_read": 3}
DUMMY_BYTES["read_sfdp"] = 1
ERASES = {  # the bytes that each clears, and the figure that is its time
    "erase_4k": (4 << 10, "erase_4k"),
    "erase_32k": (32 << 10, "erase_32k"),
    "erase_64k": (64 << 10, "erase_64k"),
    "chip_erase": (SIZE, "chip_erase"),
    "bulk_erase": (SIZE, "chip_erase"),
}
_SISTER = Source("assumed", "as in the data sheet of Micron's N25Q256")
_FIGURES = {
    "protection_block": figure(64 << 10, "the bytes that block protect level 1 covers", allowed=(1, 16 << 20)),
    "page_program": figure("130 us", "one page"),
    "write_status": figure("2 ms", "the status register"),
    "erase_4k": figure("50 ms", "a sector"),
    "erase_32k": figure("100 ms", "half a block"),
    "erase_64k": figure("160 ms", "a block"),
    "chip_erase": figure("40 s", "all of it"),
    "spi_rate": figure("133 MHz", "the fastest SPI clock"),
    "lowest_supply": figure("2.7 V", "under this the flash is off"),
    "highest_supply": figure("3.6 V", "the top of VCC's operating range", _SISTER),
    "lowest_rating": figure("-0.6 V", "absolute maximum of VCC", _SISTER),
    "highest_rating": figure("4 V", "absolute maximum of VCC", _SISTER),
}

_TABLE_7, _DRIVERS = documented("DLPC230-Q1 data sheet, Table 7"), observed("public drivers")
_table_7 = partial(Command, opcode_source=_TABLE_7, layout_source=_TABLE_7)
_common = partial(Command, opcode_source=_DRIVERS, layout_source=_DRIVERS)
_register = partial(Register, source=_DRIVERS)

_COMMANDS = [
    _table_7("write_status", 0x01, "Write the status register"),
    _table_7("page_program", 0x02, "Clear bits within one page"),
    _common("read", 0x03, "Read"),
    _table_7("write_disable", 0x04, "Clear the write enable latch"),
    _table_7("read_status", 0x05, "Read the status register"),
    _table_7("write_enable", 0x06, "Set the write enable latch"),
    _table_7("fast_read", 0x0B, "Read after a dummy byte"),
    _common("read_configuration", 0x15, "Read the configuration register", products=(MACRONIX,)),
    _table_7("erase_4k", 0x20, "Erase a 4 KiB sector"),
    _common("read_security", 0x2B, "Read the security register", products=(MACRONIX,)),
    _common("quad_program", 0x38, "Page program on four lines", products=(MACRONIX,)),
    _table_7("dual_read", 0x3B, "Read on two lines"),
    _common("clear_flag_status", 0x50, "Clear the error flags", products=(MICRON,)),
    _common("erase_32k", 0x52, "Erase a 32 KiB block"),
    _common("read_sfdp", 0x5A, "Read the discoverable parameters"),
    _common("bulk_erase", 0x60, "Erase everything"),
    _table_7("reset_enable", 0x66, "Allow a reset"),
    _table_7("quad_read", 0x6B, "Read on four lines"),
    _common("read_flag_status", 0x70, "Read the flag status register", products=(MICRON,)),
    _table_7("write_volatile_configuration", 0x81, "Write the volatile configuration", products=(MICRON,)),
    _table_7("read_volatile_configuration", 0x85, "Read the volatile configuration", products=(MICRON,)),
    _common("read_manufacturer_id", 0x90, "REMS: read the maker's and the electronic ID", products=(MACRONIX,)),
    _table_7("reset", 0x99, "Reset, straight after 66h"),
    _common("read_id_9e", 0x9E, "Read the JEDEC ID", products=(MICRON,)),
    _table_7("read_id", 0x9F, "Read the JEDEC ID"),
    _common("release_power_down", 0xAB, "Leave deep power-down; on the Macronix part also RES"),
    _common("deep_power_down", 0xB9, "Ignore everything until ABh"),
    _table_7("dual_io_read", 0xBB, "Address and data on two lines"),
    _table_7("chip_erase", 0xC7, "Erase everything"),
    _common("erase_64k", 0xD8, "Erase a 64 KiB block"),
    _table_7("quad_io_read", 0xEB, "Address and data on four lines"),
]

_SRWD = Field("SRWD", 1, "with WP_Z low, locks this register")
_PROGRESS = (Field("WEL", 1, "write enable latch"), Field("WIP", 1, "write in progress"))
_BOTTOM = Field("TB", 1, "protect from the bottom, not the top")
_FAILED = (Field("ERASE_FAILED"), Field("PROGRAM_FAILED"))
_REGISTERS = {
    MACRONIX: [
        _register(
            0x05,
            "STATUS",
            _SRWD,
            Field("QE", 1, "allows quad commands, and makes WP_Z a data line"),
            Field("BP", 4, "block protect"),
            *_PROGRESS,
            write_address=0x01,
        ),
        _register(
            0x15, "CONFIGURATION", Field("DC", 2), reserved(2), _BOTTOM, Field("ODS", 3), reset=7, access=READ_ONLY
        ),
        _register(0x2B, "SECURITY", reserved(1), *_FAILED, reserved(5), access=READ_ONLY),
    ],
    MICRON: [
        _register(0x05, "STATUS", _SRWD, Field("BP3"), _BOTTOM, Field("BP", 3), *_PROGRESS, write_address=0x01),
        _register(
            0x70,
            "FLAG_STATUS",
            Field("READY"),
            reserved(1),
            *_FAILED,
            reserved(2),
            Field("PROTECTION_ERROR"),
            reserved(1),
            reset=0x80,
            access=READ_ONLY,
        ),
        Register(0x85, "VOLATILE_CONFIGURATION", Field("VOLATILE_CONFIGURATION", 8), reset=0xFB, write_address=0x81),
    ],
}

_ASSUMPTIONS = {
    "times": Assumption(
        "A page takes 130 µs, a status write 2 ms, and an erase 50, 100 or 160 ms, or 40 s for the whole chip. "
        "Cut short by a reset or power loss, an erase has cleared its first 4 KiB, and a write nothing.",
        "times",
    ),
    "protection": Assumption(
        "Block protect level n covers 2^(n−1) blocks of 64 KiB, and all from level 9.", "thresholds.protection_block"
    ),
    "lanes": Assumption("Dual and quad transfers are carried as plain bytes, with their default dummy clocks."),
    "unmodelled": Assumption("OTP, suspend and every other op-code that is not listed do nothing and read FF."),
    "sfdp": Assumption("SFDP holds JESD216's basic table for what is modelled. The real parts' tables are longer."),
    "identity": Assumption("The Micron part's 14 bytes of unique ID are 00. It has no RES or REMS."),
}


@cache
def chip_map(part: str = MACRONIX) -> ChipMap:
    commands = {command.name: command for command in _COMMANDS if part in (command.products or IDS)}
    return ChipMap(
        part,
        RegisterMap(_REGISTERS[part], size=256),
        commands,
        assumptions=_ASSUMPTIONS,
        figures=_FIGURES,
        error_reads=("STATUS", "FLAG_STATUS"),
        looks=Looks(card=("VCC", "WP_Z")),
    )
