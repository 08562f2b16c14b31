"""The statements that say when the next steps are played."""

from collections.abc import Sequence
from functools import partial

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import parse_duration, show_duration
from dlpemu.host.runs.scenarios.stage import Progress, Resume, Stage
from dlpemu.host.runs.scenarios.step import Play, Step, statement


@statement("advance", "after")
class Advance(Step):
    """`after TIME`"""

    LEAST_WORDS = 1

    def prepare(self, stage: Stage) -> Play:
        return partial(_pause, stage, self.longest)

    @property
    def longest(self) -> int:
        return parse_duration(" ".join(self.words))


@statement("at")
class At(Step):
    """`at TIME`, which counts from the scenario's start."""

    LEAST_WORDS = 1

    def prepare(self, stage: Stage) -> Play:
        time = parse_duration(" ".join(self.words))

        def play() -> Progress:
            age = stage.clock.now - stage.start
            if age > time:
                raise DlpemuError(f"the scenario is already {show_duration(age)} old")
            return _pause(stage, time - age)

        return play


def _pause(stage: Stage, duration: int) -> Progress:
    if not duration:  # a timer would fire only after the program's first transaction had begun
        return
    stage.deadline.start(duration)
    yield from stage.wait_beside_program(lambda: not stage.deadline.running)
    yield from stage.wait_until(lambda: not stage.deadline.running)


@statement("at exit")
class AtExit(Step):
    """`at exit`: the later steps are played when the program has ended."""

    def check_form(self, earlier: Sequence[Step]) -> None:
        if self.words:
            raise DlpemuError("at exit stands alone: put its steps after a colon, or on the next lines")
        if any(isinstance(step, AtExit) for step in earlier):
            raise DlpemuError("a scenario has at most one `at exit`")

    def prepare(self, stage: Stage) -> Play:
        later = stage.sent_after_exit = []
        stage.disturbance = None

        def play() -> Progress:
            for sent in later:  # met in their order meanwhile, so that nothing has to be stored for them
                while stage.program_runs and not sent.holds():
                    yield Resume.AFTER_ANY_CHANGE
            yield from stage.wait_until(lambda: not stage.program_runs)
            if not stage.beside_program:
                yield Resume.OUTSIDE_TIMERS  # until the run is being finished
            stage.end_program()
            stage.is_past_exit = True

        return play


@statement("sweep")
class Sweep(Step):
    """`sweep FAULT... [for TIME] [within TIME]`, which a campaign replaces with one fault at one moment."""

    LEAST_WORDS = 1
    CLAUSES = ("for", "within")

    @classmethod
    def tidy(cls, words: list[str]) -> list[str]:
        return " ".join(words).replace(",", " ").split()

    def check_form(self, earlier: Sequence[Step]) -> None:
        if any(isinstance(step, Sweep) for step in earlier):
            raise DlpemuError("a scenario has at most one `sweep`")
        if any(isinstance(step, AtExit) for step in earlier):
            raise DlpemuError("sweep comes before `at exit`")

    def prepare(self, stage: Stage) -> Play:
        raise DlpemuError("a scenario with a sweep is many runs: play it with `dlpemu campaign`")
