"""Both HUD examples on the vehicle's battery."""

import subprocess

import pytest
from firmwares import EXAMPLE as STM32
from firmwares import can_run_firmware

from hosts import built, has_nodes
from support import ROOT, shell

pytestmark = [*has_nodes, pytest.mark.slow]
HUD = ROOT / "examples/hud"


@pytest.fixture(scope="module", params=["Linux", pytest.param("firmware", marks=can_run_firmware)])
def example(request, tmp_path_factory):
    """Gives the board, and the words for the example and for its variant that rewrites its store in place."""
    folder = tmp_path_factory.mktemp("example")
    if request.param == "Linux":
        good = ["--until", "9s", "--", built(HUD / "hud.c", folder, "cc")]
        return HUD / "battery.toml", good, [*good, "--bug", "rewrites-in-place"]
    for name, flags in (("good", ""), ("bad", "-DREWRITE_IN_PLACE")):
        subprocess.run(["make", "-s", "-C", STM32, f"BUILD={folder / name}", f"CFLAGS={flags}"], check=True)
    return STM32 / "battery.toml", ["--", folder / "good/hud.elf"], ["--", folder / "bad/hud.elf"]


def test_a_cold_crank(example):
    board, good, _ = example
    done = shell("run", board, "--clock", "program", "--strict", "--scenario", HUD / "crank.scenario", *good)
    assert done.returncode == 0 and "Warnings" not in done.stderr, done.stderr


def test_a_campaign_catches_only_the_store_that_is_rewritten_in_place(example, tmp_path):
    board, good, bad = example
    words = ["campaign", HUD / "store.scenario", "--board", board, "--strict", "--moments", 2, "--out", tmp_path]
    done = shell(*words, *good)
    assert (done.returncode, "NOTE" in done.stdout) == (0, False), done.stdout + done.stderr
    done = shell(*words, *bad)
    assert done.returncode == 1 and "never heard body HudStatus Codes=0" in done.stdout


def test_its_watchdog_brings_it_back_from_a_hang(example, tmp_path):
    board, good, _ = example
    steps = (HUD / "crank.scenario").read_text().partition("set battery")[0].replace("./battery.toml", str(board))
    steps += "inject host.hang\nexpect host.boots 2 within 4s\nexpect heard body HudStatus Showing=1 within 2s\n"
    (tmp_path / "hang.scenario").write_text(steps)
    done = shell("run", "--clock", "program", "--strict", "--scenario", tmp_path / "hang.scenario", *good)
    assert done.returncode == 0 and "Warnings" not in done.stderr, done.stderr
