"""What real hosts do in-process, through the public API alone, so that any release can run it.

Each function checks its result, and returns the CPU seconds that one unit of its work takes.
"""

import random
from collections.abc import Callable
from time import process_time

from dlpemu.host import Dlpc230, Tps9900x, open_board

FRAME = 1 / 60


def seconds(work: Callable[[], object]) -> float:
    start = process_time()
    work()
    return process_time() - start


def tps_frame(address: int, value: int) -> bytes:
    body = bytes([0x80 | address]) + value.to_bytes(2)
    return body + bytes([sum((1 - byte.bit_count() % 2) << (2 - n) for n, byte in enumerate(body))])


def tps_write(count: int = 12_000) -> float:
    """New levels for the twelve photo feedback DACs in turn, while one of them lights an LED."""
    with open_board("pmic") as board:
        spi = board.spi("tps99002s.spi1")
        tps = Tps9900x(spi)
        tps.power_dmd()
        tps.write("ILLUM_EN", 1)
        for name, value in (("TIA1_EN", 1), ("PHOTO_FEEDBACK_EN", 1), ("ILIM_DAC_R", 1023), ("PASSWORD", 0xBABE)):
            tps.write(name, value)
        for pin in ("LED_SEL_0", "D_EN"):
            board.set(f"tps99002s.{pin}", 1)
        frames = [tps_frame(0x20 + n % 12, 1 + n % 4001) for n in range(count)]
        taken = seconds(lambda: [spi.transfer(frame) for frame in frames])
        assert board.get("tps99002s.PHOTO_DAC_B3") == 1 + (count - 1) % 4001 and board.get("tps99002s.ILED") > 0
        assert not board.violations()
    return taken / count


def sixty_hertz(frames: int = 600) -> float:
    with open_board("hud") as board:
        hud = Dlpc230(board.spi("dlpc230.spi"))
        hud.write("operating_mode", mode="display")
        start = board.time

        def host() -> None:
            for n in range(1, frames + 1):
                hud.write("dimming", level=1000 + 97 * n)
                assert hud.read("temperature", sensor="DMD")["temperature"] > 0
                board.advance(start + n * FRAME - board.time)

        taken = seconds(host)
        assert hud.read("dimming")["level"] == 1000 + 97 * frames and not hud.errors()
    return taken / frames


def update() -> float:
    image = random.Random(1).randbytes(1 << 20)
    with open_board("hud") as board:
        hud = Dlpc230(board.spi("dlpc230.spi"))
        taken = seconds(lambda: hud.program_flash(image))
        assert not hud.errors()
    return taken
