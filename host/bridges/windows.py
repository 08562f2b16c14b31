"""What Windows has in place of signals and process trees: Ctrl-Break, jobs, and exit codes that are exceptions."""

import ctypes
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ctypes.wintypes import DWORD, HANDLE
from typing import Any

assert sys.platform == "win32"

_kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
_ntdll = ctypes.WinDLL("ntdll")
_kernel32.OpenProcess.restype = _kernel32.CreateJobObjectW.restype = HANDLE

_CREATE_SUSPENDED = 0x4
_PROCESS_ACCESS = 0x0001 | 0x0100 | 0x0800 | 0x100000  # TERMINATE, SET_QUOTA, SUSPEND_RESUME and SYNCHRONIZE
_BASIC_PROCESS_ID_LIST, _EXTENDED_LIMIT_INFORMATION = 3, 9
_LIMITS = 0x2000 | 0x0400  # KILL_ON_JOB_CLOSE, and DIE_ON_UNHANDLED_EXCEPTION, so that a crash opens no dialogue
_LIMITS_SIZE = 144 if sys.maxsize > 1 << 32 else 112  # of JOBOBJECT_EXTENDED_LIMIT_INFORMATION
_LIMIT_FLAGS_AT = 4  # in DWORDs
_MOST_PROCESSES = 1024

KILLED = 0xFFFFFFF7  # the exit code that we give, which is -9
CONTROL_C_EXIT = 0xC000013A  # after Ctrl-C or Ctrl-Break
# The exit codes of crashes, under the signals that C has for them.
CRASHES = {
    0xC0000005: signal.SIGSEGV,  # ACCESS_VIOLATION
    0xC00000FD: signal.SIGSEGV,  # STACK_OVERFLOW
    0xC000001D: signal.SIGILL,  # ILLEGAL_INSTRUCTION
    0xC0000096: signal.SIGILL,  # PRIVILEGED_INSTRUCTION
    0xC0000094: signal.SIGFPE,  # INTEGER_DIVIDE_BY_ZERO
    0xC0000095: signal.SIGFPE,  # INTEGER_OVERFLOW
    0xC0000374: signal.SIGABRT,  # HEAP_CORRUPTION
    0xC0000409: signal.SIGABRT,  # STACK_BUFFER_OVERRUN, which the Universal C Runtime's abort() also gives
}


class _ProcessIds(ctypes.Structure):
    _fields_ = (("assigned", DWORD), ("count", DWORD), ("ids", ctypes.c_size_t * _MOST_PROCESSES))


class Job:
    """Holds a program and all that it starts. They are killed when it is closed, or when this process dies."""

    def __init__(self) -> None:
        self._handle = HANDLE(_checked(_kernel32.CreateJobObjectW(None, None)))
        limits = (DWORD * (_LIMITS_SIZE // ctypes.sizeof(DWORD)))()
        limits[_LIMIT_FLAGS_AT] = _LIMITS
        _checked(_kernel32.SetInformationJobObject(self._handle, _EXTENDED_LIMIT_INFORMATION, limits, _LIMITS_SIZE))

    def start(self, command: Sequence[str], **options: Any) -> "subprocess.Popen[Any]":
        """Start a program at the head of a process group. It is held until it is in the job, so no child escapes."""
        flags = options.pop("creationflags", 0) | subprocess.CREATE_NEW_PROCESS_GROUP | _CREATE_SUSPENDED
        line = " ".join(command) if options.get("shell") else command  # Popen would quote a whole command as one word
        process = subprocess.Popen(line, creationflags=flags, **options)
        try:
            with _opened(process.pid) as handle:
                _checked(_kernel32.AssignProcessToJobObject(self._handle, handle))
        except OSError:
            with process:
                process.kill()
            raise
        resume(process.pid)
        return process

    def living(self) -> list[int]:
        if not self._handle:  # Windows would answer for the job that this process is in
            return []
        found = _ProcessIds()
        size = ctypes.sizeof(found)
        _kernel32.QueryInformationJobObject(self._handle, _BASIC_PROCESS_ID_LIST, ctypes.byref(found), size, None)
        return sorted(pid for pid in found.ids[: found.count] if not has_ended(pid))

    def close(self) -> None:
        handle, self._handle = self._handle, HANDLE()
        _kernel32.CloseHandle(handle)


def send_break(group: int) -> bool:
    """Send Ctrl-Break to a process group, and tell whether that could be done. It takes a console."""
    return bool(_kernel32.GenerateConsoleCtrlEvent(signal.CTRL_BREAK_EVENT, group))


def terminate(pid: int, code: int = KILLED) -> None:
    with _opened(pid) as handle:
        _kernel32.TerminateProcess(handle, DWORD(code))


def suspend(pid: int) -> None:
    with _opened(pid) as handle:
        _ntdll.NtSuspendProcess(handle)


def resume(pid: int) -> None:
    with _opened(pid) as handle:
        _ntdll.NtResumeProcess(handle)


def has_ended(pid: int, seconds: float = 0) -> bool:
    """Wait for up to `seconds` for a process to end."""
    with _opened(pid) as handle:
        return not handle or _kernel32.WaitForSingleObject(handle, round(1000 * seconds)) == 0


@contextmanager
def _opened(pid: int) -> Iterator[HANDLE]:
    """Yield a handle, which is null if the process has gone. Calls on that fail, and do no harm."""
    handle = HANDLE(_kernel32.OpenProcess(_PROCESS_ACCESS, False, pid))
    try:
        yield handle
    finally:
        _kernel32.CloseHandle(handle)


def _checked(result: int | None) -> int:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result
