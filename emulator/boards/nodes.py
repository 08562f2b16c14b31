"""A board file's [nodes] table. docs/device-nodes.md shows its forms."""

import re
from collections.abc import Sequence
from itertools import pairwise

from dlpemu.common.errors import DlpemuError, choose, quote
from dlpemu.common.tables import Table
from dlpemu.common.values import parse_integer
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.machines import MACHINES
from dlpemu.emulator.core.nodes import BusNode, GpioLine, GpioNode
from dlpemu.emulator.core.signals import PIN

MAX_NODES = 64
MAX_LINES = 512
_LONGEST_PATH = 100
_LONGEST_NAME = 31  # the kernel's
_PATH = re.compile(r"/dev(/[\w+@:-][\w.+@:-]*)+", re.ASCII)
_KERNELS_NAME = re.compile(r"/dev/(?:(?P<spi>spidev\d{1,5}\.\d{1,3})|(?P<i2c>i2c-\d{1,3})|(?P<gpio>gpiochip\d{1,3}))")
_NAK_ERRORS = ("ENXIO", "EREMOTEIO", "EIO", "ETIMEDOUT")


def add_nodes(circuit: Circuit, tables: Sequence[Table]) -> None:
    for table in tables:
        nodes = table.table("nodes")
        for key in nodes:
            with nodes.at(key):
                _add(circuit, nodes, key)
                _check_room(circuit)


def finish_nodes(circuit: Circuit) -> None:
    """Fill in what the board file has left to the host's machine."""
    machine = MACHINES.get(circuit.host_options.machine)
    for path, node in circuit.nodes.items():
        if isinstance(node, BusNode) and not node.address_nak:
            circuit.nodes[path] = BusNode(node.port, machine.address_nak if machine else _NAK_ERRORS[0])
    if machine and isinstance(chip := circuit.nodes.setdefault("/dev/gpiochip0", GpioNode()), GpioNode):
        lines = chip.lines + [GpioLine()] * (machine.gpio_lines - len(chip.lines))
        chip.lines = [line._replace(name=line.name or f"GPIO{offset}") for offset, line in enumerate(lines)]
        chip.label = machine.gpio_label if chip.label == GpioNode.label else chip.label
    _number_the_lines(circuit)


def _add(circuit: Circuit, nodes: Table, key: str) -> None:
    usual = _KERNELS_NAME.fullmatch(key.lower())
    path = usual[0] if usual else key
    if len(path) > _LONGEST_PATH or not _PATH.fullmatch(path):
        raise DlpemuError(f"{quote(key)} is not like /dev/spidev0.0, /dev/gpiochip0 or another short path under /dev")
    value = nodes.get(key, object, None)
    is_bus = "port" in nodes.table(key) if isinstance(value, dict) else not isinstance(value, list)
    if usual:
        is_bus = usual.lastgroup != "gpio"
    if is_bus:
        circuit.nodes[path] = _bus_node(circuit, nodes, key, usual.lastgroup if usual else None)
        return
    node = circuit.nodes.get(path)
    if not isinstance(node, GpioNode):
        node = circuit.nodes[path] = GpioNode()
    if isinstance(value, dict):
        _place_lines(circuit, nodes.table(key), node)
    else:  # a list goes on after the lines of included boards, and may restate them
        included = {line.pin for line in node.lines}
        pins = [_pin(circuit, name) for name in nodes.texts(key)]
        node.is_listed = node.is_listed or not node.lines
        node.lines += [GpioLine(pin, pin) for pin in pins if pin not in included]
    if len(node.lines) > MAX_LINES:
        raise DlpemuError(f"a GPIO chip has at most {MAX_LINES} lines")


def _bus_node(circuit: Circuit, nodes: Table, key: str, kind: str | None) -> BusNode:
    if isinstance(nodes.get(key, object, None), dict):
        options = nodes.table(key)
        options.allow(("port", "address_nak"))
        port, nak = options.get("port", str, ""), options.get("address_nak", str, "")
    else:
        port, nak = nodes.get(key, str, ""), ""
    bus = circuit.bus(port)
    if bus.kind not in ((kind,) if kind else ("spi", "i2c")):
        raise DlpemuError(f"{key} cannot stand for {bus.name}, which is {bus.kind.upper()}")
    if nak and bus.kind != "i2c":
        raise DlpemuError("address_nak is for an I2C port")
    bus.exposed = True
    return BusNode(bus.name, choose("errno", nak, _NAK_ERRORS)) if nak else BusNode(bus.name)


def _place_lines(circuit: Circuit, lines: Table, node: GpioNode) -> None:
    if node.is_listed and any(key[:1].isdigit() for key in lines):
        node.lines, node.is_listed = [], False  # or the SoC's other lines would drive the included board's pins
    for key in lines:
        with lines.at(key):
            if key[:1].isdigit():
                offset = parse_integer(key, "a line's offset", 0, MAX_LINES - 1)
                node.lines += [GpioLine()] * (offset + 1 - len(node.lines))
                node.lines[offset] = _line(circuit, lines, key)
                continue
            match choose("key", key, ("label", "base", "lines")):
                case "label":
                    node.label = _name(lines.get(key, str, ""))
                case "base":
                    node.base = parse_integer(lines.value(key), "base", 0, 0xFFFF)
                case "lines":
                    count = parse_integer(lines.value(key), "lines", 1, MAX_LINES)
                    node.lines += [GpioLine()] * (count - len(node.lines))


def _line(circuit: Circuit, lines: Table, key: str) -> GpioLine:
    if not isinstance(lines.get(key, object, None), dict):
        pin = _pin(circuit, lines.get(key, str, ""))
        return GpioLine(pin, pin)
    line = lines.table(key)
    line.allow(("pin", "name"))
    pin = _pin(circuit, line.get("pin", str, "")) if "pin" in line else ""
    return GpioLine(pin, _name(line.get("name", str, "")) or pin)


def _pin(circuit: Circuit, name: str) -> str:
    signal = circuit.signal(name)
    if signal.kind != PIN:
        raise DlpemuError(f"{signal.name} is not a pin, so it cannot be a GPIO line")
    return signal.name


def _name(text: str) -> str:
    if len(text.encode()) > _LONGEST_NAME or not text.isprintable():
        raise DlpemuError(f"a name is up to {_LONGEST_NAME} printable characters, not {quote(text)}")
    return text


def _check_room(circuit: Circuit) -> None:
    if len(circuit.nodes) > MAX_NODES:
        raise DlpemuError(f"a board has at most {MAX_NODES} nodes")
    for path, following in pairwise(sorted(f"{path}/" for path in circuit.nodes)):
        if following.startswith(path):
            raise DlpemuError(f"{path[:-1]} cannot be both a node and the folder of {following[:-1]}")
    taken: set[int] = set()
    for node in circuit.nodes.values():
        if isinstance(node, GpioNode) and node.base is not None:
            if shared := taken.intersection(_numbers(node, node.base)):
                raise DlpemuError(f"two GPIO chips have line number {min(shared)}; give one another base")
            taken.update(_numbers(node, node.base))


def _number_the_lines(circuit: Circuit) -> None:
    """As on many SoCs, gpiochipN starts at 32 × N, or at the next multiple of 32 that is free."""
    chips = {path: node for path, node in circuit.nodes.items() if isinstance(node, GpioNode)}
    taken = {number for node in chips.values() if node.base is not None for number in _numbers(node, node.base)}
    for path, node in chips.items():
        if node.base is None:
            index = path.removeprefix("/dev/gpiochip")
            node.base = 32 * int(index) if index.isdigit() else 0
            while taken.intersection(_numbers(node, node.base)):
                node.base += 32
            taken.update(_numbers(node, node.base))


def _numbers(node: GpioNode, base: int) -> range:
    return range(base, base + max(1, len(node.lines)))
