"""A program on a host that can lose power, hang and boot again. Each boot is a Program of its own.

The board's host part says what the host's state is, and this makes the processes match it:

    state         the processes                          who moves a clock that is not the real one
    RUNNING       run                                    they do
    HUNG          stand still                            their supervisor's thread, or one that is started for it
    OFF, BOOTING  were killed, all at the same instant   the thread that runs the program
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from time import monotonic
from typing import TYPE_CHECKING, Any, ClassVar

from dlpemu.common.values import SECOND, show_duration
from dlpemu.emulator.core.host_power import HUNG, RUNNING, HostPower
from dlpemu.emulator.masters.linux.kernel import Kernel
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges import processes
from dlpemu.host.bridges.launch import RUN_DIR, Ending, Launch, Why
from dlpemu.host.bridges.programs import Program

if TYPE_CHECKING:
    from dlpemu.host.bridges.linux.board_time.pacer import Pacer
    from dlpemu.host.bridges.linux.supervisor.tracer import Tracer

_PATIENCE = 2 * SECOND  # for which the board may yet bring the host back by itself, once nothing else is pending
_LOOK_EVERY = 0.05  # seconds
_TIMERS_AT_ONCE = 200


class Rebooting:
    EXITS_BY_ITSELF: ClassVar[bool] = True

    def __init__(self, command: Sequence[str], server: Server, host: HostPower, launch: Launch, **options: Any) -> None:
        """`options` are Popen's. All is checked before it starts."""
        self._command, self._launch, self._options = command, launch, options
        self._server, self._host = server, host
        self._loop, self._clock = server.loop, server.circuit.clock
        with self._loop:
            self._kernel = server.circuit.master(Kernel)
        self._program = self._new_program(launch)
        self._why, self._detail = Why.EXITED, ""
        self._signal = 0  # that ended the run while there was no process to take it
        self._is_alive = False  # the present program has been started, and has not ended
        self._is_killed = False
        self._is_paused = False
        self._has_news = threading.Event()
        self._wall_deadline: float | None = None
        self._date_at_0: int | None = None

    def run(self, input: Any = None, on_start: Callable[[], None] = lambda: None) -> Ending:
        """Run it, anew after each boot, until it exits by itself or is ended."""
        ending, launch = Ending(Why.EXITED, 0), self._launch
        if launch.timeout is not None:
            self._wall_deadline = monotonic() + launch.timeout / SECOND
        starts = [on_start]
        with self._watching():
            while self._wait_for_boot(starts):
                ending = _joined(ending, self._program.run(input, lambda: self._on_start(starts)))
                with self._loop:
                    self._is_alive = False
                    if not self._is_killed:
                        return self._at_the_end(ending)
                    self._clear_up()
                has_failed_first = ending.code not in (0, -processes.SIGKILL)
                if has_failed_first and ending.why in (Why.UNPOWERED, Why.EXITED):
                    return replace(ending, why=Why.EXITED)
                if self._is_over:
                    break
                input = None
                self._program = self._new_program(self._rest_of(launch))
        ending = replace(ending, why=self._why, detail=self._detail, code=-self._signal, code_of="")
        return replace(ending, was_cut_off=True, was_killed=False)

    def end(self, why: Why = Why.STOPPED, detail: str = "") -> None:
        """Ask it to end. A host that is hung cannot answer, so it is killed."""
        if self._why is not Why.EXITED:
            return
        self._why, self._detail = why, detail
        if self._host.state.value != RUNNING:
            self._kill()
        self._program.end(why, detail)
        self._has_news.set()

    def send_signal(self, number: int) -> None:
        if self._host.state.value == RUNNING:
            self._program.send_signal(number)
        elif signal.Signals(number).name not in ("SIGUSR1", "SIGUSR2"):
            self._signal = number
            self._has_news.set()

    @property
    def _is_over(self) -> bool:
        return self._why is not Why.EXITED or bool(self._signal)

    def _new_program(self, launch: Launch) -> Program:
        program = Program(self._command, self._server, launch, **self._options)
        program.on_supervised = self._supervise
        return program

    def _rest_of(self, launch: Launch) -> Launch:
        if self._wall_deadline is None:
            return launch
        return replace(launch, timeout=max(0, round((self._wall_deadline - monotonic()) * SECOND)))

    def _at_the_end(self, ending: Ending) -> Ending:
        if ending.why is Why.TIMEOUT:
            return replace(ending, detail=show_duration(self._launch.timeout or 0))
        return ending

    @contextmanager
    def _watching(self) -> Iterator[None]:
        until = self._clock.scratch_timer(lambda: self.end(Why.UNTIL))
        with self._loop:
            self._clock.follows_program = self._launch.program_clock
            self._server.circuit.host_outputs.clear()
            self._host.state.watchers.append(self._follow)
            if self._launch.until is not None:
                until.start(self._launch.until)
        try:
            yield
        finally:
            with self._loop:
                until.cancel()
                self._host.state.watchers.remove(self._follow)
                self._clock.follows_program = self._clock.must_pause = False
                if watchdog := self._kernel.tree.watchdog:
                    watchdog.stop()

    def _wait_for_boot(self, starts: list[Callable[[], None]]) -> bool:
        """Wait until the program may start, and tell whether it is to."""
        while True:
            with self._loop:
                if self._host.state.value == RUNNING and (starts or not self._is_over):
                    self._is_alive, self._is_killed, self._is_paused = True, False, False
                    return True
            if starts:
                starts.pop()()
            if self._is_over:
                return False
            self._pass_time()

    def _on_start(self, starts: list[Callable[[], None]]) -> None:
        """Catch up with what has befallen the host while its first process was being started."""
        if starts:
            starts.pop()()
        if not self._launch.program_clock:
            with self._loop:
                self._is_paused = False
                self._follow()

    # Following the host's state, in the board's thread

    def _follow(self) -> None:
        self._has_news.set()
        if not self._is_alive or self._is_killed:
            return
        if not self._host.is_up:
            self._kill()
            self._program.end(Why.UNPOWERED)
            self._let_go()
        elif self._host.state.value == HUNG and self._is_over:
            self._kill()
        else:
            self._pause(self._host.state.value == HUNG)

    def _kill(self) -> None:
        if self._is_alive and not self._is_killed:
            self._is_killed = True
            processes.kill_at_once(self._program.living)
            self._loop.count_wake_up()
            self._server.cut_off_gone_clients()
            self._kernel.cut_off()
            self._clock.must_pause = self._clock.kind == "manual"

    def _let_go(self) -> None:
        self._host.silence_channels()
        self._server.circuit.drop_host_outputs()

    def _clear_up(self) -> None:
        """Finish with a killed program, now that none of its calls is under way."""
        self._server.cut_off_gone_clients()
        with self._server.circuit.findings.muting():
            self._server.serve_waiting()
            self._kernel.reset()
        self._clock.must_pause = False
        if self._host.state.value != HUNG:
            self._let_go()

    def _pause(self, is_paused: bool) -> None:
        self._loop.count_wake_up()
        if self._launch.program_clock or is_paused == self._is_paused:
            return
        self._is_paused = is_paused
        for pid in self._program.living():
            processes.send(pid, processes.SIGSTOP if is_paused else processes.SIGCONT)
        if is_paused:
            threading.Thread(target=self._sit_out_hang, name="dlpemu hang", daemon=True).start()

    def _supervise(self, tracer: "Tracer", pacer: "Pacer | None") -> None:
        """Hook into the supervisor of a program that is about to start."""
        next_stop = tracer.next_stop

        def next_stop_of_a_running_host() -> tuple[int, int]:
            tid, status = next_stop()
            if pacer and self._host.state.value == HUNG:
                self._sit_out_hang()
            if self._is_killed and os.WIFSTOPPED(status):  # a child that was forked as the power went
                processes.send(tid, signal.SIGKILL)
            return tid, status

        tracer.next_stop = next_stop_of_a_running_host
        if pacer:
            from dlpemu.host.bridges.linux.board_time.run_folder import RunFolder

            if folder := self._options.get("env", {}).get(RUN_DIR):
                tracer.handle(RunFolder(self._server, folder).handlers())
            if watchdog := self._kernel.tree.watchdog:
                pacer.has_a_watchdog = lambda: watchdog.is_running
            self._keep_the_date()

    def _keep_the_date(self) -> None:
        """Let the date run on through a boot, as if a battery kept it. The time since boot starts again."""
        clocks = self._kernel.clocks
        if self._date_at_0 is None:
            self._date_at_0 = clocks.realtime() - self._clock.now
        clocks.set(clocks.monotonic(), self._date_at_0 + self._clock.now)

    # Time without the program

    def _sit_out_hang(self) -> None:
        self._pass_time(lambda: self._host.state.value == HUNG and self._is_alive and not self._is_killed)
        if self._is_over:
            with self._loop:
                self._kill()

    def _pass_time(self, goes_on: Callable[[], bool] | None = None) -> None:
        """Let the board run until the host does, or until the run is over."""
        goes_on = goes_on or (lambda: self._host.state.value != RUNNING)
        clock, busy_at = self._clock, self._clock.now
        while True:
            with self._loop:
                self._has_news.clear()
                self._server.serve_waiting()
                for _ in range(_TIMERS_AT_ONCE):
                    if self._is_over or not goes_on():
                        return
                    if clock.has_scratch_timers() or self._server.circuit.ramping:
                        busy_at = clock.now
                    is_idle = clock.is_idle_until(busy_at + _PATIENCE) and not clock.has_scratch_timers()
                    if is_idle or clock.real:
                        break
                    clock.run_to(max(clock.now, clock.next_due))
                self._give_up_if(is_hopeless=clock.now > busy_at + _PATIENCE if clock.real else is_idle)
            if is_idle or clock.real:
                self._has_news.wait(_LOOK_EVERY)

    def _give_up_if(self, is_hopeless: bool) -> None:
        """End a run whose host will never run again. With no scenario, only somebody outside can have stopped it."""
        launch = self._launch
        if self._wall_deadline is not None and monotonic() > self._wall_deadline:
            self.end(Why.TIMEOUT, show_duration(launch.timeout or 0))
        elif not is_hopeless or launch.has_a_bench or not launch.has_a_scenario:
            return
        elif self._host.state.value == HUNG:
            self.end(Why.STUCK, "the host has hung, and no watchdog is running")
        else:
            self.end(Why.UNPOWERED)


def _joined(earlier: Ending, last: Ending) -> Ending:
    """Add to how the last boot ended what the earlier ones printed, and which of their processes crashed."""
    stdout, stderr = (
        after if before is None else before + after
        for before, after in ((earlier.stdout, last.stdout), (earlier.stderr, last.stderr))
    )
    return replace(last, stdout=stdout, stderr=stderr, crashed=tuple(dict.fromkeys(earlier.crashed + last.crashed)))
