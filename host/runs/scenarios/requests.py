"""What a host asked of a chip in one transaction: commands and register writes, read from its bytes.

A frame that is cut short, or has a wrong check byte or parity, asks nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

from dlpemu.protocols import dlpa3000, dlpc230, tmp411, tps9900x
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command


class Call(NamedTuple):
    command: Command
    payload: bytes


class Write(NamedTuple):
    address: int
    value: int


Request = Call | Write
Reader = Callable[[bytes], list[Request]]  # takes at least one byte


def _dlpc230(chip_map: ChipMap) -> Reader:
    framings = [dlpc230.Framing(chip_map), dlpc230.Framing(chip_map, checksum=True)]
    pre_fetch, hardware_reads = framings[0].pre_fetch, (framings[0].status, framings[0].activate)

    def calls(opcode: int, payload: bytes, is_read: bool) -> list[Request]:
        command = chip_map.by_opcode.get(opcode)
        if command and bool(command.reply) == is_read and command.request.fits(len(payload)):
            return [Call(command, payload)]
        return []

    def read(sent: bytes) -> list[Request]:
        frames = (framing.parse_request(sent) for framing in framings)
        frame = next((frame for frame in frames if not frame.fault), None)
        if frame is None:
            return []
        requests = calls(frame.opcode, frame.payload, is_read=frame.opcode in hardware_reads)
        if frame.opcode == pre_fetch and frame.payload and frame.payload[0] not in hardware_reads:
            requests += calls(frame.payload[0], frame.payload[1:], is_read=True)
        return requests

    return read


def _dlpa3000(chip_map: ChipMap) -> Reader:
    def read(sent: bytes) -> list[Request]:
        command = dlpa3000.COMMAND.unpack(sent)
        if not command["write"]:
            return []
        return [Write((command["address"] + at) & dlpa3000.ADDRESS, value) for at, value in enumerate(sent[1:])]

    return read


def _tps9900x(chip_map: ChipMap) -> Reader:
    framing = chip_map.derived(tps9900x.Framing)

    def read(sent: bytes) -> list[Request]:
        request = framing.parse_request(sent[: framing.size])
        if len(sent) < framing.size or request.fault or not request.is_write:
            return []
        return [Write(request.address, request.data)]

    return read


def _tmp411(chip_map: ChipMap) -> Reader:
    pointers = tmp411.pointers(chip_map.registers)

    def read(sent: bytes) -> list[Request]:
        register = pointers.get(sent[0])
        if register and sent[1:] and register.write_address in (None, sent[0]):
            return [Write(register.address, sent[1])]
        return []

    return read


def _flash(chip_map: ChipMap) -> Reader:
    written_by = {register.write_address: register for register in chip_map.registers}

    def read(sent: bytes) -> list[Request]:
        command, register = chip_map.by_opcode.get(sent[0]), written_by.get(sent[0])
        requests: list[Request] = [Call(command, sent[1:])] if command else []
        if register and sent[1:]:
            requests.append(Write(register.address, sent[1]))
        return requests

    return read


# By the chip's family.
READERS: dict[str, Callable[[ChipMap], Reader]] = {
    "dlpc230": _dlpc230,
    "dlpa3000": _dlpa3000,
    "tps9900x": _tps9900x,
    "tmp411": _tmp411,
    "flash": _flash,
}
