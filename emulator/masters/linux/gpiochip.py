"""/dev/gpiochipN (drivers/gpio/gpiolib-cdev.c): telling about lines, and giving them out."""

from collections.abc import Sequence
from typing import Any

from construct import Int32ul, Struct

from dlpemu.emulator.masters.linux.clocks import HostClocks
from dlpemu.emulator.masters.linux.file import Call, Failure
from dlpemu.emulator.masters.linux.gpio_lines import GpioChip, Line, Settings
from dlpemu.emulator.masters.linux.gpio_requests import (
    EVENTS_PER_LINE,
    EventFile,
    LineRequest,
    V1LineRequest,
    v1_settings,
    v2_settings,
)
from dlpemu.protocols.linux import gpio
from dlpemu.protocols.linux.gpio import Changed, Flag
from dlpemu.protocols.linux.ioctl import Errno, size_of

_INFO_CHANGES = 32  # that wait to be read


class GpioChipFile(EventFile):
    sees_other_files = True
    device: GpioChip

    def __init__(self, path: str, chip: GpioChip, clocks: HostClocks) -> None:
        super().__init__(path, gpio.V1_INFO_CHANGED.sizeof(), _INFO_CHANGES, drops_oldest=False)
        self.device, self._clocks = chip, clocks
        self._watch_format: Struct | None = None  # the first watch settles the ABI

    def release(self) -> None:
        for line in self.device.lines:
            if self._on_change in line.info_watchers:
                line.info_watchers.remove(self._on_change)

    def ioctl(self, call: Call, request: int, argument: int) -> int:
        chip = self.device
        match request:
            case gpio.GET_CHIPINFO:
                info = {"name": chip.name, "label": chip.label, "lines": len(chip.lines)}
                call.write(argument, gpio.CHIP_INFO.build(info))
            case gpio.V2_GET_LINEINFO | gpio.V2_GET_LINEINFO_WATCH:
                asked = call.parse(gpio.V2_INFO, argument)
                if any(asked.padding):
                    raise Failure(Errno.EINVAL)
                if request == gpio.V2_GET_LINEINFO_WATCH:
                    self._watch(chip.line(asked.offset), gpio.V2_INFO_CHANGED)
                call.write(argument, gpio.V2_INFO.build(_v2_info(chip.line(asked.offset))))
            case gpio.V1_GET_LINEINFO | gpio.V1_GET_LINEINFO_WATCH:
                line = chip.line(call.parse(gpio.V1_INFO, argument).offset)
                if request == gpio.V1_GET_LINEINFO_WATCH:
                    self._watch(line, gpio.V1_INFO_CHANGED)
                call.write(argument, gpio.V1_INFO.build(_v1_info(line)))
            case gpio.GET_LINEINFO_UNWATCH:
                watchers = chip.line(call.parse(Int32ul, argument)).info_watchers
                if self._on_change not in watchers:
                    raise Failure(Errno.EBUSY)
                watchers.remove(self._on_change)
            case gpio.V2_GET_LINE | gpio.V1_GET_LINEHANDLE | gpio.V1_GET_LINEEVENT:
                descriptor_at = argument + size_of(request) - Int32ul.sizeof()  # the last field of all three
                call.new_file = self._request_lines(call, request, argument), descriptor_at
            case _:
                raise self.unknown(request, Errno.EINVAL)
        return 0

    def _request_lines(self, call: Call, request: int, argument: int) -> LineRequest:
        if request == gpio.V1_GET_LINEEVENT:
            asked = call.parse(gpio.V1_EVENT_REQUEST, argument)
            settings = v1_settings(asked.handleflags, b"\0", asked.eventflags)
            return self._give(V1LineRequest, [asked.lineoffset], asked.consumer_label, settings)
        if request == gpio.V1_GET_LINEHANDLE:
            asked = call.parse(gpio.V1_HANDLE_REQUEST, argument)
            settings = v1_settings(asked.flags, asked.default_values[: _count(asked.lines)])
            handle = self._give(V1LineRequest, asked.lineoffsets, asked.consumer_label, settings)
            handle.writable = True  # its driver has no poll() at all
            return handle
        asked = call.parse(gpio.V2_REQUEST, argument)
        if any(asked.padding):
            raise Failure(Errno.EINVAL)
        settings = v2_settings(asked.config, _count(asked.num_lines))
        return self._give(LineRequest, asked.offsets, asked.consumer, settings, asked.event_buffer_size)

    def _give(
        self, kind: type[LineRequest], offsets: Sequence[int], consumer: str, settings: list[Settings], room: int = 0
    ) -> LineRequest:
        room = min(room or len(settings) * EVENTS_PER_LINE, gpio.LINES_MAX * EVENTS_PER_LINE)
        file = kind(self.path, self._clocks, room)
        chip, highest = self.device, max(offsets[: len(settings)], default=0)
        if highest >= len(chip.lines):
            raise Failure(
                Errno.EINVAL, f"{self.path} has no line {highest}; wire it in the board file, or raise `lines`"
            )
        file.take([self.device.line(offset) for offset in offsets[: len(settings)]], consumer, settings)
        return file

    def _watch(self, line: Line, event_format: Struct) -> None:
        if self._watch_format not in (None, event_format):
            raise Failure(Errno.EPERM)
        if self._on_change in line.info_watchers:
            raise Failure(Errno.EBUSY)
        self._watch_format, self.event_size = event_format, event_format.sizeof()
        line.info_watchers.append(self._on_change)

    def _on_change(self, line: Line, change: Changed) -> None:
        assert self._watch_format
        info = _v2_info(line) if self._watch_format is gpio.V2_INFO_CHANGED else _v1_info(line)
        event = {"info": info, "timestamp_ns": self._clocks.monotonic(), "event_type": change}
        self.queue(self._watch_format.build(event))


def _count(lines: int) -> int:
    if not 0 < lines <= gpio.LINES_MAX:
        raise Failure(Errno.EINVAL)
    return lines


def _v2_info(line: Line) -> dict[str, Any]:
    used = [{"id": gpio.ATTR_DEBOUNCE, "value": line.debounce_us}] if line.debounce_us else []
    unused = [{"id": 0, "value": 0}] * (gpio.NUM_ATTRS_MAX - len(used))
    flags = line.flags | Flag.USED if line.consumer else line.flags
    info = {"name": line.name, "consumer": line.consumer, "offset": line.offset, "flags": flags}
    return info | {"num_attrs": len(used), "attrs": used + unused}


def _v1_info(line: Line) -> dict[str, Any]:
    info = _v2_info(line)
    return info | {"flags": sum(old for old, new in gpio.V1_INFO_FLAGS.items() if info["flags"] & new)}
