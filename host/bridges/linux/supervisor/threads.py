"""A supervised thread, and how a system call of its is answered.

A handler takes the thread and the call's six arguments. It returns the call's result, or None to leave the call to
the next handler, and in the end to Linux. Or it is a generator, which has the thread make other calls in its place
before it returns the result:

    fd = yield Syscall("socket", AF_INET, SOCK_STREAM)

A handler that only needs to see the result, whoever gives it, calls `thread.afterwards()` and returns None.
"""

import ctypes
import os
import re
from collections.abc import Callable, Generator
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from struct import Struct
from typing import Any

from dlpemu.common.errors import DlpemuError
from dlpemu.host.bridges.linux.supervisor import ptrace
from dlpemu.host.bridges.linux.supervisor.machine import MACHINE, NAMES

AGAIN = -(1 << 62)  # as a result: make the same call once more
IOVEC = Struct("QQ")  # the address and the size
ERESTARTSYS, ERESTART_RESTARTBLOCK = 512, 516  # the kernel's own, which turn into EINTR or a restart
INTERRUPTED = range(-ERESTART_RESTARTBLOCK, -ERESTARTSYS + 1)
SCRATCH_SIZE = 4096

_REGISTERS = Struct(f"{MACHINE.register_count}q")
_RegisterFile = ctypes.c_int64 * MACHINE.register_count
_call_of = itemgetter(MACHINE.number_called, *MACHINE.arguments)
_FD_SETSIZE = 1024
_IGNORED_BY_DEFAULT = sum(1 << (number - 1) for number in (17, 18, 23, 28))  # SIGCHLD, SIGCONT, SIGURG and SIGWINCH
_READ_WRITE, _PRIVATE_ANONYMOUS = 0x3, 0x22


class BadAddress(Exception):
    """The program passed a pointer that leads nowhere: EFAULT."""


class Syscall:
    """A call that a handler has the thread make. Signals wait until the handler is done."""

    def __init__(self, name: str, *arguments: int) -> None:
        self.number, self.arguments = MACHINE.numbers[name], arguments


class Wait(Syscall):
    """A call that a signal may interrupt. If one does, the handler makes no more: Linux may restart the original."""


Steps = Generator[Syscall, int, int]
Handler = Callable[..., int | Steps | None]


class Process:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.name = read_status(pid, "Name")
        self.memory = -1  # a descriptor of /proc/PID/mem, once it is needed

    def forget_memory(self) -> None:
        if self.memory >= 0:
            os.close(self.memory)
        self.memory = -1


class Thread:
    def __init__(self, tid: int, process: Process) -> None:
        self.tid, self.process = tid, process
        self.scratch = 0  # a page of the program's memory, for what our own calls point to
        self.is_stopped = False  # by SIGSTOP or its like
        self.is_in_vfork = False
        self.is_stepping = self.stops_after_call = False  # for gdb
        self.parent: Thread | None = None  # which we may hear of only after the child has begun to run
        self.elder_siblings = self.children = 0
        self.steps: Steps | None = None
        self.step: Syscall | None = None
        self.registers = _RegisterFile()
        self._vector = ptrace.IoVec(ctypes.addressof(self.registers), _REGISTERS.size)
        self._vector_at = ctypes.addressof(self._vector)
        self.at_entry = b""  # the registers as the program made its call
        self._entering = False  # whether the next stop is the start of our own call
        self._signal_mask: ctypes.c_uint64 | None = None  # its own, while we block every signal
        self._on_result: list[Callable[[int], None]] = []

    @property
    def lineage(self) -> list[int]:
        """Its place in the family, the same in every run: [1, 0] is the first child of the first thread's second."""
        thread, places = self, []
        while thread.parent:
            places.append(thread.elder_siblings)
            thread = thread.parent
        return places[::-1]

    # Memory

    def read(self, address: int, size: int) -> bytes:
        if len(data := self.read_up_to(address, size)) < size:
            raise BadAddress
        return data

    def read_up_to(self, address: int, size: int) -> bytes:
        try:
            return os.pread(self._memory(), size, address)
        except PermissionError:
            raise
        except (OSError, OverflowError):
            return b""

    def read_text(self, address: int) -> str:
        data = self.read_up_to(address, 256)
        if b"\0" not in data:
            data = self.read_up_to(address, SCRATCH_SIZE)
        return os.fsdecode(data.partition(b"\0")[0])

    def unpack(self, layout: Struct, address: int) -> tuple[Any, ...]:
        return layout.unpack(self.read(address, layout.size))

    def write(self, address: int, data: bytes) -> None:
        try:
            if os.pwrite(self._memory(), data, address) < len(data):
                raise BadAddress
        except (OSError, OverflowError):
            raise BadAddress from None

    def put(self, data: bytes) -> Steps:
        """Put bytes in the scratch page, and give their address."""
        if not self.scratch:
            page = yield Syscall("mmap", 0, SCRATCH_SIZE, _READ_WRITE, _PRIVATE_ANONYMOUS, -1, 0)
            self.scratch = max(0, page)
        self.write(self.scratch, data)
        return self.scratch

    def link_of(self, fd: int) -> str:
        """Say what a descriptor is: a path, or words such as socket:[123]."""
        try:
            return os.readlink(f"/proc/{self.tid}/fd/{fd & 0xFFFFFFFF}")
        except (FileNotFoundError, ProcessLookupError):
            return ""

    def status(self, key: str) -> str:
        """Read one line of /proc/TID/status, or nothing for a thread that has gone."""
        return read_status(self.tid, key)

    def idle_signals(self) -> int:
        """Give the mask of the signals that it blocks or ignores. A traced thread is woken even by the latter."""
        blocked, ignored, caught = (int(self.status(key) or "0", 16) for key in ("SigBlk", "SigIgn", "SigCgt"))
        if self._signal_mask is not None:
            blocked = self._signal_mask.value
        return blocked | ignored | (_IGNORED_BY_DEFAULT & ~caught)

    def size_of_fd_set(self, count: int) -> int:
        """Count the bytes that select() uses. Old programs pass the limit on descriptors, which Linux cuts down."""
        count = int32(count)
        if count > _FD_SETSIZE:
            count = min(count, int(self.status("FDSize") or 0))
        return (count + 63) // 64 * 8

    def _memory(self) -> int:
        if self.process.memory < 0:
            self.process.memory = os.open(f"/proc/{self.tid}/mem", os.O_RDWR)
        return self.process.memory

    # Stops

    def load_registers(self) -> bool:
        """Read the registers, and tell whether they are this machine's, and not those of a 32-bit program."""
        ptrace.request(ptrace.GETREGSET, self.tid, ptrace.NT_PRSTATUS, self._vector_at)
        return bool(self._vector.size == _REGISTERS.size)

    def call(self) -> tuple[int, ...]:
        """Read the number and the arguments of the call that the thread is stopped at."""
        ptrace.request(ptrace.GETREGSET, self.tid, ptrace.NT_PRSTATUS, self._vector_at)
        call: tuple[int, ...] = _call_of(_REGISTERS.unpack(self.registers))
        return call

    def afterwards(self, listener: Callable[[int], None]) -> None:
        """Have the result of the present call given to `listener`, before the thread goes on."""
        self._on_result.append(listener)

    def answer(self, answer: int | Steps | None) -> None:
        if answer is None and self._on_result:
            number, *arguments = self.call()
            answer = _unchanged(Wait(NAMES[number], *arguments))
        if answer is None:
            self.resume()
        elif isinstance(answer, int):
            self._finish(answer, has_run=False)
        else:
            self.steps, self.at_entry = answer, bytes(self.registers)
            self._go_on(None)

    def on_syscall_stop(self) -> None:
        if self._entering and isinstance(self.step, Wait):
            self._unblock_signals()
            self._start(self.step, in_place=True)
            return
        if self._entering or not self.step:
            self._entering = False
            self.resume()
            return
        self.load_registers()
        result = self.registers[MACHINE.result]
        if result in INTERRUPTED and not isinstance(self.step, Wait):  # by a stop, which no mask holds back
            self._start(self.step, in_place=False)
        else:
            self._go_on(result)

    def resume(self, signal: int = 0) -> None:
        how = ptrace.SYSCALL if self.steps else ptrace.SINGLESTEP if self.is_stepping else ptrace.CONT
        ptrace.request(how, self.tid, 0, signal)

    def _go_on(self, result: int | None) -> None:
        assert self.steps
        try:
            step = next(self.steps) if result is None else self.steps.send(result)
        except StopIteration as done:
            outcome = done.value
        except BadAddress:
            outcome = -14  # EFAULT
        else:
            self._start(step, in_place=result is None)
            return
        self.steps = self.step = None
        self._unblock_signals()
        ctypes.memmove(self.registers, self.at_entry, _REGISTERS.size)
        self._finish(outcome, has_run=result is not None)

    def _start(self, step: Syscall, in_place: bool) -> None:
        """Start a call. The first takes the place of the program's; for each later one, its instruction reruns."""
        is_wait = isinstance(step, Wait)
        if not (is_wait and in_place):
            self._block_signals()
        ctypes.memmove(self.registers, self.at_entry, _REGISTERS.size)
        if is_wait and not in_place:
            # It enters as the program's own call, whose first argument aarch64 keeps aside for a restart.
            self._rewind(self.registers[MACHINE.number_called])
        else:
            for register, value in zip(MACHINE.arguments, step.arguments, strict=False):
                self.registers[register] = value
            if in_place:
                self._replace_call(step.number)
            else:
                self._rewind(step.number)
        self.step, self._entering = step, not in_place
        self._store_and_resume()

    def _block_signals(self) -> None:
        if self._signal_mask is None:
            self._signal_mask, everything = ctypes.c_uint64(), ctypes.c_int64(-1)
            ptrace.request(ptrace.GETSIGMASK, self.tid, 8, ctypes.addressof(self._signal_mask))
            ptrace.request(ptrace.SETSIGMASK, self.tid, 8, ctypes.addressof(everything))

    def _unblock_signals(self) -> None:
        if self._signal_mask is not None:
            ptrace.request(ptrace.SETSIGMASK, self.tid, 8, ctypes.addressof(self._signal_mask))
            self._signal_mask = None

    def _finish(self, result: int, has_run: bool) -> None:
        while self._on_result:
            with suppress(BadAddress):
                self._on_result.pop()(result)
        if result == AGAIN:
            self._rewind(self.registers[MACHINE.number_called])
        else:
            self.registers[MACHINE.result] = result
        if not has_run:
            self._replace_call(-1)  # which the kernel skips
        if self.stops_after_call:
            ptrace.request(ptrace.INTERRUPT, self.tid)
        self._store_and_resume()

    def _replace_call(self, number: int) -> None:
        if MACHINE.number_is_a_register:
            self.registers[MACHINE.number_called] = number
        else:
            value = ctypes.c_int(number)
            vector = ptrace.IoVec(ctypes.addressof(value), ctypes.sizeof(value))
            ptrace.request(ptrace.SETREGSET, self.tid, ptrace.NT_ARM_SYSTEM_CALL, ctypes.addressof(vector))

    def _rewind(self, number: int) -> None:
        self.registers[MACHINE.pc] -= MACHINE.instruction_size
        self.registers[MACHINE.number_to_call] = number

    def _store_and_resume(self) -> None:
        ptrace.request(ptrace.SETREGSET, self.tid, ptrace.NT_PRSTATUS, self._vector_at)
        self.resume()


def _unchanged(call: Wait) -> Steps:
    return (yield call)


def refuse_if_hidden(tid: int) -> None:
    """Refuse a thread whose files /proc has closed to us. It also closes those of one that is ending."""
    if read_status(tid, "VmSize"):
        why = "has changed its user or made itself undumpable, so supervising it needs CAP_SYS_PTRACE"
        raise DlpemuError(f"{read_status(tid, 'Name')} {why}")


def read_status(tid: int, key: str) -> str:
    with suppress(OSError):
        if found := re.search(rf"(?m)^{key}:\t(.*)", Path(f"/proc/{tid}/status").read_text(errors="replace")):
            return found[1]
    return ""


def int32(value: int) -> int:
    """Take an argument that is an int, whose register's upper half may hold anything."""
    return ((value & 0xFFFFFFFF) ^ 0x80000000) - 0x80000000
