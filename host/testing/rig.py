"""One test's board, with a record of what last happened on it."""

import os
import subprocess
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dlpemu.common.errors import DlpemuError, choose
from dlpemu.common.files import PathName
from dlpemu.common.values import SECOND, Value, parse_duration, printable
from dlpemu.emulator.boards.files import built_in_boards
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core.events import Event
from dlpemu.emulator.core.findings import Finding
from dlpemu.emulator.server.background import serve_in_background
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges.environment import environment
from dlpemu.host.bridges.launch import Why
from dlpemu.host.client.board import Board
from dlpemu.host.client.link import RemoteLink
from dlpemu.host.client.local import LocalLink
from dlpemu.host.runs.conduct import UNTOUCHED
from dlpemu.host.runs.runner import Hooks, run
from dlpemu.host.runs.scenarios.parser import Scenario, read_scenario
from dlpemu.host.runs.spec import RunSpec
from dlpemu.host.runs.verdict import Verdict
from dlpemu.host.testing.beside import Beside
from dlpemu.host.testing.turns import SwitchedLink
from dlpemu.host.traces.narrator import Narrator, as_line, is_notable

_RECENT = 30


@dataclass(frozen=True)
class ServedBoard:
    board: Board  # a connection of the test's own
    address: str  # of the control port
    ports: Mapping[str, str]  # HOST:PORT by chip port
    ptys: Mapping[str, str]  # a path by chip port, on POSIX systems
    _server: Server
    _link: SwitchedLink
    _usual_clock: str
    _folder: Path  # the test's
    _is_cold: bool
    _verdicts: list[Verdict]  # of the programs that it has run

    def environment(self, nodes: bool = True, ftdi: str | Sequence[str] | None = None) -> dict[str, str]:
        """For starting a program yourself."""
        return environment(self.address, nodes=nodes, ftdi=_with_commas(ftdi))

    def run(
        self, command: PathName | Sequence[PathName], *, check: bool = False, **options: Any
    ) -> subprocess.CompletedProcess[Any]:
        """Do as subprocess.run does, with the board behind the device nodes and the output captured as text.

        `options` are subprocess.run's, and nodes, clock, until, supervise, sysroot, ftdi and scenario.
        """
        __tracebackhide__ = True
        spec, process_options = self._spec(command, **options)
        done = self._result(spec, run(spec, Hooks(**process_options), self._server))
        if check:
            done.check_returncode()
        return done

    @contextmanager
    def start(
        self, command: PathName | Sequence[PathName], *, check: bool = True, **options: Any
    ) -> Iterator[subprocess.CompletedProcess[Any]]:
        """Run a program beside the block, and end it with the block. It takes what run() takes.

        What it gives has the return code and the output once the block has ended.
        """
        __tracebackhide__ = True
        spec, process_options = self._spec(command, **options)
        done: subprocess.CompletedProcess[Any] = subprocess.CompletedProcess(list(spec.command), 0)

        def take(verdict: Verdict) -> None:
            __tracebackhide__ = True
            vars(done).update(vars(self._result(spec, verdict)))
            if check and not verdict.passed:
                raise AssertionError("\n".join([f"{spec.command[0]} failed: {verdict.cause}", *_last_words(done)]))

        with Beside(spec, self._server, self._link, take, process_options):
            yield done

    def _spec(
        self,
        command: PathName | Sequence[PathName],
        nodes: bool = True,
        clock: str | None = None,
        until: Value | None = None,
        timeout: Value | None = None,
        supervise: bool = False,
        sysroot: PathName | None = None,
        ftdi: str | Sequence[str] | None = None,
        scenario: PathName | None = None,
        **options: Any,
    ) -> tuple[RunSpec, dict[str, Any]]:
        """Return the run's spec, and the other arguments of subprocess.run as those of Hooks."""
        words = [os.fspath(word) for word in ([command] if isinstance(command, str | os.PathLike) else command)]
        spec = RunSpec(
            command=tuple(words),
            scenario=None if scenario is None else self._read_scenario(scenario),
            clock=self._check_clock(clock or self._usual_clock),
            no_nodes=not nodes,
            supervise=supervise,
            ftdi=_with_commas(ftdi),
            sysroot=Path(sysroot) if sysroot else None,
            until=None if until is None else parse_duration(until),
            timeout=None if timeout is None else parse_duration(timeout),
            allow=() if nodes or scenario else (UNTOUCHED,),  # it may be a mere tool of the test's
        )
        if options.pop("capture_output", not options.keys() & {"stdout", "stderr"}):
            options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        if options.get("input") is not None:
            options["stdin"] = subprocess.PIPE
        return spec, {"text": True} | options

    def _result(self, spec: RunSpec, verdict: Verdict) -> subprocess.CompletedProcess[Any]:
        """Keep a verdict for the end of the test, and raise what must fail it at once."""
        __tracebackhide__ = True
        self._verdicts.append(verdict)
        ending, words = verdict.ending, list(spec.command)
        assert ending
        done = subprocess.CompletedProcess(words, ending.code if ending.failure else 0, ending.stdout, ending.stderr)
        if ending.why is Why.TIMEOUT:
            raise subprocess.TimeoutExpired(words, (spec.timeout or 0) / SECOND, ending.stdout, ending.stderr)
        if spec.scenario and not verdict.passed:
            raise AssertionError("\n".join([f"FAILED  {verdict.name}", *verdict.describe(), *_last_words(done)]))
        if ending.why in (Why.STUCK, Why.FAULT):
            verb = "failed:" if ending.why is Why.FAULT else "was ended, as"
            raise DlpemuError(f"{words[0]} {verb} {ending.failure}")
        return done

    def _check_clock(self, name: str) -> str:
        clock, boards_clock = choose("clock", name, ("real", "manual", "program")), self._server.circuit.clock.kind
        if (clock == "real") != (boards_clock == "real"):
            raise DlpemuError(f"the board is on the {boards_clock} clock; ask for clock={clock!r} in the dlpemu marker")
        return clock

    def _read_scenario(self, name: PathName) -> Scenario:
        """Read a scenario, and refuse one that is meant for another board than the test has."""
        scenario, circuit = read_scenario(os.fspath(find_file(name, self._folder))), self._server.circuit
        if scenario.board and Path(scenario.board).stem.lower() != circuit.name:
            wanted = f"{scenario.origin} is for the board {scenario.board}"
            raise DlpemuError(f"{wanted}, and the test has {circuit.name}; name it in the dlpemu marker")
        if scenario.cold and not self._is_cold:
            raise DlpemuError(f"{scenario.origin} starts cold; ask for cold=True in the dlpemu marker")
        return scenario


def find_file(name: Any, folder: Path) -> Any:
    """Look for a file in the working folder and then in the test's. Any other name stays as it is."""
    if not os.path.isfile(name) and os.path.isfile(folder / name):
        return folder / name
    return name


def _last_words(done: subprocess.CompletedProcess[Any]) -> list[str]:
    streams = (
        each.decode(errors="replace") if isinstance(each, bytes) else each for each in (done.stdout, done.stderr)
    )
    lines = [line for text in streams if text for line in text.splitlines()[-_RECENT:]]
    return ["Its last output:", *(f"  {printable(line)}" for line in lines)] if lines else []


def _with_commas(ports: str | Sequence[str] | None) -> str | None:
    return ports if ports is None or isinstance(ports, str) else ",".join(ports)


class Rig:
    def __init__(
        self, board: PathName | None = None, clock: str = "manual", folder: Path = Path(), **options: Any
    ) -> None:
        """Build a test's board. `folder` is the test's own, where its files are looked for."""
        if board and str(board).lower() not in built_in_boards():
            board = find_file(board, folder)
        if overlay := options.get("overlay"):
            names = [overlay] if isinstance(overlay, str | os.PathLike) else overlay
            options["overlay"] = [find_file(name, folder) for name in names]
        self.circuit = load_board(board, clock="manual" if clock == "program" else clock, **options)
        self.verdicts: list[Verdict] = []  # of the programs that the test has run
        self._folder = folder
        self._clock = clock
        self._is_cold = bool(options.get("cold"))
        self._events: deque[Event] = deque(maxlen=_RECENT)
        self._judged: set[tuple[str, ...]] = set()
        self._server: Server | None = None
        self.circuit.taps.append(self._remember)

    def in_process(self) -> Board:
        return Board(LocalLink(self.circuit))

    @contextmanager
    def served(self, folder: Path) -> Iterator[ServedBoard]:
        ptys = {port: folder / port for port in self.circuit.ports if os.name == "posix"}
        with ExitStack() as stack:
            server = self._server = stack.enter_context(serve_in_background(self.circuit, ptys.items()))
            link = SwitchedLink(RemoteLink(server.addresses["control"]))
            yield ServedBoard(
                board=stack.enter_context(Board(link)),
                _link=link,
                address=server.addresses["control"],
                ports=server.addresses["ports"],
                ptys={port: str(path) for port, path in ptys.items()},
                _server=server,
                _usual_clock=self._clock,
                _folder=self._folder,
                _is_cold=self._is_cold,
                _verdicts=self.verdicts,
            )

    def end_of_test(self) -> None:
        """End the host's program, if the test ran none and so was the host itself."""
        if not self.verdicts:
            with self._server.loop if self._server else nullcontext():
                self.circuit.end_of_program()

    def new_findings(self) -> list[Finding]:
        """Return the findings that have come since the last call."""
        new = [finding for finding in self.circuit.findings.ever() if finding.key not in self._judged]
        self._judged |= {finding.key for finding in new}
        return new

    def recent(self) -> str:
        narrator = Narrator(self.circuit.describe())
        return "\n".join(as_line(event, told) for event in list(self._events) if (told := narrator.tell(event)))

    def _remember(self, event: Event) -> None:
        if is_notable(event):
            self._events.append(event)
