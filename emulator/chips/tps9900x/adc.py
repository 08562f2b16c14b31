"""The ADC and its end of the AD3 link (sections 5.7 and 6.3.3, register 0x0D)."""

from collections.abc import Callable
from functools import partial

from dlpemu.emulator.chips.tps9900x.illumination import Illumination
from dlpemu.emulator.chips.tps9900x.options import Tps9900xOptions
from dlpemu.emulator.chips.tps9900x.sequencer import Sequencer
from dlpemu.emulator.chips.tps9900x.supplies import Supplies
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import Signal
from dlpemu.protocols import ad3
from dlpemu.regmaps import adc
from dlpemu.regmaps.adc import Channel
from dlpemu.regmaps.tps9900x import DATA_SHEET

# A bad command's bit of 0x0D, and the code that the next result carries for it.
_FAULTS = {
    "stop bit": ("AD3_STOP_BIT_ERROR", "PREVIOUS_STOP_BIT"),
    "parity": ("AD3_PARITY_ERROR", "PREVIOUS_PARITY"),
    "command": ("AD3_COMMAND_ERROR", "PREVIOUS_MISMATCH"),
    "timing": ("ADC_TIMELINE_ERROR", "TIMING"),
}
_FILTERED = ("TIA1_FILTERED", "TIA2_FILTERED")
_CLIPPED_FLAGS = (  # for the first and the second sample of a command
    {"SATURATED": "CH1_SATURATED", "UNDERFLOW": "CH1_UNDERFLOW"},
    {"SATURATED": "CH2_SATURATED", "UNDERFLOW": "CH2_UNDERFLOW"},
)


def _clipping(code: int) -> str:
    if code >= adc.CODES:
        return "SATURATED"
    return "UNDERFLOW" if code < adc.LOWEST_VALID else ""


class Adc(Saved):
    SAVED = ("samples", "results", "error", "filtered")

    def __init__(
        self,
        chip: Chip,
        options: Tps9900xOptions,
        supplies: Supplies,
        sequencer: Sequencer,
        illumination: Illumination,
        temperature: Signal[float],
        seq_clk: Signal[float],
    ) -> None:
        self._chip = chip
        self._options = options
        self._supplies = supplies
        self._sequencer = sequencer
        self._seq_clk = seq_clk
        self._illumination = illumination
        self._temperature = temperature
        self.samples: list[list[int]] = []  # channel and code, in the sample-and-holds
        self._link = chip.map.derived(ad3.Link)
        self._channels = chip.map.derived(adc.channels)
        self._is_assumed = any(chip.map.frames[name].source.kind == "assumed" for name in ("command", "result"))
        self._sense_gain = chip.map.share("sense_gain")
        self.results = b""
        self.error = "NONE"
        self.filtered: dict[str, int] = {}  # the last code of each low-bandwidth channel
        for n in range(2, 8):
            chip.input(f"ADC_IN{n}", 1.2 if n == 2 else 0.8)
        self._inputs = [self._input(name) for name in adc.NAMES]
        self._stuck = chip.breakable("adc_stuck", "the ADC reads mid-scale on every channel")
        self._timer = chip.timer("adc", self._finish)
        chip.ad3_port("ad3", self._exchange, source="DLPC230-Q1 data sheet, 6.20")

    def reset(self) -> None:
        self.samples = []
        self.results = b""
        self.error = "NONE"
        self._timer.cancel()

    def _exchange(self, packet: bytes) -> bytes:
        chip = self._chip
        if not (self._sequencer.reset_z.value and self._seq_clk.value > 0):
            return b""
        if self._is_assumed and not chip.circuit.findings.muted:
            chip.notice("ad3")
        results = self.results
        self.results = b""
        if not packet:
            return results
        numbers, fault = self._link.parse_command(packet)
        if self._timer.running:
            fault = "timing"
        if fault:
            flag, self.error = _FAULTS[fault]
            chip.violation(
                "ad3",
                f"the AD3 command {packet[:4].hex().upper()}h was dropped for its {fault}",
                f"{DATA_SHEET}, 6.5.2; the packet is {chip.map.frames['command'].source}",
            )
            self._flag(flag)
        else:
            self._illumination.optics.catch_up()
            self.samples = [[number, self._sample(number)] for number in numbers]
            self._timer.start(self._link.conversion_time(len(numbers)))
        return results

    def _finish(self) -> None:
        for n, (channel, code) in enumerate(self.samples):
            clipped = _clipping(code)
            self.results += self._link.result(
                channel, code, clipped if clipped and self.error == "NONE" else self.error
            )
            if clipped:
                self._flag(_CLIPPED_FLAGS[n][clipped])
        self.samples = []
        self.error = "NONE"

    def _flag(self, name: str) -> None:
        if not self._chip.regs[name]:
            self._chip.regs[name] = 1
            self._chip.settle()

    def _sample(self, number: int) -> int:
        channel = self._channels[number]
        if number == 0:
            channel = Channel(
                0, channel.name, self._chip.regs.quantity("SENSE_GAIN") * self._sense_gain, channel.offset
            )
        if not self._supplies.feed_the_adc:
            return 0
        code = adc.CODES // 2 if self._stuck.value else channel.code(self._inputs[number]())
        if channel.name in _FILTERED and self.filtered.get(channel.name) != code:
            self.filtered[channel.name] = code
            self._chip.circuit.wake_pollers()  # the filter is still moving, though no signal is
        return code

    def _input(self, name: str) -> Callable[[], float]:
        """What gives a channel's volts."""
        figure, light = self._chip.map.figure, self._illumination
        match name.removesuffix("_MONITOR"):
            case "TIA1_FILTERED":
                return lambda: light.tia1.filtered
            case "TIA2_FILTERED":
                return lambda: light.tia2.filtered
            case "LS_SENSE":
                return lambda: (light.amps.value + light.shunt_amps) * self._options.sense_resistor
            case "ADC_VREF":
                return partial(figure, "adc_vref")
            case "DIE_TEMP1" | "DIE_TEMP2":
                offset, slope = figure("die_sensor_offset"), figure("die_sensor_slope")
                return lambda: offset + slope * self._temperature.value
            case "ILIM_DAC":
                return lambda: light.ilim_dac
            case "PHOTO_DAC":
                return lambda: light.photo_dac
            case "OVERBRIGHT_DAC":
                return lambda: light.overbright_dac
            case "UNUSED":
                return lambda: 0.0
            case "BANDGAP":
                return partial(figure, "bandgap")
            case pin:
                signal = self._chip.own_signal(pin)
                return lambda: signal.value
