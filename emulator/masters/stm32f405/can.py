"""bxCAN, on the board's CAN channel: RM0090 chapter 32.

The bus has no errors, so the error counters stay at 0 and their interrupts never come.

Assumed: the controller enters initialization or Sleep at once, though a frame is under way, and finds the bus idle
11 bits after it is asked to leave. RESET leaves the filters alone.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from dlpemu.common.values import SECOND
from dlpemu.emulator.masters.mcu.inbox import Inbox
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.can_filters import find_match
from dlpemu.emulator.masters.stm32f405.gpio import Port, check_pins, pulse_rx_pin
from dlpemu.protocols.can import CanFrame, bit_counts, priority
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405.can import BANKS, CAN_MASTER, FIFO_DEPTH, MAILBOX, MAILBOXES
from dlpemu.regmaps.stm32f405.registers import cite

_TX, _RX0, _RX1, _STATUS = range(4)  # the interrupts
_IDLE_BITS = 11
_IDE, _RTR, _TXRQ = (MAILBOX.mask(field) for field in ("IDE", "RTR", "TXRQ"))
_WORDS = ("I", "DT", "DL", "DH")  # of a mailbox, as in TI0R and RDL1R


class _Ended(NamedTuple):
    """A frame that has been on the bus."""

    frame: CanFrame
    is_own: bool


class Can(Peripheral):
    def __init__(self, soc: Soc, unit: Unit, ports: Mapping[str, Port], master: "Can | None" = None) -> None:
        super().__init__(soc, unit)
        self._ports, self._master = ports, master or self
        self._inbox = Inbox(soc, self._on_frame)
        self._line = soc.wires.can(self.name, self._post)
        self._sync_timer, self._loop_timer = self.timer(self._enter_normal_mode), self.timer(self._loop_back)
        self._pending: dict[int, CanFrame] = {}  # by mailbox, in the order of their requests
        self._scheduled: int | None = None  # the mailbox whose frame the bus has been given
        self._scheduled_at = 0
        self._fifos: tuple[list[tuple[int, ...]], ...] = ([], [])  # of mailboxes' words
        self.on_write("MCR", self._write_mcr)
        self.on_write("MSR", self._write_msr, stores=False)
        self.on_write("TSR", self._write_tsr, stores=False)
        self.on_write("IER", lambda _: self._update())
        self.on_write("BTR", self._write_btr, stores=False)
        for fifo in range(2):
            self.on_write(f"RF{fifo}R", partial(self._write_rfr, fifo), stores=False)
        for box in range(MAILBOXES):
            for word in _WORDS:
                self.on_write(f"T{word}{box}R", partial(self._write_mailbox, box, word), stores=False)
        if not master:
            for name in ("FM1R", "FS1R", "FFA1R"):
                self.on_write(name, partial(self._write_filter, name, None), stores=False)
            for bank in range(BANKS):
                for name in (f"F{bank}R1", f"F{bank}R2"):
                    self.on_write(name, partial(self._write_filter, name, bank), stores=False)

    def reset(self) -> None:
        super().reset()
        self._forget()

    def set_clock(self, hz: float, is_clocked: bool) -> None:
        super().set_clock(hz, is_clocked)
        self._set_bitrate()

    def may_interrupt(self) -> bool:
        return super().may_interrupt() or bool(self._line and self.is_clocked and not self.regs["INAK"])

    @property
    def _is_normal(self) -> bool:
        return not (self.regs["INAK"] or self.regs["SLAK"])

    @property
    def _bitrate(self) -> float:
        regs = self.regs
        return self.hz / (regs["BRP"] + 1) / (1 + (regs["TS1"] + 1) + (regs["TS2"] + 1))

    def _duration(self, frame: CanFrame, bitrate: float) -> int:
        return round(bit_counts(frame)[0] * SECOND / bitrate)

    # Modes

    def _forget(self) -> None:
        self._sync_timer.cancel()
        self._take_back()
        self._loop_timer.cancel()
        self._scheduled = None
        self._pending.clear()
        for fifo in self._fifos:
            fifo.clear()
        self._set_bitrate()
        self._update()

    def _write_mcr(self, _: int) -> None:
        regs = self.regs
        if regs["RESET"]:
            for name in ("MCR", "MSR", "TSR", "RF0R", "RF1R", "IER", "ESR", "BTR"):
                self.store(name, regs.map.by_name[name].reset)
            self._forget()
            return
        if regs["TTCM"]:
            self.unmodelled("time triggered communication")
        if regs["INRQ"] or regs["SLEEP"]:
            self._sync_timer.cancel()
            self._take_back()
        if regs["INRQ"]:  # even with SLEEP set, against 32.4.3: ST's HAL waits for INAK before it clears that
            regs["INAK"] = 1
            regs["SLAK"] &= regs["SLEEP"]
            regs["SLAKI"] &= regs["SLEEP"]
        elif regs["SLEEP"]:
            regs["SLAKI"] |= regs["SLKIE"] and not regs["SLAK"]
            regs["INAK"], regs["SLAK"] = 0, 1
        elif not (self._is_normal or self._sync_timer.running):
            self._sync_timer.start(_IDLE_BITS * SECOND / self._bitrate)
        self._set_bitrate()
        self._update()

    def _enter_normal_mode(self) -> None:
        regs = self.regs
        regs["INAK"] = regs["SLAK"] = regs["SLAKI"] = 0
        if self._line and not regs["LBKM"]:
            check_pins(self, self._ports, "RX")
        self._set_bitrate()
        self._schedule()

    def _set_bitrate(self) -> None:
        """Tell the line our rate, which can only be wrong while we take part."""
        if self._line:
            takes_part = self._is_normal and self.is_clocked and not (self.regs["LBKM"] and self.regs["SILM"])
            self._line.set_bitrate(round(self._bitrate) if takes_part else self._line.bitrate)

    def _write_msr(self, value: int) -> None:
        self.regs["MSR"] &= ~(value & CAN_MASTER.mask("SLAKI", "WKUI", "ERRI"))
        self._update()

    def _write_btr(self, value: int) -> None:
        if self.regs["INAK"]:
            self.store("BTR", value)

    def _write_filter(self, name: str, bank: int | None, value: int) -> None:
        if self.regs["FINIT"] or (bank is not None and not self.regs["FACT"] >> bank & 1):
            self.store(name, value)

    # Sending

    def _write_mailbox(self, box: int, word: str, value: int) -> None:
        if box in self._pending:
            return
        self.store(f"T{word}{box}R", value)
        if word == "I" and value & _TXRQ:
            self._clear_result(box)
            self._pending[box] = _to_frame(*(self.whole(f"T{each}{box}R") for each in _WORDS))
            self._schedule()

    def _write_tsr(self, value: int) -> None:
        for box in range(MAILBOXES):
            for flag in ("TXOK", "ALST", "TERR"):
                self.regs["TSR"] &= ~(value & CAN_MASTER.mask(f"{flag}{box}"))
            if CAN_MASTER.field(f"RQCP{box}", value):
                self._clear_result(box)
            is_aborted = CAN_MASTER.field(f"ABRQ{box}", value) and box in self._pending
            if is_aborted and (box != self._scheduled or self._take_back()):
                self._complete(box, is_sent=False)
        self._schedule()

    def _clear_result(self, box: int) -> None:
        self.regs["TSR"] &= ~CAN_MASTER.mask(*(f"{flag}{box}" for flag in ("RQCP", "TXOK", "ALST", "TERR")))

    def _in_turn(self) -> list[int]:
        """List the pending mailboxes in the order in which they are to go."""
        if self.regs["TXFP"]:
            return list(self._pending)
        return sorted(self._pending, key=lambda box: (priority(self._pending[box]), box))

    def _schedule(self) -> None:
        """Give the bus the frame whose turn it is, in place of one that has not begun."""
        first = next(iter(self._in_turn()), None)
        can_go = first not in (None, self._scheduled) and self._is_normal and self._take_back()
        if first is not None and can_go and self._transmit(self._pending[first]):
            self._scheduled, self._scheduled_at = first, self.clock.now
        self._update()

    def _transmit(self, frame: CanFrame) -> bool:
        regs, is_sent = self.regs, False
        if self._line and not regs["SILM"]:
            check_pins(self, self._ports, "TX")
            is_sent = self._line.send(frame)
        if regs["LBKM"]:  # which needs no acknowledge
            self._loop_timer.start(self._duration(frame, self._bitrate))
            return True
        if not self._line:
            message = f'nothing acknowledges the frames of {self.name}; give a [can.NAME] with mcu = "{self.name}"'
            self.soc.warning("can-alone", message, cite("32.7.1"))
        return is_sent

    def _take_back(self) -> bool:
        """Withdraw the scheduled frame, and tell whether that leaves none."""
        if self._scheduled is None:
            return True
        if self._line and not self._loop_timer.running and self._line.cancel(self._pending[self._scheduled]):
            self._scheduled = None
        return self._scheduled is None

    def _complete(self, box: int, is_sent: bool) -> None:
        del self._pending[box]
        if box == self._scheduled:
            self._scheduled = None
        self.regs[f"TI{box}R"] &= ~_TXRQ
        self.regs[f"RQCP{box}"], self.regs[f"TXOK{box}"] = 1, is_sent

    def _loop_back(self) -> None:
        assert self._scheduled is not None
        self._receive(self._pending[self._scheduled])
        self._complete(self._scheduled, is_sent=True)
        self._schedule()

    # Receiving

    def _post(self, frame: CanFrame, is_own: bool) -> None:
        assert self._line
        self._inbox.put(_Ended(frame, is_own), self._duration(frame, self._line.bitrate))

    def _on_frame(self, ended: _Ended) -> None:
        regs, frame, box = self.regs, ended.frame, self._scheduled
        pulse_rx_pin(self, self._ports)
        if ended.is_own:
            if box is not None and self._pending[box] == frame and not self._loop_timer.running:
                self._complete(box, is_sent=True)
        elif not self.is_clocked or regs["LBKM"]:  # which disregards the RX pin
            return
        elif regs["SLAK"]:  # the frame that wakes it is lost
            regs["WKUI"] = 1
            if regs["AWUM"] and regs["SLEEP"]:
                regs["SLEEP"] = 0
                self._write_mcr(0)
        elif self._is_normal and frame.fd:
            self.unmodelled("the error frame with which it would destroy an FD frame")
        elif self._is_normal:
            self.soc.wires.count_use()
            self._receive(frame)
            if box is not None and self._scheduled_at <= self.clock.now - self._duration(frame, self._bitrate):
                self._lose_arbitration(box)
        self._schedule()

    def _lose_arbitration(self, box: int) -> None:
        self.regs[f"ALST{box}"] = 1
        if self.regs["NART"] and self._take_back():
            self._complete(box, is_sent=False)

    def _receive(self, frame: CanFrame) -> None:
        identifier = _identifier(frame)
        match = find_match(self._master.regs, self._master is not self, identifier)
        if not match:
            return
        fifo = self._fifos[match.fifo]
        if len(fifo) == FIFO_DEPTH:
            self.regs[f"FOVR{match.fifo}"] = 1
            if self._line:
                self._line.report_overrun(f"FIFO {match.fifo} of {self.name}")
            if self.regs["RFLM"]:
                return
            fifo.pop()
        data = int.from_bytes(frame.data, "little")
        fifo.append((identifier, match.number << 8 | len(frame.data), data & 0xFFFFFFFF, data >> 32))
        self.regs[f"FULL{match.fifo}"] |= len(fifo) == FIFO_DEPTH
        self._show(match.fifo)

    def _write_rfr(self, fifo: int, value: int) -> None:
        self.regs[f"RF{fifo}R"] &= ~(value & CAN_MASTER.mask(f"FULL{fifo}", f"FOVR{fifo}"))
        if CAN_MASTER.field(f"RFOM{fifo}", value) and self._fifos[fifo]:
            del self._fifos[fifo][0]
            self.regs[f"FULL{fifo}"] = 0
            self._show(fifo)
        self._update()

    def _show(self, fifo: int) -> None:
        """Put a FIFO's oldest frame in its output mailbox."""
        self.regs[f"FMP{fifo}"] = len(self._fifos[fifo])
        if self._fifos[fifo]:
            for word, value in zip(_WORDS, self._fifos[fifo][0], strict=True):
                self.store(f"R{word}{fifo}R", value)

    def _update(self) -> None:
        regs, order, boxes = self.regs, self._in_turn(), range(MAILBOXES)
        for box in boxes:
            regs[f"TME{box}"] = box not in order
            regs[f"LOW{box}"] = len(order) > 1 and box == order[-1]
        regs["CODE"] = next(box for box in (*(each for each in boxes if each not in order), *reversed(order)))
        self.interrupt(regs["TMEIE"] and any(regs[f"RQCP{box}"] for box in boxes), _TX)
        for fifo, which in enumerate((_RX0, _RX1)):
            causes = (("FMP", "FMPIE"), ("FULL", "FFIE"), ("FOVR", "FOVIE"))
            self.interrupt(any(regs[f"{flag}{fifo}"] and regs[f"{enable}{fifo}"] for flag, enable in causes), which)
        self.interrupt((regs["WKUI"] and regs["WKUIE"]) or (regs["SLAKI"] and regs["SLKIE"]), _STATUS)


def _identifier(frame: CanFrame) -> int:
    """Lay out a frame's identifier as in a mailbox."""
    return (frame.id << 3 | _IDE if frame.extended else frame.id << 21) | (_RTR if frame.remote else 0)


def _to_frame(identifier: int, length: int, low: int, high: int) -> CanFrame:
    is_extended, is_remote = bool(identifier & _IDE), bool(identifier & _RTR)
    data = (0 if is_remote else high << 32 | low).to_bytes(8, "little")[: MAILBOX.field("DLC", length)]
    return CanFrame(identifier >> (3 if is_extended else 21), data, extended=is_extended, remote=is_remote)
