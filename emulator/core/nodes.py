"""How the host's own Linux reaches a board: the device nodes that a board file names."""

from dataclasses import dataclass, field
from typing import NamedTuple

STDIO = "stdio"  # as a serial channel's node: the program's standard input and output


@dataclass(frozen=True)
class BusNode:
    port: str
    address_nak: str = ""  # I2C: the errno of the SoC's driver. The loader fills in the machine's


class GpioLine(NamedTuple):
    pin: str = ""  # none for a line that is not connected
    name: str = ""


@dataclass
class GpioNode:
    lines: list[GpioLine] = field(default_factory=list)  # by offset
    label: str = "dlpemu"
    base: int | None = None  # of its numbers in /sys/class/gpio
    is_listed: bool = False  # its lines were only numbered in turn, as a built-in board's are


Node = BusNode | GpioNode


def targets(node: Node) -> list[str]:
    """Return a node's port, or the pin of each of its lines."""
    return [node.port] if isinstance(node, BusNode) else [line.pin for line in node.lines]
