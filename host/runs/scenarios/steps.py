"""What each step of a scenario does on a given board. Names and values are checked before anything runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.values import parse_bytes, parse_duration
from dlpemu.emulator.core.circuit import RELEASE, Circuit
from dlpemu.emulator.core.conditions import COMPARISONS, Condition
from dlpemu.emulator.core.findings import VIOLATION, WARNING
from dlpemu.emulator.core.signals import INPUT
from dlpemu.host.client.board import Board
from dlpemu.host.client.local import LocalLink
from dlpemu.host.drivers.controller import parse_words, send_words
from dlpemu.host.runs.rules import as_rule, check_rule
from dlpemu.host.runs.scenarios.parser import AT_EXIT, Step
from dlpemu.host.runs.scenarios.sent import Listener, Sent
from dlpemu.regmaps.commands import parse_fields

Undo = Callable[[], object]


class Found:
    """The condition that the board has reported a violation, or a warning."""

    def __init__(self, circuit: Circuit, kind: str, rule: str) -> None:
        self._findings, self._kind, self.rule = circuit.findings, kind, as_rule(rule)
        check_rule(circuit, self.rule, (kind,))

    def holds(self) -> bool:
        return self.rule in self._rules()

    def actual(self) -> str:
        return ", ".join(self._rules()) or "none"

    def _rules(self) -> list[str]:
        return [entry.rule for entry in self._findings.entries.values() if entry.kind == self._kind]


@dataclass(frozen=True)
class Plan:
    step: Step
    act: Callable[[], Undo | None] | None = None
    condition: Condition | Found | Sent | None = None
    duration: int = 0
    subject: str = ""  # the signal or fault that it changes


def plan(step: Step, circuit: Circuit, listener: Listener | None = None) -> Plan:
    if step.verb == AT_EXIT:
        return Plan(step)
    name = step.words[0] if step.words else ""
    rest = step.words[1:]
    match step.verb:
        case "advance" | "at":
            return Plan(step, duration=parse_duration(" ".join(step.words)))
        case "sweep":
            raise DlpemuError("a scenario with a sweep is many runs: play it with `dlpemu campaign`")
        case "wait" | "expect" if name.lower() in (VIOLATION, WARNING):
            return Plan(step, condition=Found(circuit, name.lower(), " ".join(rest)))
        case "wait" | "expect" if name.lower() == "sent":
            return Plan(step, condition=(listener or Listener(circuit)).condition(rest))
        case "wait" | "expect":
            comparison = {"=": "==", "is": "=="}.get(rest[0].lower(), rest[0])
            if comparison in COMPARISONS:
                rest = rest[1:]
            else:
                comparison = "=="
            return Plan(step, condition=Condition(circuit, name, comparison, " ".join(rest)))
        case "set":
            circuit.check_set(circuit.signal(name), " ".join(rest), step.over)
            return Plan(
                step, partial(_set, circuit, name, " ".join(rest), step.over), subject=circuit.signal(name).name
            )
        case "inject":
            options = _fault_options(rest)
            fault = circuit.faults.check(name, options)[0]
            return Plan(step, partial(_inject, circuit, fault, options), subject=fault)
        case "clear":
            if rest:
                raise DlpemuError("clear takes one fault, or none for all")
            fault = circuit.faults.check(name, {})[0] if name else ""
            return Plan(step, partial(_clear, circuit, fault))
    return Plan(step, partial(_as_host, circuit, _host_action(step.verb, name, rest, circuit)))


def _set(circuit: Circuit, name: str, value: str, over: int) -> Undo:
    """It goes back as it came: by a step, or by a ramp of the same duration."""
    signal = circuit.signal(name)
    is_set = signal.role == INPUT or signal.forced is not None
    before = signal.ramp.end if signal.ramp else signal.value
    circuit.set(name, value, over=over)
    return partial(circuit.set, name, before, over=over) if is_set else partial(circuit.set, name, RELEASE)


def _inject(circuit: Circuit, fault: str, options: dict[str, Any]) -> Undo:
    return partial(circuit.faults.clear, circuit.faults.inject(fault, options))


def _clear(circuit: Circuit, fault: str) -> None:
    circuit.faults.clear(fault)


def _fault_options(words: tuple[str, ...]) -> dict[str, Any]:
    """`once nth=3`, or as the shell takes them: `--once --nth 3`."""
    flags = [f"{word[2:]}=" if word.startswith("--") and "=" not in word else word.removeprefix("--") for word in words]
    return parse_fields("once=1" if flag.lower() in ("once", "once=") else flag for flag in flags)


def _host_action(verb: str, name: str, rest: tuple[str, ...], circuit: Circuit) -> Callable[[Board], object]:
    if verb == "poke":
        code = circuit.register(name)[1].encode(" ".join(rest))
        return lambda board: board.poke(name, code)
    if verb == "xfer":
        bus, sent = circuit.port(name), parse_bytes(" ".join(rest))
        if bus.kind != "i2c":
            return lambda board: getattr(board, bus.kind)(bus.name).transfer(sent)
        address = circuit.describe()["targets"][bus.name].get(name.lower().partition(".")[0])
        if address is None:
            raise DlpemuError(f"{quote(name)} has several targets; name one's own port")
        return lambda board: board.i2c(bus.name).write_read(address, sent)
    chip = circuit.chip(name)
    if not chip.map.controller:
        raise DlpemuError(f"{chip.name} takes no commands; use poke or xfer")
    parse_words(chip.map.commands, rest[0], rest[1:])
    return lambda board: send_words(board, chip.name, rest[0], rest[1:])


def _as_host(circuit: Circuit, action: Callable[[Board], object]) -> None:
    with Board(LocalLink(circuit, owns_circuit=False)) as board:
        action(board)
