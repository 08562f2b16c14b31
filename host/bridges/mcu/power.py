"""Making the microcontroller follow the host's state: off, hung or running. QEMU lives on throughout."""

from collections.abc import Iterator
from contextlib import contextmanager
from random import Random

from dlpemu.emulator.core.host_power import HUNG, RUNNING, HostPower
from dlpemu.emulator.masters.mcu.peripheral import Family, Soc
from dlpemu.host.bridges.mcu.image import Image


class Power:
    def __init__(self, soc: Soc, image: Image, host: HostPower | None) -> None:
        """A served board has no `host`, and its firmware always runs."""
        self._soc, self._image, self._host = soc, image, host
        self.has_news = host is not None
        self.is_running = True
        self.is_off = False
        self._was_cut = False  # since follow() last looked
        self._awaits_reset = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        watchers = self._host.state.watchers if self._host else []
        watchers.append(self._on_state)
        try:
            yield
        finally:
            with self._soc.wires.lock:
                watchers.remove(self._on_state)

    def _on_state(self) -> None:
        """Take note. The board changes in its own time, which the peripherals may not have reached yet."""
        self.has_news = True
        self._was_cut |= bool(self._host and not self._host.is_up)

    def follow(self, family: Family) -> None:
        assert self._host
        state = self._host.state.value
        if (self._was_cut or not self._host.is_up) and not self.is_off:
            self._lose_power(family)
        if self.is_off and self._host.is_up:
            self._awaits_reset = True
            self._soc.request_reset(family.reset_after(self._host.lowest))
            self.is_off = False
        self.has_news = self._was_cut = False
        self.is_running = state == RUNNING and not self._awaits_reset
        self._soc.cpu.halt(self, self.is_off or self._awaits_reset or state == HUNG)

    def on_reset(self) -> None:
        """Count a reset that the part has given itself. The board has counted one at power-up."""
        if not self._host:
            return
        if not (self._awaits_reset or self.is_off):
            self._host.count_own_reset()
        self._awaits_reset = False
        self.has_news = True

    def _lose_power(self, family: Family) -> None:
        assert self._host
        soc, self.is_off = self._soc, True
        self._host.silence_channels()
        with soc.wires.findings.muting():
            family.lose_power()
        noise = Random(self._host.boots.value)
        for ram in soc.part.rams:
            soc.cpu.fill(ram.start, noise.randbytes(len(ram)))
        for address, data in self._image.ram:  # which only a debugger could have put there
            soc.cpu.fill(address, data)
