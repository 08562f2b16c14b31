"""The DLPC3433's blocks, in the order in which they use each other."""

from typing import Any

from dlpemu.emulator.chips.dlpc343x.dispatcher import Dispatcher
from dlpemu.emulator.chips.dlpc343x.leds import Leds
from dlpemu.emulator.chips.dlpc343x.options import Dlpc343xOptions
from dlpemu.emulator.chips.dlpc343x.picture import Picture
from dlpemu.emulator.chips.dlpc343x.pins import Pins
from dlpemu.emulator.chips.dlpc343x.pmic import Pmic
from dlpemu.emulator.chips.dlpc343x.port import Port
from dlpemu.emulator.chips.dlpc343x.sequence import Sequence
from dlpemu.emulator.chips.dlpc343x.settings import Settings
from dlpemu.emulator.chips.dlpc343x.startup import Startup
from dlpemu.emulator.chips.dlpc343x.status import Status
from dlpemu.emulator.chips.dlpc343x.update import Update
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.findings import Rules
from dlpemu.emulator.core.firmware.block import Block
from dlpemu.emulator.core.firmware.thread import Thread
from dlpemu.emulator.core.readings import Reading
from dlpemu.regmaps.commands import Command


class Dlpc343x(Chip):
    Options = Dlpc343xOptions
    options: Dlpc343xOptions
    RULES = Rules(
        violations=(
            "flash-write-failed",
            "idac-minimum",
            "not-initialized",
            "out-of-range",
            "processing-error",
            "read-length",
            "unknown-opcode",
            "wrong-length",
        ),
        warnings=("flash-block", "short-data-type", "short-proj-on", "stale-image"),
        notices=("commands", "image", "reset_cause", "start_up"),
    )

    @classmethod
    def map_changes(cls, options: Any) -> dict[str, Any]:
        chosen = {"part": options.part, "communication_status": options.communication_status_bytes}
        usual = {"part": Dlpc343xOptions().part, "communication_status": Dlpc343xOptions().communication_status_bytes}
        return {} if chosen == usual else {"board": chosen}

    def build(self) -> None:
        """Hand each block the blocks from the lines above it, and no others."""
        pins = Pins(self)
        status = Status(self, pins)
        thread = Thread(self, pins.processor_hung)
        settings = Settings(self, self.map.commands, self.options.part)
        pmic = Pmic(self, pins)
        leds = Leds(self, pins, settings, pmic)
        update = Update(self, pins, status, thread)
        picture = Picture(self, pins, thread, settings, leds, update)
        dispatcher = Dispatcher(self, status, thread, settings, update, picture)
        startup = Startup(self, pins, status, thread, pmic, leds, update, dispatcher)
        sequence = Sequence(self, pins, status, pmic, leds)
        port = Port(self, pins, status, thread, dispatcher, startup)

        # The calls that go the other way
        status.lit_leds = leds.lit
        thread.when_refused = lambda _: update.fail()  # only the flash's steps can fail after their command
        thread.when_idle = lambda: None
        leds.when_changed = sequence.wake
        startup.reset_blocks = self._reset_blocks

        # Every part, by its name in snapshots. A reset goes through them in this order.
        parts: dict[str, Block] = {
            "status": status,
            "tasks": thread,
            "eraser": update.eraser,
            "settings": settings,
            "pmic": pmic,
            "leds": leds,
            "update": update,
            "picture": picture,
            "startup": startup,
            "sequence": sequence,
            "i2c": port,
        }
        for name, part in parts.items():
            self.keep(name, part)
        self.keep("seals", update.seals)
        self._blocks = list(parts.values())
        thread.learn_steps([thread, update, update.flash, dispatcher, startup])
        dispatcher.learn_commands([*self._blocks, dispatcher])

        # What the methods below use
        self._pins = pins
        self._status = status
        self._threads = (thread, update.eraser)
        self._settings = settings
        self._leds = leds
        self._picture = picture
        self._startup = startup
        self._port = port
        self._reset_blocks()

    def update(self) -> None:
        self._startup.follow_pins()
        for thread in self._threads:
            thread.update()
        self._leds.show()
        self._picture.refresh()

    def is_ready(self) -> bool:
        return self._pins.displaying and self._threads[0].resumes_at is None

    def readings(self) -> list[Reading]:
        return self._settings.readings()

    def bench_command(self, command: Command, payload: bytes) -> bytes:
        return self._port.bench_command(command, payload)

    def details(self) -> dict[str, Any]:
        return {"erasing": self._status.erasing, "errors": self._status.describe(), "picture": self._picture.describe()}

    def _reset_blocks(self) -> None:
        for block in self._blocks:
            block.reset()
