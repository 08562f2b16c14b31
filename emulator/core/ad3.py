"""The AD3 link: a command packet one way, and the results that have been finished the other."""

from collections.abc import Callable

from dlpemu.emulator.core.bus import Bus, Master
from dlpemu.emulator.core.events import Ad3Packet
from dlpemu.emulator.core.hub import Hub


class Ad3Bus(Bus):
    kind = "ad3"
    RULES = ("ad3-rate",)

    def __init__(self, hub: Hub, name: str, exchange: Callable[[bytes], bytes], *, source: str) -> None:
        super().__init__(hub, name, hz=30_000_000, max_hz=30_006_000, source=source)
        self.exchange = exchange

    def master(self, *, internal: bool = False) -> "Ad3Master":
        return Ad3Master(self, internal, bits_per_byte=8)


class Ad3Master(Master):
    bus: Ad3Bus

    def transfer(self, packet: bytes) -> bytes:
        bus, start = self.bus, self.clock.now
        self.check_rate()
        if self.byte_time:
            self.clock.run_to(start + len(packet) * self.byte_time)
        if bus.faults or self.disturbance:
            self.begin()
        findings, disturbance = bus.hub.findings, self.disturbance
        muted = findings.muted
        findings.muted = muted or self.is_not_the_hosts_doing
        try:
            results = bus.exchange(disturbance.outgoing(packet) if disturbance else packet)
        finally:
            findings.muted = muted
        if disturbance:
            results = disturbance.incoming(results, len(results))
        if bus.hub.taps:
            self.log(Ad3Packet(self.clock.now, bus.name, start, packet, results, **self.circumstances()))
        self.finish()
        return results
