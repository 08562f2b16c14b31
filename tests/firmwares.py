"""Building firmware for the STM32F405, and running it on a board in this process."""

import re
import subprocess
from functools import cache
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from dlpemu.emulator.core.event_json import to_json
from dlpemu.host.bridges.launch import Launch
from dlpemu.host.bridges.programs import prepare
from support import PATIENCE, ROOT, needs, serving

EXAMPLE = ROOT / "examples/stm32"
CASES = ROOT / "tests/firmware"
BOARD = CASES / "board.toml"
_PLACEHOLDER = b"the name of the case goes here."
can_run_firmware = needs("cc", "make", "arm-none-eabi-gcc", "qemu-system-arm")


def build(output, *arguments, script=EXAMPLE / "stm32f405.ld"):
    flags = [
        "-O1",
        "-g",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-mcpu=cortex-m4",
        "-nostartfiles",
        f"-I{EXAMPLE}",
        "-T",
        script,
    ]
    subprocess.run(["arm-none-eabi-gcc", *flags, EXAMPLE / "startup.c", *arguments, "-o", output], check=True)
    return output


@cache
def _folder():
    return TemporaryDirectory(prefix="dlpemu-cases-")


@cache
def _built(source):
    return build(Path(_folder().name, source.name).with_suffix(".built"), source).read_bytes()


def case(name):
    """Give the ELF file that runs one CASE, of whichever file in tests/firmware has it."""
    (source,) = (path for path in CASES.glob("*.c") if re.search(rf"(?m)^CASE\({name}\)", path.read_text()))
    path = Path(_folder().name, f"{name}.elf")
    path.write_bytes(_built(source).replace(_PLACEHOLDER, name.encode().ljust(len(_PLACEHOLDER), b"\0")))
    return path


def run(name, **options):
    """Run a case that must exit with 0."""
    result = run_firmware(case(name), **options)
    assert (result.ending.why.value, result.ending.failure, result.ending.stderr) == ("exited", "", "")
    return result


def gaps(times):
    return [later - earlier for earlier, later in pairwise(times)]


def run_firmware(path, board=BOARD, until=10**10, bench=lambda circuit: None, is_served=False, **options):
    """Run it. Gives its Ending, the events, the findings by rule, and the times in µs at which it toggled CH_SEL_0.

    `bench` is given the board first. With `is_served` the firmware joins it over the link.
    """
    events = []
    with serving(board, **options) as server:
        with server.loop:
            server.circuit.taps.append(lambda event: events.append(to_json(event)))
            bench(server.circuit)
        place = server.addresses["control"] if is_served else server
        launch = Launch(until=until, timeout=PATIENCE * 10**9)
        ending = prepare([str(path)], place, launch, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True).run()
    found = {finding.rule: finding.message for finding in server.circuit.findings.ever()}
    found |= {finding.rule: finding.message for finding in ending.findings}
    marks = [e["time"] / 1000 for e in events if e["type"] == "signal" and e["name"] == "dlpa3000.CH_SEL_0"]
    frames = [event for event in events if event["type"] in ("spi", "i2c") and "by" not in event]
    return SimpleNamespace(
        ending=ending,
        said=ending.stdout.strip(),
        events=events,
        frames=frames,
        found=found,
        marks=marks,
        board=server.circuit,
    )
