"""The DLPC230-Q1's blocks in the order in which they use each other, its reset, and its straps."""

from typing import Any

from dlpemu.emulator.chips.dlpc230 import bench
from dlpemu.emulator.chips.dlpc230.firmware.dispatcher import Dispatcher
from dlpemu.emulator.chips.dlpc230.firmware.dmd import Dmd
from dlpemu.emulator.chips.dlpc230.firmware.errors import Errors
from dlpemu.emulator.chips.dlpc230.firmware.gpio import Gpio
from dlpemu.emulator.chips.dlpc230.firmware.leds import Leds
from dlpemu.emulator.chips.dlpc230.firmware.mirrors import Mirrors
from dlpemu.emulator.chips.dlpc230.firmware.modes import Modes
from dlpemu.emulator.chips.dlpc230.firmware.monitor import Monitor
from dlpemu.emulator.chips.dlpc230.firmware.picture import Picture
from dlpemu.emulator.chips.dlpc230.firmware.pmic import Pmic
from dlpemu.emulator.chips.dlpc230.firmware.sampler import Sampler
from dlpemu.emulator.chips.dlpc230.firmware.self_test import SelfTest
from dlpemu.emulator.chips.dlpc230.firmware.settings import Settings
from dlpemu.emulator.chips.dlpc230.firmware.startup import Startup
from dlpemu.emulator.chips.dlpc230.firmware.storage import Storage
from dlpemu.emulator.chips.dlpc230.firmware.thermal import Thermal
from dlpemu.emulator.chips.dlpc230.firmware.update import Update
from dlpemu.emulator.chips.dlpc230.firmware.video import Video
from dlpemu.emulator.chips.dlpc230.hardware.diagnostics import Diagnostics
from dlpemu.emulator.chips.dlpc230.hardware.host_port import HostPort
from dlpemu.emulator.chips.dlpc230.hardware.pins import STRAPS, Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.chips.dlpc230.hardware.unread import Unread
from dlpemu.emulator.chips.dlpc230.hardware.wires import I2cWire, SpiWire
from dlpemu.emulator.chips.dlpc230.options import Dlpc230Options
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.findings import Rules
from dlpemu.emulator.core.firmware.block import Block
from dlpemu.emulator.core.firmware.flash import Seals
from dlpemu.emulator.core.firmware.thread import Thread
from dlpemu.emulator.core.readings import Reading
from dlpemu.emulator.core.saved import Saved
from dlpemu.regmaps.commands import Command
from dlpemu.regmaps.dlpc230 import DATA_SHEET
from dlpemu.regmaps.layout import Field


class Dlpc230(Chip):
    Options = Dlpc230Options
    options: Dlpc230Options
    RULES = Rules(
        violations=(
            "bad-check-byte",
            "bad-frame-length",
            "fifo-overflow",
            "flash-rate",
            "frame-cut-short",
            "no-read-data",
            "not-initialized",
            "out-of-range",
            "request-in-progress",
            "reserved-gpio",
            "tag",
            "unknown-opcode",
            "video-timing",
            "wrong-length",
            "wrong-mode",
            "wrong-order",
        ),
        warnings=("unread-errors", "ignored-host-irq", "stale-image"),
        notices=("checksum", "commands", "error_codes", "i2c", "image", "unknown_writes"),
    )
    SAVED = ("straps",)

    def build(self) -> None:
        """Each block is handed blocks from the lines above it, and no others.

        Timers that are due together fire in the order in which they were made, so the blocks that have
        one (thread, dmd, leds, sampler, monitor) keep their order.
        """
        self.straps = dict.fromkeys(STRAPS, 0)  # as they were when reset ended

        # The hardware
        pins = Pins(self, self.options.product)
        unread = Unread(self, pins)
        status = Status(self, pins, unread)
        host_port = HostPort(self, pins, status)
        diagnostics = Diagnostics(self, pins, status)
        self._spi = SpiWire(self)
        self._i2c = I2cWire(self)
        self._spi_bus = self.spi_port(
            "spi", self._spi, hz=10_000_000, max_hz=self.map.count("spi_rate"), source=f"{DATA_SHEET}, 6.16"
        )
        i2c_bus = self.i2c_port("i2c", self._i2c, source=f"{DATA_SHEET}, 6.17")
        mstr_i2c = self.i2c_port("mstr_i2c", None, source=f"{DATA_SHEET}, 6.21")
        mstr_i2c.driver = self.name
        mstr_i2c.exposed = False
        seals = Seals(self)

        # The firmware
        thread = Thread(self, pins.processor_hung)
        settings = Settings(self)
        dispatcher = Dispatcher(self, pins, host_port, thread, settings)
        errors = Errors(self, status, host_port, diagnostics)
        dmd = Dmd(self, pins)
        pmic = Pmic(self, pins, status, diagnostics, dmd)
        storage = Storage(self, pins, thread, mstr_i2c)
        update = Update(self, pins, thread, storage, seals)
        video = Video(self, pins, status, settings, update)
        leds = Leds(self, pins, status, settings, dmd, pmic, video)
        sampler = Sampler(self, pins, status, host_port, thread, settings, dmd, pmic, leds)
        picture = Picture(self, pins, status, settings, video, leds, sampler)
        mirrors = Mirrors(self, pins, status, thread, dmd, pmic, leds)
        self_test = SelfTest(self, pins, status, thread, dmd, pmic, leds, sampler)
        thermal = Thermal(self, pins, status, dmd, mirrors, mstr_i2c)
        gpio = Gpio(self, pins)
        modes = Modes(
            self, pins, status, thread, settings, dispatcher, dmd, pmic, video, leds, mirrors, self_test, thermal
        )
        startup = Startup(
            self, pins, status, diagnostics, thread, dispatcher, pmic, update, leds, self_test, thermal, modes
        )
        monitor = Monitor(self, pins, dmd, pmic, sampler, picture, self_test, thermal)

        # The calls that go the other way
        unread.host_bus = lambda: self.circuit.buses[i2c_bus.name] if self.straps["HOST_IF_SEL"] else self._spi_bus
        status.when_logged = host_port.flag_error
        status.when_fatal = modes.emergency_shutdown
        host_port.when_command_waits = dispatcher.queue_next
        diagnostics.tps_state = lambda: pmic.top
        dispatcher.when_batch_runs = update.warn_if_changed
        thread.when_refused = host_port.refuse_command
        thread.when_idle = monitor.wake
        leds.when_dimmed = monitor.wake_for_light
        sampler.poll_again = monitor.wake
        thermal.poll_again = monitor.wake

        # Every part, by its name in snapshots. A reset goes through them in this order, which traces show.
        parts: dict[str, Saved] = {
            "unread": unread,
            "status": status,
            "tasks": thread,
            "settings": settings,
            "hostport": host_port,
            "diagnostics": diagnostics,
            "pmic": pmic,
            "storage": storage,
            "update": update,
            "seals": seals,
            "startup": startup,
            "selftest": self_test,
            "display": dmd,
            "video": video,
            "leds": leds,
            "sampler": sampler,
            "thermal": thermal,
            "gpio": gpio,
            "monitor": monitor,
        }
        for name, part in parts.items():
            self.keep(name, part)
        without_state: list[Block] = [dispatcher, errors, storage.flash, picture, mirrors, modes]
        self._blocks = [part for part in parts.values() if isinstance(part, Block)] + without_state
        thread.learn_steps(self._blocks)
        dispatcher.learn_commands(self._blocks)

        # What the methods below use
        self._pins = pins
        self._status = status
        self._host_port = host_port
        self._diagnostics = diagnostics
        self._thread = thread
        self._pmic = pmic
        self._video = video
        self._picture = picture
        self._mirrors = mirrors
        self._startup = startup
        self._settings = settings
        self._unread = unread
        self._reset_blocks()
        self._apply_straps()

    def update(self) -> None:
        pins = self._pins
        if pins.resetz.value and pins.state.value == "OFF":
            self.straps = {name: pin.value for name, pin in pins.straps.items()}
            self._apply_straps()
            pins.ad3_clock.drive(self.map.figure("ad3_clock"))
            self._unread.on_restart()
            self._startup.begin()
        elif not pins.resetz.value and pins.state.value != "OFF":
            self._note_reset()
            self._status.enter("OFF")
            pins.ad3_clock.drive(0.0)
            self._reset_blocks()
        self._thread.update()
        self._pmic.update()
        self._mirrors.update()
        self._video.update()

    def _note_reset(self) -> None:
        switched_off_at = self.circuit.switched_off_at(self._pins.resetz)
        if switched_off_at is not None:
            self._unread.on_switched_off(switched_off_at)
        for port in (self._host_port, self._diagnostics):
            if switched_off_at is None and not self._startup.asked_for_reset:
                port.on_unrequested_stop()
            else:
                port.forget()

    def end_of_program(self) -> None:
        self._unread.on_end_of_program(self.circuit.switched_off_at(self._pins.resetz))

    def readings(self) -> list[Reading]:
        count = Reading(f"{self.name}.error_count", Field("error_count", 8), lambda: self._status.count)
        return [count, *self._settings.readings()]

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self._apply_straps()

    def is_ready(self) -> bool:
        return self._status.initialized and not self._thread.busy

    def bench_command(self, command: Command, payload: bytes) -> bytes:
        return bench.send(self._host_port, self._thread, command, payload)

    def details(self) -> dict[str, Any]:
        return {
            "host_port": "i2c" if self.straps["HOST_IF_SEL"] else "spi",
            "checksum": bool(self.straps["CRCZ_CHKSUM_SEL"]),
            "has_shut_down": self._status.emergency,
            "errors": self._status.describe_history(),
            "picture": self._picture.describe(),
        }

    def _reset_blocks(self) -> None:
        for block in self._blocks:
            block.reset()

    def _apply_straps(self) -> None:
        host, other = (self._i2c, self._spi) if self.straps["HOST_IF_SEL"] else (self._spi, self._i2c)
        host.port, other.port = self._host_port, self._diagnostics
        self._host_port.use(checksum=bool(self.straps["CRCZ_CHKSUM_SEL"]))
        self._spi_bus.modes = (1, 2) if self.straps["HOST_SPI_MODE"] else (0, 3)
        self._startup.stay_in_boot = bool(self.straps["TSTPT_0"])
