"""The video input: its timing, and which source is showing (data sheet 6.13, 6.15 and 7.2)."""

from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.firmware.settings import Settings
from dlpemu.emulator.chips.dlpc230.firmware.update import Update
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.regmaps.dlpc230 import DATA_SHEET

_LINE = ("active_pixels", "hsync_width", "h_back_porch", "h_front_porch")
_FRAME = ("active_lines", "vsync_width", "v_back_porch", "v_front_porch")
_MHZ = 1e6
_BLANKING = (*_LINE[1:], *_FRAME[1:])


class Video(Block):
    SAVED = ("changing", "lost", "mismatched")

    def __init__(self, chip: Chip, pins: Pins, status: Status, settings: Settings, update: Update) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.settings = settings
        self._image = update
        figure, count = self.map.figure, self.map.count
        self._vsync = (figure("vsync_least"), figure("vsync_most"))
        self._most_pclk = figure("pclk_most")
        self._least_pclk = {"OPENLDI": figure("pclk_least_openldi"), "PARALLEL": figure("pclk_least_parallel")}
        self._h_blanking = count("least_h_blanking")
        self._v_blanking = count("least_v_blanking")
        self._longest_line = count("longest_line")
        self._least = {name: count(f"least_{name}") for name in _BLANKING}

    def reset(self) -> None:
        self.changing = False  # between Prepare for Source Change and Source Select
        self.lost = self.mismatched = False

    def update(self) -> None:
        pixels, lines = self.totals()
        hertz = float(pixels * lines * self.pins.vsync_rate.value)
        self.pins.pclk.drive(hertz if self.pins.video_present.value else 0.0)

    @property
    def source(self) -> str:
        return str(self.settings.applied["source_select"]["source"])

    @property
    def showing(self) -> str:
        """The source, or the one that stands in for it."""
        return self.options.alternate_source if self.lost or self.mismatched else self.source

    def start(self) -> bool:
        """Take the applied source. Returns whether it is valid."""
        self.changing = self.mismatched = False
        self.lost = self.source == "EXTERNAL" and not self.is_valid()
        self.status.watch("SOURCE_INVALID", False)
        self.status.watch("SOURCE_INVALID", self.lost)
        self._image.warn_if_changed("the splash" if self.showing == "SPLASH" else "showing a picture")
        return not self.lost

    def totals(self) -> tuple[int, int]:
        """Pixels in a line and lines in a frame, with the blanking."""
        timing = self.pins.timing
        return sum(timing[name].value for name in _LINE), sum(timing[name].value for name in _FRAME)

    def is_valid(self) -> bool:
        if not self.pins.video_present.value:
            return False
        timing, wanted = {n: s.value for n, s in self.pins.timing.items()}, self.settings.applied["external_source"]
        (pixels, lines), size = self.totals(), (timing["active_pixels"], timing["active_lines"])
        (slowest, fastest), least_pclk = self._vsync, self._least_pclk[wanted["port"]]
        pclk_range = f"{least_pclk / _MHZ:g} to {self._most_pclk / _MHZ:g} MHz"
        rules = {
            "the active size is not the one that the batch set configured": size == (wanted["width"], wanted["height"]),
            f"VSYNC is outside {slowest:g} to {fastest:g} Hz": slowest <= self.pins.vsync_rate.value <= fastest,
            f"PCLK is outside {pclk_range}": least_pclk <= self.pins.pclk.value <= self._most_pclk,
            f"horizontal blanking is under {self._h_blanking} pixels": pixels - size[0] >= self._h_blanking,
            f"vertical blanking is under {self._v_blanking} lines": lines - size[1] >= self._v_blanking,
            f"a line is over {self._longest_line} pixels": pixels <= self._longest_line,
        } | {f"{name} is under {least}": timing[name] >= least for name, least in self._least.items()}
        broken = [message for message, holds in rules.items() if not holds]
        if broken and not self.changing and "SOURCE_INVALID" not in self.status.standing:
            self.chip.violation(
                "video-timing", f"source_select is EXTERNAL, and {'; '.join(broken)}", f"{DATA_SHEET}, 6.13 to 6.15"
            )
        return not broken
