import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from dlpemu.common.values import SECOND, parse_duration
from dlpemu.emulator.core.events import SignalChange, Transaction
from dlpemu.host.runs.runner import Hooks, run
from dlpemu.host.runs.scenarios.parser import read_scenario
from dlpemu.host.runs.spec import RunSpec
from hosts import built
from support import PATIENCE, ROOT

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def ecu(tmp_path_factory):
    """Gives the command of ecu.c with some of its modes."""
    flags = ("cc", "-Wall", "-Wextra", "-Werror", "-pthread", f"-I{ROOT}/host/bridges/c")
    program = built(HERE / "ecu.c", tmp_path_factory.mktemp("ecu"), *flags)
    return lambda *modes: (str(program), *modes)


@pytest.fixture
def play(tmp_path):
    """Gives a function that plays steps beside a host. Times in its result are in µs since the start."""

    def play(command, steps="", until="300ms", board=HERE / "board.toml", clock="program", **options):
        events = []

        class Watching(Hooks):
            def on_board(self, circuit):
                circuit.taps.append(events.append)

        path = tmp_path / "test.scenario"
        path.write_text("version 2\n" + steps.replace("; ", "\n"))
        spec = RunSpec(
            command=tuple(map(str, command)),
            scenario=read_scenario(str(path)) if steps else None,
            board=str(board),
            clock=clock,
            until=until and parse_duration(until),
            **{"timeout": PATIENCE * SECOND, "strict": True, "no_stdin": True} | options,
        )
        verdict = run(spec, Watching(stdout=subprocess.PIPE, text=True))

        def changes(name):
            found = [each for each in events if isinstance(each, SignalChange) and each.name == name]
            return [(round((each.time - verdict.start) / 1000), each.value) for each in found]

        frames = [each for each in events if isinstance(each, Transaction) and not each.by]
        return SimpleNamespace(
            verdict=verdict,
            failures=[str(check) for check in verdict.failures],
            said=(verdict.ending.stdout or "").split(),
            rules=[finding.rule for finding in verdict.findings if finding.kind != "notice"],
            changes=changes,
            events=events,
            frames=frames,
            frame_times=[(each.start - verdict.start) // 1000 for each in frames],
        )

    return play
