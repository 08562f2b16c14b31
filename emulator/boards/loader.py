"""From board files to a running circuit."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dlpemu.common.errors import DlpemuError, choose, quote
from dlpemu.common.files import Overlays, PathName
from dlpemu.common.tables import Table
from dlpemu.common.values import EVERY_CORNER, TYPICAL
from dlpemu.emulator.boards.battery import Battery
from dlpemu.emulator.boards.bench import add_bench
from dlpemu.emulator.boards.files import DEFAULT_BOARD, read_board
from dlpemu.emulator.boards.ftdi import add_ftdi
from dlpemu.emulator.boards.host import add_host, read_host
from dlpemu.emulator.boards.mcu import add_mcu
from dlpemu.emulator.boards.nodes import add_nodes, finish_nodes
from dlpemu.emulator.boards.options import read_options
from dlpemu.emulator.boards.own_chips import find_chip
from dlpemu.emulator.boards.power_up import power_up
from dlpemu.emulator.boards.wires import add_wires, rest_wires
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.signals import INPUT
from dlpemu.regmaps import catalog

CLOCKS = ("real", "manual")
MAX_CHIPS = 64


def load_board(
    board: PathName | None = None,
    *,
    clock: str = "manual",
    cold: bool = False,
    state: PathName | None = None,
    overlay: Overlays = None,
    corner: str = TYPICAL,
) -> Circuit:
    real = choose("clock", clock, CLOCKS) == "real"
    if board is None:
        board = DEFAULT_BOARD
    elif not isinstance(board, str):
        board = Path(board)
    tables, overlays = read_board(board), []
    for table in tables:
        with table.at("overlay"):
            overlays += catalog.read_overlays([Path(table.origin).parent / name for name in table.texts("overlay")])
    overlays += catalog.read_overlays(overlay)
    circuit = Circuit(Path(board).stem.lower(), corner=choose("corner", corner, EVERY_CORNER))
    if state is not None:
        from dlpemu.emulator.core.store import Store

        circuit.store = Store(Path(state))
    try:
        _assemble(circuit, tables, overlays)
        power_up(circuit, cold)
        if circuit.host_options.supply or circuit.host_options.watchdog:
            add_host(circuit)
    except BaseException:
        circuit.close()
        raise
    if real:
        circuit.clock.run_in_real_time()
    return circuit


def rebuild_board(definition: Mapping[str, Any]) -> Circuit:
    """The board that a trace describes, switched off. No file is opened, and no code that it names is run."""

    def tables(key: str) -> list[Table]:
        listed = definition.get(key)
        if not isinstance(listed, list) or not all(isinstance(data, dict) for data in listed):
            raise DlpemuError("the trace's board is damaged")
        return [Table(data, "the trace's board") for data in listed]

    boards, overlays = tables("boards"), tables("overlays")
    if not boards:
        raise DlpemuError("the trace's board is damaged")
    circuit = Circuit(
        str(definition.get("name")), corner=choose("corner", str(definition.get("corner", TYPICAL)), EVERY_CORNER)
    )
    _assemble(circuit, boards, overlays, own_chips=False)
    if definition.get("has_host"):
        add_host(circuit)
    return circuit


def _assemble(circuit: Circuit, tables: Sequence[Table], overlays: Sequence[Table], own_chips: bool = True) -> None:
    for name, layers in _chip_tables(tables).items():
        _add_chip(circuit, name, layers, overlays, own_chips)
    add_bench(circuit, tables)
    for table in tables:
        _join(circuit, table)
    add_wires(circuit, tables)
    for table in tables:
        _preset(circuit, table)
    add_nodes(circuit, tables)
    add_ftdi(circuit, tables)
    add_mcu(circuit, tables)
    if any("serial" in table or "can" in table for table in tables):
        from dlpemu.emulator.boards.channels import add_channels

        add_channels(circuit, tables, open_files=own_chips)
    read_host(circuit, tables)
    finish_nodes(circuit)
    for chip in circuit.chips.values():
        chip.settle()
    rest_wires(circuit)
    circuit.definition = {"name": circuit.name, "boards": _as_data(tables), "overlays": _as_data(overlays)}
    if circuit.corner != TYPICAL:
        circuit.definition["corner"] = circuit.corner


def _as_data(tables: Sequence[Table]) -> list[dict[str, Any]]:
    return [{key: value for key, value in table.data.items() if key.lower() != "description"} for table in tables]


def _chip_tables(tables: Sequence[Table]) -> dict[str, list[Table]]:
    # A file may restate a chip of a board that it includes, to change its options.
    entries: dict[str, list[Table]] = {}
    for table in tables:
        chips = table.table("chips")
        for name in chips:
            with chips.at(name):
                if not re.fullmatch(r"[a-z]\w{0,31}", name.lower(), re.ASCII):
                    raise DlpemuError(f"a chip's name is up to 32 letters, digits and _, not {quote(name)}")
                entries.setdefault(name.lower(), []).append(chips.table(name))
    if not 0 < len(entries) <= MAX_CHIPS:
        raise DlpemuError(f"{tables[-1].origin}: a board has 1 to {MAX_CHIPS} [chips.NAME] tables, not {len(entries)}")
    return entries


def _add_chip(circuit: Circuit, name: str, layers: list[Table], overlays: Sequence[Table], own_chips: bool) -> None:
    typed = next((layer for layer in reversed(layers) if "type" in layer), layers[0])
    with typed.at("type"):
        chip_type = typed.get("type", str, name)
        kind: type[Chip]
        if chip_type.lower() == "battery":
            chip_type, kind = "battery", Battery
        elif ":" not in chip_type:
            chip_type = catalog.chip_type(chip_type)
            kind = catalog.provided(chip_type, "emulator.chips", "CHIP")
        elif own_chips:
            kind = find_chip(chip_type, Path(typed.origin).parent)
        else:
            raise DlpemuError(f"{name} is a user's own chip, and a trace runs no code; name its file with --board")
    options = read_options(kind.Options, layers)
    built_in = chip_type in catalog.FAMILIES
    chip_map = catalog.chip_map(chip_type, kind.map_changes(options), overlays) if built_in else kind.MAP
    chip = circuit.chips[name] = kind(circuit, name, chip_type, chip_map.at_corner(circuit.corner), options)
    chip.build()


def _join(circuit: Circuit, table: Table) -> None:
    buses = table.dotted("buses")
    for port in buses:
        with buses.at(port):
            circuit.join(port, buses.get(port, str, ""))


def _preset(circuit: Circuit, table: Table) -> None:
    presets = table.dotted("set")
    for name in presets:
        with presets.at(name):
            signal = circuit.signal(name)
            level = circuit.check_set(signal, presets.value(name))
            circuit.presets.add(signal.name)
            if signal.role == INPUT and level is not None:
                signal.drive(level)
            else:
                signal.force(level)
