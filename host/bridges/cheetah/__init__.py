"""What `import cheetah_py` gives under `dlpemu run`: the calls of Total Phase's Cheetah SPI adapter, on a board.

It follows chapter 5 of the Cheetah SPI Host Adapter User Manual, v3.08. It needs only the standard library.
"""

from __future__ import annotations

import functools
import os
import struct
import sys
from array import ArrayType, array
from typing import Any, Callable  # noqa: UP035 (the user's Python may be older than ours)

from .adapter import Adapter, Step, wired_ports
from .constants import *  # noqa: F403 (they are this module's to offer)

# ruff: noqa: F405

_HANDLE = 1
_UNIQUE_ID = 1_000_007_230
_SLOWEST, _FASTEST = 100, 50_000  # kHz
_MOST_SUBMITTED = 16
_MOST_CYCLES, _LONGEST_DELAY = 2**32 - 9, 2_000_000_000  # of one delay; the second in ns
_FIRMWARE = _HARDWARE = 0x0100  # assumed
_opened: dict[int, Adapter] = {}


def _zeros(typecode: str) -> Callable[[int], ArrayType[Any]]:
    return lambda count: array(typecode, [0]) * count


array_u08, array_u16, array_u32, array_u64 = map(_zeros, "BHIQ")
array_s08, array_s16, array_s32, array_s64, array_f32, array_f64 = map(_zeros, "bhiqfd")


class CheetahVersion:
    def __init__(self) -> None:
        self.software = self.firmware = self.hardware = self.api_req_by_sw = 0
        self.hw_revs_for_sw = self.fw_revs_for_sw = self.drv_revs_for_sw = 0


class CheetahExt:
    def __init__(self) -> None:
        self.version, self.features = CheetahVersion(), 0


def _buffer(given: Any, typecode: str) -> tuple[ArrayType[int], int]:
    """Take an array, (array, length) or [array, length], and refuse what the real module refuses."""
    items, length = given[:2] if isinstance(given, (tuple, list)) and len(given) > 1 else (given, sys.maxsize)
    if not isinstance(items, array) or items.typecode != typecode:
        raise TypeError(f"the Cheetah's calls take array({typecode!r}) here, not {type(items).__name__}")
    return items, max(0, min(len(items), int(length)))


def _fill(given: Any, typecode: str, values: Any) -> ArrayType[int]:
    """Fill an output argument in place, or make one if `given` is a count."""
    items, room = (_zeros(typecode)(given), max(0, given)) if isinstance(given, int) else _buffer(given, typecode)
    items[: min(room, len(values))] = array(typecode, values[:room])
    return items


def _divide_up(number: int, divisor: int) -> int:
    return -(-number // divisor)


def _report(trouble: OSError | str) -> None:
    print(f"dlpemu: Cheetah: {getattr(trouble, 'strerror', None) or trouble}", file=sys.stderr)


def _by_handle(call: Callable[..., Any]) -> Callable[..., Any]:
    """Pass the adapter in place of its handle, and turn a failure into a status."""

    @functools.wraps(call)
    def checked(cheetah: int, *arguments: Any, **named: Any) -> Any:
        if cheetah not in _opened:
            return CH_INVALID_HANDLE
        try:
            return call(_opened[cheetah], *arguments, **named)
        except OSError as error:
            _report(error)
            return CH_COMMUNICATION_ERROR

    return checked


# The adapter


def ch_find_devices(devices: Any) -> tuple[int, ArrayType[int]]:
    ports = [CH_PORT_NOT_FREE if _opened else 0] if wired_ports() else []
    found = _fill(devices, "H", ports)
    return len(ports), found[: len(ports)] if isinstance(devices, int) else found


def ch_find_devices_ext(devices: Any, unique_ids: Any) -> tuple[int, ArrayType[int], ArrayType[int]]:
    count, ports = ch_find_devices(devices)
    ids = _fill(unique_ids, "I", [_UNIQUE_ID] * count)
    return count, ports, ids[:count] if isinstance(unique_ids, int) else ids


def ch_open(port_number: int) -> int:
    if port_number != 0 or _opened:
        return CH_UNABLE_TO_OPEN
    try:
        if not wired_ports():
            raise OSError("this board has no DLPC230; set DLPEMU_CHEETAH to the SPI port that it should drive")
        _opened[_HANDLE] = Adapter()
    except OSError as error:
        _report(error)
        return CH_UNABLE_TO_OPEN
    return _HANDLE


def ch_open_ext(port_number: int) -> tuple[int, CheetahExt]:
    handle, extended = ch_open(port_number), CheetahExt()
    extended.version = ch_version(handle)[1]
    return handle, extended


def ch_close(cheetah: int) -> int:
    """Close an adapter, or all for handle 0, and return how many were closed."""
    if cheetah and cheetah not in _opened:
        return CH_INVALID_HANDLE
    count = len(_opened)
    while _opened:
        _opened.popitem()[1].close()
    return count


ch_port = ch_dev_addr = _by_handle(lambda adapter: 0)
ch_host_ifce_speed = _by_handle(lambda adapter: CH_HOST_IFCE_HIGH_SPEED)


def ch_unique_id(cheetah: int) -> int:
    """Return the ID as a u32, so that even a status is positive."""
    return _UNIQUE_ID if cheetah in _opened else CH_INVALID_HANDLE & 0xFFFFFFFF


def ch_status_string(status: int) -> str | None:
    return STATUS_STRINGS.get(status)


def ch_version(cheetah: int) -> tuple[int, CheetahVersion]:
    """Return the versions. Without an open adapter, only those of the software are set."""
    version = CheetahVersion()
    version.software, version.api_req_by_sw = CH_SW_VERSION, CH_REQ_API_VERSION
    version.hw_revs_for_sw, version.drv_revs_for_sw = 0x01FF0100, 0x01FF0101  # observed
    if cheetah in _opened:
        version.firmware, version.hardware = _FIRMWARE, _HARDWARE
    return CH_OK, version


def ch_sleep_ms(milliseconds: int) -> int:
    """Spend board time instead of wall time."""
    try:
        adapter = _opened.get(_HANDLE) or Adapter()
        try:
            adapter.advance(max(0, milliseconds) * 1_000_000)
        finally:
            if not _opened:
                adapter.close()
    except OSError as error:
        _report(error)
    return milliseconds


@_by_handle
def ch_target_power(adapter: Adapter, power_flag: int) -> int:
    if power_flag != CH_TARGET_POWER_QUERY:
        adapter.power = power_flag & CH_TARGET_POWER_ON
    return adapter.power


# Settings


@_by_handle
def ch_spi_bitrate(adapter: Adapter, bitrate_khz: int) -> int:
    """Set the rate, and return the one that was set."""
    adapter.khz = min(max(int(bitrate_khz), _SLOWEST), _FASTEST)
    return adapter.khz


@_by_handle
def ch_spi_configure(adapter: Adapter, polarity: int, phase: int, bitorder: int, ss_polarity: int) -> int:
    adapter.mode = (bool(polarity) << 1) | bool(phase)
    adapter.lsb_first = bool(bitorder)
    adapter.active_high = ss_polarity & 0b111
    return CH_OK


# The queue


@_by_handle
def ch_spi_queue_clear(adapter: Adapter) -> int:
    adapter.queue.clear()
    return CH_OK


@_by_handle
def ch_spi_queue_oe(adapter: Adapter, oe: int) -> int:
    adapter.queue.append(Step("enable", oe))
    return CH_OK


@_by_handle
def ch_spi_queue_ss(adapter: Adapter, active: int) -> int:
    adapter.queue.append(Step("select", active & 0b111))
    return CH_OK


def _queue_bytes(adapter: Adapter, data: bytes) -> int:
    if data:
        adapter.queue.append(Step("shift", data=data))
    return len(data)


@_by_handle
def ch_spi_queue_byte(adapter: Adapter, count: int, data: int) -> int:
    return _queue_bytes(adapter, bytes([data & 0xFF]) * count)


@_by_handle
def ch_spi_queue_array(adapter: Adapter, data_out: Any) -> int:
    """Queue bytes. The length is a u16, so a longer array is cut to what is left over."""
    items, length = _buffer(data_out, "B")
    if length > 0xFFFF:
        _report(f"an array's length has 16 bits, so {length & 0xFFFF} of these {length} bytes are queued")
    return _queue_bytes(adapter, items[: length & 0xFFFF].tobytes())


@_by_handle
def ch_spi_queue_delay_cycles(adapter: Adapter, cycles: int) -> int:
    """Queue a delay, and return its cycles."""
    return _queue_delay(adapter, int(cycles)) if 0 < cycles <= _MOST_CYCLES else 0


@_by_handle
def ch_spi_queue_delay_ns(adapter: Adapter, nanoseconds: int) -> int:
    """Queue a delay, and return its nanoseconds."""
    if not 0 < nanoseconds <= _LONGEST_DELAY:
        return 0
    return adapter.duration(_queue_delay(adapter, _divide_up(int(nanoseconds) * adapter.khz, 1_000_000)))


def _queue_delay(adapter: Adapter, cycles: int) -> int:
    """Queue a delay of whole bytes of the clock."""
    cycles = _divide_up(cycles, 8) * 8
    adapter.queue.append(Step("wait", cycles))
    return cycles


@_by_handle
def ch_spi_batch_length(adapter: Adapter) -> int:
    return sum(len(step.data) for step in adapter.queue)


# Shifting. The queue is kept, so that it can be sent again.


@_by_handle
def _shift(adapter: Adapter) -> bytes | int:
    if adapter.submitted:
        return CH_SPI_ASYNC_PENDING
    return adapter.run_queue() if adapter.queue else CH_SPI_BATCH_EMPTY_QUEUE


@_by_handle
def _collect(adapter: Adapter) -> bytes | int:
    return adapter.submitted.pop(0) if adapter.submitted else CH_SPI_ASYNC_EMPTY


def _hand_over(miso: bytes | int, data_in: Any) -> tuple[int, ArrayType[int]]:
    if isinstance(miso, int):  # a status
        return miso, _fill(data_in, "B", b"")
    return len(miso), _fill(data_in, "B", miso)


def ch_spi_batch_shift(cheetah: int, data_in: Any) -> tuple[int, ArrayType[int]]:
    """Run the queue. Return how many bytes were shifted, and as many of them as `data_in` has room for."""
    return _hand_over(_shift(cheetah), data_in)


@_by_handle
def ch_spi_async_submit(adapter: Adapter) -> int:
    if not adapter.queue:
        return CH_SPI_BATCH_EMPTY_QUEUE
    if len(adapter.submitted) >= _MOST_SUBMITTED:
        return CH_SPI_ASYNC_MAX_REACHED
    timed = [step.kind for step in adapter.queue if step.kind in ("shift", "wait")]
    if timed[-1:] == ["wait"]:
        return CH_SPI_ASYNC_EXCESS_DELAY
    adapter.submitted.append(adapter.run_queue())
    return len(adapter.submitted[-1])


def ch_spi_async_collect(cheetah: int, data_in: Any) -> tuple[int, ArrayType[int]]:
    return _hand_over(_collect(cheetah), data_in)


# As from the vendor's module, whose own example scripts rely on getting `sys` and `array` this way.
__all__ = ["ArrayType", "array", "os", "struct", "sys"]
__all__ += [name for name in dir() if name.startswith(("CH_", "ch_", "Cheetah", "array_"))]
