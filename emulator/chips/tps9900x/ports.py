"""The two SPI ports: parity, the password and the section checksums (section 6.3.8.1)."""

from functools import partial

from dlpemu.emulator.chips.tps9900x.illumination import Illumination
from dlpemu.emulator.chips.tps9900x.sequencer import Sequencer
from dlpemu.emulator.chips.tps9900x.status import Status
from dlpemu.emulator.chips.tps9900x.supplies import MIRROR_ENABLES, Supplies
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.spi import SpiDevice
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.protocols.tps9900x import Framing, covered, guarded
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.registers import READ_ONLY, WRITE_CLEARS, WRITE_SETS, Register
from dlpemu.regmaps.tps9900x import CHECKSUM_ERRORS, DATA_SHEET, MIRRORS, analog_addresses, analog_fields

_SOURCE = f"{DATA_SHEET}, 6.3.8.1"


def _guesses(chip_map: ChipMap) -> dict[int, str]:
    """The notice for each register that is assumed, by address."""
    notices = {}
    for register in chip_map.registers:
        if register.source.kind == "assumed":
            whose = register.source if register.source.detail else "our own layout"
            notices[register.address] = f"The register {register.name} (0x{register.address:02X}) is {whose}."
    return notices


class MonitorPort(SpiDevice):
    """SPI2: it reads, whenever the chip has its digital supply."""

    NAME = "spi2"

    def __init__(self, chip: Chip, sequencer: Sequencer) -> None:
        self._chip = chip
        self._sequencer = sequencer
        self._findings = chip.circuit.findings
        self._regs = chip.regs
        self._framing = chip.map.derived(Framing)
        self._registers = chip.map.registers.by_address
        self._frame_source = chip.map.frames["request"].source
        self._is_assumed = any(chip.map.frames[name].source.kind == "assumed" for name in ("request", "reply"))
        self._request = self._reply = b""
        self._parsed = self._framing.parse_request(self._request)  # as far as it has come
        self._guesses = chip.map.derived(_guesses)
        self._bus = chip.spi_port(self.NAME, self, hz=20_000_000, max_hz=chip.map.count("spi_rate"), source=_SOURCE)

    def answers(self) -> bool:
        return not self._sequencer.in_reset

    def burst(self, mosi: bytes) -> bytes | None:
        framing = self._framing
        if self._request or len(mosi) != framing.size or not self.answers():
            return None
        self._request, self._parsed = mosi, framing.parse_request(mosi)
        address = self._parsed.address
        self._reply = framing.reply(address, self._regs.values[address] if address in self._registers else 0)
        return self._reply

    def exchange(self, mosi: int) -> int:
        framing, slot = self._framing, len(self._request)
        if slot <= framing.size:
            self._request += bytes((mosi,))
            self._parsed = framing.parse_request(self._request)
        if not self.answers():
            self._reply = b""
        elif slot < framing.address_bytes and (slot == 0 or self._reply):
            # What goes out before the address is whole does not depend on it.
            address = self._parsed.address
            self._reply = framing.reply(address, self._regs.values[address] if address in self._registers else 0)
        return self._reply[slot] if slot < len(self._reply) else UNDRIVEN

    def deselect(self) -> None:
        request, answered = self._request, self._reply and self.answers()
        self._request = self._reply = b""
        if answered:
            address, is_write, data, fault = self._parsed
            if not self._findings.muted:
                if self._is_assumed:
                    self._chip.notice("frame")
                if address in self._guesses or address not in self._registers:
                    self._chip.notice("registers", self._guesses.get(address, ""))
            if fault or len(request) != self._framing.size:
                self._report_bad_frame(request, address, fault)
            # A frame that is merely too long still counts.
            if is_write and not fault and len(request) >= self._framing.size and address in self._registers:
                self._on_write(self._registers[address], data)

    def _report_bad_frame(self, request: bytes, address: int, fault: str) -> None:
        size, source, register = self._framing.size, str(self._frame_source), self._registers.get(address)
        frame = f"a frame for {register.name if register else f'register 0x{address:02X}'} on {self.NAME}"
        if len(request) != size:
            self._chip.violation("frame-length", f"{frame} was not {size} bytes long", source)
        if fault and len(request) >= size:
            self._chip.violation("parity", f"{frame} had {fault}", source)
            self._on_bad_parity()

    def _on_bad_parity(self) -> None:
        """The status bit is SPI1's alone."""

    def _on_write(self, register: Register, value: int) -> None:
        self._chip.violation("read-only", f"SPI2 only reads; the write to {register.name} was ignored", _SOURCE)


class ControlPort(MonitorPort):
    """SPI1: it also writes."""

    NAME = "spi1"

    def __init__(
        self, chip: Chip, supplies: Supplies, sequencer: Sequencer, status: Status, illumination: Illumination
    ) -> None:
        super().__init__(chip, sequencer)
        self._supplies = supplies
        self._status = status
        self._illumination = illumination
        self._sections = chip.map.sections
        self._guarded = chip.map.derived(guarded)
        self._covered = chip.map.derived(covered)
        self._checks = {name: chip.timer(name.lower(), partial(self._compare, name)) for name in self._sections}
        self._checksum_delay = chip.map.time("checksum_delay")
        self._rail_enables = chip.map.registers.masks(MIRROR_ENABLES.values())
        self._analog = chip.map.derived(analog_addresses)
        # An overlay may put such fields beside others.
        self._partly_analog = chip.map.derived(analog_fields)
        chip.follow_bus_faults(self._bus)

    def answers(self) -> bool:
        return self._sequencer.reset_z.value != 0

    def reset(self) -> None:
        self._chip.doubts.forget()
        for timer in self._checks.values():
            timer.cancel()

    def _on_bad_parity(self) -> None:
        self._status.flag("SPI_PARITY_ERROR")

    def _on_write(self, register: Register, value: int) -> None:
        chip, regs, name, address = self._chip, self._regs, register.name, register.address
        section, value = self._guarded.get(address), value & register.layout.mask
        if address not in self._rail_enables:
            chip.doubts.written(address)
        if register.access == READ_ONLY:
            chip.violation("read-only", f"{name} is read-only; the write was ignored", f"{DATA_SHEET}, 6.5")
        elif section and not regs["PASSWORD"]:
            self._refuse_locked(register, section)
        elif name == "PASSWORD":
            regs[name] = value == chip.map.password.value
        elif name == section:
            regs.values[address] = value
            self._compare(name)
        else:
            if section:
                self._checks[section].start(self._checksum_delay)
            if address in self._analog:
                if regs.values[address] != value:
                    regs.values[address] = value
                    self._illumination.on_write(address)
                return
            before = regs.values.copy(), self._sequencer.cause
            self._write_control(register, value)
            if address in self._partly_analog:
                self._illumination.on_write(address)
            if address in self._rail_enables:
                self._check_rail_order(name)
                chip.doubts.written(address)  # only now, for the order also rests on the write before this one
            if (regs.values, self._sequencer.cause) != before:  # a controller rewrites much that has not changed
                chip.settle()

    def _refuse_locked(self, register: Register, section: str) -> None:
        chip, message = self._chip, f"{register.name} is locked until the password is written"
        chip.violation("password", message, str(chip.map.password.source), registers=["PASSWORD"])
        chip.doubts.refused(register.address, because_of="PASSWORD")
        self._status.flag(CHECKSUM_ERRORS[section])

    def _write_control(self, register: Register, value: int) -> None:
        regs, mode = self._regs, self._sequencer.mode
        if register.access == WRITE_SETS:
            regs.values[register.address] |= value
        elif register.access == WRITE_CLEARS:
            regs[MIRRORS[register.name]] &= ~value
        else:
            frozen = 0 if mode in ("STANDBY", "POWERING_DMD") else self._rail_enables.get(register.address, 0)
            before = regs.values[register.address]
            regs.values[register.address] = (value & ~frozen) | (before & frozen)
            if (value ^ before) & frozen and mode != "PARKING":
                self._sequencer.request_park("SW_PARK")  # the only way down from DISPLAY_RDY (6.4.5)
        for request in ("SW_PARK", "SW_POWER_CYCLE"):
            if regs[request]:
                regs[request] = 0
                self._sequencer.request_park(request)

    def _check_rail_order(self, register: str) -> None:
        chip, regs = self._chip, self._regs
        if regs["VBIAS_EN"] and self._sequencer.mode != "PARKING":
            voffset = self._supplies.mirror_rails["VOFFSET"]
            if not (regs["VOFFSET_EN"] and voffset.good):
                message = f"{register} turns VBIAS on while VOFFSET is not up"
                rails = [voffset.signal] if regs["VOFFSET_EN"] else []
                chip.violation("rail-order", message, "assumed", registers=[*MIRROR_ENABLES.values()], signals=rails)

    def _compare(self, name: str) -> None:
        section = self._sections[name]
        self._checks[name].cancel()
        if section.checksum(map(self._regs.values.__getitem__, self._covered[name])) != self._regs[name]:
            if not self._bus.driver:
                message = f"{name} does not match its section"
                self._chip.violation("checksum", message, str(section.source), registers=[name, *section.covers])
            self._status.flag(CHECKSUM_ERRORS[name])
