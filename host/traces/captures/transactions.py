"""What every form of capture becomes. Times are in ns from any origin, or None if the form has none."""

from typing import NamedTuple

SPI, I2C = "spi", "i2c"
ADDRESS, DATA = "address", "data"


class Frame(NamedTuple):
    """An SPI transaction. `miso` is empty if it was not probed."""

    line: int  # of the file, or 0 if it has no lines
    start: int | None
    end: int | None
    mosi: bytes
    miso: bytes
    unseen: tuple[range, ...] = ()  # the places in `miso` that were not recorded


class Message(NamedTuple):
    address: int
    read: bool
    data: bytes
    nak: str = ""  # what the target refused: its ADDRESS, or the last byte of DATA


class Transfer(NamedTuple):
    """An I2C transaction. It ends at a stop, or at the first thing that the target refused."""

    line: int
    start: int | None
    end: int | None
    messages: tuple[Message, ...]


Transaction = Frame | Transfer


def is_large(transaction: Transaction) -> bool:
    """Tell whether it should be spooled at once, as a flash's frames can be megabytes each."""
    if isinstance(transaction, Frame):
        return len(transaction.mosi) > 1000
    return any(len(message.data) > 1000 for message in transaction.messages)
