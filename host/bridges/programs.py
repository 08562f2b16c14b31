"""A user's program on a board: choosing how it gets its nodes, starting it, and ending it."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import replace
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any, ClassVar

from dlpemu.common.errors import DlpemuError, quote, reason
from dlpemu.common.values import SECOND, show_duration
from dlpemu.emulator.core.clock import Timer
from dlpemu.emulator.core.nodes import STDIO
from dlpemu.emulator.masters.linux.kernel import Kernel
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges import exits, processes
from dlpemu.host.bridges.environment import environment, nodes_at, refuse_without_libusb, tcp_address
from dlpemu.host.bridges.launch import Ending, Host, Launch, Why
from dlpemu.host.bridges.linux import cross, elf
from dlpemu.host.bridges.manual_clock import ManualClockHint
from dlpemu.host.bridges.mcu.elf import is_firmware
from dlpemu.host.bridges.processes import Exit, Family
from dlpemu.host.client.board import connect

if TYPE_CHECKING:
    from dlpemu.host.bridges.linux.board_time.pacer import Pacer
    from dlpemu.host.bridges.linux.gdb.debugger import Debugger
    from dlpemu.host.bridges.linux.stdio import OpenNode
    from dlpemu.host.bridges.linux.supervisor.tracer import Tracer

GRACE = 5  # seconds between SIGTERM and SIGKILL, on the program's own clock


def prepare(command: Sequence[str], board: Server | str, launch: Launch, **options: Any) -> Host:
    """Make ready the program or the firmware that the command's first word names."""
    if not is_firmware(os.path.join(options.get("cwd") or "", command[0])):
        return Program(command, board, launch, **options)
    from dlpemu.host.bridges.mcu.firmware import Firmware

    return Firmware(command, board, launch, **options)


class Program:
    EXITS_BY_ITSELF: ClassVar[bool] = True

    def __init__(self, command: Sequence[str], board: Server | str, launch: Launch, **options: Any) -> None:
        """`board` is this process's server, or an address. `options` are Popen's. All is checked before it starts."""
        self._launch, self._options = launch, options
        self._server = board if isinstance(board, Server) else None
        self._address = board.addresses["control"] if isinstance(board, Server) else tcp_address(board)
        if not self._server and (launch.program_clock or launch.until is not None):
            raise DlpemuError("only a private board can run on the program's time, or end it at a board time")
        if launch.gdb is not None and not launch.program_clock:
            raise DlpemuError(
                "--gdb needs --clock program for a Linux program; on another clock, run gdb as the program"
            )
        if sys.platform != "linux" and (launch.program_clock or launch.supervise):
            other_way = "a host on the C client or Board repeats on --clock manual, with --no-nodes"
            raise DlpemuError(f"--clock program and --supervise need Linux; {other_way}")
        base = options.pop("env", None)
        found = None
        if not options.get("shell"):
            path = _find(command[0], os.environ if base is None else base, options.get("cwd"))
            found = elf.inspect(path) if sys.platform == "linux" else None
            options["executable"] = path
        self._is_foreign = bool(found and found.is_foreign)
        if found and self._is_foreign and launch.gdb is not None:
            raise DlpemuError(
                f"--gdb cannot serve {found.path}, which is for {found.machine}; build it for this machine"
            )
        self._is_supervised = launch.program_clock or launch.supervise or (launch.nodes and _needs_supervisor(found))
        if found and (launch.nodes or self._is_supervised):
            _refuse_the_unreachable(found)
        preloads = launch.nodes and (self._is_foreign or not self._is_supervised)
        if found and launch.ftdi is not None:
            refuse_without_libusb(found)
        options["env"] = environment(self._address, nodes=preloads, base=base, ftdi=launch.ftdi)
        self._has_stdio = _has_stdio(board)
        if self._has_stdio and not launch.nodes:
            raise DlpemuError('a serial channel has node = "stdio", which --no-nodes cannot give the program')
        self._command = list(command)
        if found and self._is_foreign:
            self._command = cross.under_qemu(
                found, [options.pop("executable"), *command[1:]], options["env"], launch.sysroot
            )
            options["env"].pop("LD_PRELOAD", None)  # it is for the program, and not for QEMU
        self._process: subprocess.Popen[Any] | None = None
        self._family: Family | Tracer | None = None
        self._tracer: Tracer | None = None
        self._pacer: Pacer | None = None
        self._debugger: Debugger | None = None
        self.on_supervised: Callable[[Tracer, Pacer | None], None] = lambda *_: None  # called before it starts
        self._asked: dict[int, str] = {}  # the processes that have had our SIGTERM, with their names
        self._to_ask: set[int] = set()
        self._was_killed = False
        self._why, self._detail = Why.EXITED, ""
        self._kill_at: float | None = None  # on the wall clock
        self._timers: list[Timer] = []
        self._lock: AbstractContextManager[None] = self._server.loop if self._server else nullcontext()

    def run(self, input: Any = None, on_start: Callable[[], None] = lambda: None) -> Ending:
        """Run it to its end. If we ended it, it leaves no process behind."""
        launch, server = self._launch, self._server
        hint = ManualClockHint() if server and server.circuit.clock.kind == "manual" else None
        followed_a_program = bool(server and server.circuit.clock.follows_program)  # as it does between two boots
        try:
            if server:
                with server.loop:
                    server.circuit.clock.follows_program = launch.program_clock
                    if launch.until is not None:
                        self._after(launch.until, lambda: self.end(Why.UNTIL))
                    if hint and not launch.program_clock:
                        server.circuit.taps.append(hint.observe)
            return self._run(input, on_start)
        finally:
            self._process = None
            if server:
                with server.loop:
                    server.circuit.clock.follows_program = followed_a_program
                    for timer in self._timers:
                        timer.cancel()
                    if hint and hint.observe in server.circuit.taps:
                        server.circuit.taps.remove(hint.observe)
                    if server.circuit.channels and self._why in (Why.EXITED, Why.UNTIL):
                        server.circuit.master(Kernel).drain()

    def end(self, why: Why = Why.STOPPED, detail: str = "") -> None:
        """Ask it to end, as a service manager would. Call it from the board's thread, such as from a timer."""
        if self._why is not Why.EXITED:
            return
        if why is Why.STOPPED and self._stop_in_debugger("a check of the scenario failed", why, detail):
            return
        self._why, self._detail = why, detail
        self._ask_all_to_end()
        if self._launch.program_clock:
            self._after(GRACE * SECOND, self._kill_after_grace)
        if not self._debugger:
            self._kill_at = monotonic() + (10 * GRACE if self._launch.program_clock else GRACE)

    def send_signal(self, number: int) -> None:
        if self._process and self._process.returncode is None:
            self._signal(self._process.pid, number)

    def living(self) -> list[int]:
        return self._family.living() if self._family else []

    def _run(self, input: Any, on_start: Callable[[], None]) -> Ending:
        if self._has_stdio and input is not None:
            raise DlpemuError("the program's standard input is a serial channel, so send to that in place of `input`")
        with ExitStack() as stack:
            reported: list[Exit] = []
            if self._launch.nodes and not self._is_supervised:
                reported = stack.enter_context(exits.reported_by_the_library(self._options["env"]))
            process = self._process = stack.enter_context(self._start(stack))
            try:
                on_start()
                with self._lock:
                    if self._why is not Why.EXITED and not self._asked:  # it was told to end before it had started
                        self._ask_all_to_end()
                stdout, stderr = self._wait(process, input)
            except BaseException:
                self._kill()
                raise
        assert self._family
        ending = Ending(self._why, process.returncode, self._detail, stdout, stderr, was_killed=self._was_killed)
        if isinstance(self._family, Family) and self._family.was_cut_off:
            ending = replace(ending, was_cut_off=True)
        others = [each for each in (*reported, *self._family.exits) if each.pid != process.pid]
        return exits.with_other_processes(ending, others, self._daemon(process, self._family.exits[-1:]), self._asked)

    def _daemon(self, first: "subprocess.Popen[Any]", last: list[Exit]) -> Exit | None:
        """Find the process that speaks for a program whose first has exited with 0, and left others running."""
        if first.returncode or not last or last[0].pid == first.pid:
            return None
        if first.pid in self._asked:
            return last[0] if last[0].has_crashed else None
        return last[0] if self._launch.until is not None else None

    def _ask_all_to_end(self) -> None:
        if self._tracer:
            self._tracer.is_ending = True
        if self._why in (Why.FROZEN, Why.UNPOWERED):
            self._kill()
            return
        self._to_ask = set(self.living())
        self._ask_next_stages()

    def _ask_next_stages(self) -> None:
        """Send SIGTERM, to a pipeline from its start: a host must not lose its logger, and die of SIGPIPE."""
        with self._lock:
            if not (self._family and self._to_ask):
                return
            living = self._family.living()
            later = processes.downstream(living) if len(living) > 1 else set()
            for pid in sorted(self._to_ask.intersection(living) - later):
                self._asked[pid] = processes.name_of(pid)
                if self._pacer and len(self._asked | dict.fromkeys(living, "")) > 1:
                    self._pacer.signal_in_turn(pid, signal.SIGTERM)
                else:
                    self._send(pid, signal.SIGTERM)
            self._to_ask &= later

    def _send(self, pid: int, number: int) -> None:
        self._signal(pid, number)
        if self._server:
            self._server.loop.count_wake_up()

    def _signal(self, pid: int, number: int) -> None:
        if isinstance(self._family, Family):
            self._family.send(pid, number)
        else:
            processes.send(pid, number)

    def _kill(self) -> None:
        for pid in self.living():
            self._send(pid, processes.SIGKILL)

    def _kill_after_grace(self) -> None:
        self._was_killed |= bool(self.living())
        self._kill()

    def _on_stuck(self, waits: str) -> None:
        if not self._stop_in_debugger(f"nothing can ever wake it: {waits}", Why.STUCK, waits):
            self._give_up(Why.STUCK, waits)

    def _stop_in_debugger(self, reason: str, why: Why, detail: str) -> bool:
        """Show gdb the program as it is now, if gdb is there, and put the end off until it has gone."""

        def on_leaving() -> None:
            with self._lock:
                (self._give_up if why is Why.STUCK else self.end)(why, detail)

        if not (self._server and self._debugger and self._debugger.stop_for(reason, on_leaving)):
            return False
        self._server.loop.count_wake_up()
        return True

    def _give_up(self, why: Why, detail: str) -> None:
        if self._why is Why.EXITED:
            self._why, self._detail = why, detail
        self._kill()

    def _after(self, delay: int, action: Callable[[], None]) -> None:
        assert self._server
        self._timers.append(self._server.circuit.clock.scratch_timer(action))
        self._timers[-1].start(delay)

    def _start(self, stack: ExitStack) -> "subprocess.Popen[Any]":
        stdio = None
        try:
            if self._has_stdio:
                from dlpemu.host.bridges.linux.stdio import open_stdio

                stdio = open_stdio(self._address, nodes_at(self._address))
            options = stdio.in_place_of(self._options) if stdio else self._options
            if self._is_supervised:
                return self._start_supervised(stack, stdio, options)
            process, self._family = processes.start(self._command, stack, **options)
            return process
        except OSError as error:
            raise DlpemuError(f"cannot run {quote(self._command[0])}: {reason(error)}") from None
        finally:
            if stdio:
                stdio.descriptor.close()

    def _start_supervised(
        self, stack: ExitStack, stdio: "OpenNode | None", options: Mapping[str, Any]
    ) -> "subprocess.Popen[Any]":
        from dlpemu.host.bridges.linux.supervision import Supervision

        launch = self._launch
        nodes = nodes_at(self._address) if launch.nodes and not self._is_foreign else None
        supervision = Supervision(self._server, self._address, nodes)
        self._family = self._tracer = supervision.tracer
        self._tracer.may_detach = launch.until is not None
        if launch.program_clock:
            self._pacer = supervision.use_board_time(self._on_stuck)
            self._pacer.has_an_end = launch.until is not None
            self._pacer.has_a_bench = launch.has_a_bench
            self._tracer.on_process_exit.append(lambda _: self._ask_next_stages())
        if self._pacer and launch.gdb is not None:
            from dlpemu.host.bridges.linux.gdb import debugger, packets

            connection = stack.enter_context(closing(packets.Connection(launch.gdb)))
            self._debugger = debugger.Debugger(connection, self._tracer, self._pacer)
        if launch.records_output and self._server:
            stack.enter_context(supervision.recording_output())
        self.on_supervised(self._tracer, self._pacer)
        if stdio:
            supervision.inherit(stdio)
        return supervision.start(self._command, **options)

    def _wait(self, process: "subprocess.Popen[Any]", input: Any) -> tuple[Any, Any]:
        launch, began = self._launch, monotonic()

        def keep_watch() -> None:
            if launch.timeout is not None and monotonic() > began + launch.timeout / SECOND:
                self._give_up(Why.TIMEOUT, show_duration(launch.timeout))
            elif self._kill_at and monotonic() > self._kill_at:
                self._kill_after_grace()
            if self._to_ask and not self._pacer:
                self._ask_next_stages()
            if isinstance(self._family, Family):
                self._family.reap_orphans()

        while True:
            try:
                output = process.communicate(input, 0.1)
                break
            except subprocess.TimeoutExpired:
                input = None  # subprocess goes on sending it
                keep_watch()
        if isinstance(family := self._family, Family):
            family.note_end_of_first()
            may_have_detached = launch.until is not None and process.returncode == 0
            has_an_end = self._why is not Why.EXITED or launch.timeout is not None or launch.until is not None
            while has_an_end and family.living():
                if self._why is Why.EXITED and not may_have_detached:
                    self._kill()
                sleep(0.02)
                keep_watch()
            family.reap_orphans()
        return output


def _has_stdio(board: Server | str) -> bool:
    if isinstance(board, Server):
        return any(channel.node == STDIO for channel in board.circuit.channels.values())
    with connect(tcp_address(board)) as served:
        return any(channel["node"] == STDIO for channel in served.description.get("channels", {}).values())


def _find(name: str, variables: Mapping[str, str], folder: Any) -> str:
    place = os.path.join(os.path.abspath(folder), name) if folder and os.path.dirname(name) else name
    if sys.platform == "win32" and os.path.dirname(name) and os.path.isfile(f"{place}.exe"):
        place += ".exe"
    if path := shutil.which(place, path=variables.get("PATH")):
        return path
    if not os.path.isfile(place):
        raise DlpemuError(f"cannot run {quote(name)}: no such program")
    why = f"it is not on PATH; try ./{name}" if os.access(place, os.X_OK) else "it is not executable"
    if name.lower().endswith((".hex", ".bin", ".srec")):
        why += "; for firmware, give the ELF file"
    raise DlpemuError(f"cannot run {quote(name)}: {why}")


def _needs_supervisor(program: elf.Elf | None) -> bool:
    """Tell whether a program would not load the library, or would go round it."""
    return bool(
        program and not program.is_foreign and (not program.loader or program.is_go or "musl" in program.loader)
    )


def _refuse_the_unreachable(program: elf.Elf) -> None:
    """Refuse a program that cannot be given device nodes. It would open the machine's real devices."""
    if program.bits == 32 or program.changes_user:
        why = "is a 32-bit program" if program.bits == 32 else "is set-user-ID or set-group-ID"
        raise DlpemuError(f"{program.path} {why}, so it cannot be given device nodes; --no-nodes runs it without them")
