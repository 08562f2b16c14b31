"""The STM32F405's peripherals, and how they are joined.

Source: ST's reference manual RM0090, revisions 18 and 22. Each module says what it assumes where that is silent.
"""

from collections.abc import Callable

from dlpemu.emulator.masters.mcu.addresses import AddressMap
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.adc import Adc, AdcCommon
from dlpemu.emulator.masters.stm32f405.can import Can
from dlpemu.emulator.masters.stm32f405.crc import Crc
from dlpemu.emulator.masters.stm32f405.dma import Controller, Requests, Stream
from dlpemu.emulator.masters.stm32f405.dwt import CycleCounter
from dlpemu.emulator.masters.stm32f405.exti import Exti
from dlpemu.emulator.masters.stm32f405.flash import Flash
from dlpemu.emulator.masters.stm32f405.gpio import Port
from dlpemu.emulator.masters.stm32f405.i2c import I2c
from dlpemu.emulator.masters.stm32f405.iwdg import Watchdog
from dlpemu.emulator.masters.stm32f405.low_power import LowPower
from dlpemu.emulator.masters.stm32f405.pwr import BackupSram, Power
from dlpemu.emulator.masters.stm32f405.rcc import Rcc
from dlpemu.emulator.masters.stm32f405.rtc import Rtc
from dlpemu.emulator.masters.stm32f405.spi import Spi
from dlpemu.emulator.masters.stm32f405.syscfg import Syscfg
from dlpemu.emulator.masters.stm32f405.timers import Timer
from dlpemu.emulator.masters.stm32f405.trace import Trace
from dlpemu.emulator.masters.stm32f405.usart import Usart
from dlpemu.emulator.masters.stm32f405.wwdg import WindowWatchdog
from dlpemu.regmaps.mcu import CAN, I2C, SPI, UART, Unit
from dlpemu.regmaps.stm32f405 import APB1, APB2, POWER_DOWN_RESET_VOLTS

_OUTLIVE_A_RESET = ("RTC", "BKPSRAM", "DBGMCU")


class Stm32f405:
    def __init__(self, soc: Soc, addresses: AddressMap) -> None:
        self._addresses, self._requests = addresses, Requests()
        units, requests = soc.part.units, self._requests
        flash, syscfg = Flash(soc, units["FLASH"]), Syscfg(soc, units["SYSCFG"])
        exti = Exti(soc, units["EXTI"], syscfg)
        ports = {name: Port(soc, units[name], exti) for name in soc.part.units_of("gpio")}
        self._ports = ports.values()
        dmas = {name: Controller(soc, units[name]) for name in soc.part.units_of("dma")}
        power = self._power = Power(soc, units["PWR"])
        self._rcc = Rcc(soc, units["RCC"], flash, power, self._reset_one)
        self._rtc = Rtc(soc, units["RTC"], power, exti)
        timers = {name: Timer(soc, units[name], ports) for name in soc.part.units_of("timer")}
        adc_common, can1 = AdcCommon(soc, units["ADC"]), Can(soc, units["CAN1"], ports)
        singles = (self._rcc, flash, power, syscfg, exti, self._rtc, adc_common, can1)
        built: dict[str, Peripheral] = {**{each.name: each for each in singles}, **ports, **dmas, **timers}
        models: dict[str, Callable[[Unit], Peripheral]] = {
            SPI: lambda unit: Spi(soc, unit, ports, requests),
            I2C: lambda unit: I2c(soc, unit, ports, requests),
            UART: lambda unit: Usart(soc, unit, ports, requests),
            "dma stream": lambda unit: Stream(soc, unit, dmas[unit.name[:4]], requests, addresses),
            CAN: lambda unit: Can(soc, unit, ports, master=can1),
            "adc": lambda unit: Adc(soc, unit, adc_common, ports, timers, requests),
            "crc": lambda unit: Crc(soc, unit),
            "window watchdog": lambda unit: WindowWatchdog(soc, unit),
            "watchdog": lambda unit: Watchdog(soc, unit),
            "backup SRAM": lambda unit: BackupSram(soc, unit, power),
            "trace": lambda unit: Trace(soc, unit),
            "cycle counter": lambda unit: CycleCounter(soc, unit),
        }
        for unit in units.values():
            if unit.name not in built:
                model = models.get(unit.block.kind)
                built[unit.name] = model(unit) if model else Peripheral(soc, unit)
            for word in built[unit.name].words.values():
                word.takes_copies = unit.base in APB1 or unit.base in APB2
        self._peripherals = self._rcc.peripherals = [each for each in built.values() if each is not self._rcc]
        self._low_power = LowPower(soc, self._rcc, power, exti, built["DBGMCU"], self._cut_power)
        addresses.add(built.values())

    def reset(self, cause: str) -> None:
        for peripheral in self._peripherals:
            if cause == "power" or peripheral.name not in _OUTLIVE_A_RESET:
                self._reset_one(peripheral)
        self._power.regs["WUF"] = cause == "standby"
        self._power.regs["SBF"] &= cause not in ("power", "brown-out")
        if cause == "power":
            self._power.reset_backup_domain()
        self._rtc.reset_interface()
        self._low_power.reset()
        self._rcc.reset_by(cause)

    def lose_power(self) -> None:
        for port in self._ports:
            port.lose_power()
        self.reset("brown-out")

    def reset_after(self, volts: float) -> str:
        """Assumed: VBAT is tied to VDD, and the option bytes have turned the brown-out reset on."""
        return "power" if volts < POWER_DOWN_RESET_VOLTS else "brown-out"

    def settle(self) -> None:
        if self._requests.raised:
            self._requests.serve()

    def sleep(self, is_deep: bool) -> None:
        self._low_power.sleep(is_deep)

    def wake(self) -> None:
        self._low_power.wake()

    def finish(self) -> None:
        self._rcc.report_fast_buses()
        for peripheral in self._peripherals:
            if isinstance(peripheral, Usart):
                peripheral.drain()

    def _cut_power(self) -> None:
        """Lose what Standby loses."""
        kept = {"RTC", "DBGMCU", "PWR", "IWDG", *(["BKPSRAM"] if self._power.regs["BRE"] else [])}
        for peripheral in self._peripherals:
            if peripheral.name not in kept:
                self._reset_one(peripheral)

    def _reset_one(self, peripheral: Peripheral) -> None:
        peripheral.reset()
        self._addresses.clear(peripheral.unit)


FAMILY = Stm32f405
