"""One run of a campaign. It is given and returns plain data, so that it can be made in another process or machine."""

import hashlib
import json
import signal
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dlpemu.common.values import TYPICAL, Report, show_duration
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.event_json import to_json
from dlpemu.emulator.core.events import Event, SignalChange, Transaction
from dlpemu.emulator.server.background import serve_in_background
from dlpemu.host.bridges.launch import Ending, Launch, Why
from dlpemu.host.bridges.programs import Program, prepare
from dlpemu.host.runs.referee import Referee
from dlpemu.host.runs.scenarios.parser import Scenario
from dlpemu.host.runs.verdict import FAILED
from dlpemu.host.testing.campaign.moments import MomentFinder, Moments
from dlpemu.host.testing.campaign.reactions import Reactions

_OUTPUT_KEPT = 2000  # bytes, from the end


@dataclass(frozen=True)
class Setup:
    """What all runs share."""

    command: tuple[str, ...]
    folder: Path
    launch: Launch
    strict: bool = False
    board_options: dict[str, Any] = field(default_factory=dict)
    until_means_a_hang: bool = False  # the program ends by itself when nothing is wrong

    @property
    def corner(self) -> str:
        return str(self.board_options.get("corner", TYPICAL))


@dataclass
class Outcome:
    report: Report
    lasted: int  # board time
    output: str
    timed_out: bool


def faulty_run(setup: Setup, scenario: Scenario) -> tuple[Outcome, Report]:
    """With what the chips and the host did about the fault."""
    with closing(board_for(setup, scenario)) as circuit:
        reactions = Reactions(circuit)
        outcome = _play(setup, scenario, circuit, reactions.observe)
        return outcome, reactions.summary()


def clean_run(setup: Setup, scenario: Scenario, sweep_line: int, most: int) -> tuple[Outcome, Moments, list[str]]:
    """With its moments, and a digest for each stretch of it by which to tell whether it repeats."""
    with closing(board_for(setup, scenario)) as circuit:
        finder, digest = MomentFinder(circuit), hashlib.sha256()
        milestones: list[str] = []

        def observe(event: Event) -> None:
            finder.observe(event)
            if not (isinstance(event, SignalChange) or (isinstance(event, Transaction) and event.by)):
                digest.update(json.dumps(to_json(event)).encode())
                if len(milestones) < 10_000:
                    milestones.append(f"{event.time} {digest.hexdigest()[:12]}")

        outcome = _play(setup, scenario, circuit, observe)
        milestones.append(f"{circuit.clock.now} {digest.hexdigest()}")
        windows = [
            step for step in outcome.report["steps"] if step["line"] == sweep_line and step["text"].endswith("ns")
        ]
        start, end = (windows[0]["began"], windows[0]["ended"]) if windows else (0, 0)
        return outcome, finder.moments(start, end, most), milestones


def board_for(setup: Setup, scenario: Scenario) -> Circuit:
    options = dict(setup.board_options)
    return load_board(options.pop("board", None) or scenario.board, cold=scenario.cold, **options)


def _play(setup: Setup, scenario: Scenario, circuit: Circuit, tap: Callable[[Event], None]) -> Outcome:
    start = circuit.clock.now
    circuit.taps.append(tap)
    referee = Referee(circuit, scenario, setup.strict, beside_program=True)
    with tempfile.TemporaryFile() as output:
        options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output, "cwd": setup.folder}
        # A session of its own keeps Ctrl-C from it, which would look like a failure.
        options |= {"start_new_session": True, "preexec_fn": lambda: signal.pthread_sigmask(signal.SIG_SETMASK, ())}
        with serve_in_background(circuit) as server:
            program = prepare(setup.command, server, setup.launch, **options)
            with server.loop:
                referee.on_failure(program.end)
                if not isinstance(program, Program) and (setup.launch.until is None or setup.until_means_a_hang):
                    referee.on_end(program.end_with_scenario)
                    if referee.is_over:
                        program.end_with_scenario()
            ending = program.run()
        output.seek(max(0, output.seek(0, 2) - _OUTPUT_KEPT))
        text = output.read().decode(errors="replace")
    lasted = circuit.clock.now - start
    if ending.why is Why.UNTIL and setup.launch.until is not None:
        lasted = setup.launch.until
    report = referee.finish(ending)
    if _hangs(setup, ending):
        why = f"it hangs: it was still running after {show_duration(lasted)} of board time"
        report["checks"] = [check for check in report["checks"] if check["name"] != "the program"]
        report["checks"].append({"name": "the program", "result": FAILED, "message": why})
        report["passed"] = False
    return Outcome(report | {"start": start}, lasted, text, ending.why is Why.TIMEOUT)


def _hangs(setup: Setup, ending: Ending) -> bool:
    return ending.why is Why.UNTIL and setup.until_means_a_hang
