"""From a scenario's text to its steps, and back. docs/scenarios.md describes the format."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from dlpemu.common.errors import DlpemuError, choose, quote, unknown
from dlpemu.common.files import check_version, read_text
from dlpemu.common.values import to_integer
from dlpemu.host.runs.rules import as_rule
from dlpemu.host.runs.scenarios import acts, checks  # noqa: F401, as importing them registers their statements
from dlpemu.host.runs.scenarios.pauses import Sweep
from dlpemu.host.runs.scenarios.step import STATEMENTS, Step

VERSION = 2
MAX_STEPS = 10_000
MAX_STATEMENTS = 2 * MAX_STEPS  # headings too
LIBRARY = Path(__file__).parent / "library"

_HEADINGS = ("version", "board", "cold", "allow", "forbid")
_VERBS = [verb for verb in STATEMENTS if " " not in verb]
# A semicolon, or a comma or colon before a verb. `once` is also an option of a fault.
_BEGINS_A_STEP = "|".join(verb for verb in (*_VERBS, "fault") if verb != "once")
_BETWEEN_STATEMENTS = re.compile(rf";|[,:]\s+(?=(?:{_BEGINS_A_STEP})\b)", re.IGNORECASE)
_TAKES_TEXT = re.compile(r"\b(send|heard)\s", re.IGNORECASE)
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"')


@dataclass
class Scenario:
    origin: str
    board: str | None = None
    cold: bool = False
    allowed: set[str] = field(default_factory=set)  # violations that a strict run lets pass
    steps: list[Step] = field(default_factory=list)
    version: int = 1
    forbidden: set[str] = field(default_factory=set)  # findings that fail any run
    rule_lines: dict[str, int] = field(default_factory=dict, compare=False)  # where each of those rules is named

    @property
    def sweep(self) -> Step | None:
        return next((step for step in self.steps if isinstance(step, Sweep)), None)

    def has(self, kind: type[Step]) -> bool:
        return any(isinstance(step, kind) for step in self.steps)

    def replacing_sweep(self, *statements: str) -> "Scenario":
        """A copy with these steps, if any, in the sweep's place and on its line."""
        assert self.sweep
        at, scratch = self.steps.index(self.sweep), Scenario(self.origin)
        for statement in statements:
            _add(scratch, self.sweep.line, statement.split())
        return replace(self, steps=[*self.steps[:at], *scratch.steps, *self.steps[at + 1 :]])

    def text(self, folder: Path | None = None) -> str:
        """Text that parses to the same scenario, with each step on its own line number. Comments are lost.

        `folder` is where it will be saved, which the path of a board file is relative to.
        """
        headings = self._headings(folder)
        lines: list[list[str]] = [[] for _ in range(max((step.line for step in self.steps), default=1))]
        first = self.steps[0].line if self.steps else 1
        for number, heading in enumerate(headings, 1):
            lines[min(number, max(1, first - 1)) - 1].append(heading)
        for step in self.steps:
            lines[step.line - 1].append(step.text)
        return "".join(f"{'; '.join(statements)}\n" for statements in lines)

    def _headings(self, folder: Path | None) -> list[str]:
        headings = [f"version {self.version}"]
        if board := self.board:
            if folder and not board.isalnum():
                board = os.path.join(os.curdir, os.path.relpath(os.path.realpath(board), folder.resolve()))
            if "#" in board or _BETWEEN_STATEMENTS.search(board) or board != " ".join(board.split()):
                raise DlpemuError(f"a scenario cannot name the board file {quote(board)}; move or rename it")
            headings.append(f"board {board}")
        if self.cold:
            headings.append("cold")
        for verb, rules in (("allow", self.allowed), ("forbid", self.forbidden)):
            if rules:
                headings.append(" ".join([verb, *sorted(rules)]))
        return headings


def shipped() -> list[str]:
    return sorted(path.stem for path in LIBRARY.glob("*.scenario"))


def read_scenario(name: str) -> Scenario:
    """A file, or else a shipped scenario."""
    path = Path(name)
    if not os.path.exists(path) and re.fullmatch(r"[\w-]+", name):
        if name.lower() not in shipped():
            raise unknown("scenario", name, shipped())
        path = LIBRARY / f"{name.lower()}.scenario"
    scenario = parse(read_text(path), name)
    if scenario.board and not scenario.board.isalnum():
        scenario.board = str(path.parent / scenario.board)
    return scenario


def parse(text: str, origin: str) -> Scenario:
    scenario = Scenario(origin)
    statements = 0
    for number, line in enumerate(text.split("\n"), 1):
        for words in _statements(line):
            try:
                statements += 1
                if statements > MAX_STATEMENTS:
                    raise DlpemuError(f"a scenario has at most {MAX_STATEMENTS} statements")
                _add(scenario, number, words)
            except DlpemuError as error:
                raise DlpemuError(f"{origin}:{number}: {error}") from None
    if not (scenario.steps or scenario.forbidden):
        raise DlpemuError(f"{origin}: the scenario has no steps")
    if scenario.sweep and scenario.version < 2:
        raise DlpemuError(f"{origin}:{scenario.sweep.line}: sweep needs `version 2` at the top of the scenario")
    return scenario


def _statements(line: str) -> Iterator[list[str]]:
    """Split a line into statements, and each into words. After `send` or `heard`, quoted text is kept as it is."""
    texts: list[str] = []

    def hide(text: re.Match[str]) -> str:
        texts.append(text[0])
        return '""'

    has_text = _TAKES_TEXT.search(re.split('["#]', line, maxsplit=1)[0])
    if has_text:
        line = _QUOTED.sub(hide, line)
    hidden = iter(texts)
    for statement in _BETWEEN_STATEMENTS.split(line.partition("#")[0]):
        if words := " ".join(statement.split()).strip(" ,:").split():
            yield [re.sub('""', lambda _: next(hidden, '""'), word) for word in words]


def _add(scenario: Scenario, line: int, words: list[str]) -> None:
    if words[0].lower() == "dlpemu" and words[1:]:  # pasted from a shell
        del words[0]
    text = " ".join(words)
    if words[0].lower() == "fault" and words[1:]:
        del words[0]
    verb, words = choose("statement", words[0], [*_VERBS, *_HEADINGS]), words[1:]
    if verb in _HEADINGS:
        _heading(scenario, line, verb, words)
        return
    if len(scenario.steps) == MAX_STEPS:
        raise DlpemuError(f"a scenario has at most {MAX_STEPS} steps")
    if words and f"{verb} {words[0].lower()}" in STATEMENTS:
        verb = f"{verb} {words.pop(0).lower()}"
    step = STATEMENTS[verb].parse(line, text, verb, words)
    step.check_form(scenario.steps)
    scenario.steps.append(step)


def _heading(scenario: Scenario, line: int, verb: str, words: list[str]) -> None:
    words = [word for word in words if word.strip(",") not in ("=", "")]
    if verb == "version":
        version = to_integer(" ".join(words)) or 0
        check_version(version, VERSION, "scenario")
        if version < scenario.version:
            raise DlpemuError(f"the scenario is version {scenario.version} already")
        scenario.version = version
    elif verb == "cold" and words:
        raise DlpemuError("cold stands alone")
    elif verb != "cold" and not words:
        raise DlpemuError(f"{verb} needs a name")
    elif verb in ("allow", "forbid"):
        rules = scenario.allowed if verb == "allow" else scenario.forbidden
        for rule in map(as_rule, " ".join(words).replace(",", " ").split()):
            rules.add(rule)
            scenario.rule_lines.setdefault(rule, line)
            if rule in scenario.allowed and rule in scenario.forbidden:
                raise DlpemuError(f"{quote(rule)} is both allowed and forbidden")
    elif scenario.steps or (verb == "board" and scenario.board):
        raise DlpemuError(f"{verb} comes once, before the first step")
    elif verb == "board":
        scenario.board = " ".join(words)
    else:
        scenario.cold = True
