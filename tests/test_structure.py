"""Rules that hold across the tree."""

import ast
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dlpemu.regmaps import catalog
from support import ROOT

LAYERS = ["common", "regmaps", "protocols", "emulator", "host", "cli"]
ROOMS = {
    "emulator": ["core", "kit", "chips", "masters", "boards", "server"],
    "host": ["client", "drivers", "bridges", "traces", "runs", "testing", "panel", "shell"],
}
SOURCES = [Path("cli.py"), *(path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))]
PUBLIC_API = Path("host/__init__.py")


def imports(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text())):
        if isinstance(node, ast.ImportFrom):
            package = ["dlpemu", *path.parts[: -node.level]] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*package, *module, alias.name] for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def own_imports(path):
    """The source files that this one imports."""
    for name in imports(path):
        if name[0] == "dlpemu":
            places = (Path(*name[1:end]) for end in range(len(name), 1, -1))
            files = (file for place in places for file in (place / "__init__.py", place.with_suffix(".py")))
            yield next(file for file in files if file in SOURCES)


def height(path):
    layer, room, *_ = [*path.with_suffix("").parts, ""]
    return LAYERS.index(layer), ROOMS[layer].index(room) if room in ROOMS.get(layer, ()) else 0


def test_imports_run_one_way():
    for path in set(SOURCES) - {PUBLIC_API}:
        for imported in own_imports(path):
            assert imported != PUBLIC_API and height(imported) <= height(path), (path, imported)


def test_all_of_the_host_is_in_a_room():
    assert {path.parts[1] for path in SOURCES if path.parts[0] == "host"} == {"__init__.py", *ROOMS["host"]}


def test_no_bridge_imports_another():
    def bridge(path):
        return path.parts[2] if path.parts[:2] == ("host", "bridges") and len(path.parts) > 3 else None

    for path in filter(bridge, SOURCES):
        assert {bridge(imported) for imported in own_imports(path)} <= {None, bridge(path)}, path


def test_no_files_import_each_other_in_a_cycle():
    graph = {path: set(own_imports(path)) for path in SOURCES}
    assert len(list(TopologicalSorter(graph).static_order())) >= len(graph)  # a cycle raises, and names its files


def test_chips_know_neither_each_other_nor_the_wall_clock():
    for path in SOURCES:
        if path.parts[:2] == ("emulator", "chips"):
            for name in imports(path):
                assert name[0] not in ("time", "threading", "random"), path
                assert name[1:3] != ["emulator", "chips"] or name[3] == path.parts[2], (path, name)


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {"dlpemu", *(".".join(("dlpemu", *path.parts[:-1])) for path in SOURCES)}


@pytest.mark.parametrize("chip", catalog.FAMILIES)
@given(data=st.binary(min_size=32, max_size=32))
def test_derived_masks_equal_the_schema(chip, data):
    chip_map = catalog.chip_map(chip)
    payloads = [payload for c in chip_map.commands.values() for payload in (c.request, c.reply) if payload]
    for layout in [*(register.layout for register in chip_map.registers), *payloads]:
        if layout.size:
            parsed = layout.schema.parse(data[: layout.size])
            values = {name: parsed[name] for name in layout.fields}
            assert layout.unpack(data) == values
            assert layout.pack(values) == layout.schema.build(values)
