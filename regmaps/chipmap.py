"""Everything that is known about one chip, in one place."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from dlpemu.regmaps.commands import Command, ErrorCode
from dlpemu.regmaps.provenance import Assumption
from dlpemu.regmaps.registers import RegisterMap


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

    @cached_property
    def by_opcode(self) -> dict[int, Command]:
        return {command.opcode: command for command in self.commands.values()}

    @cached_property
    def by_error_code(self) -> dict[int, ErrorCode]:
        return {error.code: error for error in self.errors.values()}
