"""What one run is. The shell, campaigns and pytest build a RunSpec, and runner.run() turns it into a verdict."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from dlpemu.common.values import TYPICAL, spell_duration
from dlpemu.host.runs.scenarios.parser import Scenario

_NOT_OPTIONS = ("command", "folder", "scenario", "board")


def _spelt(spell: Callable[[Any], str], default: Any = None) -> Any:
    """Declare a field whose option's value is not simply its text."""
    return field(default=default, metadata={"spell": spell})


@dataclass(frozen=True, kw_only=True)
class RunSpec:
    """Plain data, so it can go to another process or machine. Times are in ns.

    Past the first four, each field is the option of `dlpemu run` with the same name. A tuple's option is repeated.
    """

    command: tuple[str, ...] = ()  # a program or a firmware. With none, the scenario is the host
    folder: Path | None = None  # the working folder, which the other paths are relative to
    scenario: Scenario | None = None
    board: str | None = None  # else the scenario's

    # The board
    connect: str | None = None  # a served board, in place of a private one
    clock: str | None = None  # else the real one for a program, and board time at full speed for the others
    cold: bool = False
    state: Path | None = None
    overlay: tuple[Path, ...] = ()
    corner: str = TYPICAL
    pty: tuple[tuple[str, Path], ...] = _spelt(lambda pair: f"{pair[0]}={pair[1]}", ())

    # The host
    no_nodes: bool = False
    no_stdin: bool = False
    supervise: bool = False
    ftdi: str | None = None
    sysroot: Path | None = None

    # The verdict
    until: int | None = _spelt(spell_duration)  # board time after which the host is asked to end
    deadline: int | None = _spelt(spell_duration)  # board time after which it hangs
    timeout: int | None = _spelt(spell_duration)  # the same in wall time
    strict: bool = False
    allow: tuple[str, ...] = ()

    # Looking on
    trace: Path | None = None
    panel: bool = False
    gdb: int | None = None
    lcov: Path | None = None  # the ending then has the lines that ran, for the caller to sum and write

    @property
    def name(self) -> str:
        return self.scenario.origin if self.scenario else self.command[0]

    @property
    def is_recorded(self) -> bool:
        return bool(self.trace or self.panel)

    def path(self, name: str | Path) -> Path:
        return (self.folder or Path()) / name

    def options(self) -> list[str]:
        """Return what `dlpemu run` needs for this run, but for the scenario and the program."""
        return [*([self.board] if self.board else []), *self._options()]

    def _options(self) -> Iterator[str]:
        for each in fields(self):
            value, option = getattr(self, each.name), f"--{each.name.replace('_', '-')}"
            if each.name in _NOT_OPTIONS or value == each.default:
                continue
            if value is True:
                yield option
                continue
            for item in value if isinstance(value, tuple) else [value]:
                yield option
                yield each.metadata.get("spell", str)(item)


def run_command(options: list[str], scenario: str | Path, command: list[str]) -> list[str]:
    """Return the words that make a run again from the shell."""
    return ["dlpemu", "run", *options, "--scenario", os.fspath(scenario), "--", *command]
