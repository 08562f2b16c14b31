"""The Dlpc343x driver, and what a driver says of a guess that it sends to real hardware."""

import warnings

import pytest

from dlpemu.host import (
    AssumedCommandWarning,
    CommandError,
    Dlpc230,
    Dlpc343x,
    DlpemuError,
    Tps9900x,
    WaitTimeout,
    open_board,
)
from support import rules

IMAGE = bytes(range(251)) * 9


def driver_on(board, **options):
    return Dlpc343x(board.i2c("dlpc3433.i2c"), host_irq=lambda: board.get("dlpc3433.HOST_IRQ"), **options)


def test_it_waits_for_host_irq_then_writes_and_reads(make_board):
    board = make_board("projector", cold=True)
    driver = driver_on(board)
    with pytest.raises(WaitTimeout, match="HOST_IRQ stayed high"):
        driver_on(board, timeout=0.1).wait_ready()
    with pytest.raises(DlpemuError, match="does not acknowledge"):
        driver.status()
    board.set("dlpa3000.PROJ_ON", 1)
    driver.wait_ready()
    driver.write("keystone_pitch", angle="-12.5 deg")
    assert board.i2c("dlpc3433.i2c").write_read(0x1B, b"\xbc", 2) == (-3200).to_bytes(2, "little", signed=True)
    assert (driver.read("keystone_pitch"), driver.errors(), rules(board)) == ({"angle": -3200}, [], [])


def test_a_refusal_is_raised_and_an_earlier_one_is_kept_apart(make_board):
    board = make_board("projector")
    board.i2c("dlpc3433.i2c").write_read(0x1B, b"\x60")
    driver = driver_on(board)
    driver.write("freeze", enable=1)
    with pytest.raises(CommandError, match="look failed: OUT_OF_RANGE"):
        driver.write("look", index=9)
    with pytest.raises(CommandError, match="read_splash_header failed"):
        driver.read("splash_header", index=9)
    assert [(error["name"], error["opcode"]) for error in driver.errors()] == [("UNKNOWN_OPCODE", 0x60)]
    assert driver.errors() == []


def test_an_image_is_programmed_and_boots_unless_the_flash_is_worn():
    with open_board("projector") as board:
        driver, counts = driver_on(board), []
        driver.program_flash(IMAGE, counts.append)
        assert board.spi("flash.spi").transfer(b"\x03" + bytes(3 + len(IMAGE)))[4:] == IMAGE
        board.set("dlpa3000.PROJ_ON", 0)
        board.advance("1s")
        board.set("dlpa3000.PROJ_ON", 1)
        driver.wait_ready()
        assert (sum(counts), rules(board)) == (len(IMAGE), [])
        board.inject("flash.worn")
        with pytest.raises(CommandError, match="FLASH_WRITE_FAILED"):
            driver.program_flash(IMAGE)


class Hardware:
    """An emulated port that a driver cannot tell from a real one."""

    def __init__(self, port):
        self.delay = port.delay
        for name in ("transfer", "write_read"):
            if hasattr(port, name):
                setattr(self, name, getattr(port, name))


def warned(*actions):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for action in actions:
            action()
    assert all(each.category is AssumedCommandWarning for each in caught)
    return [str(each.message).partition(" ")[0] for each in caught]


def test_off_the_emulator_each_assumed_command_is_warned_of_once(tmp_path):
    with open_board("hud") as board:
        port = board.spi("dlpc230.spi")
        real, emulated = Dlpc230(Hardware(port)), Dlpc230(port)
        assert warned(lambda: emulated.read("software_version"), lambda: real.write("dimming", level=5)) == []
        reads = [lambda: real.read("software_version"), lambda: real.read("dimming")]
        assert warned(*reads, *reads, real.clear_errors) == [
            "read_software_version",
            "read_dimming",
            "clear_error_history",
            "clear_short_status",
        ]
        (tmp_path / "ti.toml").write_text("[dlpc230.commands.read_dimming]\nopcode = 0x51\nreply = { level = 16 }\n")
        assert warned(lambda: Dlpc230(Hardware(port), overlay=tmp_path / "ti.toml").read("dimming")) == []


def test_so_are_the_tps9900xs_frame_and_each_assumed_register(tmp_path):
    with open_board("pmic") as board:
        port = board.spi("tps99002s.spi1")
        real = Tps9900x(Hardware(port))
        assert warned(lambda: Tps9900x(port).read("PASSWORD")) == []
        with pytest.warns(AssumedCommandWarning, match="a request frame .* guessed its layout"):
            real.read("STATUS")
        assert warned(lambda: real.read("STATUS"), *[lambda: real.write("PASSWORD", 0)] * 2) == ["PASSWORD"]
        (overlay := tmp_path / "ti.toml").write_text(
            "[tps99002s.frame]\nrequest = { address = 7, write = 1, data = 16 }\nreply = { reserved = 8, data = 16 }\n"
            "[tps99002s.addresses]\nPASSWORD = 0x7E\n"
        )
        assert warned(lambda: Tps9900x(Hardware(port), overlay=overlay).write("PASSWORD", 0)) == []


def test_as_an_error_the_warning_keeps_the_guess_off_the_bus():
    with open_board("projector") as board, warnings.catch_warnings():
        warnings.simplefilter("error")
        driver = Dlpc343x(Hardware(board.i2c("dlpc3433.i2c")))
        for _ in range(2):
            with pytest.raises(AssumedCommandWarning, match="guessed its op-code and layout"):
                driver.write("cmt", index=1)
        assert board.get("dlpc3433.cmt") == 0
