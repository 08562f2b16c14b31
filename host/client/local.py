"""The link protocol with no wire: requests go straight to a circuit in this process."""

from time import monotonic, sleep

from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.server.session import Session
from dlpemu.host.client.link import Link
from dlpemu.protocols.link import Kind

_SPI = int(Kind.SPI)


class LocalLink(Link):
    def __init__(self, circuit: Circuit, owns_circuit: bool = True) -> None:
        super().__init__()
        self.circuit, self._clock, self._owns_circuit = circuit, circuit.clock, owns_circuit
        self._session = Session(circuit, lambda status, body: self.unasked[status].append(body))

    def on_port(self, port: str, kind: int, body: bytes) -> bytes:
        spi = self._session.spi
        if kind == _SPI and port == self.selected and spi and not self._clock.real:
            miso = spi.transfer(body)
            self._session.has_news = False
            return miso
        return super().on_port(port, kind, body)

    def request(self, kind: int, body: bytes = b"", patient: bool = False) -> bytes:
        self._catch_up()
        work = self._session.request(kind, body)
        if isinstance(work, bytes):
            return work
        try:
            while True:
                if next(work) is None:
                    sleep(self._clock.seconds_to_next() or 0)
                    self._catch_up()
        except StopIteration as done:
            return bytes(done.value)
        finally:
            work.close()

    def next_unasked(self, status: int, timeout: float | None) -> bytes | None:
        """Wait only for the board's own timers on a real clock, as nothing else can act on it."""
        deadline = monotonic() + (float("inf") if timeout is None else timeout)
        self._catch_up()
        while not self.unasked[status]:
            wait = self._clock.seconds_to_next()
            left = deadline - monotonic()
            if wait is None or left <= 0:
                break
            sleep(min(wait, left))
            self._catch_up()
        return self.unasked[status].popleft() if self.unasked[status] else None

    def close(self) -> None:
        self._session.close()
        if self._owns_circuit:
            self.circuit.close()

    def _catch_up(self) -> None:
        if self._owns_circuit:  # otherwise its server keeps the time
            self._clock.sync()
