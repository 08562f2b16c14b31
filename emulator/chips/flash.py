"""SPI NOR flash. A command acts when chip select rises, and its work is stored when the busy time ends."""

from dataclasses import dataclass, field
from typing import Any

from dlpemu.emulator.core.chip import Chip, OpenPort
from dlpemu.emulator.core.findings import Rules
from dlpemu.emulator.core.memory import BLOCK
from dlpemu.emulator.core.spi import SpiDevice
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.protocols.flash import ADDRESSED, HEADER, PROGRAMS, WRITES_A_REGISTER, FlashAccess
from dlpemu.regmaps import flash
from dlpemu.regmaps.flash import DUMMY_BYTES, ERASES, MACRONIX, MICRON, PAGE, SIZE

_SOURCE = "DLPC230-Q1 data sheet, 8.3.4"
_WHILE_BUSY = ("read_status", "read_flag_status", "read_security", "reset_enable", "reset")
_BIT_0_OF_EACH_BYTE = int.from_bytes(b"\x01" * PAGE)
_IDENTIFYING = {"read_id", "read_id_9e", "read_manufacturer_id", "release_power_down"}


@dataclass(frozen=True)
class FlashOptions:
    part: str = field(default=MACRONIX, metadata={"choices": tuple(flash.IDS)})
    blank: bool = False  # else it holds a page that the controller boots from


class Flash(Chip, SpiDevice):
    Options = FlashOptions
    options: FlashOptions
    RULES = Rules(
        violations=("absolute-maximum", "busy", "frame-length", "quad-enable", "write-enable", "protected"),
        warnings=("recommended-range",),
        notices=("unmodelled", "protection", "sfdp"),
    )
    SAVED = ("work", "address", "data", "asleep", "may_reset", "misled", "qe_in_doubt")

    @classmethod
    def map_changes(cls, options: Any) -> dict[str, Any]:
        return {} if options.part == MACRONIX else {"board": {"part": options.part}}

    def build(self) -> None:
        self.work, self.address, self.data = "", 0, b""  # what it is busy with
        self.asleep = self.may_reset = False
        self._command = ""
        self._header = bytearray()
        self._count = 0
        self._page = bytearray()
        self.state = self.state_signal(("IDLE", "BUSY", "ASLEEP", "OFF"))
        self._vcc = self.input("VCC", 3.3)
        self._wp_z = self.input_pin("WP_Z", 1)
        for signal in (self.state, self._vcc, self._wp_z):
            signal.wakes_pollers = False
        self.rate(self._vcc, self.map.figure("lowest_rating"), self.map.figure("highest_rating"), "assumed")
        self._lowest_supply = self.map.figure("lowest_supply")
        self._vcc.set_levels(self, self._lowest_supply, self.map.figure("highest_supply"))
        self._vcc.watchers.append(self._check_supply)
        self.fault("unpowered", "VCC is lost", self._vcc, 0.0)
        self._worn = self.breakable("worn", "bit 0 of every byte no longer programs")
        self._array = self.memory("array", SIZE, b"" if self.options.blank else flash.FACTORY_IMAGE)
        self._status = self.memory("status", 2, bytes(2))
        self._timer = self.timer("busy", self._finish)
        self._bus = self.spi_port("spi", self, hz=50_000_000, max_hz=self.map.count("spi_rate"), source="assumed")
        self._bus.streams = True
        self.forget()
        self._reset()

    def forget(self) -> None:
        self.misled = False  # since the last write enable, a fault may have left the host wrong about WEL or WIP
        self.qe_in_doubt = False  # or about QE, since the last status write

    def update(self) -> None:
        powered = self._vcc.value >= self._lowest_supply
        if not powered:
            if self.circuit.is_faulted(self._vcc):
                self.misled = self.qe_in_doubt = True
            self._reset()
        self.regs["WIP"] = bool(self.work)
        if self.map.part == MICRON:
            self.regs["READY"] = not self.work
        if not powered:
            self.state.drive("OFF")
        elif self.work:
            self.state.drive("BUSY")
        else:
            self.state.drive("ASLEEP" if self.asleep else "IDLE")

    def _check_supply(self) -> None:
        if self._vcc.value > (most := self.map.figure("highest_supply")):
            self.warning("recommended-range", f"VCC is over {most:g} V", "assumed", signals=[self._vcc])

    def access(self, open_port: OpenPort, writing: bool) -> FlashAccess:
        return FlashAccess(open_port(f"{self.name}.spi"), self.map, self.name)

    def _reset(self) -> None:
        self._timer.cancel()
        if self.work in ERASES:
            self._array.erase(self.address, BLOCK)
        self.work = self._command = ""
        self.asleep = self.may_reset = False
        self.regs.reset()
        self._load_status()

    def _load_status(self) -> None:
        status, configuration = self._status.read(0, 2)
        self.regs["STATUS"] = status
        if self.map.part == MACRONIX and configuration:
            self.regs["TB"] = 1

    # The frame

    def exchange(self, mosi: int) -> int:
        slot, command = self._count, self._command
        if slot >= HEADER and (burst := self.burst(bytes([mosi]))) is not None:
            return burst[0]
        self._count += 1
        if slot < HEADER:
            self._header.append(mosi)
        if slot == 0:
            self._command = self._admit(mosi)
        elif command in _IDENTIFYING:
            return self._identity(command, slot)
        elif command and self._header[0] in self.map.registers.by_address:
            return self.regs.values[self._header[0]]
        return UNDRIVEN

    def _identity(self, command: str, slot: int) -> int:
        jedec = flash.IDS[self.map.part]
        if command in ("read_id", "read_id_9e"):
            if self.map.part == MACRONIX:
                return jedec[(slot - 1) % len(jedec)]
            return (jedec + flash.MICRON_EXTENDED_ID)[slot - 1 : slot].ljust(1, b"\0")[0]
        if slot < HEADER or self.map.part == MICRON:
            return UNDRIVEN
        # REMS gives the two in turn, and its address says which comes first.
        makers_turn = command == "read_manufacturer_id" and (slot + self._header[-1]) % 2 == 0
        return jedec[0] if makers_turn else flash.ELECTRONIC_ID

    def burst(self, mosi: bytes) -> bytes | None:
        if self._count < HEADER:
            return None
        if not self._command:
            return bytes([UNDRIVEN]) * len(mosi)
        done = self._count - HEADER - DUMMY_BYTES.get(self._command, 0)
        if done < 0 or not (self._command in DUMMY_BYTES or self._command in PROGRAMS):
            return None
        self._count += len(mosi)
        address = int.from_bytes(self._header[1:]) + done
        if self._command == "read_sfdp":
            return flash.SFDP[address : address + len(mosi)].ljust(len(mosi), b"\xff")
        if self._command in DUMMY_BYTES:
            return self._array.read(address % SIZE, len(mosi))
        self._page = (self._page + mosi)[-PAGE:]  # only the last page's worth counts
        return bytes([UNDRIVEN]) * len(mosi)

    def _admit(self, opcode: int) -> str:
        command = self.map.by_opcode.get(opcode)
        if self.state.value == "OFF" or (self.asleep and not (command and command.name == "release_power_down")):
            return ""
        if command is None:
            self.notice("unmodelled")
        elif self.work and command.name not in _WHILE_BUSY:
            if not self.misled:
                self.violation("busy", f"{command.name} came while WIP was set, and was ignored", _SOURCE)
        elif command.name in flash.NEED_QE and self.map.part == MACRONIX and not self.regs["QE"]:
            if not self.qe_in_doubt:
                self.violation("quad-enable", f"{command.name} came while QE was clear, and was ignored", "assumed")
        else:
            if command.name == "read_sfdp":
                self.notice("sfdp")
            return command.name
        return ""

    def deselect(self) -> None:
        command, header, count, page = self._command, bytes(self._header), self._count, bytes(self._page)
        self._command, self._header, self._count, self._page = "", bytearray(), 0, bytearray()
        if struck := self._bus.disturbance:
            self.misled |= struck.alters_request or command == "read_status"
            self.qe_in_doubt |= self.misled
        if not command:
            return
        may_reset = self.may_reset
        self.may_reset = command == "reset_enable"
        if command in ("write_enable", "write_disable"):
            self.regs["WEL"] = command == "write_enable"
            self.misled = False
            return
        if command in ("deep_power_down", "release_power_down"):
            self.asleep = command == "deep_power_down"
        elif command == "clear_flag_status":
            self.regs["FLAG_STATUS"] = 0
        elif command == "reset" and may_reset:
            self._reset()
        elif command in ERASES or command in PROGRAMS or command in WRITES_A_REGISTER:
            self._begin(command, header, count, page)
        else:
            return  # it only read
        self.settle()

    # The work

    def _begin(self, command: str, header: bytes, count: int, page: bytes) -> None:
        regs = self.regs
        least = HEADER if command in ADDRESSED else 1
        if command not in ERASES:
            least += 1  # a data byte
        address = int.from_bytes(header[1:]) if command in ADDRESSED else 0
        if count < least or (command in ERASES and count > least):
            self.violation("frame-length", f"{command} had {count} bytes, and was ignored", _SOURCE)
        elif not regs["WEL"]:
            if not self.misled:
                self.violation("write-enable", f"{command} came without write enable, and was ignored", _SOURCE)
        elif command == "write_volatile_configuration":
            regs["VOLATILE_CONFIGURATION"] = header[1]
            regs["WEL"] = 0
        elif command == "write_status":
            quad = self.map.part == MACRONIX and regs["QE"]
            if regs["SRWD"] and not (self._wp_z.value or quad):
                self.violation("protected", "the status register is locked by SRWD and WP_Z", _SOURCE)
            else:
                self.qe_in_doubt = self.misled
                self._start(command, 0, header[1:3], self.map.time("write_status"))
        elif command in ERASES:
            size, time = ERASES[command]
            if self._may_change(command, address - address % size, size):
                self._start(command, address - address % size, b"", self.map.time(time))
        elif self._may_change(command, address, 1):
            first = (address + count - HEADER - len(page)) % PAGE
            padded = page.ljust(PAGE, b"\xff")  # turned round, so that it wraps within its page
            self._start(
                command, address - address % PAGE, padded[-first:] + padded[:-first], self.map.time("page_program")
            )

    def _may_change(self, command: str, address: int, size: int) -> bool:
        regs, micron = self.regs, self.map.part == MICRON
        level = regs["BP"]
        if micron:
            level |= regs["BP3"] << 3
        covered = min(SIZE, self.map.count("protection_block") << (level - 1)) if level else 0
        from_bottom = regs["TB"]
        outside = (address >= covered) if from_bottom else (address + size <= SIZE - covered)
        if outside:
            return True
        self.notice("protection")
        self.violation("protected", f"{command} aimed at a protected block, and was ignored", _SOURCE)
        regs["ERASE_FAILED" if command in ERASES else "PROGRAM_FAILED"] = 1
        if micron:
            regs["PROTECTION_ERROR"] = 1
        return False

    def _start(self, work: str, address: int, data: bytes, time: int) -> None:
        self.work = work
        self.address = address
        self.data = data
        if self.map.part == MACRONIX:
            self.regs["SECURITY"] = 0
        self._timer.start(time)

    def _finish(self) -> None:
        if self.work in ERASES:
            self._array.erase(self.address, ERASES[self.work][0])
        elif self.work in PROGRAMS:
            wanted = int.from_bytes(self.data)
            stuck = _BIT_0_OF_EACH_BYTE if self._worn.value else 0
            old = int.from_bytes(self._array.read(self.address, PAGE))
            self._array.write(self.address, (old & (wanted | stuck)).to_bytes(PAGE))
            if old & stuck & ~wanted:
                self.regs["PROGRAM_FAILED"] = 1
        else:
            self._write_status()
        self.work = ""
        self.data = b""
        self.regs["WEL"] = 0
        self.settle()

    def _write_status(self) -> None:
        regs = self.regs
        regs["STATUS"], bottom = self.data[0], self._status.read(1, 1)[0]
        regs["WIP"] = regs["WEL"] = 0
        if self.map.part == MACRONIX and len(self.data) > 1:
            regs["CONFIGURATION"] = self.data[1]
            bottom |= regs["TB"]  # it can be set only once
        self._status.write(0, bytes((regs["STATUS"], bottom)))
        self._load_status()


CHIP = Flash
