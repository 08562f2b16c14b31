"""The names of rules, as scenarios and pytest markers give them."""

from dlpemu.common.errors import DlpemuError, unknown
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, WARNING


def as_rule(word: str) -> str:
    return word.lower().strip(",").replace("_", "-")


def check_rule(circuit: Circuit, rule: str, kinds: tuple[str, ...] = (VIOLATION, WARNING)) -> None:
    """On a board with a chip that does not list its rules, any name passes."""
    known = circuit.rules()
    if known is None or known.get(rule) in kinds:
        return
    if known.get(rule, NOTICE) != NOTICE:
        raise DlpemuError(f"{rule} is a {known[rule]}, not a {' or '.join(kinds)}")
    raise unknown("rule", rule, [name for name, kind in known.items() if kind in kinds])
