"""bxCAN's identifier filters: RM0090 32.7.4.

Assumed: CAN2 numbers its filters from its own first bank.
"""

from collections.abc import Iterator
from typing import NamedTuple

from dlpemu.emulator.core.registers import RegisterFile
from dlpemu.regmaps.stm32f405.can import BANKS, MAILBOX

_ALL_32, _ALL_16 = 0xFFFFFFFE, 0xFFFF


class Match(NamedTuple):
    fifo: int
    number: int  # FMI


def find_match(regs: RegisterFile, is_slave: bool, identifier: int) -> Match | None:
    """Find the filter that takes a frame. `regs` are CAN1's, and `identifier` is laid out as in a mailbox."""
    if regs["FINIT"]:
        return None
    boundary = min(regs["CAN2SB"], BANKS)
    counts = [0, 0]  # of the filters so far, active or not, by FIFO
    matches = []
    for bank in range(boundary, BANKS) if is_slave else range(boundary):
        is_wide, is_list, fifo = (regs[field] >> bank & 1 for field in ("FSC", "FBM", "FFA"))
        compared = identifier if is_wide else _as_16_bits(identifier)
        for wanted, mask in _filters(regs[f"F{bank}R1"], regs[f"F{bank}R2"], is_wide, is_list):
            if regs["FACT"] >> bank & 1 and not (compared ^ wanted) & mask:
                matches.append((not is_wide, not is_list, bank, Match(fifo, counts[fifo])))
            counts[fifo] += 1
    return min(matches)[-1] if matches else None  # 32 bits before 16, a list before a mask, then the lowest


def _filters(first: int, second: int, is_wide: int, is_list: int) -> Iterator[tuple[int, int]]:
    """Give a bank's filters in the order of their numbers, each as an identifier and a mask."""
    if is_wide and not is_list:
        yield first, second & _ALL_32
        return
    for word in (first, second):
        if is_wide:
            yield word, _ALL_32
        elif is_list:
            yield word & _ALL_16, _ALL_16
            yield word >> 16, _ALL_16
        else:
            yield word & _ALL_16, word >> 16


def _as_16_bits(identifier: int) -> int:
    """Lay out STID, RTR, IDE and the top three bits of EXID."""
    standard, remote, is_extended, extension = (MAILBOX.field(n, identifier) for n in ("STID", "RTR", "IDE", "EXID"))
    return standard << 5 | remote << 4 | is_extended << 3 | extension >> 15
