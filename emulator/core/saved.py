"""State as plain data, so that a board can be saved, restored and compared."""

from typing import Any, ClassVar


class Saved:
    """Lists in SAVED the attributes that hold state: numbers, text, bytes, and lists or dicts of JSON.

    Their names are part of the snapshot format. Add one freely; renaming one needs a migration.
    """

    SAVED: ClassVar[tuple[str, ...]] = ()

    def save(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in self.SAVED}
        return {name: v.hex() if isinstance(v, bytes | bytearray) else _copy(v) for name, v in values.items()}

    def forget(self) -> None:
        """Drop the state that an earlier release's snapshot does not hold. It is called before a restore."""

    def load(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            if name not in self.SAVED:
                raise KeyError(name)
            old = getattr(self, name)
            new = type(old).fromhex(value) if isinstance(old, bytes | bytearray) else _copy(value)
            if not same_kind(old, new):
                raise TypeError(name)
            if isinstance(old, bytearray | list):
                old[:] = new  # in place, as hot paths keep a reference
            else:
                setattr(self, name, new)


def same_kind(old: object, new: object) -> bool:
    return type(old) is type(new) or (isinstance(old, int | float) and isinstance(new, int | float))


def _copy(value: Any) -> Any:
    """Copy JSON data deeply, several times faster than copy.deepcopy()."""
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    return [_copy(item) for item in value] if isinstance(value, list) else value
