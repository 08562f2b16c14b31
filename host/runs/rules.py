"""The names of rules, as scenarios and pytest markers give them."""

from collections.abc import Mapping

from dlpemu.common.errors import DlpemuError, unknown
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, WARNING


def as_rule(word: str) -> str:
    return word.lower().strip(",").replace("_", "-")


def check_rule(known: Mapping[str, str] | None, rule: str, kinds: tuple[str, ...] = (VIOLATION, WARNING)) -> None:
    """Refuse a name that is not among a board's rules. If one of its chips does not list its own, any name passes."""
    if known is None or known.get(rule) in kinds:
        return
    if known.get(rule, NOTICE) != NOTICE:
        raise DlpemuError(f"{rule} is a {known[rule]}, not a {' or '.join(kinds)}")
    raise unknown("rule", rule, [name for name, kind in known.items() if kind in kinds])
