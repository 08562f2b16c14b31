"""A capture as the events of a trace, to be shown as one is."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from dlpemu.emulator.core.events import Event, I2cTransfer, Refusal, SpiFrame
from dlpemu.host.traces.captures.capture import Capture
from dlpemu.host.traces.captures.transactions import DATA, I2C, SPI, Frame, Message
from dlpemu.protocols import link
from dlpemu.protocols.decoding import parser_for
from dlpemu.regmaps import catalog

_SAMPLE = 50  # frames that are looked at for check bytes


def refusal(message: Message, index: int = 0) -> Refusal | None:
    if not message.nak:
        return None
    return Refusal(index, message.address, len(message.data) - 1 if message.nak == DATA else None)


def events(capture: Capture, port: str, gap: int) -> Iterator[Event]:
    """Yield the capture's transactions. Those that carry no time come `gap` apart."""
    for number, each in enumerate(capture):
        # An event's time is that of its start here, by which it is found in the analyser.
        start = number * gap if each.start is None else each.start - capture.origin
        if isinstance(each, Frame):
            yield SpiFrame(start, port, start, each.mosi, each.miso, hold=False, line=each.line)
            continue
        messages = tuple(link.Message(m.address, m.read, len(m.data), b"" if m.read else m.data) for m in each.messages)
        sent = b"".join(m.data for m in messages)
        received = b"".join(m.data for m in each.messages if m.read)
        nak = refusal(each.messages[-1], len(messages) - 1)
        yield I2cTransfer(start, port, start, sent, received, messages, nak, line=each.line)


def without_port(capture: Capture, description: Mapping[str, Any]) -> tuple[str, dict[str, Any], str]:
    """Return a name for the bus, a description that decodes what the traffic itself shows, and a note."""
    if capture.bus == I2C:
        targets = {chip: at for on_a_bus in description["targets"].values() for chip, at in on_a_bus.items()}
        return I2C, {**description, "targets": {I2C: targets}}, "chips are named by their usual I2C addresses"
    frames = [each.mosi for each in islice(capture, _SAMPLE) if isinstance(each, Frame)]
    for name, chip in description["chips"].items():
        parser = parser_for(chip["type"], catalog.described(chip))
        if parser.CHECK and 2 * sum(parser.is_its_own(frame) for frame in frames) > len(frames):
            return (
                f"{name}.{SPI}",
                dict(description),
                f"the frames carry {parser.CHECK}, so they are decoded as {name}'s",
            )
    ports = ", ".join(name for name, port in description["ports"].items() if port["kind"] == SPI)
    return SPI, dict(description), f"the bytes are decoded by name with --port, such as {ports}"


def only_chips_on(port: str, description: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out of a description the chips on other buses, of which a capture says nothing."""
    names = description["targets"].get(port) or [port.partition(".")[0]]
    chips = {name: chip for name, chip in description["chips"].items() if name in names}
    return {**description, "chips": chips, "ports": {}, "nodes": {}}
