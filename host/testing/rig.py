"""One test's board, with a record of what last happened on it."""

import os
import subprocess
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dlpemu.common.errors import DlpemuError, choose
from dlpemu.common.files import PathName
from dlpemu.common.values import Value, parse_duration
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core.events import Event
from dlpemu.emulator.core.findings import NOTICE
from dlpemu.emulator.server.background import serve_in_background
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges.environment import environment
from dlpemu.host.bridges.launch import Ending, Launch, Why
from dlpemu.host.bridges.programs import prepare
from dlpemu.host.client.board import Board, connect
from dlpemu.host.client.local import LocalLink
from dlpemu.host.runs.rules import LEFT_RUNNING
from dlpemu.host.traces.narrator import Narrator, as_line, is_notable

_RECENT = 30


@dataclass(frozen=True)
class ServedBoard:
    board: Board  # a connection of the test's own
    address: str  # of the control port
    ports: Mapping[str, str]  # HOST:PORT by chip port
    ptys: Mapping[str, str]  # a path by chip port, on POSIX systems
    _server: Server
    _usual_clock: str
    _end_of_program: Callable[[Ending], None]

    def environment(self, nodes: bool = True, ftdi: str | Sequence[str] | None = None) -> dict[str, str]:
        """For starting a program yourself."""
        return environment(self.address, nodes=nodes, ftdi=_with_commas(ftdi))

    def run(
        self,
        command: PathName | Sequence[PathName],
        *,
        nodes: bool = True,
        clock: str | None = None,
        until: Value | None = None,
        supervise: bool = False,
        sysroot: PathName | None = None,
        ftdi: str | Sequence[str] | None = None,
        **options: Any,
    ) -> subprocess.CompletedProcess[Any]:
        """subprocess.run, with the board behind the device nodes and the output captured as text."""
        words = [os.fspath(word) for word in ([command] if isinstance(command, str | os.PathLike) else command)]
        boards_clock = self._server.circuit.clock.kind
        clock = choose("clock", clock or self._usual_clock, ("real", "manual", "program"))
        if (clock == "real") != (boards_clock == "real"):
            raise DlpemuError(f"the board is on the {boards_clock} clock; ask for clock={clock!r} in the dlpemu marker")
        sent, timeout, check = options.pop("input", None), options.pop("timeout", None), options.pop("check", False)
        if options.pop("capture_output", not options.keys() & {"stdout", "stderr"}):
            options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        if sent is not None:
            options["stdin"] = subprocess.PIPE
        ends_at, gives_up_at = (None if time is None else parse_duration(time) for time in (until, timeout))
        launch = Launch(nodes, supervise, clock == "program", Path(sysroot) if sysroot else None, ends_at, gives_up_at)
        launch = replace(launch, ftdi=_with_commas(ftdi))
        ending = prepare(words, self._server, launch, **{"text": True} | options).run(sent)
        self._end_of_program(ending)
        if ending.why is Why.TIMEOUT:
            raise subprocess.TimeoutExpired(words, timeout, ending.stdout, ending.stderr)
        if ending.why in (Why.STUCK, Why.FAULT):
            verb = "failed:" if ending.why is Why.FAULT else "was ended, as"
            raise DlpemuError(f"{words[0]} {verb} {ending.failure}")
        done = subprocess.CompletedProcess(words, ending.code if ending.failure else 0, ending.stdout, ending.stderr)
        if check:
            done.check_returncode()
        return done


def _with_commas(ports: str | Sequence[str] | None) -> str | None:
    return ports if ports is None or isinstance(ports, str) else ",".join(ports)


class Rig:
    def __init__(self, board: PathName | None = None, clock: str = "manual", **options: Any) -> None:
        self._clock = clock
        self.circuit = load_board(board, clock="manual" if clock == "program" else clock, **options)
        self._events: deque[Event] = deque(maxlen=_RECENT)
        self._judged: set[tuple[str, str]] = set()
        self._excused: set[str] = set()
        self._server: Server | None = None
        self._ran_a_program = False
        self.circuit.taps.append(self._remember)

    def in_process(self) -> Board:
        return Board(LocalLink(self.circuit))

    @contextmanager
    def served(self, folder: Path) -> Iterator[ServedBoard]:
        ptys = {port: folder / port for port in self.circuit.ports if os.name == "posix"}
        with serve_in_background(self.circuit, ptys.items()) as server, connect(server.addresses["control"]) as board:
            paths = {port: str(path) for port, path in ptys.items()}
            self._server, control, ports = server, server.addresses["control"], server.addresses["ports"]
            yield ServedBoard(board, control, ports, paths, server, self._clock, self._end_of_program)

    def end_of_test(self) -> None:
        """A test that ran no program was the host itself."""
        if not self._ran_a_program:
            self._end_of_program()

    def new_findings(self) -> list[tuple[str, str, str]]:
        """The kind, the rule and the words of each violation and warning that has come since the last call."""
        found = {(each.rule, each.message): each for each in self.circuit.findings.ever() if each.kind != NOTICE}
        new, self._judged = [entry for key, entry in found.items() if key not in self._judged], set(found)
        return [(entry.kind, entry.rule, str(entry)) for entry in new if entry.rule not in self._excused]

    def recent(self) -> str:
        narrator = Narrator(self.circuit.describe())
        return "\n".join(as_line(event, told) for event in list(self._events) if (told := narrator.tell(event)))

    def _end_of_program(self, ending: Ending | None = None) -> None:
        self._ran_a_program = True
        if ending and ending.was_cut_off:
            self._excused.add(LEFT_RUNNING)
        with self._server.loop if self._server else nullcontext():
            self.circuit.end_of_program()

    def _remember(self, event: Event) -> None:
        if is_notable(event):
            self._events.append(event)
