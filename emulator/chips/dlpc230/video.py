"""The video input and the checks on it (data sheet 6.13, 6.15 and 7.2; the safety manual's SM_1 to SM_8)."""

from typing import Any

from dlpemu.emulator.chips.dlpc230.tasks import Block, Refused, Values
from dlpemu.emulator.core.signals import INPUT, NUMBER
from dlpemu.regmaps.dlpc230 import DATA_SHEET
from dlpemu.regmaps.dlpc230.commands import SHOWING

# Table 4's 1152 × 576. As there, a back porch does not include its sync.
_TIMING = {
    "active_pixels": 1152,
    "hsync_width": 8,
    "h_back_porch": 32,
    "h_front_porch": 40,
    "active_lines": 576,
    "vsync_width": 8,
    "v_back_porch": 14,
    "v_front_porch": 3,
}
_LEAST = {
    "hsync_width": 8,
    "h_back_porch": 1,
    "h_front_porch": 8,
    "vsync_width": 1,
    "v_back_porch": 1,
    "v_front_porch": 1,
}
_INTERNAL_HZ = 60


class Video(Block):
    SAVED = ("changing", "lost", "mismatched")

    def build(self) -> None:
        chip = self.chip
        self._present, self._rate = chip.input_pin("video_present", 1), chip.input("VSYNC_rate", 60, "Hz")
        self._timing = {name: chip.signal(name, NUMBER, INPUT, value) for name, value in _TIMING.items()}
        self._pclk = chip.output("PCLK", "Hz")
        self._level = chip.signal("picture_level", NUMBER, INPUT, 32)
        self._checksum = chip.signal("video_checksum", NUMBER, INPUT, 0)
        self._counts = chip.input_pin("video_counts_frames")
        self._swap_stuck = chip.breakable("frame_swap_stuck", "the frame buffers stop swapping")
        chip.fault("video_lost", "the video source goes away", self._present, 0)

    def reset(self) -> None:
        self.changing = False  # between Prepare for Source Change and Source Select
        self.lost = self.mismatched = False

    def update(self) -> None:
        pixels, lines = self._totals()
        self._pclk.drive(float(pixels * lines * self._rate.value * self._present.value))

    @property
    def source(self) -> str:
        return str(self.chip.settings.applied["source_select"]["source"])

    @property
    def showing(self) -> str:
        """The source, or the one that stands in for it."""
        return self.options.alternate_source if self.lost or self.mismatched else self.source

    def start(self) -> bool:
        """Take the applied source. Returns whether it is valid."""
        self.changing = self.mismatched = False
        self.lost = self.source == "EXTERNAL" and not self._is_valid()
        self.chip.status.watch("SOURCE_INVALID", False)
        self.chip.status.watch("SOURCE_INVALID", self.lost)
        return not self.lost

    def poll(self) -> None:
        status, applied, lit = self.chip.status, self.chip.settings.applied, self.chip.leds.lit
        if lit and self.source == "EXTERNAL":
            self.lost = not self._is_valid() or (self.lost and not self.options.auto_recovery)
            status.watch("SOURCE_INVALID", self.lost)
        external = lit and self.source == "EXTERNAL" and not self.lost
        status.watch("FRAME_SWAP_WATCHDOG", lit and self.showing != "SPLASH" and self._swap_stuck.value, fatal=True)

        limit = applied["average_picture_level"]
        too_bright = external and limit["action"] != "OFF" and self._measured_level() > limit["threshold"]
        status.watch("AVERAGE_PICTURE_LEVEL", too_bright, fatal=limit["action"] == "SHUT_DOWN")

        test, action = applied["video_checksum_control"]["test"] * external, self.options.checksum_action
        steady = not self._counts.value
        differs = not steady or self._checksum.value != applied["video_checksum_settings"]["expected"]
        failures = {
            "VIDEO_CHECKSUM": test == "TELL_TALE" and differs,
            "VIDEO_FRAME_COUNTER": test == "FRAME_COUNTER" and steady,
        }
        for error, failed in failures.items():
            status.watch(error, failed, fatal=action == "shut_down")
            self.mismatched |= failed and action == "alternate"

    def picture(self) -> dict[str, Any]:
        """What the DMD shows, for the panel."""
        applied = self.chip.settings.applied
        report = {"source": self.showing if self.chip.leds.lit else "NONE", **applied["test_pattern"]}
        report |= {"product": self.options.product, "brightness": self.chip.leds.brightness.value}
        return report | self.on_read_current_display({})

    def _totals(self) -> tuple[int, int]:
        values = [signal.value for signal in self._timing.values()]
        return sum(values[:4]), sum(values[4:])

    def _measured_level(self) -> int:
        return min(self._level.value, 0xFF)

    def _is_valid(self) -> bool:
        if not self._present.value:
            return False
        timing, wanted = {n: s.value for n, s in self._timing.items()}, self.chip.settings.applied["external_source"]
        (pixels, lines), size = self._totals(), (timing["active_pixels"], timing["active_lines"])
        least_mhz = 20 if wanted["port"] == "OPENLDI" else 12
        rules = {
            "the active size is not the one that the batch set configured": size == (wanted["width"], wanted["height"]),
            "VSYNC is outside 58 to 61 Hz": 58 <= self._rate.value <= 61,
            f"PCLK is outside {least_mhz} to 110 MHz": least_mhz * 1e6 <= self._pclk.value <= 110e6,
            "horizontal blanking is under 64 pixels": pixels - size[0] >= 64,
            "vertical blanking is under 14 lines": lines - size[1] >= 14,
            "a line is over 8191 pixels": pixels <= 8191,
        } | {f"{name} is under {least}": timing[name] >= least for name, least in _LEAST.items()}
        broken = [message for message, holds in rules.items() if not holds]
        if broken and not self.changing and "SOURCE_INVALID" not in self.chip.status.standing:
            self.chip.violation("video-timing", "; ".join(broken), f"{DATA_SHEET}, 6.13 to 6.15")
        return not broken

    def on_prepare_source_change(self, _: Values) -> None:
        self.changing = True
        self.chip.leds.apply()

    def on_source_select(self, _: Values) -> None:
        if self.chip.state.value in SHOWING:
            self.chip.settings.apply_held()
            self.start()
            self.chip.leds.apply()

    def check_video_checksum_settings(self, _: Values) -> None:
        if self.chip.settings.written["video_checksum_control"]["test"] != "OFF":
            raise Refused("WRONG_ORDER", "the checksum settings change only while the test is off")

    def on_read_video_checksum_settings(self, _: Values) -> Values:
        measured = self._checksum.value + self.chip.sampler.frame_count * self._counts.value & 0xFFFFFFFF
        return self.chip.settings.written["video_checksum_settings"] | {"measured": measured * self.chip.leds.lit}

    def on_read_average_picture_level(self, _: Values) -> Values:
        measured = self._measured_level() * self.chip.leds.lit
        return self.chip.settings.written["average_picture_level"] | {"measured": measured}

    def on_read_current_source(self, _: Values) -> Values:
        if self.chip.state.value not in SHOWING or (self.source == "EXTERNAL" and not self._is_valid()):
            return {"source": "NONE"}
        if self.showing != "EXTERNAL":
            return {"source": self.showing, "vsync_rate": _INTERNAL_HZ * 8}
        pixels, lines = self._totals()
        port = self.chip.settings.applied["external_source"]["port"]
        return {
            "source": "EXTERNAL",
            "vsync_rate": round(self._rate.value * 8),
            "port": port,
            **dict.fromkeys(("vsync_rising", "hsync_rising"), 1),
            **dict.fromkeys(("pclk_rising", "daten_high"), int(port == "PARALLEL")),
            "pixel_clock": round(self._pclk.value / 125e3),
            "total_pixels": pixels,
            "total_lines": lines,
            **{name: self._timing[name].value for name in ("active_pixels", "active_lines")},
        }

    def on_read_current_display(self, _: Values) -> Values:
        applied = self.chip.settings.applied
        indexes = {name: applied[name]["index"] for name in ("system_mode", "degamma")}
        return applied["image_orientation"] | applied["bezel_offset"] | indexes | {"bin": self.chip.leds.bin}
