"""What every statement of a scenario has. Each statement is one subclass, in acts.py, pauses.py or checks.py."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self, TypeVar

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.values import parse_duration
from dlpemu.host.runs.scenarios.stage import Progress, Stage

Play = Callable[[], Progress | None]  # a step that takes no time returns None
STATEMENTS: dict[str, type["Step"]] = {}  # by verb
_AS_THE_SHELL_HAS_THEM = {"--timeout": "within", "--over": "over"}


@dataclass(frozen=True)
class Step:
    line: int
    text: str
    words: tuple[str, ...]  # between the verb and the clauses
    within: int | None = None
    lasting: int | None = None  # the time after `for`
    over: int = 0

    LEAST_WORDS: ClassVar[int] = 0
    CLAUSES: ClassVar[tuple[str, ...]] = ()  # which of `within`, `for` and `over` may end it
    IS_CHECK: ClassVar[bool] = False  # the report lists it even if it passes
    IS_THE_HOSTS: ClassVar[bool] = False  # it stands in for the host, so it is skipped beside a program

    @classmethod
    def parse(cls, line: int, text: str, verb: str, words: list[str]) -> Self:
        times: dict[str, int] = {}
        for at in reversed(range(len(words))):
            clause = _AS_THE_SHELL_HAS_THEM.get(words[at].lower(), words[at].lower())
            if clause in ("within", "for", *cls.CLAUSES):
                if clause not in cls.CLAUSES or clause in times:
                    raise DlpemuError(f"{verb} does not take {quote(words[at])} here")
                times[clause] = parse_duration(" ".join(words[at + 1 :]))
                words = words[:at]
        words = cls.tidy(words)
        if len(words) < cls.LEAST_WORDS:
            raise DlpemuError(f"{quote(text)} is incomplete")
        return cls(line, text, tuple(words), times.get("within"), times.get("for"), times.get("over", 0))

    @classmethod
    def tidy(cls, words: list[str]) -> list[str]:
        """Bring the ways in which people space and punctuate the words to one form."""
        return words

    def check_form(self, earlier: Sequence["Step"]) -> None:
        """Refuse what is wrong on any board, such as the step's place."""

    def prepare(self, stage: Stage) -> Play:
        """Check every name and value against the board, before anything runs. Return what plays the step."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        return f"line {self.line}: {self.text}"

    @property
    def longest(self) -> int:
        """The most board time that it can take, as far as its own words tell."""
        return (self.within or 0) + (self.lasting or 0)


S = TypeVar("S", bound=type[Step])


def statement(*verbs: str) -> Callable[[S], S]:
    """Make a class the statement that begins with any of these."""

    def register(kind: S) -> S:
        STATEMENTS.update(dict.fromkeys(verbs, kind))
        return kind

    return register
