"""Whole SPI frames, from the pieces in which a master sent them."""

from msgspec.structs import replace

from dlpemu.emulator.core.events import SpiFrame, Transaction

LONGEST = 4096  # bytes; more of a frame than this is not worth decoding


class FrameJoiner:
    """Of a frame in pieces it holds `longest` bytes. It drops the rest or, with `split`, starts a further piece."""

    def __init__(self, longest: int = LONGEST, *, split: bool = False) -> None:
        self._longest, self._split = longest, split
        self._held: dict[str, tuple[int, bytearray, bytearray]] = {}  # by port: the start, and the bytes each way

    def join(self, piece: Transaction) -> Transaction | None:
        """Return the transaction that this piece ends, or None while chip select stays low."""
        if not isinstance(piece, SpiFrame) or not (piece.hold or piece.port in self._held):
            return piece
        if piece.port not in self._held:
            self._held[piece.port] = piece.start, bytearray(), bytearray()
        start, sent, received = self._held[piece.port]
        sent += piece.sent
        received += piece.received
        is_full = len(sent) >= self._longest
        if is_full and not self._split:
            del sent[self._longest :], received[self._longest :]
        if piece.hold and not (is_full and self._split):
            return None
        del self._held[piece.port]
        return replace(piece, start=start, sent=bytes(sent), received=bytes(received))
