"""What a host met of a board, and what it did not: commands, registers, states, error codes and faults."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import Report
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import Event, InjectFault, SignalChange, Transaction
from dlpemu.emulator.core.frames import FrameJoiner
from dlpemu.host.traces.narrator import Narrator
from dlpemu.host.traces.reader import Trace
from dlpemu.protocols.decoding import Call, RegisterFrame
from dlpemu.regmaps import catalog

KINDS = COMMANDS, REGISTERS, STATES, ERRORS, FAULTS = "commands", "registers", "states", "errors", "faults"
_MOST_REMEMBERED = 65_536  # frames that need no decoding again


class Item(NamedTuple):
    owner: str  # a chip, a channel or the host
    kind: str
    name: str


class Group(NamedTuple):
    """One kind of item of one chip."""

    owner: str
    kind: str
    met: list[str]
    not_met: list[str]
    guessed: list[str]  # those of `met` that rest on an assumption


@dataclass
class Coverage:
    known: dict[Item, bool] = field(default_factory=dict)  # each with whether it rests on a guess
    met: set[Item] = field(default_factory=set)

    @classmethod
    def of_board(cls, circuit: Circuit) -> Self:
        coverage = cls(dict(_in_maps(circuit.describe())))
        for signal in circuit.signals.values():
            if signal.name.endswith(".state"):
                coverage.known |= {Item(_owner(signal.name), STATES, name): False for name in signal.choices}
        coverage.known |= {_fault(fault["name"]): False for fault in circuit.faults.report()}
        return coverage

    def merge(self, other: "Coverage") -> None:
        self.known |= {item: is_guess or self.known.get(item, False) for item, is_guess in other.known.items()}
        self.met |= other.met

    def groups(self) -> list[Group]:
        groups: dict[tuple[str, str], Group] = {}
        for item, is_guess in sorted(self.known.items(), key=lambda pair: (pair[0].owner, KINDS.index(pair[0].kind))):
            group = groups.setdefault(item[:2], Group(item.owner, item.kind, [], [], []))
            (group.met if item in self.met else group.not_met).append(item.name)
            if is_guess and item in self.met:
                group.guessed.append(item.name)
        return list(groups.values())

    def as_json(self) -> Report:
        report: Report = {}
        for owner, kind, met, not_met, guessed in self.groups():
            lists = {"met": sorted(met), "not_met": sorted(not_met), "guessed": sorted(guessed)}
            report.setdefault(owner, {})[kind] = lists
        return report

    @classmethod
    def from_json(cls, report: Report) -> Self:
        coverage = cls()
        for owner, kinds in report.items():
            for kind in KINDS:
                lists = kinds.get(kind, {"met": [], "not_met": [], "guessed": []})
                for name in sorted([*lists["met"], *lists["not_met"]]):
                    coverage.known[Item(owner, kind, name)] = name in lists["guessed"]
                coverage.met |= {Item(owner, kind, name) for name in lists["met"]}
        return coverage


class Meetings:
    """Collects what is met, from a board's events."""

    def __init__(self, description: Mapping[str, Any], levels: Mapping[str, Any]) -> None:
        self.met: set[Item] = set()
        self._narrator = Narrator(description)
        self._joiner = FrameJoiner()
        self._items_by_form = _remembered(repr(description["chips"]))
        for name, value in levels.items():
            self._on_signal(name, value)

    @classmethod
    def on_board(cls, circuit: Circuit) -> Self:
        states = {signal.name: signal.value for signal in circuit.signals.values() if signal.choices}
        return cls(circuit.describe(), states)

    def observe(self, event: Event) -> None:
        if isinstance(event, SignalChange):
            self._on_signal(event.name, event.value)
        elif isinstance(event, InjectFault):
            self.met.add(_fault(event.fault))
        elif isinstance(event, Transaction) and not event.by and (whole := self._joiner.join(event)):
            chip = self._narrator.chip_of(whole)
            if (items := self._items_by_form.get(form := (chip, whole.port, whole.sent, len(whole.received)))) is None:
                items = self._items_in(chip, whole)
                if len(self._items_by_form) < _MOST_REMEMBERED and not getattr(whole, "nak", None):
                    self._items_by_form[form] = items
            elif getattr(whole, "nak", None):
                return
            self.met.update(items)

    def _on_signal(self, name: str, value: Any) -> None:
        if name.endswith(".state"):
            self.met.add(Item(_owner(name), STATES, value))
        elif name.endswith(".last_error"):
            self.met.add(Item(_owner(name), ERRORS, value))

    def _items_in(self, chip: str, whole: Transaction) -> list[Item]:
        if not (decoded := self._narrator.decode(whole)):
            return []
        commands = [Item(chip, COMMANDS, each.command.name) for each in decoded.requests if isinstance(each, Call)]
        addresses = [each.address for each in decoded.requests if not isinstance(each, Call)]
        if isinstance(decoded, RegisterFrame) and not decoded.flaw:
            addresses += [access.address for access in decoded.accesses]
        registers = (decoded.map.registers.by_address.get(address) for address in addresses)
        return commands + [Item(chip, REGISTERS, register.name) for register in registers if register]


@lru_cache(1)
def _remembered(chips: str) -> dict[object, list[Item]]:
    """Share what has been decoded among the boards with these chips, as a campaign's runs send much the same."""
    return {}


def of_trace(trace: Trace) -> tuple[Coverage, list[str]]:
    """Return a trace's coverage, and notes on what it leaves out."""
    from dlpemu.emulator.boards.loader import rebuild_board

    notes = []
    try:
        with closing(rebuild_board(trace.definition)) as circuit:
            coverage = Coverage.of_board(circuit)
    except DlpemuError:
        coverage = Coverage(dict(_in_maps(trace.description)))
        notes.append(f"{trace.path}: its board cannot be built from it, so states and faults are left out")
    with trace.blaming():
        meetings = Meetings(trace.description, trace.levels())
        for event in trace:
            meetings.observe(event)
    coverage.met = meetings.met
    return coverage, notes


def _in_maps(description: Mapping[str, Any]) -> Iterator[tuple[Item, bool]]:
    """Yield each chip's error codes, and its commands and registers if a host can reach it."""
    reachable = {_owner(port) for port in description["ports"]}
    for name, chip in description["chips"].items():
        chip_map = catalog.described(chip)
        for command in chip_map.commands.values() if name in reachable else ():
            is_a_guess = command.opcode_source.is_a_guess or command.layout_source.is_a_guess
            yield Item(name, COMMANDS, command.name), is_a_guess
        for register in chip_map.registers if name in reachable else ():
            yield Item(name, REGISTERS, register.name), register.source.is_a_guess
        for error in chip_map.errors.values():
            yield Item(name, ERRORS, error.name), error.source.is_a_guess


def _owner(name: str) -> str:
    return name.partition(".")[0]


def _fault(name: str) -> Item:
    return Item(_owner(name), FAULTS, name.partition(".")[2])
