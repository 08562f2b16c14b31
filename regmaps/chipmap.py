"""Everything that is known about one chip, in one place."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from dlpemu.common.values import MAX, MIN, PACES, SECOND, TYPICAL
from dlpemu.regmaps.commands import Command, CommandSet, ErrorCode
from dlpemu.regmaps.figures import Figure
from dlpemu.regmaps.frames import Frame
from dlpemu.regmaps.looks import Looks
from dlpemu.regmaps.provenance import Assumption
from dlpemu.regmaps.registers import RegisterMap
from dlpemu.regmaps.sections import Password, Section

T = TypeVar("T")
# The tables of an overlay that suit a chip with registers, and a controller.
REGISTER_TABLES = ("addresses", "resets", "registers", "enums", "options")
COMMAND_TABLES = ("opcodes", "commands", "enums", "options")


@dataclass(frozen=True)
class ChipMap:
    part: str
    registers: RegisterMap = field(default_factory=RegisterMap)
    commands: Mapping[str, Command] = field(default_factory=dict)
    errors: Mapping[str, ErrorCode] = field(default_factory=dict)
    assumptions: Mapping[str, Assumption] = field(default_factory=dict)
    # Framing choices that an overlay may make. The first of each is the one in force.
    options: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # What was changed from the data sheet, as plain data from which a client can make the same map.
    changes: Mapping[str, Any] = field(default_factory=dict)
    figures: Mapping[str, Figure] = field(default_factory=dict)
    frames: Mapping[str, Frame] = field(default_factory=dict)
    sections: Mapping[str, Section] = field(default_factory=dict)  # by the register that holds each one's checksum
    password: Password = Password(0)  # noqa: RUF009
    corner: str = TYPICAL
    paced: tuple[str, ...] = ()  # the times that the corners fast and slow change, for as long as they are assumed
    controller: CommandSet | None = None  # for a chip that `cmd` can talk to
    error_reads: tuple[str, ...] = ()  # the registers and commands by which a host learns what has gone wrong
    overlay_tables: tuple[str, ...] = ()  # besides the times and thresholds that every chip has
    looks: Looks | None = None  # without it the panel shows the chip's first signals

    def at_corner(self, corner: str) -> "ChipMap":
        return self if corner == TYPICAL else replace(self, corner=corner, changes={**self.changes, "corner": corner})

    def as_a_host_knows_it(self) -> "ChipMap":
        """A driver waits as long as the chip takes, but it cannot know this one's gains and levels."""
        return self if self.corner == TYPICAL else replace(self, corner=TYPICAL)

    def figure(self, name: str) -> float:
        """A time or threshold in its unit. Whatever acts on one fetches it here, or through the three below."""
        return self._values[name]

    @cached_property
    def _values(self) -> dict[str, float]:
        return {name: self._at_the_corner(name) for name in self.figures}

    def _at_the_corner(self, name: str) -> float:
        figure = self.figures[name]
        corner = self.changes.get("corner") if figure.unit == "s" else self.corner
        if corner in PACES and name in self.paced and figure.source.kind == "assumed":
            return figure.value * PACES[corner]
        if corner == MIN and figure.minimum is not None:
            return figure.minimum
        if corner == MAX and figure.maximum is not None:
            return figure.maximum
        return figure.value

    def time(self, name: str) -> int:
        """In nanoseconds."""
        return self._times[name]

    def share(self, name: str) -> float:
        """A percentage as a fraction."""
        return self.figure(name) / 100

    def count(self, name: str) -> int:
        return round(self.figure(name))

    def derived(self, make: "Callable[[ChipMap], T]") -> T:
        """`make(self)`, worked out once for all the boards that have this map. Nobody may change the result."""
        if make not in self._derived:
            self._derived[make] = make(self)
        result: T = self._derived[make]
        return result

    @cached_property
    def _derived(self) -> dict[object, Any]:
        return {}

    @cached_property
    def _times(self) -> dict[str, int]:
        return {name: round(self.figure(name) * SECOND) for name, each in self.figures.items() if each.unit == "s"}

    @cached_property
    def by_opcode(self) -> dict[int, Command]:
        return {command.opcode: command for command in self.commands.values()}

    @cached_property
    def by_error_code(self) -> dict[int, ErrorCode]:
        return {error.code: error for error in self.errors.values()}
