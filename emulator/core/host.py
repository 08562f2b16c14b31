"""The host, as far as the board has something to say about it as a whole."""

from dataclasses import dataclass, field

from dlpemu.common.values import MS, SECOND
from dlpemu.emulator.core.findings import Rules
from dlpemu.emulator.core.machines import MACHINES

NAME = "host"  # in place of a chip's, in its findings
SOURCE = "dlpemu's own rule"
RULES = Rules(
    violations=("child-crashed", "unclean-exit", "untouched"),
    warnings=("still-hung", "watchdog-reset"),
    notices=("ideal-supply", "not-restarted"),
)
LONGEST_WATCHDOG_TIMEOUT = 0xFFFF * SECOND


@dataclass(frozen=True)
class HostOptions:
    """A board file's [host] table."""

    supply: str = ""  # a signal's name; with none, the supply is ideal
    reset_below: float = field(default=2.7, metadata={"unit": "V", "limits": (0.1, 100.0)})
    boot_time: int = field(default=50 * MS, metadata={"unit": "s"})
    machine: str = field(default="", metadata={"choices": tuple(MACHINES)})  # what board detection finds
    watchdog: str = ""  # its path
    watchdog_timeout: int = field(default=60 * SECOND, metadata={"unit": "s"})  # until the program sets another
