"""A user's program on a board: choosing how it gets its nodes, starting it, and ending it."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any, ClassVar

from dlpemu.common.errors import DlpemuError, quote, reason
from dlpemu.common.values import SECOND, show_duration
from dlpemu.emulator.core.clock import Timer
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges import processes
from dlpemu.host.bridges.environment import environment, nodes_at, refuse_without_libusb, tcp_address
from dlpemu.host.bridges.launch import Ending, Host, Launch, Why
from dlpemu.host.bridges.linux import cross, elf
from dlpemu.host.bridges.manual_clock import ManualClockHint
from dlpemu.host.bridges.mcu.elf import is_firmware

if TYPE_CHECKING:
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
        if launch.gdb is not None:
            raise DlpemuError(f"--gdb is for a microcontroller's firmware, which {quote(command[0])} is not")
        base = options.pop("env", None)
        found = None
        if not options.get("shell"):
            path = _find(command[0], os.environ if base is None else base, options.get("cwd"))
            found = elf.inspect(path) if sys.platform == "linux" else None
            options["executable"] = path
        self._is_foreign = bool(found and found.is_foreign)
        self._is_supervised = launch.program_clock or launch.supervise or (launch.nodes and _needs_supervisor(found))
        if found and (launch.nodes or self._is_supervised):
            _refuse_the_unreachable(found)
        preloads = launch.nodes and (self._is_foreign or not self._is_supervised)
        if found and launch.ftdi is not None:
            refuse_without_libusb(found)
        options["env"] = environment(self._address, nodes=preloads, base=base, ftdi=launch.ftdi)
        self._command = list(command)
        if found and self._is_foreign:
            self._command = cross.under_qemu(
                found, [options.pop("executable"), *command[1:]], options["env"], launch.sysroot
            )
            options["env"].pop("LD_PRELOAD", None)  # it is for the program, and not for QEMU
        self._process: subprocess.Popen[Any] | None = None
        self._tracer: Tracer | None = None
        self._why, self._detail = Why.EXITED, ""
        self._kill_at: float | None = None  # on the wall clock
        self._timers: list[Timer] = []

    def run(self, input: Any = None, on_start: Callable[[], None] = lambda: None) -> Ending:
        """Returns once it has ended. If we ended it, it leaves no process behind."""
        launch, server = self._launch, self._server
        hint = ManualClockHint() if server and server.circuit.clock.kind == "manual" else None
        try:
            if server:
                with server.loop:
                    server.circuit.clock.follows_program = launch.program_clock
                    if launch.until is not None:
                        self._after(launch.until, lambda: self.end(Why.UNTIL))
                    if hint and not launch.program_clock:
                        server.circuit.taps.append(hint.observe)
            was_ended_early = self._why is not Why.EXITED
            with self._start() as process:
                self._process = process
                try:
                    on_start()
                    if was_ended_early or (self._why is not Why.EXITED and not self._tracer):
                        self.send_to_all(signal.SIGTERM)
                    stdout, stderr = self._wait(process, input)
                except BaseException:
                    self._kill()
                    raise
            return Ending(self._why, process.returncode, self._detail, stdout, stderr)
        finally:
            self._process = None
            if server:
                with server.loop:
                    server.circuit.clock.follows_program = False
                    for timer in self._timers:
                        timer.cancel()
                    if hint and hint.observe in server.circuit.taps:
                        server.circuit.taps.remove(hint.observe)

    def end(self, why: Why = Why.STOPPED, detail: str = "") -> None:
        """Ask it to end, as a service manager would. Call it from the board's thread, such as from a timer."""
        if self._why is not Why.EXITED:
            return
        self._why, self._detail = why, detail
        if self._tracer:
            self._tracer.is_ending = True
        if why is Why.FROZEN:
            self._kill()
            return
        self.send_to_all(signal.SIGTERM)
        if self._launch.program_clock:
            self._after(GRACE * SECOND, self._kill)
        self._kill_at = monotonic() + (10 * GRACE if self._launch.program_clock else GRACE)

    def send_signal(self, number: int) -> None:
        if self._process and self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, number)

    def send_to_all(self, number: int) -> None:
        if self._tracer:  # which knows the processes before subprocess has returned
            self._tracer.send_to_all(number)
        elif self._process:
            processes.send_to_family(self._process, number)
        if self._server:
            self._server.loop.count_wake_up()

    def _kill(self) -> None:
        self.send_to_all(getattr(signal, "SIGKILL", signal.SIGTERM))

    def _give_up(self, why: Why, detail: str) -> None:
        if self._why is Why.EXITED:
            self._why, self._detail = why, detail
        self._kill()

    def _after(self, delay: int, action: Callable[[], None]) -> None:
        assert self._server
        self._timers.append(self._server.circuit.clock.scratch_timer(action))
        self._timers[-1].start(delay)

    def _start(self) -> "subprocess.Popen[Any]":
        try:
            if not self._is_supervised:
                return subprocess.Popen(self._command, **self._options)
            from dlpemu.host.bridges.linux.supervision import supervise

            launch = self._launch
            nodes = nodes_at(self._address) if launch.nodes and not self._is_foreign else None
            self._tracer, pacer, start = supervise(
                self._server, self._address, nodes, launch.program_clock, lambda text: self._give_up(Why.STUCK, text)
            )
            self._tracer.may_detach = launch.until is not None
            if pacer:
                pacer.has_an_end, pacer.has_a_bench = launch.until is not None, launch.has_a_bench
            return start(self._command, **self._options)
        except OSError as error:
            raise DlpemuError(f"cannot run {quote(self._command[0])}: {reason(error)}") from None

    def _wait(self, process: "subprocess.Popen[Any]", input: Any) -> tuple[Any, Any]:
        launch, began = self._launch, monotonic()

        def keep_watch() -> None:
            if launch.timeout is not None and monotonic() > began + launch.timeout / SECOND:
                self._give_up(Why.TIMEOUT, show_duration(launch.timeout))
            elif self._kill_at and monotonic() > self._kill_at:
                self._kill()
            if not self._tracer:
                processes.reap_orphans(process)

        while True:
            try:
                output = process.communicate(input, 0.1)
                break
            except subprocess.TimeoutExpired:
                input = None  # subprocess goes on sending it
                keep_watch()
        if not self._tracer and (self._why is not Why.EXITED or launch.timeout is not None or launch.until is not None):
            may_have_detached = launch.until is not None and process.returncode == 0
            while processes.family(process):
                if self._why is Why.EXITED and not may_have_detached:
                    self._kill()
                keep_watch()
                sleep(0.02)
        return output


def _find(name: str, variables: Mapping[str, str], folder: Any) -> str:
    place = os.path.join(os.path.abspath(folder), name) if folder and os.sep in name else name
    if path := shutil.which(place, path=variables.get("PATH")):
        return path
    if not os.path.isfile(place):
        raise DlpemuError(f"cannot run {quote(name)}: no such program")
    why = f"it is not on PATH; try ./{name}" if os.access(place, os.X_OK) else "it is not executable"
    if name.lower().endswith((".hex", ".bin", ".srec")):
        why += "; for firmware, give the ELF file"
    raise DlpemuError(f"cannot run {quote(name)}: {why}")


def _needs_supervisor(program: elf.Elf | None) -> bool:
    """Whether it would not load the library, or would go round it."""
    return bool(
        program and not program.is_foreign and (not program.loader or program.is_go or "musl" in program.loader)
    )


def _refuse_the_unreachable(program: elf.Elf) -> None:
    """It would open the machine's real devices."""
    if program.bits == 32 or program.changes_user:
        why = "is a 32-bit program" if program.bits == 32 else "is set-user-ID or set-group-ID"
        raise DlpemuError(f"{program.path} {why}, so it cannot be given device nodes; --no-nodes runs it without them")
