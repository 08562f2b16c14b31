"""The host, as far as the board has something to say about it as a whole."""

from dlpemu.emulator.core.findings import Rules

NAME = "host"  # in place of a chip's, in its findings
RULES = Rules(violations=("child-crashed", "unclean-exit", "untouched"))
