"""The filter that stops a program at the calls that we answer, and lets the rest run at full speed (seccomp(2))."""

import ctypes
import errno
import struct
from collections.abc import Callable, Iterable

from dlpemu.host.bridges.linux.supervisor import ptrace
from dlpemu.host.bridges.linux.supervisor.machine import MACHINE

_LOAD, _AND, _IF_EQUAL, _RETURN = 0x20, 0x54, 0x15, 0x06
_ALLOW, _TRACE, _ERRNO = 0x7FFF0000, 0x7FF00000, 0x00050000
_NUMBER, _ARCH, _ARGUMENTS = 0, 4, 16  # in struct seccomp_data
_MODE_FILTER = 2
_FUTEX_WAITS = (0, 6, 9, 11, 13)  # the operations whose fourth argument is a timeout
# MSG_NOSIGNAL, and two flags that mean nothing to TCP. With these the preloaded libraries send a request to the server
# and wait for its reply, which is no business of ours.
_OUR_OWN_EXCHANGE = 0x4000 | 0x800 | 0x4
# These would take a path or a timeout past us. Every user of them falls back on the older calls.
_WITHHELD = ("openat2", "io_uring_setup")


def _step(code: int, value: int, skip_if_so: int = 0, skip_if_not: int = 0) -> bytes:
    return struct.pack("HBBI", code, skip_if_so, skip_if_not, value)


def _if(value: int, steps: list[bytes]) -> list[bytes]:
    return [_step(_IF_EQUAL, value, skip_if_not=len(steps)), *steps]


def _timed_futex_waits() -> list[bytes]:
    """Pick out the futex calls that have a timeout. Locks make very many that have none."""
    timeout = _ARGUMENTS + 3 * 8
    steps = [_step(_LOAD, timeout), *_if(0, [_step(_LOAD, timeout + 4), *_if(0, [_step(_RETURN, _ALLOW)])])]
    steps += [_step(_LOAD, _ARGUMENTS + 8), _step(_AND, 0x7F)]
    for operation in _FUTEX_WAITS:
        steps += _if(operation, [_step(_RETURN, _TRACE)])
    return [*steps, _step(_RETURN, _ALLOW)]


def _steps_for(name: str) -> list[bytes]:
    if name == "futex":
        return _timed_futex_waits()
    if name in ("sendto", "recvfrom"):
        flags = _ARGUMENTS + 3 * 8
        return [_step(_LOAD, flags), *_if(_OUR_OWN_EXCHANGE, [_step(_RETURN, _ALLOW)]), _step(_RETURN, _TRACE)]
    return [_step(_RETURN, _TRACE)]


def installer(names: Iterable[str]) -> Callable[[], None]:
    """Make the function that the child calls before exec. All that could need a lock is done here."""
    by_number = [_step(_LOAD, _NUMBER)]
    for name in names:
        by_number += _if(MACHINE.numbers[name], _steps_for(name))
    for name in _WITHHELD:
        by_number += _if(MACHINE.numbers[name], [_step(_RETURN, _ERRNO | errno.ENOSYS)])
    # A program of another architecture is ended at its exec.
    steps = [_step(_LOAD, _ARCH), _step(_IF_EQUAL, MACHINE.audit_arch, skip_if_so=1), _step(_RETURN, _ALLOW)]
    steps += [*by_number, _step(_RETURN, _ALLOW)]
    code = ctypes.create_string_buffer(b"".join(steps))

    def install() -> None:
        program = ctypes.create_string_buffer(struct.pack("HP", len(steps), ctypes.addressof(code)))
        ptrace.prctl(ptrace.PR_SET_NO_NEW_PRIVS, 1)
        ptrace.prctl(ptrace.PR_SET_SECCOMP, _MODE_FILTER, ctypes.addressof(program))

    return install
