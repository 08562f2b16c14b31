"""Judging a check that was already true when the fault came.

`inject F` and then `expect X within 1s` would be met at the instant of the fault, before anything had reacted. So
such a check is judged by whether it is true at the end of its `within`, and is timed by when it last came true.
"""

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import show_duration
from dlpemu.emulator.core.conditions import Condition
from dlpemu.host.runs.scenarios.stage import Progress, Resume, Stage, Watch

MOST_RELAPSES = 2  # once the fault is over. More is a host that restarts for ever, and true at the end only by luck


def while_unbroken(stage: Stage, condition: Condition) -> Progress:
    """Wait until the fault breaks the condition, or until the step's time is up."""
    began = stage.clock.now
    stage.listener.keeps_all = True  # if nothing breaks, a later `sent` counts from where this step began
    yield from stage.wait_until(lambda: not (condition.holds() and stage.deadline.running) or stage.is_ending)
    if not condition.holds():
        stage.listener.keeps_all = False
    elif stage.deadline.running and (stage.has_more_to_undo or stage.clock.now == began):
        raise DlpemuError("the run ended before the fault had had its time; give a later --until")
    else:
        stage.held_at = began


def stays_true(stage: Stage, condition: Condition, until: int, within: int, may_exit: bool) -> Watch:
    """Watch a condition that has come true again. It may break again, but must hold when its time is up.

    The watch ends early, with no failure, if the scenario turns to something else. With `may_exit`, so it does if
    the program exits by itself, as it may have switched the board off on purpose.
    """
    end, turn = stage.keep_going_until(max(until, stage.clock.now)), stage.turn_of(condition)
    held_at: int | None = stage.clock.now
    relapses = 0
    try:
        while stage.turn_of(condition) == turn and (stage.program_runs or not may_exit):
            if not condition.holds():
                relapses += held_at is not None and not stage.has_more_to_undo
                if relapses > MOST_RELAPSES:
                    raise DlpemuError(f"it does not stay: it has come true and been lost again {relapses} times")
                held_at = None
            elif held_at is None:
                held_at = stage.clock.now
            if not end.running or stage.is_ending or (not stage.program_runs and held_at is None):
                if held_at is not None:
                    break
                when = "at the end of the run" if end.running else f"after {show_duration(within)}"
                raise DlpemuError(f"it came true again, but {when} it is {condition.actual()}")
            yield Resume.AFTER_ANY_CHANGE
    finally:
        end.cancel()
    return held_at
