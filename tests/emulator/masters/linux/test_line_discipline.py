"""Our line discipline against this machine's own, on a pty."""

import os
import random
import select
import sys
from contextlib import suppress

import pytest

from dlpemu.emulator.masters.linux.line_discipline import LineDiscipline
from dlpemu.protocols.linux import termios as ours

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

FLAGS = (
    ("ISTRIP", "INLCR", "IGNCR", "ICRNL", "IXON"),
    ("OPOST", "ONLCR", "OCRNL"),
    (),
    ("ISIG", "ICANON", "ECHO", "ECHOE", "ECHOK", "ECHONL", "NOFLSH", "ECHOCTL", "ECHOKE", "IEXTEN"),
)
BYTES = b"aab_ .\r\n\n\0\x01\x03\x04\x11\x12\x15\x16\x17\x1a\x1c\x7f\x8d\xe9"


def reads(fd):
    """Each read until there is no more. A poll makes Linux deal with what has been written."""
    found = []
    with suppress(BlockingIOError):
        while select.select([fd], [], [], 0)[0]:
            found.append(os.read(fd, 5))
    return found


@pytest.mark.parametrize("seed", range(4))
def test_input_and_echo_are_those_of_a_pty(seed):
    import fcntl
    import termios

    chance = random.Random(seed)
    for _ in range(50):
        wire, program = os.openpty()
        try:
            mode = termios.tcgetattr(program)
            for at, names in enumerate(FLAGS):
                chosen = [name for name in names if chance.random() < 0.6]
                assert [getattr(ours, name) for name in chosen] == [getattr(termios, name) for name in chosen]
                mode[at] = sum(getattr(termios, name) for name in chosen) if names else mode[at]
            termios.tcsetattr(program, termios.TCSANOW, mode)
            packed = fcntl.ioctl(program, termios.TCGETS, bytes(ours.TERMIOS.size))
            discipline = LineDiscipline(ours.Termios().changed_to(packed))
            assert discipline.mode.cc == ours.Termios().cc
            data = bytes(chance.choices(BYTES, k=30))
            for at in range(len(data)):
                os.write(wire, data[at : at + 1])
                echo, taken = discipline.receive(data[at : at + 1]), []
                while discipline.is_readable:
                    taken.append(discipline.take(5))
                assert (reads(program), b"".join(reads(wire))) == (taken, echo), (mode, data[: at + 1])
        finally:
            os.close(wire)
            os.close(program)
