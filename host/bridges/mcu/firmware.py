"""One run of a firmware: the checks before it, QEMU's process, and the thread that answers it."""

import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any, ClassVar

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.common.values import SECOND, show_duration
from dlpemu.emulator.core.mcu import Wiring
from dlpemu.emulator.core.run_events import OutputRecorder
from dlpemu.emulator.masters.mcu.peripheral import Soc
from dlpemu.emulator.server.background import in_thread
from dlpemu.emulator.server.server import LOOPBACK, Server, listen
from dlpemu.host.bridges.environment import tcp_address
from dlpemu.host.bridges.launch import Ending, Launch, Why
from dlpemu.host.bridges.mcu import qemu
from dlpemu.host.bridges.mcu.bridge import Bridge
from dlpemu.host.bridges.mcu.cpu import Cpu
from dlpemu.host.bridges.mcu.image import Image
from dlpemu.host.bridges.mcu.lines import line_table
from dlpemu.host.bridges.mcu.local_wires import LocalWires
from dlpemu.host.bridges.mcu.power import Power
from dlpemu.host.bridges.mcu.remote_wires import RemoteWires
from dlpemu.regmaps.mcu import PARTS, find_part


class Firmware:
    EXITS_BY_ITSELF: ClassVar[bool] = False

    def __init__(self, command: Sequence[str], board: Server | str, launch: Launch, **options: Any) -> None:
        """Check all that can be checked before it starts.

        `board` is this process's server, or an address. `options` are Popen's.
        """
        self._name, self._launch, self._options = command[0], launch, options
        self._server = board if isinstance(board, Server) else None
        if command[1:] or launch.ftdi is not None or launch.supervise or launch.sysroot:
            raise DlpemuError(f"{self._name} is firmware, so it takes no arguments, --ftdi, --supervise or --sysroot")
        if self._server and self._server.circuit.clock.real:
            raise DlpemuError("firmware runs in board time; ask for clock='program' in the dlpemu marker")
        self._wires = LocalWires(board) if isinstance(board, Server) else RemoteWires(tcp_address(board))
        try:
            self._wiring = self._wires.wiring or self._refuse_board()
            self._part = find_part(self._wiring.part)
            self._image = Image(os.path.join(options.get("cwd") or "", self._name), self._part)
            self._lines = line_table(self._image.path) if launch.marks_lines else None
            self._qemu, self._plugin = qemu.find_qemu()
            self._gdb = None if launch.gdb is None else _free_port(launch.gdb)
        except BaseException:
            self._wires.close()
            raise
        self._why, self._detail = Why.EXITED, ""
        self._recorder = OutputRecorder(self._server.circuit) if self._server and launch.records_output else None
        self._bridge: Bridge | None = None
        self._process: subprocess.Popen[Any] | None = None

    def run(self, input: Any = None, on_start: Callable[[], None] = lambda: None) -> Ending:
        """Run it to its end."""
        cpu = Cpu()
        cpu.on_output = self._recorder.write if self._recorder else None
        soc = Soc(self._part, self._wiring, self._wires, cpu, self._image.place)
        power = Power(soc, self._image, self._server.circuit.host if self._server else None)
        bridge = self._bridge = Bridge(soc, cpu, self._image, self._launch, power)
        bridge.is_stopped = self._why is not Why.EXITED
        bridge.on_break = None if self._gdb is None else self._tell_of_the_break
        if self._launch.until is not None:
            soc.clock.scratch_timer(lambda: self.end(Why.UNTIL)).start(self._launch.until)
        answering = in_thread(partial(_answer, bridge, cpu), "dlpemu mcu")
        with closing(cpu), power.watching(), self._on_board_time(), self._start(cpu) as process, answering:
            self._process = process
            try:
                on_start()
                stdout, stderr = self._wait(process, input)
            finally:
                process.kill()
        if bridge.failure:
            self._why, self._detail = Why.FAULT, bridge.failure
        elif self._why is Why.EXITED and not bridge.has_run and process.returncode >= 0:
            self._why, self._detail = Why.FAULT, "QEMU ended before the first instruction"
        unheard = [] if self._server else self._wires.findings.ever()
        was_cut_off = self._why is not Why.EXITED or process.returncode < 0
        lines = self._lines.lines_in(bridge.stretches) if self._lines else frozenset()
        return Ending(self._why, process.returncode, self._detail, stdout, stderr, was_cut_off, unheard, lines=lines)

    def end(self, why: Why = Why.STOPPED, detail: str = "") -> None:
        """Stop it where it is, with no warning. Under gdb, a failed check stops it in the debugger first."""
        if self._why is Why.EXITED:
            self._why, self._detail = why, detail
        if self._bridge:
            if self._why is not Why.STOPPED:
                self._bridge.on_break = None
            self._bridge.is_stopped = True

    def send_signal(self, number: int) -> None:
        if self._process:
            self._process.send_signal(number)

    def _refuse_board(self) -> Wiring:
        raise DlpemuError(
            f"{self._name} is firmware, and the {self._wires.name} board has no [mcu] table; give a board file that"
            f' includes the board, with part = "{PARTS[0]}" and the wires under [mcu]'
        )

    @contextmanager
    def _on_board_time(self) -> Iterator[None]:
        self._set_follows_program(True)
        try:
            yield
        finally:
            with self._wires.lock, closing(self._wires):
                self._set_follows_program(False)
                if self._recorder:
                    self._recorder.close()

    def _set_follows_program(self, follows: bool) -> None:
        if self._server:
            self._server.circuit.clock.follows_program = follows

    def _start(self, cpu: Cpu) -> "subprocess.Popen[Any]":
        its_input, its_output = cpu.qemus_ends
        with its_input, its_output:
            pipes = its_input.fileno(), its_output.fileno()
            words = qemu.arguments(self._part, self._plugin, pipes, self._image.vector_table, self._gdb)
            options: dict[str, Any] = self._options | {"close_fds": True, "pass_fds": pipes}
            try:
                return subprocess.Popen([self._qemu, *words], **options)
            except OSError as error:
                raise DlpemuError(f"cannot run {self._qemu}: {reason(error)}") from None

    def _gdb_command(self) -> str:
        return shlex.join(["gdb-multiarch", self._name, "-ex", f"target remote {LOOPBACK}:{self._gdb}"])

    def _tell_of_the_break(self) -> None:
        assert self._bridge
        why = self._bridge.failure or "a check of the scenario failed"
        print(f"dlpemu: stopped in the debugger: {why}. To end the run, continue", file=sys.stderr, flush=True)

    def _wait(self, process: "subprocess.Popen[Any]", input: Any) -> tuple[Any, Any]:
        if self._gdb is not None:
            print(f"dlpemu: waiting for {self._gdb_command()}", file=sys.stderr, flush=True)
        timeout = self._launch.timeout
        try:
            return process.communicate(input, None if timeout is None else timeout / SECOND)
        except subprocess.TimeoutExpired:
            self.end(Why.TIMEOUT, show_duration(timeout or 0))
            process.kill()
            return process.communicate()


def _answer(bridge: Bridge, cpu: Cpu) -> None:
    """Answer the CPU until QEMU has gone."""
    with closing(cpu), suppress(EOFError, BrokenPipeError):
        bridge.serve()


def _free_port(wanted: int) -> int:
    with listen(LOOPBACK, wanted) as probe:
        return int(probe.getsockname()[1])
