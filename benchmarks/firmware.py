"""Unedited firmware in QEMU. Each figure is of a whole `dlpemu run`, with its start-up."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import DLPEMU, Figure, Measure, Row, interleave, one_core, run, timed

EXAMPLE = Path(__file__).parent.parent / "examples/stm32"
TRANSFERS, ROUNDS = 20_000, 3
# By function of firmware.c: what it is, and its seconds.
_WAITS = {
    "sleep_through_ticks": ("Firmware in WFI with a 1 kHz tick", 20),
    "delay": ("Firmware in a loop like `HAL_Delay`", 5),
    "poll_flag": ("Firmware that polls a flag", 5),
    "poll_flag_with_timeout": ("Firmware that polls a flag with a tick timeout", 5),
}
_BOARD = """include = "pico"
[mcu]
part = "stm32f405"
spi.SPI1.PA4 = "dlpa3000.spi"
"""


def firmware() -> Iterator[Row | Figure]:
    with one_core(), TemporaryDirectory() as name:
        folder = Path(name)
        (board := folder / "board.toml").write_text(_BOARD)

        def whole_run(work: str, count: int, scale: float = 1) -> Measure:
            elf = folder / f"{work}.elf"
            flags = f"-O2 -Wall -Wextra -Werror -mcpu=cortex-m4 -nostartfiles -DWORK={work} -DCOUNT={count}"
            sources = Path(__file__).with_suffix(".c"), EXAMPLE / "startup.c"
            run("arm-none-eabi-gcc", *flags.split(), "-I", EXAMPLE, "-T", EXAMPLE / "stm32f405.ld", *sources, "-o", elf)
            return timed(partial(run, DLPEMU, "run", board, "--quiet", "--strict", "--", elf), scale=scale)

        run("make", "-s", "-C", EXAMPLE, f"BUILD={folder}")
        hud = [DLPEMU, "run", EXAMPLE / "board.toml", "--quiet", "--strict", "--until", "20s", "--", folder / "hud.elf"]
        waits = [whole_run(work, 1000 * seconds) for work, (_, seconds) in _WAITS.items()]
        transfers = whole_run("transfer", TRANSFERS, 1e6 / TRANSFERS)
        transfer, example, *waited = interleave(ROUNDS, transfers, timed(partial(run, *hud), scale=1), *waits)
    for (what, seconds), ours in zip(_WAITS.values(), waited, strict=True):
        yield Row(f"{what}, for {seconds} s", "s", ours, "real time", [seconds] * ROUNDS, at_least=1)
    yield Row("The HUD firmware, for 20 s", "s", example, "real time", [20] * ROUNDS, at_least=1)
    yield Figure("Firmware's polled two-byte SPI transfer", "µs", transfer, at_most=333)  # 3,000 a second


BENCHMARKS = (firmware,)
