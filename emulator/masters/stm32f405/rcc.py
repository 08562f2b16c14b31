"""The clock tree, and the resets.

Assumed: an oscillator or a PLL is ready as soon as it is switched on. A peripheral is reset when its bit in RCC is
written as 1, but is not held in reset.
"""

from collections.abc import Callable
from enum import Enum, auto
from functools import partial

from dlpemu.common.values import US, show_quantity
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.flash import Flash
from dlpemu.emulator.masters.stm32f405.pwr import Power
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405 import (
    HIGHEST_HZ,
    HSI_HZ,
    LSE_HZ,
    LSI_HZ,
    MHZ,
    PLL_FACTORS,
    PLL_INPUT_HZ,
    VCO_HZ,
)
from dlpemu.regmaps.stm32f405.registers import DATA_SHEET, RCC, cite

_HSI, _HSE, _PLL = range(3)
_BUSES = ("AHB1", "AHB2", "AHB3", "APB1", "APB2")
_AHB_DIVIDERS = (*[1] * 8, 2, 4, 8, 16, 64, 128, 256, 512)
_APB_DIVIDERS = (1, 1, 1, 1, 2, 4, 8, 16)
_RESET_FLAGS = RCC.mask("LPWRRSTF", "WWDGRSTF", "IWDGRSTF", "SFTRSTF", "PORRSTF", "PINRSTF", "BORRSTF")
# By the cause of a reset
_FLAG_OF = {"brown-out": "BORRSTF", "software": "SFTRSTF", "watchdog": "IWDGRSTF", "window watchdog": "WWDGRSTF"}
_LPENR_BITS = {bus: RCC.registers.by_name[f"{bus}LPENR"].reset for bus in _BUSES}  # each that exists starts as 1
_RTC_FROM_HSE = 3
_USUAL_CRYSTAL = 8 * MHZ
_LONGEST_TOO_FAST = 20 * US  # assumed: for which an idle bus may be, while start-up code goes on to set its divider


class Clocks(Enum):
    """Which of the enabled clocks run."""

    ALL = auto()
    IN_SLEEP = auto()
    NONE = auto()


class Rcc(Peripheral):
    def __init__(
        self, soc: Soc, unit: Unit, flash: Flash, power: Power, reset_one: Callable[[Peripheral], None]
    ) -> None:
        super().__init__(soc, unit)
        self.peripherals: list[Peripheral] = []
        self._flash, self._power, self._reset_one = flash, power, reset_one
        self._source, self._pll_hz, self._hclk = _HSI, 0.0, 0.0
        self._running = Clocks.ALL
        self._too_fast: dict[str, str] = {}  # by bus: the finding that it has earned, unless that is soon mended
        self._too_fast_timer = self.timer(self.report_fast_buses)
        for name in ("CR", "CFGR", *(f"{bus}{kind}" for bus in _BUSES for kind in ("ENR", "LPENR"))):
            self.on_write(name, lambda _: self._update())
        for name in (f"{bus}RSTR" for bus in _BUSES):
            self.on_write(name, lambda _: self._reset_peripherals())
        self.on_write("PLLCFGR", self._write_pllcfgr, stores=False)
        self.on_write("CIR", self._write_cir)
        self.on_write("BDCR", self._write_bdcr, stores=False)
        self.on_write("CSR", self._write_csr, stores=False)

    def reset_by(self, cause: str) -> None:
        flags, backup = self.whole("CSR") & _RESET_FLAGS, self.whole("BDCR")
        self.reset()
        if cause != "power":
            self.store("CSR", flags)
            self.store("BDCR", backup)
        if cause == "brown-out":  # 7.1.2: a power reset too, so the earlier flags go
            self.store("CSR", 0)
        if flag := _FLAG_OF.get(cause):
            self.regs[flag] = self.regs["PINRSTF"] = 1  # every such reset pulls NRST low
        self._source, self._pll_hz = _HSI, 0.0
        self.run(Clocks.ALL)

    def run(self, clocks: Clocks) -> None:
        regs, self._running = self.regs, clocks
        if clocks is Clocks.NONE:  # 5.3.4: the oscillators stop, and only HSI starts again
            regs["HSEON"] = regs["PLLON"] = regs["PLLI2SON"] = 0
            regs["SW"] = self._source = _HSI
        self._update()

    def report_fast_buses(self) -> None:
        for bus in list(self._too_fast):
            self._report_fast_bus(bus)

    def _write_cir(self, _: int) -> None:
        if self.regs["INTERRUPT_ENABLES"]:
            self.unmodelled("an interrupt for a clock that is ready")

    def _write_pllcfgr(self, value: int) -> None:
        regs = self.regs
        if not regs["PLLON"]:
            shared = regs["PLLM"], regs["PLLSRC"]
            self.store("PLLCFGR", value)
            if regs["PLLI2SON"]:
                regs["PLLM"], regs["PLLSRC"] = shared

    def _write_bdcr(self, value: int) -> None:
        regs = self.regs
        if self._power.regs["DBP"]:
            chosen = regs["RTCSEL"]
            self.store("BDCR", value)
            regs["LSERDY"], regs["RTCSEL"] = regs["LSEON"], chosen or regs["RTCSEL"]
            if regs["BDRST"]:
                self.store("BDCR", 0)
                regs["BDRST"] = 1
                self._power.reset_backup_domain()
                self._reset_one(next(each for each in self.peripherals if each.name == "RTC"))
            self._update()

    def _write_csr(self, value: int) -> None:
        flags = self.whole("CSR") & _RESET_FLAGS
        self.store("CSR", value & ~_RESET_FLAGS)
        if not self.regs["RMVF"]:
            self.store("CSR", self.whole("CSR") | flags)
        self.regs["RMVF"], self.regs["LSIRDY"] = 0, self.regs["LSION"]
        self._update()

    def _reset_peripherals(self) -> None:
        for peripheral in self.peripherals:
            gate = peripheral.unit.gate
            can_be_reset = peripheral.name != "BKPSRAM"  # it has a clock enable, but no reset
            if gate and can_be_reset and self.regs[f"{gate[0]}RSTR"] >> gate[1] & 1:
                self._reset_one(peripheral)

    def _update(self) -> None:
        regs = self.regs
        pll_source = _HSE if regs["PLLSRC"] else _HSI
        regs[("HSION", "HSEON", "PLLON")[self._source]] = 1  # what is in use cannot be stopped
        if self._source == _PLL:
            regs[("HSION", "HSEON")[pll_source]] = 1
        ready = [regs["HSION"], regs["HSEON"], 0, 0]
        if not (regs["PLLON"] and ready[pll_source]):
            self._pll_hz = 0.0
        elif not self._pll_hz:
            self._pll_hz = self._lock_pll(self._crystal() if pll_source == _HSE else HSI_HZ)
        ready[_PLL] = int(self._pll_hz > 0)
        regs["HSIRDY"], regs["HSERDY"], regs["PLLRDY"] = ready[:3]
        regs["PLLI2SRDY"] = regs["PLLI2SON"]
        if ready[regs["SW"]]:
            self._source = regs["SW"]
        regs["SWS"] = self._source
        self._distribute({_HSI: HSI_HZ, _PLL: self._pll_hz}.get(self._source) or self._crystal())

    def _lock_pll(self, input_hz: float) -> float:
        reference = input_hz / max(1, self.regs["PLLM"])
        vco = reference * max(1, self.regs["PLLN"])
        for name, (low, high) in PLL_FACTORS.items():
            if not low <= self.regs[name] <= high:
                message = f"{name} is {self.regs[name]}; it takes {low} to {high}"
                self.soc.violation("clock-range", message, cite("7.3.2"))
        self._check("the PLL's input", reference, *PLL_INPUT_HZ, f"{DATA_SHEET}, 6.3.10")
        self._check("the PLL's VCO", vco, *VCO_HZ, cite("7.3.2"))
        return vco / (2 * self.regs["PLLP"] + 2)

    def _crystal(self) -> float:
        """Give HSE's rate: the board file's, or 8 MHz, or what gives the PLL 1 MHz where 8 would give it too little."""
        if self.soc.wiring.crystal:
            return self.soc.wiring.crystal
        hz = max(_USUAL_CRYSTAL, self.regs["PLLM"] * MHZ if self.regs["PLLSRC"] else 0)
        self.soc.notice("crystal", f"the crystal is taken to be {_hz(hz)}; give `crystal` under [mcu]")
        return hz

    def _rtc_hz(self) -> float:
        regs = self.regs
        if not regs["RTCEN"]:
            return 0
        if regs["RTCSEL"] == _RTC_FROM_HSE:
            return self._crystal() / regs["RTCPRE"] if regs["HSERDY"] and regs["RTCPRE"] > 1 else 0
        return (0, LSE_HZ * regs["LSERDY"], LSI_HZ * regs["LSIRDY"])[regs["RTCSEL"]]

    def _distribute(self, sysclk: float) -> None:
        regs = self.regs
        hclk = sysclk / _AHB_DIVIDERS[regs["HPRE"]]
        dividers = {"APB1": _APB_DIVIDERS[regs["PPRE1"]], "APB2": _APB_DIVIDERS[regs["PPRE2"]]}
        self._check("SYSCLK", sysclk, 0, HIGHEST_HZ["SYSCLK"], cite("7.2"))
        enabled = {bus: regs[f"{bus}ENR"] for bus in _BUSES}
        in_sleep = {bus: enabled[bus] & (regs[f"{bus}LPENR"] | ~_LPENR_BITS[bus]) for bus in _BUSES}
        self.soc.cpu.report_sleep(in_sleep != enabled)
        running = {Clocks.ALL: enabled, Clocks.IN_SLEEP: in_sleep, Clocks.NONE: dict.fromkeys(_BUSES, 0)}[self._running]
        for peripheral in self.peripherals:
            unit, hz, is_on = peripheral.unit, hclk, True
            if unit.gate:
                bus, bit = unit.gate
                hz, is_on = hclk / dividers.get(bus, 1), bool(running[bus] >> bit & 1)
                if unit.block.kind == "timer" and dividers[bus] > 1:
                    hz *= 2
                if is_on and not unit.block.kind:
                    self.soc.unmodelled(unit.name)
            elif unit.name == "RTC":
                hz = self._rtc_hz()
            elif unit.name == "DWT":
                is_on = self._running is not Clocks.NONE
            if (hz, is_on) != (peripheral.hz, peripheral.is_clocked):
                peripheral.set_clock(hz, is_on)
        for bus, divider in dividers.items():
            self._check_bus(bus, hclk / divider)
        if self._running is Clocks.NONE:
            hclk = 0
        if hclk != self._hclk:
            self._hclk = self._power.hclk = hclk
            self.soc.cpu.set_clock(hclk)
            self._flash.check_latency()
            self._power.check_scale()

    def _check_bus(self, bus: str, hz: float) -> None:
        """Hold a bus to its limit. One that is too fast only briefly, with nothing using it, gets a warning."""
        if round(hz) > HIGHEST_HZ[bus]:
            self._too_fast[bus] = f"{bus} is {_hz(hz)}; it takes 0 Hz to {_hz(HIGHEST_HZ[bus])}"
            self._watch_bus(bus, partial(self._report_fast_bus, bus))
        elif message := self._too_fast.pop(bus, ""):
            self._watch_bus(bus, None)
            self.soc.warning("clock-range-brief", f"for a moment, while nothing uses it, {message}", cite("7.2"))
        self._too_fast_timer.run_while(bool(self._too_fast), _LONGEST_TOO_FAST)

    def _report_fast_bus(self, bus: str) -> None:
        self._watch_bus(bus, None)
        self.soc.violation("clock-range", self._too_fast.pop(bus), cite("7.2"))

    def _watch_bus(self, bus: str, on_use: Callable[[], None] | None) -> None:
        for peripheral in self.peripherals:
            if peripheral.unit.gate and peripheral.unit.gate[0] == bus:
                peripheral.on_use = on_use

    def _check(self, what: str, hz: float, low: float, high: float, source: str) -> None:
        if not low <= round(hz) <= high:
            self.soc.violation("clock-range", f"{what} is {_hz(hz)}; it takes {_hz(low)} to {_hz(high)}", source)


def _hz(hz: float) -> str:
    return show_quantity(hz, "Hz")
