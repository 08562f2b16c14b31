"""What the DMD shows: sources, test patterns, splash screens, freeze and the curtain. There are no pixels."""

from typing import Any

from dlpemu.emulator.chips.dlpc343x.leds import Leds
from dlpemu.emulator.chips.dlpc343x.options import Dlpc343xOptions
from dlpemu.emulator.chips.dlpc343x.pins import Pins
from dlpemu.emulator.chips.dlpc343x.settings import Settings
from dlpemu.emulator.chips.dlpc343x.update import Update
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import BOARD_FILE, Block, Refused
from dlpemu.emulator.core.firmware.marks import checks, handles
from dlpemu.emulator.core.firmware.thread import Thread
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc343x.layouts import DIAGONAL_SPACINGS, DUTY, FRAME_TIME, HEIGHT, LEDS, WIDTH
from dlpemu.regmaps.dlpc343x.sources import C_API, GUIDE, sibling

_RGB565 = 2  # bytes a pixel
_NOT_WHILE_IDLE = str(sibling("DLPU078A"))


class Picture(Block):
    SAVED = ("buffer",)

    def __init__(self, chip: Chip, pins: Pins, thread: Thread, settings: Settings, leds: Leds, update: Update) -> None:
        super().__init__(chip)
        self.options: Dlpc343xOptions = chip.options
        self.pins = pins
        self.thread = thread
        self.settings = settings
        self.leds = leds
        self.update = update

    def reset(self) -> None:
        self.buffer: dict[str, Any] = {"source": "NONE"}  # the frame that the DMD is given
        self.pins.showing.drive("NONE")

    def refresh(self, load_splash: bool = False) -> None:
        """Take in the source's frame, unless the picture is held. A splash screen stays as it was loaded."""
        settings, applied = self.settings, self.settings.applied
        source = settings.source
        if not (settings.is_on("freeze") or settings.is_on("idle")) and (source != "SPLASH" or load_splash):
            self.buffer = {
                "source": source if source != "EXTERNAL" or self.pins.video_present.value else "NONE",
                "flip_horizontal": applied["orientation"]["flip_short_axis"],
                "flip_vertical": applied["orientation"]["flip_long_axis"],
                "window": applied["display_size"],
                **(applied["test_pattern"] if source == "TEST_PATTERN" else {}),
                **(applied["splash"] if source == "SPLASH" else {}),
            }
        showing = "CURTAIN" if settings.is_on("curtain") else self.buffer["source"]
        self.pins.showing.drive(showing if self.leds.lit() else "NONE")

    def describe(self) -> dict[str, Any]:
        """Tell the panel what the DMD shows."""
        lit = self.leds.lit()
        return self.buffer | {
            "source": self.pins.showing.value,
            "product": "projector",
            "dmd": [WIDTH, HEIGHT],
            "brightness": self.pins.brightness.value,
            "leds": [self.leds.codes[led] if led in lit else 0 for led in LEDS],
            "curtain": self.settings.applied["curtain"]["colour"],
            "border_colour": self.settings.applied["border"]["colour"],
            "held": self.settings.is_on("freeze") or self.settings.is_on("idle"),
        }

    @handles("source")
    def on_source(self, _: Values) -> None:
        self.settings.apply_held()
        self.leds.apply()
        self.on_splash_execute({})
        self.refresh()

    @handles("splash_execute")
    def on_splash_execute(self, _: Values) -> None:
        if self.settings.source == "SPLASH":
            self.update.warn_if_changed("the splash")
            self.refresh(load_splash=True)
            self.thread.then(self.thread.wait(self.map.time("splash_load")))

    @checks("splash", "read_splash_header")
    def check_splash(self, values: Values) -> None:
        if values["index"] >= self.options.splash_screens:
            raise Refused("OUT_OF_RANGE", f"there is no splash screen {values['index']}", BOARD_FILE)

    @handles("read_splash_header")
    def on_read_splash_header(self, _: Values) -> Values:
        return {"width": WIDTH, "height": HEIGHT, "size": WIDTH * HEIGHT * _RGB565, "format": "RGB565"}

    @checks("test_pattern")
    def check_test_pattern(self, values: Values) -> None:
        spacings = {values["parameter1"], values["parameter2"]}
        if values["pattern"] == "DIAGONAL_LINES" and not spacings <= set(DIAGONAL_SPACINGS):
            allowed = ", ".join(map(str, DIAGONAL_SPACINGS))
            raise Refused("OUT_OF_RANGE", f"the spacing of diagonal lines is one of {allowed}", str(C_API))

    @checks("display_size")
    def check_display_size(self, values: Values) -> None:
        short_side, long_side = sorted((values["x"] + values["width"], values["y"] + values["height"]))
        if not (values["width"] and values["height"]) or long_side > WIDTH or short_side > HEIGHT:
            raise Refused("OUT_OF_RANGE", f"the window is empty, or does not fit the DMD's {WIDTH} × {HEIGHT}")

    @checks("freeze")
    def check_freeze(self, values: Values) -> None:
        if values["enable"] and self.settings.is_on("single_buffer"):
            raise Refused("PROCESSING_ERROR", "the picture cannot be frozen with a single buffer", str(GUIDE))

    @checks("idle")
    def check_idle(self, values: Values) -> None:
        if values["enable"] and (self.settings.is_on("single_buffer") or self.settings.is_on("curtain")):
            raise Refused(
                "PROCESSING_ERROR", "idle mode does not work with the curtain or a single buffer", _NOT_WHILE_IDLE
            )

    @checks("curtain")
    def check_curtain(self, values: Values) -> None:
        if values["enable"] and self.settings.is_on("idle"):
            raise Refused("PROCESSING_ERROR", "the curtain does not work in idle mode", _NOT_WHILE_IDLE)

    @checks("look")
    def check_look(self, values: Values) -> None:
        if values["index"] >= self.options.looks:
            raise Refused("OUT_OF_RANGE", f"there is no look {values['index']}", BOARD_FILE)

    @handles("read_look")
    def on_read_look(self, _: Values) -> Values:
        index = self.settings.written["look"]["index"]
        return {"index": index, "sequence": index, "frame_time": self._frame_time()}

    @handles("read_sequence_header")
    def on_read_sequence_header(self, _: Values) -> Values:
        header = {f"{led}_duty": 100 * self.leds.duty[led] / DUTY.step for led in LEDS}
        header |= {"longest_frame": self._frame_time(), "shortest_frame": self._frame_time(), "vectors": 1}
        return {f"{whose}_{name}": value for whose in ("look", "sequence") for name, value in header.items()}

    @handles("read_sync_mode")
    def on_read_sync_mode(self, _: Values) -> Values:
        return {"auto_sync_internal": not self._has_video()}

    @handles("read_auto_framing")
    def on_read_auto_framing(self, _: Values) -> Values:
        """Give the size that the host has stated, as the video itself is not modelled."""
        if not self._has_video():
            return {}
        size = self.settings.applied["input_size"]
        sides = {"pixels": size["width"], "lines": size["height"]}
        counts = {f"{kind}_{side}": count for kind in ("total", "active") for side, count in sides.items()}
        return {"frame_time": self._frame_time(), **counts}

    def _has_video(self) -> bool:
        return self.settings.source == "EXTERNAL" and bool(self.pins.video_present.value)

    def _frame_time(self) -> float:
        return 1 / self.map.figure("frame_rate") / FRAME_TIME.step
