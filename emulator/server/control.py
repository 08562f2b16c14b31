"""The link protocol's JSON calls: what the shell, the Python API and the panel ask of a board."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

from dlpemu.common.errors import BusBusy, DlpemuError, choose, quote
from dlpemu.common.values import Report, Value, parse_bytes, parse_duration
from dlpemu.emulator.core import conditions, snapshot
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, WARNING, Finding
from dlpemu.emulator.core.nodes import BusNode, targets
from dlpemu.emulator.core.signals import FAULT, PIN
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.emulator.server.bench_command import send_command
from dlpemu.protocols.access import RegisterAccess
from dlpemu.regmaps.describe import describe_item, describe_map

_CALLS: dict[str, Callable[..., Any]] = {}


class Caller(Protocol):
    """What a call needs of the client that made it."""

    circuit: Circuit
    pins_set: set[str]

    def watch(self, on: bool) -> None: ...


def call(caller: Caller, name: str, arguments: dict[str, Any]) -> Any:
    """Carry out a call. Its arguments come from outside, so they are held against its annotations first."""
    function = _CALLS.get(name) or _CALLS[choose("call", name, _CALLS)]
    types = {key: kind for key, kind in function.__annotations__.items() if key not in ("caller", "return")}
    for key, value in arguments.items():
        if key not in types or not isinstance(value, types[key]):
            raise DlpemuError(f"{name} does not take {quote(key)} = {quote(value)}")
    required = list(types)[: len(types) - len(function.__defaults__ or ())]
    if missing := [key for key in required if key not in arguments]:
        raise DlpemuError(f"{name} needs {' and '.join(missing)}")
    return function(caller, **arguments)


def _offer(name: str) -> Callable[[Callable[..., Any]], None]:
    def register(function: Callable[..., Any]) -> None:
        _CALLS[name] = function

    return register


@_offer("describe")
def _describe(caller: Caller) -> Report:
    return caller.circuit.describe()


@_offer("nodes")
def _nodes(caller: Caller) -> Report:
    from dlpemu.emulator.masters.linux.kernel import Kernel

    return caller.circuit.master(Kernel).begin_program()


@_offer("spidev")
def _spidev(caller: Caller, node: str, mode: int = -1, bits: int = -1) -> Report:
    from dlpemu.emulator.masters.linux.kernel import Kernel

    devices = caller.circuit.master(Kernel).tree.spi_devices
    nodes = caller.circuit.nodes.items()
    ports = {path: each.port for path, each in nodes if isinstance(each, BusNode) and each.port in devices}
    device = devices[ports[choose("SPI node", node, ports)]]
    if mode >= 0:
        device.mode = mode & 0xFF
    if bits >= 0:
        device.bits = bits & 0xFF
    return {"mode": device.mode, "bits": device.bits, "hz": device.bus.hz}


@_offer("names")
def _names(caller: Caller) -> Report:
    return {"names": caller.circuit.names()}


@_offer("status")
def _status(caller: Caller) -> Report:
    circuit = caller.circuit
    chips: Report = {
        name: {"part": chip.map.part, "state": "", "signals": [], **chip.details()}
        for name, chip in circuit.chips.items()
    }
    for signal in circuit.signals.values():
        chip, _, name = signal.name.partition(".")
        if name == "state":
            chips[chip]["state"] = signal.value
        elif signal.role != FAULT:
            chips[chip]["signals"].append(signal.describe())
    kinds = [entry.kind for entry in circuit.findings.entries.values()]
    report = {"board": circuit.name, "clock": circuit.clock.kind, "time": circuit.clock.now}
    # `warnings` is the key under which other answers give lines to print.
    counts = {"violations": VIOLATION, "warnings_found": WARNING, "notices": NOTICE}
    return report | {"chips": chips} | {key: kinds.count(kind) for key, kind in counts.items()}


@_offer("get")
def _get(caller: Caller, name: str) -> Report:
    return caller.circuit.get(name)


@_offer("set")
def _set(caller: Caller, name: str, value: Value, over: Value = 0) -> Report:
    signal = caller.circuit.set(name, value, over=parse_duration(over))
    caller.circuit.host_uses += signal.kind == PIN  # a script may be the host
    if signal.kind == PIN and _is_on_a_gpio_line(caller.circuit, signal.name):
        caller.pins_set.add(signal.name)
    return signal.describe()


@_offer("peek")
def _peek(caller: Caller, name: str) -> Report:
    chip, item = caller.circuit.register(name)
    with _over_bus(caller, chip) as (access, warnings):
        code = item.gather(access.read_register)
    return describe_item(chip.map.registers, item, code, chip.name) | {"warnings": warnings}


@_offer("poke")
def _poke(caller: Caller, name: str, value: Value) -> Report:
    chip, item = caller.circuit.register(name)
    code = item.encode(value)
    with _over_bus(caller, chip, writing=True) as (access, warnings):
        access.write(name.partition(".")[2], code)
    return describe_item(chip.map.registers, item, code, chip.name) | {"warnings": warnings}


@_offer("dump")
def _dump(caller: Caller, chip: str) -> Report:
    found = caller.circuit.chip(chip)
    with _over_bus(caller, found) as (access, warnings):
        return {"chip": found.name, "registers": access.dump(), "warnings": warnings}


@_offer("look")
def _look(caller: Caller, chip: str) -> Report:
    """Read a chip's registers through the back door, which disturbs nothing."""
    found = caller.circuit.chip(chip)
    registers = describe_map(found.map.registers, dict(enumerate(found.regs.values)))
    return {"chip": found.name, "registers": registers, "takes_pokes": type(found).access is not Chip.access}


@_offer("command")
def _command(caller: Caller, chip: str, name: str, payload: str = "") -> Report:
    return {"data": send_command(caller.circuit, chip, name, parse_bytes(payload) if payload else b"").hex()}


@_offer("findings")
def _findings(caller: Caller, clear: bool = False) -> Report:
    findings = caller.circuit.findings
    report = findings.report()
    if clear:
        findings.entries.clear()
    return {"findings": report}


@_offer("host")
def _host(caller: Caller) -> Report:
    """Tell what a run that joins this board needs to judge its host."""
    circuit, supply = caller.circuit, caller.circuit.host_options.supply
    return {"time": circuit.clock.now, "uses": circuit.host_uses, "rules": circuit.rules(), "supply": supply}


@_offer("end_of_program")
def _end_of_program(caller: Caller, was_cut_off: bool = False) -> Report:
    caller.circuit.end_of_program(was_cut_off)
    return {}


@_offer("faults")
def _faults(caller: Caller) -> Report:
    return {"faults": caller.circuit.faults.report()}


@_offer("inject")
def _inject(caller: Caller, fault: str, options: dict | None = None) -> Report:  # type: ignore[type-arg]
    if not all(isinstance(value, Value) for value in (options or {}).values()):
        raise DlpemuError("a fault's options are numbers or text")
    return {"fault": caller.circuit.faults.inject(fault, options or {})}


@_offer("clear")
def _clear(caller: Caller, fault: str = "") -> Report:
    return {"cleared": caller.circuit.faults.clear(fault)}


@_offer("snapshot")
def _snapshot(caller: Caller) -> Report:
    return snapshot.take(caller.circuit)


@_offer("restore")
def _restore(caller: Caller, state: dict) -> Report:  # type: ignore[type-arg]
    snapshot.restore(caller.circuit, state)
    return {"time": caller.circuit.clock.now}


@_offer("advance")
def _advance(caller: Caller, duration: Value) -> conditions.Slow:
    yield from conditions.advance(caller.circuit.clock, parse_duration(duration))
    return {"time": caller.circuit.clock.now}


@_offer("wait")
def _wait(caller: Caller, name: str, value: Value, timeout: Value, comparison: str = "==") -> conditions.Slow:
    condition = conditions.Condition(caller.circuit, name, comparison, value)
    return {"time": (yield from conditions.wait(caller.circuit.clock, condition, parse_duration(timeout)))}


@_offer("send")
def _send(caller: Caller, channel: str, words: list) -> Report:  # type: ignore[type-arg]
    from dlpemu.emulator.core.channels.words import parse_send

    parse_send(caller.circuit.channel(channel), list(map(str, words)))()
    return {"time": caller.circuit.clock.now}


@_offer("stop")
def _stop(caller: Caller, channel: str, words: list) -> Report:  # type: ignore[type-arg]
    from dlpemu.emulator.core.channels.words import parse_stop

    parse_stop(caller.circuit.channel(channel), list(map(str, words)))()
    return {"time": caller.circuit.clock.now}


@_offer("hear")
def _hear(caller: Caller, channel: str, words: list, timeout: Value, new: bool = False) -> conditions.Slow:  # type: ignore[type-arg]
    from dlpemu.emulator.core.channels.hearing import hear

    return hear(caller.circuit.channel(channel), list(map(str, words)), parse_duration(timeout), new)


@_offer("watch")
def _watch(caller: Caller, on: bool = True) -> Report:
    caller.watch(on)
    return {"time": caller.circuit.clock.now}


@contextmanager
def _over_bus(caller: Caller, chip: Chip, writing: bool = False) -> Iterator[tuple[RegisterAccess, list[str]]]:
    """Reach registers as a host would. The list collects what the board has to say about that."""
    warnings: list[str] = []

    def note(entry: Finding) -> None:
        if entry.kind == VIOLATION:
            warnings.append(f"violation: {entry.message}")

    access, listeners = chip.access(partial(_free_master, caller), writing), caller.circuit.findings.listeners
    listeners.append(note)
    try:
        yield access, warnings
    finally:
        listeners.remove(note)
    if not access.answered:
        warnings.append(f"{chip.name} did not answer: it is off, so MISO stayed at FF")


def _is_on_a_gpio_line(circuit: Circuit, pin: str) -> bool:
    """Tell whether a chip's pin is one that the host can drive."""
    return not pin.startswith("bench.") and any(pin in targets(node) for node in circuit.nodes.values())


def _free_master(caller: Caller, port: str) -> Any:
    bus = caller.circuit.port(port)
    if isinstance(bus, SpiBus) and bus.owner:
        raise BusBusy(f"a client holds the chip select of {bus.name}")
    return bus.master()
