"""Line coverage of firmware, as lcov's own tools read it."""

import re
import subprocess

import pytest
from firmwares import BOARD, EXAMPLE, build, can_run_firmware

from support import needs, shell

pytestmark = can_run_firmware

SOURCE = """\
volatile int taken, block[] = {0x20026, 0};
void dropped(void) { taken = 2; }
void never(void)
{
    taken = 3;
}
int main(void)
{
    if (taken)
        never();
    taken = 1;
    __asm__("mov r1, %0; mov r0, #0x20; bkpt 0xAB" : : "r"(block));
}
"""


def records(path, source):
    (record,) = (each for each in path.read_text().split("end_of_record") if f"SF:{source}\n" in each)
    lines = {int(number): int(count) for number, count in re.findall(r"(?m)^DA:(\d+),(\d+)", record)}
    return lines, {name: int(count) for count, name in re.findall(r"FNDA:(\d+),(\w+)", record)}


@needs("genhtml")
@pytest.mark.parametrize("dwarf", ["-gdwarf-4", "-gdwarf-5"])
def test_genhtml_reads_which_lines_ran(write, tmp_path, dwarf):
    source, info = write("app.c", SOURCE), tmp_path / "app.info"
    firmware = build(tmp_path / "app.elf", source, "-O0", dwarf, "-ffunction-sections", "-Wl,--gc-sections")
    assert shell("run", BOARD, "--lcov", info, "--", firmware).returncode == 0
    lines, functions = records(info, source)
    assert [lines.get(number) for number in (2, 5, 9, 10, 11, 12, 13)] == [None, 0, 1, 0, 1, 1, 0]
    assert functions == {"never": 0, "main": 1}
    subprocess.run(["genhtml", "--quiet", info, "--output-directory", tmp_path / "html"], check=True)
    (page,) = (tmp_path / "html").rglob("app.c.gcov.html")
    assert re.search(r"(lineNoCov|tlaUNC)[^<]*> *0 : +never\(\);", page.read_text())


@pytest.mark.slow
def test_what_has_no_lines_is_refused_and_leaves_no_old_file(write, tmp_path):
    bare = build(tmp_path / "app.elf", write("app.c", SOURCE), "-Wl,--strip-debug")
    for program, why in ((bare, "build it with -g"), ("true", "--lcov is for firmware")):
        info = write("app.info", "old")
        done = shell("run", BOARD, "--lcov", info, "--", program)
        assert done.returncode == 1 and why in done.stderr and done.stderr.count("\n") == 1
        assert not info.exists()


@pytest.mark.slow
def test_a_campaign_counts_the_runs_that_reached_each_line(tmp_path):
    subprocess.run(["make", "-s", "-C", EXAMPLE, f"BUILD={tmp_path}"], check=True)
    options = ["--moments", 1, "--jobs", 1, "--out", tmp_path / "out", "--lcov", tmp_path / "all.info"]
    done = shell("campaign", EXAMPLE / "faults.scenario", *options, "--", tmp_path / "hud.elf")
    assert "3 runs: 3 passed" in done.stdout, done.stderr
    lines, functions = records(tmp_path / "all.info", EXAMPLE / "hud.c")
    assert (functions["main"], min(lines.values()), max(lines.values())) == (3, 0, 3)
    assert "--lcov" not in (tmp_path / "out/report.json").read_text()  # a repeated run must not replace the sum
