"""The real-time clock: its calendar, alarms, wake-up timer and backup registers. Source: RM0090 Rev 21, 26.3.

Time is counted in cycles of RTCCLK, so all of it stands still while that clock does.

Assumed: what takes one or two cycles takes two. The shadow registers show the calendar at once, so a read that does
not wait for RSF is right here and may be stale on the part.
"""

from enum import Enum, auto
from functools import partial
from math import ceil

from dlpemu.common.values import SECOND
from dlpemu.emulator.masters.mcu.peripheral import Count, Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.calendar import HOUR, Calendar
from dlpemu.emulator.masters.stm32f405.exti import Exti
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405.rtc import ALARM_LINE, BACKUP_REGISTERS, KEYS, RTC, WAKE_UP_LINE

_SYNC_CYCLES, _RESTART_CYCLES = 2, 4
_FLAGS = RTC.mask("WUTF", "ALRAF", "ALRBF")
# By register: the flag without which it cannot be written.
_NEEDS = {
    "TR": "INITF",
    "DR": "INITF",
    "PRER": "INITF",
    "WUTR": "WUTWF",
    "ALRMAR": "ALRAWF",
    "ALRMASSR": "ALRAWF",
    "ALRMBR": "ALRBWF",
    "ALRMBSSR": "ALRBWF",
}
_LEFT_OUT = {
    "an output on PC13": ("COE", "OSEL"),
    "the time stamp": ("TSE",),
    "calibration": ("DCE", "REFCKON"),
    "tamper detection": ("TAMP1E", "TAMP2E"),
    "an alarm on a part of a second": ("MASKSSA", "MASKSSB"),
}


class _Due(Enum):
    SYNC = auto()  # the flags follow what was written
    SECOND = auto()
    WAKE_UP = auto()
    SUBSECOND = auto()  # while SSR is being read


class Rtc(Peripheral):
    def __init__(self, soc: Soc, unit: Unit, power: Peripheral, exti: Exti) -> None:
        super().__init__(soc, unit)
        self._power, self._exti = power, exti
        self._timer = self.timer(self._catch_up)
        self._calendar = Calendar()
        self._cycles = self._since = 0  # RTCCLK had made so many cycles by that time
        self._due: dict[_Due, int] = {}  # in cycles
        self._keys = 0  # how many of them have been written in a row
        self._is_frozen = False  # the shadow registers, from a read of SSR or TR to one of DR
        for name in _NEEDS:
            self.on_write(name, partial(self._write_setting, name), stores=False)
        for name in ("TAFCR", *BACKUP_REGISTERS):
            self.on_write(name, partial(self._write_without_keys, name), stores=False)
        self.on_write("WPR", self._write_wpr)
        self.on_write("CR", self._write_cr, stores=False)
        self.on_write("ISR", self._write_isr, stores=False)
        self.counts("SSR", self._subseconds)
        for name in ("SSR", "TR"):
            self.on_read(name, partial(self._freeze, True), lambda: self._is_frozen or bool(self.regs["BYPSHAD"]))
        self.on_read("DR", partial(self._freeze, False), lambda: not self._is_frozen)

    def reset(self) -> None:
        """Reset it with the backup domain."""
        super().reset()
        self._calendar, self._keys = Calendar(), 0
        self._due = {_Due.SECOND: self._now + self._cycles_a_second}
        self.reset_interface()

    def reset_interface(self) -> None:
        """Reset what any reset of the system does: 26.3.7."""
        self._set_init(0)
        self.regs["RSF"], self._is_frozen = 0, False
        self._due[_Due.SYNC] = self._now + _SYNC_CYCLES
        self._update()

    def set_clock(self, hz: float, is_clocked: bool) -> None:
        self._cycles, self._since = self._now, self.clock.now
        super().set_clock(hz, is_clocked)
        self._update()

    def may_interrupt(self) -> bool:
        regs = self.regs
        return bool(self.hz) and any(regs[f"{each}E"] and regs[f"{each}IE"] for each in ("WUT", "ALRA", "ALRB"))

    @property
    def _now(self) -> int:
        return self._cycles + (self.clock.now - self._since) * round(self.hz) // SECOND

    @property
    def _cycles_a_second(self) -> int:
        return (self.regs["PREDIV_A"] + 1) * (self.regs["PREDIV_S"] + 1)

    @property
    def _is_writable(self) -> bool:
        return bool(self._power.regs["DBP"]) and self._keys == len(KEYS)

    # Registers

    def _write_wpr(self, value: int) -> None:
        if self._power.regs["DBP"]:
            key = RTC.field("KEY", value)
            self._keys = 2 if (self._keys, key) == (1, KEYS[1]) else int(key == KEYS[0])

    def _write_without_keys(self, name: str, value: int) -> None:
        if self._power.regs["DBP"]:
            self.store(name, value)
            self.report_left_out(_LEFT_OUT)

    def _write_setting(self, name: str, value: int) -> None:
        if self._is_writable and (self.regs[_NEEDS[name]] or self.regs["INITF"]):
            self.store(name, value)
            if name == "TR":
                self._calendar = self._calendar._replace(time=self.whole("TR"))
            elif name == "DR":
                self._calendar = self._calendar._replace(date=self.whole("DR"))
            self.report_left_out(_LEFT_OUT)
            self._update()

    def _write_cr(self, value: int) -> None:
        regs = self.regs
        if not self._is_writable:
            return
        was_waking, wake_up_clock, can_choose = regs["WUTE"], regs["WUCKSEL"], regs["WUTWF"] or regs["INITF"]
        self.store("CR", value)
        if not can_choose:
            regs["WUCKSEL"] = wake_up_clock
        if hours := regs["ADD1H"] - regs["SUB1H"]:
            self._calendar = self._calendar.later(hours * HOUR, bool(regs["FMT"]))
        regs["ADD1H"] = regs["SUB1H"] = 0
        for each in ("WUT", "ALRA", "ALRB"):
            regs[f"{each}WF"] &= not regs[f"{each}E"]
        if not regs["WUTE"]:
            self._due.pop(_Due.WAKE_UP, None)
        elif not was_waking:
            self._start_wake_up_timer()
        self._due.setdefault(_Due.SYNC, self._now + _SYNC_CYCLES)
        self.report_left_out(_LEFT_OUT)
        self._update()

    def _write_isr(self, value: int) -> None:
        if self._power.regs["DBP"]:
            self.regs["ISR"] &= value | ~_FLAGS
        if self._is_writable:
            self.regs["RSF"] &= RTC.field("RSF", value)
            self._set_init(RTC.field("INIT", value))
            self._due.setdefault(_Due.SYNC, self._now + _SYNC_CYCLES)
        self._update()

    def _set_init(self, init: int) -> None:
        regs = self.regs
        regs["INIT"] = init
        if regs["INITF"] and not init:
            regs["INITF"] = 0
            self._due[_Due.SECOND] = self._now + _RESTART_CYCLES + self._cycles_a_second
            if regs["WUTE"]:
                self._start_wake_up_timer()

    def _subseconds(self) -> Count:
        regs, divider = self.regs, self.regs["PREDIV_A"] + 1
        if _Due.SECOND not in self._due:
            return Count(regs["PREDIV_S"])
        steps, cycles = divmod(self._due[_Due.SECOND] - self._now - 1, divider)
        self._due[_Due.SUBSECOND] = self._now + cycles + 1
        self._wait()
        return Count(min(steps, regs["PREDIV_S"]) if self.hz else 0)

    def _freeze(self, is_frozen: bool) -> None:
        self._is_frozen = is_frozen and not self.regs["BYPSHAD"]
        self._update()

    # Time

    def _start_wake_up_timer(self) -> None:
        regs, select = self.regs, self.regs["WUCKSEL"]
        if select < 4:
            self._due[_Due.WAKE_UP] = self._now + (regs["WUT"] + 1) * (16 >> select)
        else:  # it counts the calendar's seconds, and 2^16 more of them from 6 on
            first = self._due.get(_Due.SECOND, self._now + self._cycles_a_second)
            self._due[_Due.WAKE_UP] = first + (regs["WUT"] + (select >= 6) * 2**16) * self._cycles_a_second

    def _catch_up(self) -> None:
        regs, now = self.regs, self._now
        reached = {what: self._due.pop(what) for what in _Due if self._due.get(what, now + 1) <= now}
        if _Due.SECOND in reached:
            self._due[_Due.SECOND] = reached[_Due.SECOND] + self._cycles_a_second
            self._calendar = self._calendar.later(1, bool(regs["FMT"]))
            for alarm in "AB":
                regs[f"ALR{alarm}F"] |= regs[f"ALR{alarm}E"] and self._calendar.matches(regs[f"ALRM{alarm}R"])
        if _Due.WAKE_UP in reached:
            regs["WUTF"] = 1
            self._start_wake_up_timer()
        if _Due.SYNC in reached:
            for each in ("WUT", "ALRA", "ALRB"):
                regs[f"{each}WF"] = not regs[f"{each}E"]
            regs["INITF"], regs["RSF"] = regs["INIT"], not (regs["INIT"] or regs["BYPSHAD"])
            if regs["INIT"]:
                self._due.pop(_Due.SECOND, None)
        self._update()

    def _update(self) -> None:
        regs = self.regs
        if not self._is_frozen:
            regs["TR"], regs["DR"] = self._calendar
        regs["INITS"] = RTC.field("YEAR", self._calendar.date) != 0
        self._exti.set_line(ALARM_LINE, (regs["ALRAF"] and regs["ALRAIE"]) or (regs["ALRBF"] and regs["ALRBIE"]))
        self._exti.set_line(WAKE_UP_LINE, regs["WUTF"] and regs["WUTIE"])
        self._wait()

    def _wait(self) -> None:
        if self.hz and self._due:
            due = self._since + ceil((min(self._due.values()) - self._cycles) * SECOND / round(self.hz))
            self._timer.start(max(1, due - self.clock.now))
        else:
            self._timer.cancel()
