"""The list of rules, the warnings, and who is blamed for what a fault does."""

import ast
import inspect
import re
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest

from dlpc230_frames import frame
from dlpemu.emulator.boards.loader import load_board
from dlpemu.host import Board, Dlpc230, DlpemuError, open_board
from dlpemu.host.client.local import LocalLink
from dlpemu.protocols.dlpc230 import Framing
from support import ROOT, rules

PROJ_ON = "tps99000.PROJ_ON"


class Bench:
    def __init__(self, name="hud"):
        self.circuit = load_board(name)
        self.board = Board(LocalLink(self.circuit))
        if "dlpc230" in self.circuit.chips:
            self.spi = self.board.spi("dlpc230.spi")
            self.controller = Dlpc230(self.spi, timeout=0.4)

    def show(self):
        self.controller.write("operating_mode", mode="display")

    def send(self, command, payload=b""):
        """One frame, with no look at Short Status."""
        chip_map = self.controller.map
        self.spi.transfer(Framing(chip_map, False).short(chip_map.commands[command].opcode, 0x55, payload))
        self.board.advance("1ms")

    def cycle(self, low="10ms"):
        self.board.set(PROJ_ON, 0)
        self.board.advance(low)
        self.board.set(PROJ_ON, 1)
        self.board.advance("300ms")

    def end(self):
        self.circuit.end_of_program()
        return [finding["rule"] for finding in self.board.findings() if finding["kind"] == "warning"]


@pytest.fixture
def hud():
    return Bench()


def rules_in_source(chip):
    """The names that the chip's code gives to findings, by kind."""
    path = Path(inspect.getfile(type(chip)))
    files = list(path.parent.rglob("*.py")) if path.stem == "chip" else [path]
    if chip.map.controller:
        files += (ROOT / "emulator/core/firmware").glob("*.py")
    text = "\n".join(file.read_text() for file in files)
    found = {kind: set(re.findall(rf'{kind}\(\s*"([\w-]+)"', text)) for kind in ("violation", "warning", "notice")}
    found["violation"] |= set(re.findall(r'(?:broken\[f?|rule, why, section = |_report\()"([\w-]+)', text))
    if ".rate(" in text:
        found["violation"].add("absolute-maximum")
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Refused" and len(node.args) > 1:
            named = isinstance(node.args[0], ast.Constant)
            errors = [node.args[0].value] if named else ["BAD_CHECK_BYTE", "FRAME_CUT_SHORT", "BAD_FRAME_LENGTH"]
            found["violation"] |= {error.lower().replace("_", "-") for error in errors}
    return found


@pytest.mark.parametrize("board", ["lab", "projector"])
def test_the_listed_rules_are_those_in_the_code_and_the_manual(board):
    circuit, page = load_board(board), (ROOT / "docs/findings.md").read_text()
    for chip in circuit.chips.values():
        assert [set(names) for names in chip.RULES] == list(rules_in_source(chip).values()), chip.name
    assert [rule for rule in circuit.rules() if f"`{rule}`" not in page] == []


def test_rules_depend_on_the_board():
    pico = load_board("pico").rules()
    assert (pico["left-running"], pico["spi-rate"], pico["unlisted"]) == ("warning", "violation", "notice")
    assert "wrong-mode" not in pico
    assert load_board(ROOT / "examples/own_chip/board.toml").rules() is None


@pytest.mark.parametrize("loss", ["clear", "system_reset", "cycle", "end"])
@pytest.mark.parametrize("reads", [False, True])
def test_unread_errors(hud, loss, reads):
    hud.board.inject("dlpc230.ecc_single")
    hud.board.advance("200ms")
    hud.board.clear()
    if reads:
        hud.controller.errors()
        hud.board.advance("200ms")
    if loss == "clear":
        hud.controller.clear_errors()
    elif loss == "system_reset":
        hud.controller.write("system_reset")
    elif loss == "cycle":
        hud.cycle()
    assert hud.end() == ([] if reads else ["unread-errors"])


@pytest.mark.parametrize("on_i2c", [False, True])
@pytest.mark.parametrize(("taken", "expected"), [(6, ["unread-errors"]), (10, ["unread-errors"]), (11, [])])
def test_a_read_that_stops_before_the_first_error_is_none(hud, on_i2c, taken, expected):
    """The reply has a header of 6 bytes, the count, and 4 bytes for each error."""
    hud.board.set("dlpc230.HOST_IF_SEL", on_i2c)
    hud.cycle(low="1s")
    hud.board.inject("dlpc230.ecc_single")
    for request, count in ((frame(0x01, 2, 0xC1), 0), (frame(0x02, 3), taken)):
        hud.board.advance("200ms")
        hud.board.clear()
        if on_i2c:
            hud.board.i2c("dlpc230.i2c").write_read(0x1B, request, count)
        else:
            hud.spi.transfer(request.ljust(1 + count, b"\0"))
    assert hud.end() == expected


def test_errors_lost_to_a_brownout_are_not_the_hosts(hud):
    hud.board.inject("dlpc230.ecc_single")
    hud.board.advance("200ms")
    hud.board.inject("tps99000.brownout")
    hud.board.advance("200ms")
    assert hud.end() == []


@pytest.mark.parametrize(
    ("then", "expected"),
    [
        (lambda hud: None, []),
        (lambda hud: hud.board.advance("1s"), ["unread-errors", "ignored-host-irq"]),
        (lambda hud: (hud.controller.errors(), hud.board.advance("1s")), []),
        (lambda hud: hud.cycle(), ["unread-errors"]),
        (lambda hud: (hud.board.advance("1s"), hud.board.set(PROJ_ON, 0)), ["unread-errors"]),
    ],
)
def test_what_follows_host_irq(hud, then, expected):
    hud.board.inject("dlpc230.ecc_double")
    hud.board.wait("dlpc230.HOST_IRQ", 1)
    hud.board.clear()
    then(hud)
    assert hud.end() == expected


@pytest.mark.parametrize(("low", "expected"), [("999us", ["short-proj-on"]), ("1ms", [])])
def test_a_proj_on_pulse(hud, low, expected):
    hud.cycle(low)
    assert hud.end() == expected


@pytest.mark.parametrize("name", ["hud", "pmic", "pico"])
@pytest.mark.parametrize("switches_off", [False, True])
def test_left_running(name, switches_off):
    bench = Bench(name)
    power_the_dmd(bench, name)
    if switches_off:
        bench.board.set(f"{ {'hud': 'tps99000', 'pmic': 'tps99002s', 'pico': 'dlpa3000'}[name] }.PROJ_ON", 0)
    assert bench.end() == ([] if switches_off else ["left-running"])


def power_the_dmd(bench, name):
    board = bench.board
    if name == "pico":
        board.set("dlpa3000.CH_SEL_0", 1)
        for field, value in (("SW1_IDAC", 200), ("ILLUM_EN", 1), ("DMD_EN", 1)):
            board.poke(f"dlpa3000.{field}", value)
    elif name == "pmic":
        for field, value in (("ILIM_DAC_R", 9), ("DMD_ENABLE", 1), ("DMD_ENABLE", 7), ("DMD_READY", 1)):
            board.poke(f"tps99002s.{field}", value)
            board.advance("3ms")
    else:
        bench.show()


def later(circuit, nanoseconds, action):
    circuit.clock.scratch_timer(action).start(nanoseconds)


def careful_host(bench):
    """It reads the history before it clears or resets, and switches off at the end."""
    board, controller = bench.board, bench.controller
    for _ in range(3):
        try:
            bench.show()
            board.advance("40ms")
            if controller.errors():
                controller.clear_errors()
        except DlpemuError:
            with suppress(DlpemuError):
                controller.errors()
            bench.cycle()
    with suppress(DlpemuError):
        controller.errors()
    board.set(PROJ_ON, 0)


@pytest.mark.parametrize("name", ["hud", "headlight", "pmic", "pico"])
@pytest.mark.slow
def test_no_fault_at_any_moment_is_held_against_a_careful_host(name):
    dice, blamed = Random(1), []
    for fault in (each["name"] for each in Bench(name).board.faults()):
        for lasts in (600_000, dice.randrange(50_000_000), 10**10):
            bench = Bench(name)
            circuit, start = bench.circuit, dice.choice([0, dice.randrange(30_000_000), dice.randrange(150_000_000)])
            later(circuit, start, lambda faults=circuit.faults, fault=fault: faults.inject(fault, {}))
            later(circuit, start + lasts, circuit.faults.clear)
            if name in ("hud", "headlight"):
                careful_host(bench)
            else:
                with suppress(DlpemuError):
                    power_the_dmd(bench, name)
                bench.board.advance("300ms")
            if found := rules(bench.board) + [rule for rule in bench.end() if name == "hud" or rule != "left-running"]:
                blamed.append((fault, start, lasts, found))
    assert blamed == []


def test_a_level_that_is_set_is_still_judged(hud):
    hud.show()
    hud.board.inject("tps99000.V1P8V_high")
    hud.board.set("dlp5532.temperature", 115)
    assert rules(hud.board) == ["array-temperature"]


def test_a_bad_reply_does_not_excuse_a_bad_request(hud):
    hud.board.inject("dlpc230.spi.stuck")
    hud.send("dimming", b"\1")
    hud.spi.transfer(bytes.fromhex("50 01 02 00 00 00"))
    messages = [violation["message"] for violation in hud.board.violations()]
    assert rules(hud.board) == ["wrong-length", "bad-check-byte"]
    assert all(message.startswith("dimming") for message in messages)


@pytest.mark.parametrize(
    ("fault", "until", "rule"),
    [("dlpc230.ecc_double", "STANDBY", "wrong-mode"), ("dlpc230.processor_hung", "STARTING", "not-initialized")],
)
def test_one_frame_after_a_surprise_is_excused(hud, fault, until, rule):
    hud.show()
    hud.board.inject(fault)
    hud.board.wait("dlpc230.state", until)
    hud.send("prepare_source_change")
    assert rules(hud.board) == []
    hud.send("prepare_source_change")
    assert rules(hud.board) == [rule]
    assert "prepare_source_change" in hud.board.violations()[0]["message"]


@pytest.mark.parametrize("nth", range(1, 12))
def test_a_lost_frame_excuses_what_depends_on_it(nth):
    with open_board("pmic") as board:
        board.inject("tps99002s.spi1.flip", nth=nth)
        with suppress(DlpemuError):
            board.poke("tps99002s.ILIM_DAC_R", 9)
        board.advance("200ms")
        assert rules(board) == []


def test_a_lost_write_enable_is_excused_until_the_next(hud):
    flash, erase = hud.board.spi("flash.spi"), bytes.fromhex("20 10 00 00")
    hud.board.inject("flash.spi.cut", once=True, byte=0)
    flash.transfer(b"\x06")
    flash.transfer(erase)
    assert rules(hud.board) == []
    for request in (b"\x06", erase, erase):
        flash.transfer(request)
    assert rules(hud.board) == ["busy"]


def test_a_snapshot_remembers_that_a_fault_was_injected(hud):
    hud.board.inject("tps99000.DMD_VOFFSET_short")
    other = Bench()
    other.board.restore(hud.board.snapshot())
    with suppress(DlpemuError):
        other.show()
    assert (other.board.get("dlpc230.last_error"), rules(other.board)) == ("DMD_POWER", [])


def test_what_the_host_has_set_is_read_by_name(make_board):
    board = make_board("hud")
    controller = Dlpc230(board.spi("dlpc230.spi"))
    controller.write("dimming", level=0x1234)
    controller.write("source_select", source="splash")
    controller.write("bezel_offset", x=-2, y=4)
    names = ("dimming", "dimming.level", "source", "bezel_offset.x", "error_count")
    assert [board.get(f"dlpc230.{name}") for name in names] == [0x1234, 0x1234, "SPLASH", -2, 0]
    board.wait("dlpc230.source", "splash")
    board.inject("dlpc230.ecc_single")
    board.wait("dlpc230.error_count", 0, comparison=">")
    with pytest.raises(DlpemuError, match="only get and conditions"):
        board.set("dlpc230.dimming", 1)


def test_open_leds(hud):
    """TPS99002S-Q1 6.3.2.1: the monitor wants full current in continuous mode, and an edge in discontinuous."""
    board = hud.board
    hud.show()
    board.inject("tps99000.led_open")
    board.wait("dlpc230.brightness", 0, "34ms")
    board.advance("1s")
    assert (board.get("dlpc230.state"), board.get("dlpc230.error_count")) == ("DISPLAY", 0)
    board.clear()
    board.wait("dlpc230.brightness", 100, "34ms")
    hud.controller.write("drive_mode", photo_feedback=1, cmode=1)
    board.inject("tps99000.led_open")
    board.wait("dlpc230.last_error", "PHOTODIODE_DISCONNECTED")
