"""Tests of a value as people write them: `level=7`, `level<30000`, `brightness=29%..31%`."""

import operator
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.values import Value

COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
NAMED_TEST = re.compile(r"([\w.-]+)\s*(==|!=|<=|>=|=|<|>)\s*(.*)", re.DOTALL)


class Comparison:
    """A test of one value. A range, LOW..HIGH, includes both ends."""

    def __init__(self, sign: str, wanted: Value, parse: Callable[[Value], Any]) -> None:
        self.sign = "==" if sign == "=" else sign
        if self.sign not in COMPARISONS:
            raise DlpemuError(f"{quote(sign)} is not one of {' '.join(COMPARISONS)}")
        self.is_range = is_range(wanted)
        self.levels = [parse(end.strip()) for end in str(wanted).split("..", 1)] if self.is_range else [parse(wanted)]
        if self.is_range and self.sign not in ("==", "!="):
            raise DlpemuError(f"a range such as {quote(wanted)} takes = or !=, not {sign}")
        if self.is_range and self.levels[0] > self.levels[1]:
            raise DlpemuError(f"the range {quote(wanted)} is empty: put the lower end first")
        self._compare = COMPARISONS[self.sign]

    def __call__(self, value: Any) -> bool:
        if self.is_range:
            return bool(self.levels[0] <= value <= self.levels[1]) == (self.sign == "==")
        return self._compare(value, self.levels[0])


def is_range(wanted: Value) -> bool:
    return isinstance(wanted, str) and ".." in wanted


def needs_an_order(sign: str, wanted: Value) -> bool:
    return sign not in ("=", "==", "!=") or is_range(wanted)


class NamedTest(NamedTuple):
    name: str
    sign: str
    wanted: str


def parse_tests(words: Sequence[str], what: str) -> list[NamedTest]:
    """Read NAME=VALUE, NAME<VALUE and the like. A word with no such sign goes on the one before it, as a unit does."""
    joined: list[str] = []
    for word in words:
        is_whole = joined and (last := NAMED_TEST.fullmatch(joined[-1])) and last[3]
        if joined and not (is_whole and re.match(r"[\w.-]+[=<>!]", word)):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    tests = []
    for text in joined:
        if not (found := NAMED_TEST.fullmatch(text)) or not found[3]:
            raise DlpemuError(f"{quote(text)} is not {what}=VALUE")
        tests.append(NamedTest(found[1], found[2], found[3].strip('"')))
    return tests
