"""The condition `sent`: the host sent a chip a command, or wrote one of its registers."""

from collections.abc import Sequence
from typing import Any

from dlpemu.common.comparisons import NAMED_TEST, Comparison, NamedTest, needs_an_order, parse_tests
from dlpemu.common.errors import DlpemuError, choose, fold, quote, unknown
from dlpemu.common.values import parse_bytes, show_bytes, show_time
from dlpemu.emulator.core.chip import Chip
from dlpemu.host.runs.scenarios.listener import Awaited, Entry, Listener, Match
from dlpemu.protocols.decoding import Call, Parser, Write, parser_for
from dlpemu.regmaps.commands import find_command
from dlpemu.regmaps.registers import Item

_WHOLE = -1  # every bit


def sent_condition(listener: Listener, words: Sequence[str]) -> Awaited:
    """Read CHIP COMMAND [FIELD=VALUE...], or the same with a register or a field."""
    circuit = listener.circuit
    chip_name, _, name = words[0].partition(".")
    chip, words = circuit.chip(chip_name), [name, *words[1:]] if name else words[1:]
    parser = listener.parsers.get(chip.name) or parser_for(chip.type, chip.map)
    if type(parser) is Parser:
        raise DlpemuError(f"{chip.name} has no commands or registers that `sent` can tell from the wire")
    if not words:
        raise DlpemuError(f"name the command or register that is sent to {chip.name}")
    if not any(bus.exposed for port, bus in circuit.buses.items() if port.partition(".")[0] == chip.name):
        raise DlpemuError(f"no host can reach {chip.name} on this board")
    listener.parsers[chip.name] = parser
    is_command = not chip.map.registers or fold(words[0]) in chip.map.commands
    return (SentCommand if is_command else SentWrite)(listener, chip, words)


class SentCommand(Awaited):
    VERB = "sent"

    def __init__(self, listener: Listener, chip: Chip, words: Sequence[str]) -> None:
        super().__init__(listener, chip.name)
        self._command = find_command(chip.map.commands, words[0], read=False, or_other=True)
        self._tests = [self._test(each) for each in parse_tests(words[1:], "FIELD")]

    def _test(self, test: NamedTest) -> tuple[str, Comparison]:
        request = self._command.request
        names = [*request.fields, *(["data"] if request.data else [])]
        if not names:
            raise DlpemuError("this command takes no fields")
        name = choose("field", test.name, names)
        if name in request.fields:
            return name, Comparison(test.sign, test.wanted, request.fields[name].encode)
        if needs_an_order(test.sign, test.wanted):
            raise DlpemuError("data is compared with = or != only")
        return name, Comparison(test.sign, test.wanted, lambda text: parse_bytes(str(text)))

    def _matches(self, entries: list[Entry]) -> list[Match]:
        for entry in entries:
            if isinstance(entry.content, Call) and entry.content.command is self._command:
                self._last, values = entry, self._command.request.decode(entry.content.payload)
                if all(test(self._code(name, values.get(name, 0))) for name, test in self._tests):
                    return [[(entry, _WHOLE)]]
        return []

    def _code(self, name: str, value: Any) -> Any:
        return self._command.request.fields[name].enum[value] if isinstance(value, str) else value

    def _describe_last(self) -> str:
        assert self._last
        values = self._command.request.decode(self._last.content.payload).items()
        words = (f"{name}={show_bytes(value, 8) if isinstance(value, bytes) else value}" for name, value in values)
        return " ".join([self._command.name, *words, "at", show_time(self._last.time)])


class SentWrite(Awaited):
    """A value that spans registers is sent once all of them are, in one frame or several."""

    VERB = "sent"

    def __init__(self, listener: Listener, chip: Chip, words: Sequence[str]) -> None:
        super().__init__(listener, chip.name)
        self._registers = chip.map.registers
        self._tests = _register_tests(chip, words)
        self._bits: dict[int, int] = {}  # these three are by address
        self._latest: dict[int, Entry] = {}
        self._written: dict[int, int] = {}
        for item, _ in self._tests:
            for part in item.parts:
                self._bits[part.address] = self._bits.get(part.address, 0) | (part.mask << part.shift)

    def _matches(self, entries: list[Entry]) -> list[Match]:
        is_new = False
        for entry in entries:
            if isinstance(entry.content, Write) and entry.content.address in self._bits:
                self._last = self._latest[entry.content.address] = entry
                self._written[entry.content.address] = entry.content.value
                is_new = True
        if not is_new or len(self._written) < len(self._bits):
            return []
        if not all(test(item.gather(self._written.__getitem__)) for item, test in self._tests if test):
            return []
        return [[(self._latest[address], bits) for address, bits in self._bits.items()]]

    def _describe_last(self) -> str:
        assert self._last
        name = self._registers.find
        words = (f"{name(str(address)).field.name}=0x{value:02X}" for address, value in self._written.items())
        return " ".join([*words, "at", show_time(self._last.time)])


def _register_tests(chip: Chip, words: Sequence[str]) -> list[tuple[Item, Comparison | None]]:
    """Read NAME, NAME VALUE, NAME=VALUE... or REGISTER FIELD=VALUE... None stands for any value."""
    registers = chip.map.registers

    def find(name: str) -> Item:
        if chip.map.commands and not registers.knows(name):
            raise unknown("command or register", name, [*chip.map.commands, *registers.items])
        return registers.find(name, chip.name)

    def tested(item: Item, sign: str, wanted: str) -> tuple[Item, Comparison | None]:
        return item, Comparison(sign, wanted, item.encode)

    if NAMED_TEST.fullmatch(words[0]):
        return [tested(find(name), sign, wanted) for name, sign, wanted in parse_tests(words, "FIELD")]
    named = find(words[0])
    if not words[1:]:
        return [(named, None)]
    if not NAMED_TEST.fullmatch(words[1]):
        return [tested(named, "==", " ".join(words[1:]))]
    tests = []
    for name, sign, wanted in parse_tests(words[1:], "FIELD"):
        item = named if fold(name) == "value" else find(name)
        if not {part.address for part in item.parts} & {part.address for part in named.parts}:
            raise DlpemuError(f"{quote(name)} is not a field of {named.field.name}")
        tests.append(tested(item, sign, wanted))
    return tests
