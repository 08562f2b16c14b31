"""A capture as the events of a trace, to be shown as one is."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from dlpemu.emulator.core.hub import Event
from dlpemu.host.traces.captures.capture import Capture
from dlpemu.host.traces.captures.transactions import DATA, I2C, SPI, Frame, Message
from dlpemu.protocols.dlpc230 import Framing
from dlpemu.regmaps import catalog

_SAMPLE = 50  # frames that are looked at for check bytes


def refusal(message: Message) -> str:
    """As a trace words it."""
    if message.nak == DATA:
        return f"data byte {len(message.data) - 1} for 0x{message.address:02X}"
    return f"address 0x{message.address:02X}" if message.nak else ""


def events(capture: Capture, port: str, gap: int) -> Iterator[Event]:
    """Transactions that carry no time come `gap` apart."""
    for number, each in enumerate(capture):
        start = number * gap if each.start is None else each.start - capture.origin
        # The time is that of the start, by which it is found in the analyser.
        event: Event = {"time": start, "type": capture.bus, "port": port, "start": start}
        if isinstance(each, Frame):
            event |= {"sent": each.mosi.hex(), "received": each.miso.hex(), "hold": False}
        else:
            messages = each.messages
            event["messages"] = [[m.address, len(m.data) if m.read else m.data.hex()] for m in messages]
            event |= {"received": b"".join(m.data for m in messages if m.read).hex(), "nak": refusal(messages[-1])}
            if event["nak"]:
                event["nak_at"] = len(messages) - 1
        yield event | {"line": each.line} if each.line else event


def without_port(capture: Capture, description: Mapping[str, Any]) -> tuple[str, dict[str, Any], str]:
    """A name for the bus, a description that decodes as much as the traffic itself shows, and a note of that."""
    if capture.bus == I2C:
        targets = {chip: at for on_a_bus in description["targets"].values() for chip, at in on_a_bus.items()}
        return I2C, {**description, "targets": {I2C: targets}}, "chips are named by their usual I2C addresses"
    frames = [each.mosi for each in islice(capture, _SAMPLE) if isinstance(each, Frame)]
    for name, chip in description["chips"].items():
        if chip["type"] == "dlpc230":
            framing = Framing(catalog.chip_map(chip["type"], chip["changes"]))
            if 2 * sum(not framing.parse_request(frame).fault for frame in frames) > len(frames):
                return (
                    f"{name}.{SPI}",
                    dict(description),
                    f"the frames carry a DLPC230's CRC, so they are decoded as {name}'s",
                )
    ports = ", ".join(name for name, port in description["ports"].items() if port["kind"] == SPI)
    return SPI, dict(description), f"the bytes are decoded by name with --port, such as {ports}"


def only_chips_on(port: str, description: Mapping[str, Any]) -> dict[str, Any]:
    """A capture says nothing of the board's other chips."""
    names = description["targets"].get(port) or [port.partition(".")[0]]
    chips = {name: chip for name, chip in description["chips"].items() if name in names}
    return {**description, "chips": chips, "ports": {}, "nodes": {}}
