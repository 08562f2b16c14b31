"""No guess is passed off as TI's, and no chip hides a time or threshold in its code."""

import ast

import pytest

from dlpc230_frames import Host, frame
from dlpemu.host import CommandError, Dlpc230
from dlpemu.regmaps import catalog
from support import ROOT, rules

CHIPS = sorted((ROOT / "emulator/chips").rglob("*.py"))
# What a bench applies, and what a board file sets, is not the chip's own.
STIMULI = {"fault", "input", "field", "_count"}
# Numbers that are neither times nor thresholds, by the name that they are given, or in the function that has them.
PLAIN = {
    "dlp5532.py": {"_ROUNDING"},
    "dlpa3000/afe.py": {"_amplify"},  # digits to round to
    "dlpa3000/port.py": {"_read_replies"},
    "dlpa3000/supplies.py": {"general"},  # until the trim registers set them
    "dlpc230/firmware/gpio.py": {"refuse_reserved"},  # bits in a word
    "dlpc230/firmware/video.py": {"_MHZ"},
    "dlpc230/hardware/diagnostics.py": {"_KNOWN"},
    "dlpc230/hardware/pins.py": {"_HOST_GPIOS", "_TIMING", "picture_level"},
    "dlpc230/options.py": {"_INPUTS"},
    "dlpc343x/options.py": {"_VERSION"},
    "dlpc343x/pmic.py": {"_TENTHS"},
    "dlpc343x/startup.py": {"_LONG_AGO"},
    "tmp411.py": {"_KELVIN", "_results_at", "_compare", "_code"},  # the data sheet's formulas and number format
    "tps9900x/illumination.py": {"_ROUNDING"},
    "tps9900x/optics.py": {"_NOMINAL", "_STEP", "_MOST_STEPS"},  # of the board and the solver, not the chip
    "tps9900x/watchdog.py": {"_SLOWEST_HZ"},
}


def bare_numbers(source, plain=()):
    """Literals that could be a time or a threshold. Small whole numbers, hex codes and 100 % are not."""

    def search(node):
        match node:
            case ast.Call(func=ast.Attribute(attr=name) | ast.Name(id=name)) if name in STIMULI:
                return
            case ast.FunctionDef(name=name) if name in plain:
                return
            case ast.Assign(targets=[target]) if any(name in ast.unparse(target) for name in plain):
                return
            case ast.keyword(arg="hz") | ast.BinOp(op=ast.LShift()):  # a host's default clock; a size or a mask
                return
            case ast.BinOp(left=ast.Constant(), right=ast.Name(id="US" | "MS" | "SECOND")):
                yield ast.unparse(node)
            case ast.Call(func=ast.Attribute(attr="start" | "wait"), args=[ast.Constant(value=delay)]) if delay:
                yield ast.unparse(node)
            case ast.Constant(value=int() | float() as number) if number not in (*range(9), 100):
                line = source.splitlines()[node.lineno - 1].encode()
                if not line[node.col_offset :].startswith(b"0x"):
                    yield str(number)
            case ast.Constant(value=float() as number) if number > 1:
                yield str(number)
        for child in ast.iter_child_nodes(node):
            yield from search(child)

    return list(search(ast.parse(source)))


def test_no_time_or_threshold_is_a_bare_number_in_a_chip():
    names = {path: path.relative_to(ROOT / "emulator/chips").as_posix() for path in CHIPS}
    found = {name: bare_numbers(path.read_text(), PLAIN.get(name, ())) for path, name in names.items()}
    assert {name: numbers for name, numbers in found.items() if numbers} == {}


@pytest.mark.parametrize("line", ["delay = 2 * MS", "hot = t > 135", "low = v < 5.0", "timer.start(3)", "x = 0.86"])
def test_a_bare_number_would_be_found(line):
    assert bare_numbers(line)


@pytest.mark.parametrize("chip", catalog.FAMILIES)
def test_each_figure_has_its_source_and_lies_in_its_range(chip):
    for name, figure in catalog.chip_map(chip).figures.items():
        assert figure.source.kind == "assumed" or figure.source.detail, name
        assert figure.allowed[0] <= figure.value <= figure.allowed[1], name
        assert figure.minimum is None or figure.minimum <= figure.value, name
        assert figure.maximum is None or figure.value <= figure.maximum, name


def test_the_tps99000_is_not_documented_by_another_parts_data_sheet():
    chip_map = catalog.chip_map("tps99000")
    sources = [item.source for item in (*chip_map.registers, *chip_map.figures.values())]
    assert [source for source in sources if source.kind == "documented" and "TPS99002S" in source.detail] == []
    assert [chip_map.registers.by_address[address].source.kind for address in (0x05, 0x38)] == ["assumed"] * 2


@pytest.mark.parametrize(
    ("sent", "source"),
    [
        *((frame(opcode, 1), "observed (host code)") for opcode in (0x03, 0x05, 0x21, 0x50, 0x80, 0x92)),
        (frame(0x03, 1, 9), "observed (host code)"),
        (frame(0x21, 1, 0x99), "assumed (the board file stands for the flash image)"),
        (frame(0x25, 1, 0), "DLPC230-Q1 programmer's guide"),
        (frame(0xA4, 1), "assumed"),
    ],
)
def test_a_refusal_cites_where_its_rule_comes_from(make_board, sent, source):
    host = Host(make_board("hud"))
    host.send(sent)
    assert [finding["source"] for finding in host.board.violations()] == [source]


def test_replies_that_no_host_was_seen_to_read_are_assumed():
    assert [catalog.chip_map("dlpc230").by_opcode[opcode].layout_source.kind for opcode in (4, 6)] == ["assumed"] * 2


def test_rules_that_no_data_sheet_states_are_assumed(make_board):
    board = make_board("hud")
    Dlpc230(board.spi("dlpc230.spi")).write("operating_mode", mode="display")
    board.spi("tps99000.spi2").transfer(bytes([5, 0, 0, 0]))
    board.set("tps99000.VBIAS", 0)
    board.advance("1ms")
    sources = {finding["rule"]: finding["source"] for finding in board.violations()}
    assert (sources["parity"], sources["unparked-power-loss"]) == ("assumed", "assumed")


def test_open_drain_follows_the_released_fields(make_board):
    host, pin = Host(make_board("hud")), (0x40, 0, 0, 0)
    host.send(frame(0x23, 1, *pin, 0, 0, 0, 0, *pin))
    host.send(frame(0x25, 2, *pin, *pin))
    assert (host.read(0x24), host.board.get("dlpc230.GPIO_06")) == (bytes([0, 0, 0, 0, *pin]), 1)
    host.send(frame(0x23, 3, *pin, 0, 0, 0, 0))
    assert (host.read(0x24), host.board.get("dlpc230.GPIO_06"), rules(host.board)) == (bytes(4), 0, [])


def test_the_dmds_memory_test_is_bit_7(make_board):
    host = Host(make_board("hud"))
    host.send(frame(0x28, 1, 0x80), "50ms")
    assert host.read(0xBA)[2] >> 6 == 1
    host.board.inject("dlpc230.dmd_memory_broken")
    with pytest.raises(CommandError, match="DMD_MEMORY_TEST"):
        Dlpc230(host.spi).write("execute_bist", dmd_memory=1)


def test_using_a_flash_that_has_changed_is_a_warning(make_board):
    board = make_board("hud")
    controller = Dlpc230(board.spi("dlpc230.spi"))

    def show_the_splash():
        controller.write("execute_batch", index=0x17)
        controller.write("source_select", source="splash")
        controller.write("operating_mode", mode="display")
        return [
            (each["message"].split(" needs")[0], each["count"])
            for each in board.findings()
            if each["kind"] == "warning"
        ]

    assert show_the_splash() == []
    controller.program_flash(b"new image")
    assert show_the_splash() == [("execute_batch", 1), ("the splash", 1)]
    controller.write("system_reset")
    assert show_the_splash() == [("execute_batch", 1), ("the splash", 1)]
