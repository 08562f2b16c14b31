"""The one way from a run's spec to its verdict."""

import os
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.emulator.boards.files import built_in_boards
from dlpemu.emulator.boards.host import add_host
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.host.bridges.launch import RUN_DIR, Ending, Host, Launch, Why
from dlpemu.host.runs.referee import Referee, RemoteReferee
from dlpemu.host.runs.spec import RunSpec
from dlpemu.host.runs.verdict import Verdict

if TYPE_CHECKING:
    from dlpemu.emulator.server.server import Server


class Hooks:
    """What a caller adds to a run without changing its verdict: the host's streams, and ways to look on."""

    def __init__(self, input: Any = None, **process_options: Any) -> None:
        self.input = input
        self.process_options = process_options  # Popen's
        self.cancelled_by = ""  # the signal with which somebody has called the run off

    def on_board(self, board: Circuit | str) -> None:
        """Look at the board, or take a served board's address, before anything has happened on it."""

    @contextmanager
    def around_host(self, host: Host, address: str) -> Iterator[Callable[[], None]]:
        """Surround the host's run. Yield what to call once it has started."""
        yield lambda: None


def run(spec: RunSpec, hooks: Hooks | None = None, server: "Server | None" = None) -> Verdict:
    """Make a run, and judge it. With `server`, its board takes the place of the one that the spec describes."""
    hooks = hooks or Hooks()
    if spec.connect:
        hooks.on_board(spec.connect)
        remote = RemoteReferee(spec)
        with _prepared_host(spec, spec.connect, hooks) as host:
            return remote.finish(_run_host(host, spec.connect, hooks))
    with ExitStack() as stack:
        circuit = server.circuit if server else stack.enter_context(private_board(spec))
        hooks.on_board(circuit)
        if not spec.command:
            return stack.enter_context(Referee(circuit, spec)).finish()
        return _run_beside_board(spec, hooks, circuit, server)


@contextmanager
def private_board(spec: RunSpec) -> Iterator[Circuit]:
    """Build the spec's board, and record its trace."""
    scenario = spec.scenario
    board = spec.board or (scenario and scenario.board) or None
    if spec.folder and board and board.lower() not in built_in_boards() and spec.path(board).exists():
        board = str(spec.path(board))
    circuit = load_board(
        board,
        clock="real" if _is_on_the_real_clock(spec) else "manual",  # the program's clock is manual until it starts
        cold=spec.cold or bool(scenario and scenario.cold),
        state=spec.state and spec.path(spec.state),
        overlay=[spec.path(overlay) for overlay in spec.overlay],
        corner=spec.corner,
    )
    with closing(circuit), ExitStack() as stack:
        if spec.command:
            add_host(circuit)
        if spec.trace:
            from dlpemu.emulator.core.trace import recording

            stack.enter_context(recording(circuit, spec.path(spec.trace)))
        yield circuit


def _is_on_the_real_clock(spec: RunSpec) -> bool:
    if not spec.command or spec.clock not in (None, "real"):
        return False
    from dlpemu.host.bridges.mcu.elf import is_firmware

    return not is_firmware(str(spec.path(spec.command[0])))


def _run_beside_board(spec: RunSpec, hooks: Hooks, circuit: Circuit, server: "Server | None") -> Verdict:
    from dlpemu.emulator.server.background import serve_in_background

    if server:
        with server.loop:
            referee = Referee(circuit, spec)
        try:
            ending = _referee_host(spec, hooks, server, referee)
            with server.loop:
                return referee.finish(ending)
        finally:
            with server.loop:
                referee.close()
    with Referee(circuit, spec) as referee:
        with serve_in_background(circuit, spec.pty) as private:
            ending = _referee_host(spec, hooks, private, referee)
        return referee.finish(ending)


def _referee_host(spec: RunSpec, hooks: Hooks, server: "Server", referee: Referee) -> Ending:
    with _prepared_host(spec, server, hooks) as host:
        with server.loop:
            referee.on_failure(host.end)
            referee.on_freeze(lambda: host.end(Why.FROZEN))
            if not host.EXITS_BY_ITSELF and spec.until is None:
                referee.on_end(lambda: host.end(Why.SCENARIO))
        return _run_host(host, server.addresses["control"], hooks)


@contextmanager
def _prepared_host(spec: RunSpec, board: "Server | str", hooks: Hooks) -> Iterator[Host]:
    """Make the host ready, with a folder of its own that lasts as long as the block."""
    from dlpemu.host.bridges.mcu.elf import is_firmware

    launch = Launch(
        nodes=not spec.no_nodes,
        supervise=spec.supervise,
        program_clock=spec.clock == "program",
        sysroot=spec.sysroot and spec.path(spec.sysroot),
        until=min((time for time in (spec.until, spec.deadline) if time is not None), default=None),
        timeout=spec.timeout,
        has_a_scenario=spec.scenario is not None,
        records_output=spec.is_recorded,
        has_a_bench=spec.panel,
        ftdi=spec.ftdi,
        gdb=spec.gdb,
        is_paced=spec.clock == "real" or (spec.clock is None and spec.panel),
        may_be_stuck=_may_be_stuck(spec),
        marks_lines=spec.lcov is not None,
    )
    options = dict(hooks.process_options)
    if spec.folder:
        options["cwd"] = spec.folder
    if spec.no_stdin:
        options["stdin"] = subprocess.DEVNULL
    if spec.lcov and not is_firmware(str(spec.path(spec.command[0]))):
        raise DlpemuError(f"--lcov is for firmware; for {quote(spec.command[0])}, use the compiler's --coverage")
    with TemporaryDirectory(prefix="dlpemu-run-", ignore_cleanup_errors=True) as folder:
        options["env"] = {**(os.environ if options.get("env") is None else options["env"]), RUN_DIR: folder}
        yield _prepare(spec.command, board, launch, options)


def _prepare(command: Sequence[str], board: "Server | str", launch: Launch, options: dict[str, Any]) -> Host:
    from dlpemu.host.bridges.mcu.elf import is_firmware
    from dlpemu.host.bridges.programs import prepare
    from dlpemu.host.bridges.reboots import Rebooting

    if (
        isinstance(board, str)
        or not board.circuit.host
        or is_firmware(os.path.join(options.get("cwd") or "", command[0]))
    ):
        return prepare(command, board, launch, **options)
    return Rebooting(command, board, board.circuit.host, launch, **options)


def _may_be_stuck(spec: RunSpec) -> bool:
    """Tell whether the rule is allowed, or the run has an end and asks for no verdict."""
    allowed = {*" ".join(spec.allow).replace(",", " ").split(), *(spec.scenario.allowed if spec.scenario else ())}
    return "stuck" in allowed or (spec.until is not None and not (spec.strict or spec.scenario))


def _run_host(host: Host, address: str, hooks: Hooks) -> Ending:
    with hooks.around_host(host, address) as on_start:
        ending = host.run(hooks.input, on_start)
    return replace(ending, cancelled_by=hooks.cancelled_by)
