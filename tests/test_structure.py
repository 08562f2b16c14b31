"""Rules that hold across the tree."""

import ast
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dlpemu.regmaps import catalog
from support import ROOT

LAYERS = ["common", "regmaps", "protocols", "emulator", "host", "cli"]
SOURCES = [path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]


def imports(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_run_one_way():
    for path in SOURCES:
        for name in imports(path):
            assert name[0] != "dlpemu" or LAYERS.index(name[1]) <= LAYERS.index(path.parts[0]), (path, name)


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
