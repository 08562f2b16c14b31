"""Values inside a chip that `get` and conditions read by name, such as what the host has set."""

from collections.abc import Callable
from typing import Any

from dlpemu.common.values import Value
from dlpemu.emulator.core.signals import NUMBER, OUTPUT, STATE, Signal
from dlpemu.regmaps.layout import Field


class Reading(Signal[Any]):
    """A value that reads like an output but holds nothing, so it is in no snapshot or trace and has no watchers."""

    def __init__(self, name: str, field: Field, read: Callable[[], Any]) -> None:
        """Take a function `read`, which gives the field's label, or its code if it has none."""
        self.name, self._field, self._read = name, field, read
        self.kind = STATE if field.enum else NUMBER
        self.role, self.unit, self.forced, self.ramp = OUTPUT, "", None, None

    @property
    def value(self) -> Any:
        return self._read()

    def parse(self, value: Value) -> Any:
        code = self._field.encode(value)
        return self._field.label(code) or code
