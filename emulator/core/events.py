"""What happens on a board, as frozen data. Each tap of the hub is told of each event. Times are in ns.

event_json.py turns events to and from the form that traces and clients have.
"""

from typing import Any, ClassVar

from msgspec import Struct

from dlpemu.common.values import Value
from dlpemu.protocols.can import CanFrame
from dlpemu.protocols.link import Message


class Event(Struct, frozen=True, omit_defaults=True):
    TYPE: ClassVar[str]  # its `type` in a trace

    time: int


class _OnABus(Event, frozen=True, kw_only=True):
    """The circumstances of a transaction, where they apply."""

    mode: int | None = None  # these two, if the master was configured
    hz: int = 0
    fault: tuple[str, ...] = ()  # the bus faults that hit it
    by: str = ""  # the chip whose own traffic it is
    line: int = 0  # in a logic analyser's file


class Transaction(_OnABus, frozen=True):
    """An exchange on a bus. Its `time` is when it ended."""

    port: str
    start: int
    sent: bytes
    received: bytes


class SpiFrame(Transaction, frozen=True):
    """A frame or, with `hold`, a piece of one after which chip select stayed low. FrameJoiner joins the pieces."""

    TYPE = "spi"

    hold: bool


class Ad3Packet(Transaction, frozen=True):
    TYPE = "ad3"


class Refusal(Struct, frozen=True):
    """What no I2C target acknowledged."""

    message: int  # its index in the transfer
    address: int
    byte: int | None = None  # the index of a data byte, or None for the address itself

    def __str__(self) -> str:
        what = "address" if self.byte is None else f"data byte {self.byte} for"
        return f"{what} 0x{self.address:02X}"


class I2cTransfer(Transaction, frozen=True):
    """All from a start to a stop or a NAK. `sent` and `received` are the data of all of its messages, in a row."""

    TYPE = "i2c"

    messages: tuple[Message, ...]
    nak: Refusal | None = None
    late: tuple[tuple[int, int], ...] = ()  # each byte that followed a pause: its number, and when it ended


class ChannelTraffic(Event, frozen=True):
    """What has crossed a serial line or a CAN bus, or what a fault has kept from crossing."""

    channel: str
    start: int
    who: str  # sent it: "host" or "bench"
    data: bytes
    fault: tuple[str, ...]  # those that hit it

    @property
    def is_lost(self) -> bool:
        return "lost" in self.fault or "silent" in self.fault


class SerialData(ChannelTraffic, frozen=True):
    """Bytes that followed each other from `start` on."""

    TYPE = "serial"


class CanTraffic(ChannelTraffic, frozen=True):
    TYPE = "can"

    id: int
    extended: bool = False
    fd: bool = False
    brs: bool = False
    remote: bool = False
    repeat: bool = False  # it is only the next turn of a cyclic frame

    @property
    def frame(self) -> CanFrame:
        return CanFrame(self.id, self.data, self.extended, self.fd, self.brs, self.remote)


class FlashOperation(Event, frozen=True):
    """A change of the microcontroller's own flash. Its `time` is when it ended."""

    start: int
    address: int
    length: int


class FlashWrite(FlashOperation, frozen=True):
    TYPE = "flash_write"

    data: bytes  # what it holds afterwards
    cut: bool = False  # by a reset or a loss of power, so it is only partly done


class FlashErase(FlashOperation, frozen=True):
    TYPE = "flash_erase"

    cut: bool = False


class FileChange(Event, frozen=True):
    """A program changed a file in its run's folder. It has no name, since those of temporary files do not repeat."""

    TYPE = "file"

    start: int
    change: str  # create, write, resize, rename, link or remove


class Slope(Struct, frozen=True):
    """Where a ramp ends."""

    to: float
    until: int


class SignalChange(Event, frozen=True):
    """A new value, or the start of a ramp, which the signal's next change ends."""

    TYPE = "signal"

    name: str
    value: Value
    ramp: Slope | None = None


class Found(Event, frozen=True):
    """A finding was made, or a violation or a warning was repeated."""

    TYPE = "finding"

    kind: str
    chip: str
    rule: str
    message: str
    source: str


class Action(Event, frozen=True):
    """Something that was done to the board from outside, and that a replay does again."""

    TYPE = "action"
    CALL: ClassVar[str]  # its `call` in a trace


class SetSignal(Action, frozen=True):
    CALL = "set"

    name: str
    value: Value
    who: str = ""  # "host" for the host's own pin write
    over: int = 0  # the duration of a ramp


class InjectFault(Action, frozen=True):
    CALL = "inject"

    fault: str
    options: dict[str, Value]


class ClearFault(Action, frozen=True):
    CALL = "clear"

    fault: str  # empty for all


class Repeat(Action, frozen=True):
    """The bench began to repeat a CAN message or, with an `every` of 0, stopped."""

    CALL = "repeat"

    channel: str
    id: int
    extended: bool
    every: int


class BenchCommand(Action, frozen=True):
    """A command that the panel slipped in between the host's."""

    CALL = "command"

    chip: str
    name: str
    value: Any  # its fields, to be shown
    payload: bytes


class BenchRefusal(Action, frozen=True):
    """A command of the panel's that was not carried out."""

    CALL = "refused"

    chip: str
    name: str
    why: str


class Restore(Action, frozen=True):
    """A snapshot was restored at board time `since`. `time` is the snapshot's."""

    CALL = "restore"

    snapshot: dict[str, Any]  # empty if it came over the link, which leaves a long one out
    since: int
