"""ADC samples over AD3: one on request, or each frame's slots; and the photo feedback monitor that reads them."""

from collections.abc import Callable
from functools import cached_property

from dlpemu.emulator.chips.dlpc230.block import GUIDE, Block
from dlpemu.emulator.chips.dlpc230.firmware.dmd import Dmd
from dlpemu.emulator.chips.dlpc230.firmware.leds import Leds
from dlpemu.emulator.chips.dlpc230.firmware.pmic import Pmic
from dlpemu.emulator.chips.dlpc230.firmware.settings import Settings
from dlpemu.emulator.chips.dlpc230.hardware.host_port import HostPort
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.emulator.core.firmware.marks import handles, step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.protocols import ad3
from dlpemu.regmaps import adc
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc230.layouts import ADC_SLOTS, adc_counts

_NO_RESULT: Values = {"value": 0, "error": "NONE", "reached": False}
_FOLLOW_THE_LIGHT = ("LS_SENSE", "ADC_IN1", "ILIM_DAC", "PHOTO_DAC", "TIA")  # how those channels' names begin


class Sampler(Block):
    SAVED = ("slot", "converting", "pending", "latest", "dark_frames", "light_only")
    poll_again: Callable[[], None]

    def __init__(
        self,
        chip: Chip,
        pins: Pins,
        status: Status,
        host_port: HostPort,
        thread: Thread,
        settings: Settings,
        dmd: Dmd,
        pmic: Pmic,
        leds: Leds,
    ) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.host_port = host_port
        self.thread = thread
        self.settings = settings
        self.dmd = dmd
        self.pmic = pmic
        self.leds = leds
        self._outlet = self.chip.outlet("pmic_ad3", "ad3")
        pairs = [slot.partition(":") for slot in self.options.adc_slots]
        self._slots = [(adc.NAMES.index(channel), colour) for channel, _, colour in pairs]
        self._current_slots = [n for n, (channel, _, colour) in enumerate(pairs) if channel == "LS_SENSE" and colour]
        of_light = [":" in slot or slot.startswith(_FOLLOW_THE_LIGHT) for slot in self.options.adc_slots]
        self._light_slots = max((n + 1 for n, follows in enumerate(of_light) if follows), default=0)  # up to the last
        self._dark = adc_counts(adc.NAMES.index("TIA1"), self.map.figure("photodiode_dark"))
        self._timer = self.chip.timer("slot", self._sample)

    def reset(self) -> None:
        self.slot = self.dark_frames = 0
        self.converting = False
        self.latest = [_NO_RESULT] * len(self._slots)
        self.pending = list(self.latest)
        self._timer.cancel()
        self.forget()

    def forget(self) -> None:
        self.light_only = False  # this sweep lets the slots after the light's pass, and they keep their results

    @cached_property
    def _link(self) -> ad3.Link:
        return ad3.Link(self.pmic.access.map)

    @cached_property
    def _channels(self) -> tuple[adc.Channel, ...]:
        return adc.channels(self.pmic.access.map)

    @cached_property
    def _slot_time(self) -> int:
        return self._link.conversion_time(1) + self.map.time("adc_margin")

    @property
    def frame_count(self) -> int:
        return self.clock.now // self.pmic.frame_time

    def fetch(self, channel: int) -> Values:
        """A finished conversion, scaled as the host gets it."""
        result = self._link.parse_result(self._outlet.transfer(b""), channel)
        volts = self._channels[channel].volts(result.code)
        return {"value": adc_counts(channel, volts), "error": result.error}

    @step("convert")
    def step_convert(self, channel: int) -> int:
        self._outlet.transfer(self._link.command(channel))
        return self._slot_time

    @handles("read_adc_channel")
    def on_read_adc_channel(self, values: Values) -> None:
        self.thread.then(Step(self.step_convert, values["channel"]), Step(self.step_report_channel, values["channel"]))

    @step("report_channel")
    def step_report_channel(self, channel: int) -> None:
        self.host_port.answer("read_adc_channel", self.fetch(channel) | {"channel": channel})

    @handles("read_adc_measurements")
    def on_read_adc_measurements(self, values: Values) -> Values:
        wanted = range(values["first"], values["first"] + values["count"])
        if wanted.stop > ADC_SLOTS:
            raise Refused("OUT_OF_RANGE", f"there are {ADC_SLOTS} ADC slots", GUIDE)
        records = [
            {key: self.latest[n][key] for key in ("value", "error")} if n < len(self.latest) else {"unassigned": 1}
            for n in wanted
        ]
        return {"frame": self.frame_count & 0xFF, "records": records}

    def sweep(self, light_only: bool, first: int = 0) -> None:
        """Sample this frame's slots, from that one on."""
        if self.dmd.running and first <= len(self._slots) and not self._timer.running:
            self.pending = list(self.latest)
            self.light_only = light_only
            self._go_to(first, self._elapsed if first else 0)

    def sample_all_slots(self) -> None:
        """Sample the rest of this sweep in full, for more than the light has changed."""
        is_skipping = self.light_only and self.slot == len(self._slots) and not self.converting
        self.light_only = False
        if is_skipping and self._timer.running:
            self._go_to(min(self.next_slot, len(self._slots)), self._elapsed)

    @property
    def next_slot(self) -> int:
        """The first that is still to come in this frame."""
        return self._elapsed // self._slot_time + 1

    @property
    def _elapsed(self) -> int:
        return self.clock.now % self.pmic.frame_time

    def _go_to(self, slot: int, elapsed: int) -> None:
        self.slot = slot
        self.converting = False
        self._timer.start(max(0, slot * self._slot_time - elapsed))

    def _sample(self) -> None:
        leds = self.leds
        if self.converting:
            channel, colour = self._slots[self.slot - 1]
            result = self.pending[self.slot - 1] = self.fetch(channel)
            result["reached"] = bool(colour) and not self.pins.comp_out.value
        self.converting = self.dmd.running and self.slot < len(self._slots)
        if self.converting and self.light_only and self.slot >= self._light_slots:
            self._go_to(len(self._slots), self.slot * self._slot_time)
            return
        if self.converting:
            channel, colour = self._slots[self.slot]
            if colour and leds.lit:
                leds.strobe(colour)
            self.slot += 1
            self._timer.start(self.step_convert(channel))
            return
        self.latest = list(self.pending)
        leds.no_current = leds.lit and not leds.discontinuous and self._finds_no_current()
        leds.drive_pins()
        if not self.pins.processor_hung.value:
            self._check_photodiode()

    def _finds_no_current(self) -> bool:
        """Open LEDs give no light. The photo feedback monitor wants full current, so it misses them."""
        currents = [self.latest[slot] for slot in self._current_slots]
        none_flows = all(sample["error"] == "UNDERFLOW" and not sample["reached"] for sample in currents)
        return self.options.product == "hud" and bool(currents) and none_flows

    def _check_photodiode(self) -> None:
        by_slot = dict(zip(self.options.adc_slots, self.latest, strict=True))
        pairs = [(by_slot.get(f"LS_SENSE:{colour}"), by_slot.get(f"TIA1:{colour}")) for colour in "RGB"]
        watching = (
            self.options.product == "hud" and self.leds.lit and self.settings.applied["drive_mode"]["photo_feedback"]
        )
        dark = watching and all(self._is_dark(amps, light) for amps, light in pairs)
        self.dark_frames = self.dark_frames + 1 if dark else 0
        self.status.watch("PHOTODIODE_DISCONNECTED", self.dark_frames >= self.options.photodiode_frames, fatal=True)
        if dark:
            self.poll_again()

    def _is_dark(self, amps: Values | None, light: Values | None) -> bool:
        """Whether one LED's samples show it driven, and no light seen."""
        if not amps or not light or light["reached"]:
            return False
        return self.leds.discontinuous or (amps["error"] != "UNDERFLOW" and light["value"] <= self._dark)
