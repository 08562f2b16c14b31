"""TIM1 to TIM14: the counter, from RM0090 17.3.1 to 17.3.3. compare.py has the channels.

The counter is not stepped. It moves from one *event* to the next: the end of its range, or a channel's compare value.
Rounds in which nothing that firmware or the board could see changes pass with no event at all.

Assumed: a counter above ARR wraps with no update event.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import partial

from dlpemu.common.values import US, show_duration
from dlpemu.emulator.masters.mcu.cpu import period_of
from dlpemu.emulator.masters.mcu.peripheral import Count, Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.compare import Channel
from dlpemu.emulator.masters.stm32f405.gpio import Port
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405.timers import FEATURES, TIM

SHORTEST_PWM = 2 * US  # a shorter period would flood the board and the trace with edges
_UIF, _DIRECTION = TIM.mask("UIF"), TIM.mask("DIR", "CMS")
_TRGO_ON_UPDATE = 2  # MMS
# By register: what is left out, and the fields that ask for it.
_LEFT_OUT: dict[str, dict[str, tuple[str, ...]]] = {
    "SMCR": {"a slave mode or an external clock": ("SMS", "ECE")},
    "DIER": {
        "a DMA request": ("TDE", "COMDE", "CC4DE", "CC3DE", "CC2DE", "CC1DE", "UDE"),
        "the break, trigger or commutation interrupt": ("BIE", "TIE", "COMIE"),
    },
    "CR2": {"commutation": ("CCPC",)},
    "CCMR1": {"input capture": ("CC1S", "CC2S"), "clearing an output by ETR": ("OC1CE", "OC2CE")},
    "CCMR2": {"input capture": ("CC3S", "CC4S"), "clearing an output by ETR": ("OC3CE", "OC4CE")},
    "CCER": {"a complementary output": ("CC1NE", "CC2NE", "CC3NE")},
    "BDTR": {"the break input or the lock": ("BKE", "LOCK")},
}


class Timer(Peripheral):
    IS_BACKGROUND = True

    def __init__(self, soc: Soc, unit: Unit, ports: Mapping[str, Port]) -> None:
        super().__init__(soc, unit)
        self._features = features = FEATURES[self.name]
        self._timer = self.timer(self._follow)
        self._channels = [Channel(self.regs, n + 1, features, ports) for n in range(len(features.pins))]
        self._on_trigger: list[Callable[[], None]] = []
        # The counter was `_count` at `_since`. Times are in 2^-32 ns, so that no period is rounded.
        self._count = self._since = self._period = 0
        self._prescaler, self._reload, self._repeats = 0, features.top, 0  # those in force
        self._flags = _UIF  # those that the counter can raise
        for name in ("CR1", "CR2", "SMCR", "DIER", "CCMR1", "CCMR2", "CCER", "BDTR", "RCR"):
            self.on_write(name, partial(self._write_control, name), stores=False)
        for name in ("PSC", "ARR", "CCR1", "CCR2", "CCR3", "CCR4"):
            self.on_write(name, partial(self._write_value, name), stores=False)
        self.on_write("SR", self._write_sr, stores=False)
        self.on_write("CNT", self._write_cnt, stores=False)
        self.on_write("EGR", self._write_egr)
        self.counts("CNT", self._counter)
        self.counts("CR1", self._control)
        for port in {port for channel in self._channels for port, _ in channel.wired_pins}:
            port.function_listeners.append(self._follow_pins)

    def reset(self) -> None:
        super().reset()
        self.regs["ARR"] = self._features.top
        self._count = self._period = 0
        for channel in self._channels:
            channel.reset()
        self._load_preloads()
        self._configure()

    def set_clock(self, hz: float, is_clocked: bool) -> None:
        self._catch_up()
        super().set_clock(hz, is_clocked)
        self._plan()

    def may_interrupt(self) -> bool:
        return bool(self._period and self._flags & self.whole("DIER"))

    def listen(self, on_trigger: Callable[[], None], is_listening: bool) -> None:
        """Start or stop calling this at each pulse of TRGO."""
        self._catch_up()
        self._on_trigger = [each for each in self._on_trigger if each != on_trigger] + [on_trigger] * is_listening
        self._check_trigger()
        self._plan()

    # Registers

    def _write_control(self, name: str, value: int) -> None:
        self._catch_up()
        if name == "CR1" and not self._features.counts_down:
            value &= ~_DIRECTION
        elif name == "CR1" and self.regs["CMS"] and TIM.field("CMS", value):  # DIR is then the counter's own
            value = (value & ~TIM.mask("DIR")) | (self.whole("CR1") & TIM.mask("DIR"))
        self.store(name, value)
        self.report_left_out(_LEFT_OUT.get(name, {}))
        self._check_trigger()
        self._configure()

    def _write_value(self, name: str, value: int) -> None:
        self._catch_up()
        self.store(name, value & self._features.top)
        self._load_unbuffered()
        self._plan()

    def _write_sr(self, value: int) -> None:
        self._catch_up()
        self.regs["SR"] &= value
        self._plan()

    def _write_cnt(self, value: int) -> None:
        self._catch_up()
        self._count = value & self._features.top
        self._plan()

    def _write_egr(self, value: int) -> None:
        regs = self.regs
        self._catch_up()
        if value & TIM.mask("BG", "TG", "COMG"):
            self.unmodelled("a break, trigger or commutation event")
        regs["SR"] |= value & self._flags & ~_UIF  # CCxG has the place of CCxIF
        if TIM.field("UG", value):
            if not regs["UDIS"]:
                self._update_event(raises_flag=not regs["URS"])
            if regs["CMS"]:
                regs["DIR"] = 0
            self._count = self._reload if regs["DIR"] else 0
            self._period = 0  # which restarts the prescaler
        self._plan()

    def _counter(self) -> Count:
        self._catch_up()
        self._plan(is_watched=True)
        return Count(self._count, _in_whole_ns(self._since), 0 if self.regs["DIR"] else self._period)

    def _control(self) -> Count:
        if self.regs["CMS"]:  # DIR changes by itself
            self._counter()
        return Count(self.whole("CR1"))

    def _check_trigger(self) -> None:
        if self._on_trigger and self.regs["CEN"] and self.regs["MMS"] != _TRGO_ON_UPDATE:
            self.unmodelled("TRGO from anything but the update event")

    def _follow_pins(self) -> None:
        self._catch_up()
        self._configure()

    def _configure(self) -> None:
        for channel in self._channels:
            channel.configure()
        self._flags = _UIF | sum(channel.flag for channel in self._channels if channel.is_output)
        self._load_unbuffered()
        self._plan()

    def _load_unbuffered(self) -> None:
        if not self.regs["ARPE"]:
            self._reload = self.regs["ARR"]
        for channel in self._channels:
            channel.load(is_update=False)

    # Counting

    def _load_preloads(self) -> None:
        self._prescaler, self._reload = self.regs["PSC"], self.regs["ARR"]
        self._repeats = self.regs["REP"] if self._features.is_advanced else 0
        for channel in self._channels:
            channel.load(is_update=True)

    def _update_event(self, raises_flag: bool) -> None:
        regs = self.regs
        self._load_preloads()
        regs["UIF"] |= raises_flag
        regs["CEN"] &= not regs["OPM"]
        regs["MOE"] |= regs["AOE"]
        if regs["MMS"] == _TRGO_ON_UPDATE:
            for trigger in self._on_trigger:
                trigger()

    def _ticks_to_end(self) -> int:
        """Count the ticks to the next overflow or underflow. A centre-aligned counter turns on ARR and on 0."""
        beyond = 0 if self.regs["CMS"] else 1
        if self.regs["DIR"]:
            return max(1, self._count + beyond)
        if self._count > self._reload:
            return self._features.top + 1 - self._count
        return max(1, self._reload + beyond - self._count)

    def _ticks_to_event(self) -> int:
        ticks, sign = self._ticks_to_end(), -1 if self.regs["DIR"] else 1
        for channel in self._channels:
            if 0 < (distance := sign * (channel.value - self._count)) < ticks:
                ticks = distance
        return ticks

    def _catch_up(self) -> None:
        now = self.clock.now << 32
        seen: dict[Hashable, int] = {}  # when each state came up at an end of the range
        while self._period and self._since + (ticks := self._ticks_to_event()) * self._period <= now:
            self._since += ticks * self._period
            if self._move(ticks) and now - self._since > self._period:
                levels = tuple(channel.reference for channel in self._channels)
                state = self._count, self._repeats, self._period, self._reload, self.whole("CR1"), levels
                if cycle := self._since - seen.setdefault(state, self._since):  # all later rounds are alike
                    self._since = now - (now - self._since) % cycle
                    seen.clear()
        if self._period:
            ticks = (now - self._since) // self._period
            self._count += -ticks if self.regs["DIR"] else ticks
            self._since += ticks * self._period

    def _move(self, ticks: int) -> bool:
        """Go on to the next event, and tell whether it was an end of the range."""
        regs = self.regs
        is_down, centre = regs["DIR"], regs["CMS"]
        is_end = ticks == self._ticks_to_end()
        if not is_end:
            self._count += -ticks if is_down else ticks
        elif self._count > self._reload and not is_down:
            self._count, is_end = 0, False
        else:
            self._wrap()
        # CMS has a bit for each direction in which a match raises the flag: 1 for down and 2 for up.
        raises_flags = not centre or centre & (1 if is_down else 2)
        for channel in self._channels:
            if channel.value == self._count:
                channel.on_match()
            is_out_of_reach = is_end and channel.value > self._reload  # then the end raises it: 17.4.5
            if channel.is_output and ((channel.value == self._count and raises_flags) or is_out_of_reach):
                regs["SR"] |= channel.flag
        return is_end

    def _wrap(self) -> None:
        regs, was_reload = self.regs, self._reload
        if self._repeats:
            self._repeats -= 1
        elif not regs["UDIS"]:
            self._update_event(raises_flag=True)
            self._period = self._period_now()
        if regs["CMS"]:
            self._count = 0 if regs["DIR"] else was_reload
            regs["DIR"] ^= 1
        else:
            self._count = self._reload if regs["DIR"] else 0

    def _period_now(self) -> int:
        is_counting = self.regs["CEN"] and self.is_clocked and self._reload
        return period_of(self.hz) * (self._prescaler + 1) if is_counting else 0

    def _follow(self) -> None:
        self._catch_up()
        self._plan()

    def _plan(self, is_watched: bool = False) -> None:
        """Set the outputs and the interrupts, and wait for the next event if anything hangs on it."""
        regs, now = self.regs, self.clock.now
        if (period := self._period_now()) != self._period:
            self._period, self._since = period, now << 32
        flags = self.whole("SR")
        has_edges = self._drive_pins()
        is_awaited = is_watched or has_edges or self._on_trigger or regs["OPM"] or self._flags & ~flags
        if period and is_awaited:
            ticks = 1 if is_watched and regs["DIR"] else self._ticks_to_event()  # a Count only goes up
            self._timer.start(_in_whole_ns(self._since + ticks * period) - now)
        else:
            self._timer.cancel()
        pending = flags & self.whole("DIER")  # each enable has the place of its flag
        if self._features.is_advanced:
            self.interrupt(pending & _UIF)
            self.interrupt(pending & ~_UIF, which=1)
        else:
            self.interrupt(pending)

    def _drive_pins(self) -> bool:
        """Tell whether any channel makes edges on the board."""
        has_edges = False
        for channel in self._channels:
            channel.follow(self._count)
            if not channel.is_on_board:
                continue
            ticks = 2 * self._reload if self.regs["CMS"] else self._reload + 1
            if channel.makes_edges and 0 < ticks * self._period < SHORTEST_PWM << 32:
                self.unmodelled(f"a pin's PWM with a period under {show_duration(SHORTEST_PWM)}")
            else:
                channel.drive()
                has_edges |= channel.makes_edges
        return has_edges


def _in_whole_ns(time: int) -> int:
    """Convert from 2^-32 ns, rounding up."""
    return (time + 0xFFFFFFFF) >> 32
