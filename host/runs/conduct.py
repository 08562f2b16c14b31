"""The rules for how a host behaves as a whole: it uses the board, none of its processes crashes, and it ends well."""

import signal
from collections.abc import Iterator

from dlpemu.emulator.core import host
from dlpemu.emulator.core.findings import VIOLATION, Findings
from dlpemu.host.bridges.launch import Ending, Why

_CLEAN_ENDS = (0, 128 + signal.SIGTERM, -signal.SIGTERM)
UNTOUCHED = "untouched"


def record_conduct(findings: Findings, ending: Ending, has_used_the_board: bool) -> None:
    for rule, message in _breaches(ending, has_used_the_board):
        findings.record(VIOLATION, host.NAME, rule, message, host.SOURCE)


def _breaches(ending: Ending, has_used_the_board: bool) -> Iterator[tuple[str, str]]:
    for crash in ending.crashed:
        yield "child-crashed", crash
    if ending.failure or ending.cancelled_by or ending.why in (Why.STOPPED, Why.FROZEN):
        return  # it did not get to do its work, and the verdict says why
    if not has_used_the_board:
        yield UNTOUCHED, "it never used a bus, a pin or a channel, so nothing was tested"
    if ending.why is not Why.UNTIL or ending.was_cut_off:
        return
    if ending.was_killed:
        yield "unclean-exit", "it ignored the SIGTERM that ends the run, and was killed"
    elif ending.code not in _CLEAN_ENDS:
        how = f"died of {ending.signal_name}" if ending.code < 0 else f"exited with {ending.code}"
        yield "unclean-exit", f"{ending.code_of or 'it'} {how} when SIGTERM asked it to end"
