"""The DLPC3433's dialect. It is busy while it does not acknowledge, and while Short Status shows an erase."""

from collections.abc import Iterator

from dlpemu.emulator.core.chip import Chip
from dlpemu.host.traces.captures.dialects.base import EARLIER, Answer, Dialect, Mismatch
from dlpemu.protocols.dlpc343x import STATUS_READS, CommandFrame


class Dlpc343x(Dialect):
    def __init__(self, chip: Chip, port: str) -> None:
        super().__init__(chip, port)
        self._request = b""

    def decode(self, sent: bytes, received: bytes) -> str:
        if self._request and not sent:  # which names the reply
            super().decode(self._request, b"")
        return super().decode(sent, received)

    def take(self, sent: bytes) -> str:
        self._request = sent
        name = self.parser.request(sent).kind
        return name if name == "flash_erase" else ""

    def _frame(self, request: bytes, reply: bytes) -> CommandFrame:
        frame = self.parser.parse(self.port, request, reply)
        assert isinstance(frame, CommandFrame)
        return frame

    def compare(self, request: bytes, recorded: bytes, actual: bytes) -> Iterator[Mismatch]:
        for found in super().compare(request, recorded, actual):
            frame = self._frame(request, recorded)
            command = frame.command
            if not (command and command.reply):
                yield Mismatch(frame.kind, found.byte, "Our map lacks this read.", (self.key("commands"),))
            elif command.name in STATUS_READS and frame.reply:
                ours = command.reply.decode(actual)
                flags = ", ".join(name for name, value in frame.reply.items() if value != ours[name])
                yield Mismatch(f"{command.name}: {flags or 'a reserved bit'}", found.byte, EARLIER)
            elif frame.reply is None:
                advice = f"Our reply has {command.reply.size} bytes, and the host read {len(recorded)}."
                yield Mismatch(command.name, found.byte, advice, (self.key(f"commands.{command.name}"),))
            elif command.setting:
                key = self.key(f"commands.{command.setting}.default")
                yield Mismatch(command.name, found.byte, f"Its default is assumed. {EARLIER}", (key,))
            else:
                yield Mismatch(command.name, found.byte, "The value is what the board file or the bench gives.")

    def is_busy(self) -> bool:
        return not self.chip.is_ready() or bool(self.chip.details()["erasing"])

    def shows_busy(self, request: bytes, answer: Answer) -> bool | None:
        if answer.nak:
            return True
        frame = self._frame(request, answer.data)
        return frame.shows_work_under_way if frame.kind == "read_short_status" and frame.reply else None

    def differ_in_progress_only(self, recorded: Answer, actual: Answer) -> bool:
        if recorded.nak or actual.nak:
            return True
        status = self.map.commands["read_short_status"].reply
        assert status
        return status.decode(recorded.data) | {"erasing": 0} == status.decode(actual.data) | {"erasing": 0}

    def time_of(self, work: str) -> str:
        return "" if work else "main_start"  # an erase's time is in the flash's figures


DIALECT = Dlpc343x
