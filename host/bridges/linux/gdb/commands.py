"""What gdb may ask while the program is stopped. gdb puts its breakpoints into memory itself, and follows forks."""

import os
import re
import signal
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import NamedTuple

from dlpemu.host.bridges import processes
from dlpemu.host.bridges.linux.gdb import registers
from dlpemu.host.bridges.linux.gdb.packets import PACKET_SIZE, Connection
from dlpemu.host.bridges.linux.gdb.stops import Stops
from dlpemu.host.bridges.linux.supervisor.threads import Thread
from dlpemu.host.bridges.linux.supervisor.tracer import Tracer

_FEATURES = (
    *("QStartNoAckMode", "QPassSignals", "multiprocess", "swbreak", "fork-events", "vfork-events", "exec-events"),
    *("qXfer:features:read", "qXfer:auxv:read", "qXfer:exec-file:read", "qXfer:threads:read", "vContSupported"),
)
# gdb has numbers of its own for the signals (include/gdb/signals.def).
_IN_GDBS_ORDER = (
    "HUP INT QUIT ILL TRAP ABRT - FPE KILL BUS SEGV SYS PIPE ALRM TERM URG STOP TSTP CONT CHLD TTIN TTOU IO XCPU XFSZ "
    "VTALRM PROF WINCH - USR1 USR2 PWR"
)
_TO_GDB = {int(signal.Signals[f"SIG{name}"]): n for n, name in enumerate(_IN_GDBS_ORDER.split(), 1) if name != "-"}
_TO_GDB |= {32: 77, 64: 78} | {number: number + 12 for number in range(33, 64)}
_FROM_GDB = {theirs: ours for ours, theirs in _TO_GDB.items()}
_UNKNOWN_SIGNAL = 143
_OK, _ERROR, _UNSUPPORTED = "OK", "E01", ""


class Resume(NamedTuple):
    """How a thread is to go on."""

    steps: bool = False
    signal: int = 0


def signal_for_gdb(number: int) -> str:
    return f"{_TO_GDB.get(number, _UNKNOWN_SIGNAL):02x}"


def id_of(thread: Thread) -> str:
    return f"p{thread.process.pid:x}.{thread.tid:x}"


class Commands:
    def __init__(self, connection: Connection, tracer: Tracer, stops: Stops, status: Callable[[], str]) -> None:
        """`status` gives the answer to `monitor`."""
        self._connection = connection
        self._tracer = tracer
        self._stops = stops
        self._status = status
        self.processes: set[int] = set()  # those that gdb is attached to
        self.passed_signals: set[int] = set()  # those that it does not stop for
        self._files: list[str] = []
        self.last_stop = ""
        self.selected = 0  # the thread whose registers and memory are meant

    def threads(self, pattern: str = "p-1") -> list[Thread]:
        """List the threads that gdb knows, or those of them that an ID matches: pPID.TID, where -1 and 0 are any."""
        pid, _, tid = pattern[1:].partition(".") if pattern.startswith("p") else ("-1", "", pattern)
        return [
            thread
            for thread in self._tracer.threads.values()
            if thread.process.pid in self.processes
            and (int(pid, 16) <= 0 or int(pid, 16) == thread.process.pid)
            and (int(tid or "-1", 16) <= 0 or int(tid, 16) == thread.tid)
            and os.WIFSTOPPED(self._stops.kept.get(thread.tid, 0x7F))
        ]

    def serve(self, is_called_off: Callable[[], bool]) -> dict[int, Resume]:
        """Answer until gdb lets some threads go on, or has let go of every process. Return those threads."""
        while self.processes:
            packet = self._connection.receive(is_called_off)
            try:
                if packet.startswith("vCont;"):
                    return self._resumes(packet.split(";")[1:])
                reply = self._answer(packet)
            except (OSError, ValueError, LookupError, OverflowError):
                reply = _ERROR
            self._connection.send(reply)
        return {}

    def _answer(self, packet: str) -> str:
        kind, rest = packet[:1], packet[1:]
        match kind:
            case "?":
                return self.last_stop
            case "g":
                return registers.show(self._stops.registers_of(self._tracer.threads[self.selected]))
            case "P":
                return self._write_register(*rest.split("=", 1))
            case "m" | "M":
                return self._access_memory(*rest.split(":", 1))
            case "H":
                return self._select(rest[1:]) if rest.startswith("g") else _OK
            case "T":
                return _OK if self.threads(rest) else _ERROR
            case "D":
                self.processes -= {int(rest[1:], 16)} if rest else set(self.processes)
                return _OK
        return self._answer_by_name(*re.split("[:;,]", packet, maxsplit=1))

    def _answer_by_name(self, name: str, arguments: str = "") -> str:
        match name:
            case "qSupported":
                return ";".join([f"PacketSize={PACKET_SIZE:x}", *(f"{feature}+" for feature in _FEATURES)])
            case "QStartNoAckMode":
                self._connection.acknowledges = False
                return _OK
            case "QPassSignals":
                self.passed_signals = {_FROM_GDB.get(int(each, 16), 0) for each in arguments.split(";") if each}
                return _OK
            case "qAttached":
                return "1"  # so that leaving gdb lets the run go on to its verdict
            case "qC":
                return f"QC{id_of(self._tracer.threads[self.selected])}"
            case "vCont?":
                return "vCont;c;C;s;S"
            case "qXfer":
                return self._transfer(arguments)
            case "vFile":
                return self._access_file(*re.split("[:,]", arguments))
            case "qRcmd":
                return f"{self._status()}\n".encode().hex()
            case "vKill" if int(arguments, 16) in self.processes:
                processes.send(int(arguments, 16), signal.SIGKILL)
                self.processes.discard(int(arguments, 16))
                return _OK
        return _UNSUPPORTED

    def _select(self, pattern: str) -> str:
        threads = [thread.tid for thread in self.threads(pattern)]
        if self.selected not in threads:
            self.selected = threads[0]
        return _OK

    def _write_register(self, number: str, value: str = "") -> str:
        if not self._stops.is_at_rest(self._tracer.threads[self.selected]):
            return _ERROR
        registers.write(self.selected, registers.REGISTERS[int(number, 16)], bytes.fromhex(value))
        return _OK

    def _access_memory(self, place: str, data: str | None = None) -> str:
        address, size = (int(number, 16) for number in place.split(","))
        # Not through the thread's own descriptor, which is that of the old program until the tracer has seen an exec.
        with open(f"/proc/{self.selected}/mem", "r+b", buffering=0) as memory:
            if data is None:
                return os.pread(memory.fileno(), min(size, PACKET_SIZE), address).hex() or _ERROR
            return _OK if os.pwrite(memory.fileno(), bytes.fromhex(data), address) == size else _ERROR

    def _transfer(self, arguments: str) -> str:
        what, _, annex, part = arguments.split(":")
        offset, size = (int(number, 16) for number in part.split(","))
        match what:
            case "features":
                whole = registers.describe().encode()
            case "auxv":
                whole = Path(f"/proc/{self.selected}/auxv").read_bytes()
            case "exec-file":
                whole = os.readlink(b"/proc/%d/exe" % (int(annex, 16) if annex else self.selected))
            case "threads":
                rows = (f'<thread id="{id_of(each)}" name="{escape(each.status("Name"))}"/>' for each in self.threads())
                whole = f"<threads>{''.join(rows)}</threads>".encode()
            case _:
                return _UNSUPPORTED
        return ("m" if offset + size < len(whole) else "l") + whole[offset : offset + size].decode("latin-1")

    def _access_file(self, operation: str, *arguments: str) -> str:
        """Let gdb read files, such as the program's map in /proc. None is kept open: a descriptor is an index."""
        try:
            match operation:
                case "open":
                    path = os.fsdecode(bytes.fromhex(arguments[0]))
                    if int(arguments[1], 16) or not os.path.isfile(path):  # it is to be written, or could block
                        return "F-1,2"
                    self._files.append(path)
                    return f"F{len(self._files) - 1:x}"
                case "pread":
                    index, size, offset = (int(number, 16) for number in arguments)
                    with open(self._files[index], "rb") as file:
                        file.seek(offset)
                        data = file.read(min(size, PACKET_SIZE // 4))
                    return f"F{len(data):x};{data.decode('latin-1')}"
                case "setfs" | "close":
                    return "F0"
        except OSError as error:
            return f"F-1,{error.errno:x}"
        return _UNSUPPORTED

    def _resumes(self, actions: list[str]) -> dict[int, Resume]:
        """Read vCont's actions. For each thread, the first that matches counts."""
        resumes: dict[int, Resume] = {}
        for action in actions:
            how, _, pattern = action.partition(":")
            resume = Resume(how[0] in "sS", _FROM_GDB.get(int(how[1:] or "0", 16), 0))
            for thread in self.threads(pattern or "p-1"):
                resumes.setdefault(thread.tid, resume)
        return resumes
