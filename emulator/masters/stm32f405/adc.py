"""The ADCs' regular conversions: single, scanned and continuous, started by software or a timer. RM0090 chapter 13.

Assumed: the converter is ideal and needs no time to settle, and takes its input as the conversion ends. An input that
is connected to nothing reads 0. ADCRST in RCC resets only ADC1.
"""

from collections.abc import Mapping

from dlpemu.common.values import SECOND, show_quantity
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.dma import Requests
from dlpemu.emulator.masters.stm32f405.gpio import Port, find_pins
from dlpemu.emulator.masters.stm32f405.timers import Timer
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405.adc import (
    ADC,
    CHANNEL_PINS,
    HIGHEST_HZ,
    INTERNAL_CHANNELS,
    SAMPLING_CYCLES,
    TRIGGERS,
    VDDA,
)
from dlpemu.regmaps.stm32f405.registers import DATA_SHEET, cite

_LEFT_OUT = {"an injected conversion": ("JSWSTART", "JEXTEN", "JAUTO"), "the discontinuous mode": ("DISCEN",)}


class AdcCommon(Peripheral):
    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self.on_write("CCR", self._write_ccr)

    def _write_ccr(self, _: int) -> None:
        if self.regs["MULTI"]:
            self.unmodelled("the dual or triple mode")


class Adc(Peripheral):
    def __init__(
        self,
        soc: Soc,
        unit: Unit,
        common: AdcCommon,
        ports: Mapping[str, Port],
        timers: Mapping[str, Timer],
        requests: Requests,
    ) -> None:
        super().__init__(soc, unit)
        self._common, self._triggers, self._requests = common, timers, requests
        self._pins = find_pins(ports, CHANNEL_PINS[self.name])
        self._timer = self.timer(self._end_conversion)
        self._trigger: Timer | None = None
        self._rank = 0  # in the sequence
        self._is_unread = False  # DR
        self._has_ended_dma = False  # without DDS, from a stream's last item until DMA is set anew
        self.on_write("SR", self._write_sr, stores=False)
        self.on_write("CR1", self._write_cr1)
        self.on_write("CR2", self._write_cr2, stores=False)
        self.on_read("DR", self._read_dr, lambda: not (self._is_unread or self.regs["EOC"]))

    def reset(self) -> None:
        super().reset()
        self._is_unread = self._has_ended_dma = False
        self._listen()
        self._update()

    def may_interrupt(self) -> bool:
        return super().may_interrupt() or self._trigger is not None

    def _write_sr(self, value: int) -> None:
        self.regs["SR"] &= value
        self._is_unread &= bool(ADC.field("EOC", value))
        self._update()

    def _write_cr1(self, _: int) -> None:
        self.report_left_out(_LEFT_OUT)
        self._update()

    def _write_cr2(self, value: int) -> None:
        regs = self.regs
        was_on, had_dma = regs["ADON"], regs["DMA"]
        self.store("CR2", value)
        self.report_left_out(_LEFT_OUT)
        regs["SWSTART"] = regs["JSWSTART"] = 0
        if regs["DMA"] and not had_dma:
            self._is_unread = self._has_ended_dma = False
        if not regs["ADON"]:
            self._timer.cancel()
        elif ADC.field("SWSTART", value) and was_on:  # 13.13.3: it can be set only once ADON is
            self._start()
        self._listen()
        self._update()

    def _read_dr(self) -> None:
        self.regs["EOC"], self._is_unread = 0, False
        if self._requests.items_left(self.name) == 1 and not self.regs["DDS"]:
            self._has_ended_dma = True
        self._update()

    def _listen(self) -> None:
        regs, trigger = self.regs, None
        if regs["ADON"] and regs["EXTEN"] and regs["EXTSEL"] in TRIGGERS:
            trigger = self._triggers[TRIGGERS[regs["EXTSEL"]]]
        elif regs["ADON"] and regs["EXTEN"]:
            self.unmodelled("a trigger other than a timer's TRGO")
        if trigger is not self._trigger:
            for timer in filter(None, (self._trigger, trigger)):
                timer.listen(self._start, is_listening=timer is trigger)
            self._trigger = trigger

    # Converting

    @property
    def _adcclk(self) -> float:
        return self.hz / (2 * self._common.regs["ADCPRE"] + 2)

    @property
    def _bits(self) -> int:
        return 12 - 2 * self.regs["RES"]

    @property
    def _channel(self) -> int:
        register, place = divmod(self._rank, 6)
        return self.regs[("SQ1_TO_6", "SQ7_TO_12", "SQ13_TO_16")[register]] >> 5 * place & 0x1F

    def _start(self) -> None:
        if self._timer.running or self.regs["OVR"] or not self.is_clocked:
            return
        if round(self._adcclk) > HIGHEST_HZ:
            hz, limit = show_quantity(self._adcclk, "Hz"), show_quantity(HIGHEST_HZ, "Hz")
            self.soc.violation("clock-range", f"ADCCLK is {hz}; it takes up to {limit}", f"{DATA_SHEET}, 6.3.21")
        self._convert(rank=0)
        self._update()

    def _convert(self, rank: int) -> None:
        regs, self._rank = self.regs, rank
        regs["STRT"] = 1
        sampling = (regs["SMPR1"] << 30 | regs["SMPR2"]) >> 3 * self._channel & 7
        self._timer.start((SAMPLING_CYCLES[sampling] + self._bits) * SECOND / self._adcclk)

    def _end_conversion(self) -> None:
        regs = self.regs
        if self._is_unread and (regs["EOCS"] or (regs["DMA"] and not self._has_ended_dma)):
            regs["OVR"] = 1  # 13.8.1 and 13.8.2: the result is lost, and it waits for the next start
        else:
            self._store_result(self._channel)
            is_last = not regs["SCAN"] or self._rank >= regs["L"]
            regs["EOC"] |= is_last or regs["EOCS"]
            if regs["CONT"] or not is_last:
                self._convert(0 if is_last else self._rank + 1)
        self._update()

    def _store_result(self, channel: int) -> None:
        regs, bits = self.regs, self._bits
        code = min(max(0, round(self._volts(channel) / VDDA * (1 << bits))), (1 << bits) - 1)
        if regs["AWDEN"] and (not regs["AWDSGL"] or regs["AWDCH"] == channel):
            regs["AWD"] |= not regs["LT"] <= code << (12 - bits) <= regs["HT"]
        regs["DATA"] = code << ((8 if bits == 6 else 16) - bits) if regs["ALIGN"] else code
        self._is_unread = True

    def _volts(self, channel: int) -> float:
        if channel < len(self._pins):
            port, number = self._pins[channel]
            pin, signal = port.pin_name(number), port.signal_on(number)
            if not signal:
                return self._float(channel, f"{pin} is wired to nothing under [mcu.pins]")
            if not port.is_analog(number):
                self._warn(channel, f"{pin} is not in analog mode")
            self.soc.wires.count_use()
            volts = self.soc.wires.measure(signal)
            if not 0 <= volts <= VDDA:
                self._warn(channel, f"{signal} is outside 0 V to {show_quantity(VDDA, 'V')}")
            return volts
        if self.name != "ADC1" or channel not in INTERNAL_CHANNELS:
            return self._float(channel, "it has no such channel")
        switch, volts = INTERNAL_CHANNELS[channel]
        return volts if self._common.regs[switch] else self._float(channel, f"{switch} is clear in ADC_CCR")

    def _float(self, channel: int, why: str) -> float:
        self._warn(channel, why)
        return 0

    def _warn(self, channel: int, why: str) -> None:
        self.soc.warning("adc-input", f"{self.name} converted channel {channel}, but {why}", cite("13.3.3"))

    def _update(self) -> None:
        regs = self.regs
        self._common.regs[self.name] = self.whole("SR")
        self.interrupt(any(regs[flag] and regs[f"{flag}IE"] for flag in ("EOC", "AWD", "OVR")))
        self._requests.set(
            self.name, bool(self._is_unread and regs["DMA"] and not (regs["OVR"] or self._has_ended_dma))
        )
