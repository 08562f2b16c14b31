"""The registers as gdb names and orders them ("Standard Target Features"), and where ptrace has each (<sys/user.h>)."""

import ctypes
from typing import NamedTuple

from dlpemu.host.bridges.linux.supervisor import ptrace
from dlpemu.host.bridges.linux.supervisor.machine import AARCH64, MACHINE

GENERAL, FLOATING = ptrace.NT_PRSTATUS, 2  # ptrace's sets of registers
_LONGEST_SET = 1024


class Register(NamedTuple):
    name: str
    size: int  # for gdb, in bytes
    type: str
    set: int | None  # none if ptrace has it only in another form
    offset: int = 0
    kept: int = 0  # the bytes that ptrace has of it, if fewer than `size`


def _x86_64() -> dict[str, list[Register]]:
    def general(names: str, size: int = 8, kind: str = "int") -> list[Register]:
        return [Register(name, size, kind, GENERAL, 8 * in_ptrace.index(name)) for name in names.split()]

    def floating(name: str, offset: int, kept: int = 4) -> Register:
        return Register(name, 4, "int", FLOATING, offset, kept)

    in_ptrace = (  # noqa: SIM905
        "r15 r14 r13 r12 rbp rbx r11 r10 r9 r8 rax rcx rdx rsi rdi orig_rax rip cs eflags rsp ss "
        "fs_base gs_base ds es fs gs"
    ).split()
    return {
        "i386.core": [
            *general("rax rbx rcx rdx rsi rdi"),
            *general("rbp rsp", kind="data_ptr"),
            *general("r8 r9 r10 r11 r12 r13 r14 r15"),
            *general("rip", kind="code_ptr"),
            *general("eflags cs ss ds es fs gs", size=4),
            *(Register(f"st{n}", 10, "i387_ext", FLOATING, 32 + 16 * n) for n in range(8)),
            floating("fctrl", 0, kept=2),
            floating("fstat", 2, kept=2),
            Register("ftag", 4, "int", None),
            floating("fiseg", 12),
            floating("fioff", 8),
            floating("foseg", 20),
            floating("fooff", 16),
            floating("fop", 6, kept=2),
        ],
        "i386.sse": [
            *(Register(f"xmm{n}", 16, "uint128", FLOATING, 160 + 16 * n) for n in range(16)),
            floating("mxcsr", 24),
        ],
        "i386.linux": general("orig_rax"),
        "i386.segments": general("fs_base gs_base"),
    }


def _aarch64() -> dict[str, list[Register]]:
    return {
        "aarch64.core": [
            *(Register(f"x{n}", 8, "int", GENERAL, 8 * n) for n in range(31)),
            Register("sp", 8, "data_ptr", GENERAL, 8 * 31),
            Register("pc", 8, "code_ptr", GENERAL, 8 * 32),
            Register("cpsr", 4, "int", GENERAL, 8 * 33),
        ],
        "aarch64.fpu": [
            *(Register(f"v{n}", 16, "uint128", FLOATING, 16 * n) for n in range(32)),
            Register("fpsr", 4, "int", FLOATING, 512),
            Register("fpcr", 4, "int", FLOATING, 516),
        ],
    }


_ARCHITECTURE, _FEATURES = ("aarch64", _aarch64()) if MACHINE is AARCH64 else ("i386:x86-64", _x86_64())
REGISTERS = [register for registers in _FEATURES.values() for register in registers]


def describe() -> str:
    """Write the target description."""
    text = f"<target><architecture>{_ARCHITECTURE}</architecture><osabi>GNU/Linux</osabi>"
    for feature, registers in _FEATURES.items():
        rows = (f'<reg name="{each.name}" bitsize="{8 * each.size}" type="{each.type}"/>' for each in registers)
        text += f'<feature name="org.gnu.gdb.{feature}">{"".join(rows)}</feature>'
    return f"{text}</target>"


def show(sets: dict[int, bytes]) -> str:
    """Put all of them in hex, with `xx` for those that `sets` lacks."""
    text = ""
    for each in REGISTERS:
        if each.set in sets:
            text += sets[each.set][each.offset :][: each.kept or each.size].ljust(each.size, b"\0").hex()
        else:
            text += "xx" * each.size
    return text


def read_set(tid: int, which: int) -> bytes:
    data = ctypes.create_string_buffer(_LONGEST_SET)
    vector = ptrace.IoVec(ctypes.addressof(data), len(data))
    ptrace.request(ptrace.GETREGSET, tid, which, ctypes.addressof(vector))
    return data.raw[: vector.size]


def write(tid: int, register: Register, value: bytes) -> None:
    if register.set is not None:
        whole, size = bytearray(read_set(tid, register.set)), register.kept or register.size
        whole[register.offset : register.offset + size] = value[:size].ljust(size, b"\0")
        data = ctypes.create_string_buffer(bytes(whole), len(whole))
        vector = ptrace.IoVec(ctypes.addressof(data), len(data))
        ptrace.request(ptrace.SETREGSET, tid, register.set, ctypes.addressof(vector))
