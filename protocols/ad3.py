"""AD3, the two-wire link to the TPS9900x-Q1's ADC. TI does not publish the packets: both are in the chip's map."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.regmaps.adc import CODES, NAMES
from dlpemu.regmaps.chipmap import ChipMap

_REMEMBERED = 1024  # packets of each kind; a controller repeats a few


class Result(NamedTuple):
    channel: int
    code: int
    error: str  # a name in ERRORS


class Conversion(NamedTuple):
    channels: tuple[int, ...]  # none if the command is of no known kind
    fault: str  # `stop bit`, `parity`, `command`, or nothing


class Link:
    """Both ends of it."""

    def __init__(self, chip_map: ChipMap) -> None:
        self._command = chip_map.frames["command"]
        self._result = chip_map.frames["result"]
        self._sample = chip_map.time("adc_sample")
        self._conversion = chip_map.time("adc_conversion")
        kinds, errors = self._command.parts.get("command"), self._result.parts.get("error")
        # By the number of channels. A command with no `command` field converts one.
        self._kinds = {1: kinds.codes["SINGLE"], 2: kinds.codes["PAIRED"]} if kinds else {1: 0}
        self._counts = {code: count for count, code in self._kinds.items()}
        self._errors = errors.codes if errors else {"NONE": 0}
        self._error_names = {code: name for name, code in self._errors.items()}
        self._stop = self._command.mask("stop")
        remember = lru_cache(_REMEMBERED)
        self.command = remember(self._make_command)
        self._parsed = remember(self._parse_command)
        self.result = remember(self._make_result)
        self.parse_result = remember(self._parse_result)

    def conversion_time(self, count: int) -> int:
        return self._sample + count * self._conversion

    def _make_command(self, *channels: int) -> bytes:
        """A conversion of one channel, or of two that are sampled together."""
        if len(channels) not in self._kinds:
            raise DlpemuError("this AD3 command has no second channel")
        second = channels[1] if len(channels) > 1 else 0
        return self._command.pack(command=self._kinds[len(channels)], channel1=channels[0], channel2=second)

    def parse_command(self, packet: bytes) -> Conversion:
        return self._parsed(packet[: self._command.size + 1])  # one more byte shows that it is too long

    def _parse_command(self, packet: bytes) -> Conversion:
        frame = self._command
        word = frame.word(packet)
        fields = frame.split(word)
        channels = (fields["channel1"], fields.get("channel2", 0))[: self._counts.get(fields.get("command", 0), 0)]
        if len(packet) < frame.size or frame.wrong_fixed(word) & self._stop:
            return Conversion(channels, "stop bit")
        if frame.wrong_parity(word):
            return Conversion(channels, "parity")
        well_formed = len(packet) == frame.size and not frame.wrong_fixed(word)
        return Conversion(channels, "" if well_formed and channels and max(channels) < len(NAMES) else "command")

    def _make_result(self, channel: int, code: int, error: str) -> bytes:
        return self._result.pack(channel=channel, code=max(0, min(CODES - 1, code)), error=self._errors.get(error, 0))

    def _parse_result(self, packet: bytes, channel: int) -> Result:
        """What a controller makes of the answer to a command for `channel`. Silence is a parity error."""
        frame = self._result
        word = frame.word(packet)
        fields = frame.split(word)
        if len(packet) < frame.size or frame.wrong_parity(word):
            return Result(channel, 0, "PARITY")
        if fields.get("channel", channel) != channel:
            return Result(channel, fields["code"], "MISMATCH")
        return Result(channel, fields["code"], self._error_names.get(fields.get("error", 0), "MISMATCH"))

    def results(self, data: bytes, channels: Sequence[int]) -> list[Result]:
        return [self.parse_result(data[n * self._result.size :], channel) for n, channel in enumerate(channels)]

    def describe(self, sent: bytes, received: bytes) -> str:
        frame, words = self._result, []
        for at in range(0, min(len(received), 2 * frame.size), frame.size):
            packet = bytes(received[at : at + frame.size])
            channel = frame.split(frame.word(packet)).get("channel", len(NAMES))
            result = self.parse_result(packet, channel)
            word = f"{NAMES[channel] if channel < len(NAMES) else 'code'}={result.code}"
            if result.error != "NONE":
                word += f" {result.error}"
            words.append(word)
        if sent:
            channels, fault = self.parse_command(bytes(sent))
            names = "" if fault else " and ".join(NAMES[channel] for channel in channels)
            words.append(f"bad command ({fault})" if fault else f"convert {names}")
        return "; ".join(words) or "no result"
