"""How the DLPC230's model is put together, and that released snapshots go on from the middle of a command."""

import ast
import gzip
import json
from graphlib import TopologicalSorter

import pytest

from dlpc230_frames import frame
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core import snapshot
from dlpemu.emulator.core.firmware.marks import checks, collect, handles
from dlpemu.emulator.core.firmware.thread import Step
from dlpemu.host import Dlpc230, open_board
from support import ROOT

PACKAGE = "dlpemu.emulator.chips.dlpc230."
# The first release took each of these on `hud`, with steps still to do.
SNAPSHOTS = json.loads(gzip.decompress((ROOT / "tests/formats/dlpc230-steps-1.json.gz").read_bytes()))


@pytest.fixture
def board():
    with open_board("hud") as opened:
        yield opened


def resume(board, name, wait="1s"):
    board.restore(SNAPSHOTS[name])
    board.advance(wait)
    return Dlpc230(board.spi("dlpc230.spi"))


def logged(controller):
    return [error["name"] for error in controller.errors()]


@pytest.mark.parametrize("name", SNAPSHOTS)
def test_released_steps_are_saved_as_they_were_read(board, name):
    released = SNAPSHOTS[name]["parts"]["dlpc230.tasks"]["steps"]
    board.restore(SNAPSHOTS[name])
    assert released and board.snapshot()["parts"]["dlpc230.tasks"]["steps"] == released


@pytest.mark.parametrize("name", ["booting", "starting", "resetting", "batch"])
def test_start_up_and_batch_sets_go_on(board, name):
    controller = resume(board, name)
    status = controller.status()
    assert (status["mode"], status["request_in_progress"], logged(controller)) == ("STANDBY", 0, [])


def test_commands_in_the_fifo_get_their_turn_even_after_a_refused_one(board):
    """Behind Operating Mode wait System Mode 99, which does not exist, and Dimming 1234."""
    controller = resume(board, "powering")
    assert board.get("dlpc230.state") == "DISPLAY"
    assert (logged(controller), controller.read("dimming")) == (["OUT_OF_RANGE"], {"level": 1234})


def test_a_self_test_goes_on(board):
    assert resume(board, "self_test").read("system_information")["dac_adc"] == "PASSED"


def test_an_erase_goes_on(board):
    controller = resume(board, "erasing", "200s")
    controller.write("flash_write", data=b"abcd")
    assert controller.read("flash_data", count=6)["data"] == b"abcd\xff\xff"


@pytest.mark.parametrize(
    ("name", "start"), [("writing", b"\x11" * 4), ("verifying", b"\x11" * 4), ("calibration", b"")]
)
def test_a_write_goes_on(board, name, start):
    controller = resume(board, name)
    data = b"".join(controller.read("flash_data", count=130)["data"] for _ in range(2))
    assert data.startswith(start + bytes(range(256))) and logged(controller) == []


def test_a_refusal_drops_the_rest_of_a_restored_command_and_still_ends_it():
    circuit = load_board("hud")
    state = snapshot.state_of(circuit)
    steps = [["verify"], ["erased"], ["finish"]]  # the wrong CRC below makes the first one fail
    parts = {"dlpc230.tasks": {"steps": steps}, "dlpc230.update": {"crc": 1}, "dlpc230.hostport": {"current": True}}
    snapshot.load_state(circuit, state | {"parts": parts, "timers": {"dlpc230.thread": state["time"]}})
    circuit.clock.flush()
    after = snapshot.state_of(circuit)["parts"]
    assert circuit.get("dlpc230.last_error")["value"] == "FLASH_VERIFY_FAILED"
    assert (after["dlpc230.update"]["erased"], after["dlpc230.hostport"]["current"]) == (False, False)


@pytest.mark.parametrize(("decorator", "role"), [(checks, "check"), (handles, "handler")])
def test_a_command_that_the_map_lacks_is_refused_with_the_method_that_names_it(decorator, role):
    class Misspelt:
        @decorator("dimming", "dimmming")
        def work(self, values): ...

    with pytest.raises(LookupError, match=r"Misspelt\.work names 'dimmming'"):
        collect(role, [Misspelt()], ["dimming"])


def test_a_command_has_one_handler():
    class Twice:
        @handles("dimming")
        def one(self, values): ...

        @handles("dimming")
        def other(self, values): ...

    with pytest.raises(ValueError, match=r"Twice\.one and .*Twice\.other"):
        collect("handler", [Twice()], ["dimming"])


def test_a_step_needs_a_name_for_snapshots():
    class Unmarked:
        def work(self): ...

    with pytest.raises(TypeError, match="needs @step"):
        Step(Unmarked().work)


def test_files_import_in_one_direction_and_hardware_knows_no_firmware():
    folder, graph = ROOT / "emulator/chips/dlpc230", {}
    for path in folder.rglob("*.py"):
        modules = [node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        name = ".".join(path.relative_to(folder).with_suffix("").parts)
        graph[name] = {module.removeprefix(PACKAGE) for module in modules if module.startswith(PACKAGE)}
    assert list(TopologicalSorter(graph).static_order()).count("chip") == 1  # a cycle raises, and names its files
    hardware = {used for name in graph if name.startswith("hardware") for used in graph[name]}
    assert hardware and not any(used.startswith("firmware") for used in hardware)


def test_a_read_leaves_a_steady_board_asleep_and_a_write_behind_it_does_not():
    def traffic_between_chips(*frames):
        with open_board("hud") as board:
            board.advance("10s")
            board.call("watch")
            for each in frames:
                board.spi("dlpc230.spi").transfer(each)
            board.advance("1s")
            return [event for event in iter(board.next_event, None) if event.get("by")]

    read_mode, system_mode = frame(0x01, 1, 0x04), frame(0x1C, 2, 0x00)
    assert not traffic_between_chips(read_mode)
    assert traffic_between_chips(read_mode, system_mode) and traffic_between_chips(system_mode, read_mode)
