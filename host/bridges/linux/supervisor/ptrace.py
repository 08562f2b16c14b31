"""ptrace(2), prctl(2) and their numbers."""

import ctypes
import os

CONT, SINGLESTEP, SYSCALL = 7, 9, 24
GETEVENTMSG, GETREGSET, SETREGSET, SEIZE, INTERRUPT, LISTEN = 0x4201, 0x4204, 0x4205, 0x4206, 0x4207, 0x4208
GETSIGINFO, SETSIGINFO, GETSIGMASK, SETSIGMASK = 0x4202, 0x4203, 0x420A, 0x420B
NT_PRSTATUS, NT_ARM_SYSTEM_CALL = 1, 0x404
EVENT_FORK, EVENT_VFORK, EVENT_CLONE, EVENT_EXEC, EVENT_VFORK_DONE, EVENT_SECCOMP, EVENT_STOP = 1, 2, 3, 4, 5, 7, 128
_EVENTS = (EVENT_FORK, EVENT_VFORK, EVENT_CLONE, EVENT_EXEC, EVENT_VFORK_DONE, EVENT_SECCOMP)
_TRACESYSGOOD, _EXITKILL = 1, 1 << 20
OPTIONS = _TRACESYSGOOD | _EXITKILL | sum(1 << event for event in _EVENTS)
SYSCALL_STOP = 0x80 | 5  # SIGTRAP, as TRACESYSGOOD marks it
OWN_TRACEES = 0x40000000 | 0x20000000  # waitpid's __WALL and __WNOTHREAD

PR_SET_SECCOMP, PR_SET_TIMERSLACK, PR_SET_CHILD_SUBREAPER, PR_SET_NO_NEW_PRIVS = 22, 29, 36, 38

libc = ctypes.PyDLL(None, use_errno=True)  # none of these calls blocks, so they keep the interpreter's lock
_ptrace = libc.ptrace
_ptrace.argtypes = (ctypes.c_long,) * 4
_ptrace.restype = ctypes.c_long


class IoVec(ctypes.Structure):
    _fields_ = (("base", ctypes.c_void_p), ("size", ctypes.c_size_t))


def request(kind: int, tid: int, address: int = 0, data: int = 0) -> None:
    """Call ptrace(). A thread that was killed meanwhile gives ProcessLookupError."""
    if _ptrace(kind, tid, address, data) < 0:
        raise _last_error()


def prctl(option: int, value: int, more: int = 0) -> None:
    if libc.prctl(option, *map(ctypes.c_ulong, (value, more, 0, 0))) < 0:
        raise _last_error()


def event_message(tid: int) -> int:
    message = ctypes.c_ulong()
    request(GETEVENTMSG, tid, 0, ctypes.addressof(message))
    return message.value


def _last_error() -> OSError:
    return OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
