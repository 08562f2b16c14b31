"""Sleep, Stop and Standby. Source: RM0090 Rev 22, 5.3.

    mode     entered with          clocks that stop                     ends with
    Sleep    SLEEPDEEP clear       those that RCC's LPENR turn off      an interrupt or an event
    Stop     SLEEPDEEP             all but the RTC's and IWDG's         an EXTI line; SYSCLK is then HSI
    Standby  SLEEPDEEP and PDDS    the same, and RAM and pins are lost  WKUP, the RTC or IWDG, as a reset

Assumed: Standby with WUF set ends at once, its end resets IWDG too, and the RAM then holds a pattern.
"""

from collections.abc import Callable
from enum import Enum, auto

from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.exti import Exti
from dlpemu.emulator.masters.stm32f405.pwr import Power
from dlpemu.emulator.masters.stm32f405.rcc import Clocks, Rcc
from dlpemu.regmaps.stm32f405 import RTC_LINES, STANDBY_WAKE_UP_TIME, STOP_WAKE_UP_TIMES

_LOST = b"\xa5"


class Mode(Enum):
    RUN = auto()
    SLEEP = auto()
    STOP = auto()
    STANDBY = auto()


class LowPower:
    def __init__(
        self, soc: Soc, rcc: Rcc, power: Power, exti: Exti, debug: Peripheral, cut_power: Callable[[], None]
    ) -> None:
        self._soc, self._rcc, self._power, self._exti, self._debug = soc, rcc, power, exti, debug
        self._cut_power = cut_power
        self._mode = Mode.RUN
        self._timer = soc.clock.timer("wake-up", self._run)
        power.on_wake_up = self._leave_standby
        exti.listeners.append(self._on_line)

    def reset(self) -> None:
        self._timer.cancel()
        self._mode = Mode.RUN
        self._soc.cpu.halt(self, False)

    def sleep(self, is_deep: bool) -> None:
        if not is_deep:
            self._mode = Mode.SLEEP
            self._rcc.run(Clocks.IN_SLEEP)
        elif self._power.regs["PDDS"]:
            self._enter_standby()
        elif self._exti.regs["PR"]:  # the entry is ignored
            self._soc.cpu.wake()
        else:
            self._stop_clocks(Mode.STOP)

    def wake(self) -> None:
        if self._mode is Mode.SLEEP:
            self._run()
        elif self._mode is Mode.STOP:
            self._timer.start(STOP_WAKE_UP_TIMES[self._power.regs["LPDS"], self._power.regs["FPDS"]])

    def _stop_clocks(self, mode: Mode) -> None:
        if self._debug.regs["DBG_STOP"] or self._debug.regs["DBG_STANDBY"]:
            self._debug.unmodelled("keeping the clocks on in Stop or Standby")
        self._mode = mode
        self._soc.cpu.halt(self, True)
        self._rcc.run(Clocks.NONE)

    def _enter_standby(self) -> None:
        self._cut_power()
        self._stop_clocks(Mode.STANDBY)
        for ram in self._soc.part.rams:
            self._soc.cpu.fill(ram.start, _LOST * len(ram))
        self._power.regs["SBF"] = 1
        if self._power.regs["WUF"]:
            self._leave_standby()

    def _on_line(self, line: int) -> None:
        if line in RTC_LINES:
            self._power.flag_wake_up()

    def _leave_standby(self) -> None:
        if self._mode is Mode.STANDBY and not self._timer.running:
            self._timer.start(STANDBY_WAKE_UP_TIME)

    def _run(self) -> None:
        if self._mode is Mode.STANDBY:
            self._soc.request_reset("standby")
        else:
            self.reset()
            self._rcc.run(Clocks.ALL)
