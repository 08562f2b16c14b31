"""The checks on the picture (the safety manual's SM_1 to SM_8), and the commands that choose and report it."""

from typing import Any

from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.firmware.leds import Leds
from dlpemu.emulator.chips.dlpc230.firmware.sampler import Sampler
from dlpemu.emulator.chips.dlpc230.firmware.settings import Settings
from dlpemu.emulator.chips.dlpc230.firmware.video import Video
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.emulator.core.firmware.marks import checks, handles
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc230.commands import SHOWING
from dlpemu.regmaps.dlpc230.layouts import CURRENT_SOURCE

_VSYNC_RATE, _PIXEL_CLOCK = CURRENT_SOURCE.fields["vsync_rate"], CURRENT_SOURCE.fields["pixel_clock"]


class Picture(Block):
    def __init__(
        self, chip: Chip, pins: Pins, status: Status, settings: Settings, video: Video, leds: Leds, sampler: Sampler
    ) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.settings = settings
        self.video = video
        self.leds = leds
        self.sampler = sampler

    def poll(self) -> None:
        status, applied, lit = self.status, self.settings.applied, self.leds.lit
        if lit and self.video.source == "EXTERNAL":
            self.video.lost = not self.video.is_valid() or (self.video.lost and not self.options.auto_recovery)
            status.watch("SOURCE_INVALID", self.video.lost)
        external = lit and self.video.source == "EXTERNAL" and not self.video.lost
        status.watch(
            "FRAME_SWAP_WATCHDOG",
            lit and self.video.showing != "SPLASH" and self.pins.frame_swap_stuck.value,
            fatal=True,
        )

        limit = applied["average_picture_level"]
        too_bright = external and limit["action"] != "OFF" and self._measured_level() > limit["threshold"]
        status.watch("AVERAGE_PICTURE_LEVEL", too_bright, fatal=limit["action"] == "SHUT_DOWN")

        test = applied["video_checksum_control"]["test"] if external else "OFF"
        action = self.options.checksum_action
        steady = not self.pins.video_counts_frames.value
        differs = not steady or self.pins.video_checksum.value != applied["video_checksum_settings"]["expected"]
        failures = {
            "VIDEO_CHECKSUM": test == "TELL_TALE" and differs,
            "VIDEO_FRAME_COUNTER": test == "FRAME_COUNTER" and steady,
        }
        for error, failed in failures.items():
            status.watch(error, failed, fatal=action == "shut_down")
            if failed and action == "alternate":
                self.video.mismatched = True

    def describe(self) -> dict[str, Any]:
        """What the DMD shows, for the panel."""
        applied = self.settings.applied
        report = {"source": self.video.showing if self.leds.lit else "NONE", **applied["test_pattern"]}
        report |= {"product": self.options.product, "brightness": self.pins.brightness.value}
        return report | self.on_read_current_display({})

    def _measured_level(self) -> int:
        return min(self.pins.picture_level.value, 0xFF)

    @handles("prepare_source_change")
    def on_prepare_source_change(self, _: Values) -> None:
        self.video.changing = True
        self.leds.apply()

    @handles("source_select")
    def on_source_select(self, _: Values) -> None:
        if self.pins.state.value in SHOWING:
            self.settings.apply_held()
            self.video.start()
            self.leds.apply()

    @checks("video_checksum_settings")
    def check_video_checksum_settings(self, _: Values) -> None:
        if self.settings.written["video_checksum_control"]["test"] != "OFF":
            raise Refused("WRONG_ORDER", "the checksum settings change only while the test is off")

    @handles("read_video_checksum_settings")
    def on_read_video_checksum_settings(self, _: Values) -> Values:
        measured = self.pins.video_checksum.value
        if self.pins.video_counts_frames.value:
            measured = (measured + self.sampler.frame_count) & 0xFFFFFFFF
        return self.settings.written["video_checksum_settings"] | {"measured": measured if self.leds.lit else 0}

    @handles("read_average_picture_level")
    def on_read_average_picture_level(self, _: Values) -> Values:
        measured = self._measured_level() if self.leds.lit else 0
        return self.settings.written["average_picture_level"] | {"measured": measured}

    @handles("read_current_source")
    def on_read_current_source(self, _: Values) -> Values:
        if self.pins.state.value not in SHOWING or (self.video.source == "EXTERNAL" and not self.video.is_valid()):
            return {"source": "NONE"}
        if self.video.showing != "EXTERNAL":
            return {"source": self.video.showing, "vsync_rate": _VSYNC_RATE.counts(self.map.figure("frame_rate"))}
        pixels, lines = self.video.totals()
        port = self.settings.applied["external_source"]["port"]
        return {
            "source": "EXTERNAL",
            "vsync_rate": _VSYNC_RATE.counts(self.pins.vsync_rate.value),
            "port": port,
            **dict.fromkeys(("vsync_rising", "hsync_rising"), 1),
            **dict.fromkeys(("pclk_rising", "daten_high"), int(port == "PARALLEL")),
            "pixel_clock": _PIXEL_CLOCK.counts(self.pins.pclk.value),
            "total_pixels": pixels,
            "total_lines": lines,
            **{name: self.pins.timing[name].value for name in ("active_pixels", "active_lines")},
        }

    @handles("read_current_display")
    def on_read_current_display(self, _: Values) -> Values:
        applied = self.settings.applied
        indexes = {name: applied[name]["index"] for name in ("system_mode", "degamma")}
        return applied["image_orientation"] | applied["bezel_offset"] | indexes | {"bin": self.leds.bin}
