"""TOML tables that know where they came from, so that an error can name the file and line."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

from dlpemu.common.errors import DlpemuError, choose, fold, quote
from dlpemu.common.files import check_version, read_text
from dlpemu.common.values import Value

T = TypeVar("T")

_KINDS = {dict: "a table", list: "a list", str: "text", bool: "true or false", int: "a whole number"}

# tomllib's time and memory grow with the square of a key's parts, so a file is measured before it is parsed.
MAX_KEY_PARTS = 16
MAX_ITEMS = 50_000  # keys, parts of keys, and values
MAX_WORD = 1000  # characters of a number or a bare key
_KEY_START = 80  # characters of a key by which its line is found
# A closing quote is optional here, so that an unclosed string is still scanned only once.
_STRING_OR_COMMENT = re.compile(
    "|".join(
        (
            r'"""(?:[^"\\]+|\\[\s\S]?|"(?!""))*"{0,5}',
            r"'{3}(?:[^']+|'(?!''))*'{0,5}",
            r'"(?:[^"\\\n]+|\\.?)*"?',
            r"'[^'\n]*'?",
            r"#.*",
        )
    )
)


class Located(DlpemuError):
    """An error that already names its file and line."""


def _check_size(text: str, path: Path) -> None:
    code = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if sum(code.count(mark) for mark in "=,.[") > MAX_ITEMS:
        raise Located(f"{path}: it has more than the limit of {MAX_ITEMS} keys and values")
    for item in re.finditer(r"[^=,\n]+", code):
        if item[0].count(".") >= MAX_KEY_PARTS:
            cause = f"a dotted key has at most {MAX_KEY_PARTS} parts"
        elif len(item[0].strip()) > MAX_WORD:
            cause = f"a key or number has at most {MAX_WORD} characters"
        else:
            continue
        line = code.count("\n", 0, item.start()) + 1
        raise Located(f"{path}:{line}: {cause}")


class _Blaming:
    """A class, as each new board enters a hundred of these, and @contextmanager takes three times as long."""

    def __init__(self, table: "Table", key: str) -> None:
        self._table, self._key = table, key

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, DlpemuError) and not isinstance(error, Located):
            raise Located(f"{self._table.place(self._key)}: {error}") from None


class Table:
    """One table of a file. Keys match in any letter case."""

    def __init__(self, data: dict[str, Any], origin: str, text: str = "", path: tuple[str, ...] = ()) -> None:
        self.data, self.origin, self._text, self._path = data, origin, text, path
        self._keys: dict[str, str] = {}
        for key in data:
            if self._keys.setdefault(fold(key), key) != key:
                with self.at(key):
                    raise DlpemuError(f"{quote(key)} is given twice")

    @classmethod
    def load(cls, path: Path, what: str, version: int) -> "Table":
        text = read_text(path)
        _check_size(text, path)
        try:
            table = cls(tomllib.loads(text), str(path), text)
        except (ValueError, RecursionError) as error:
            found = re.search(r"\(at line (\d+), column \d+\)", str(error))
            line = found[1] if found else text.count("\n") + 1
            raise Located(f"{path}:{line}: not valid TOML: {str(error).partition(' (at ')[0]}") from None
        with table.at("version"):
            check_version(table.get("version", object, 1), version, what)
        return table

    def __iter__(self) -> Iterator[str]:
        return iter(self.data)

    def __contains__(self, key: str) -> bool:
        return bool(self._keys) and fold(key) in self._keys

    def at(self, key: str) -> AbstractContextManager[None]:
        """Blame `key` for any error raised inside the `with` block."""
        return _Blaming(self, key)

    def place(self, key: str) -> str:
        line = self._line(key)
        return f"{self.origin}:{line}" if line else self.origin

    def allow(self, keys: Iterable[str], what: str = "key") -> None:
        known = list(keys)
        for key in self.data:
            with self.at(key):
                choose(what, key, known)

    def get(self, key: str, kind: type[T], default: T) -> T:
        value = self.data.get(self._keys.get(fold(key), key), default)
        if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
            with self.at(key):
                raise DlpemuError(f"{quote(key)} must be {_KINDS[kind]}")
        return value

    def value(self, key: str) -> Value:
        value = self.get(key, object, None)
        if not isinstance(value, Value):
            with self.at(key):
                raise DlpemuError(f"{quote(key)} must be given as a number or text")
        return value

    def texts(self, key: str) -> list[str]:
        """A list of names; a single name may stand alone."""
        value = self.get(key, object, [])
        items = [value] if isinstance(value, str) else value
        if not isinstance(items, list) or not all(isinstance(item, str) for item in items):
            with self.at(key):
                raise DlpemuError(f"{quote(key)} must be text or a list of text")
        return items

    def table(self, key: str) -> "Table":
        return Table(self.get(key, dict, {}), self.origin, self._text, (*self._path, key))

    def dotted(self, key: str) -> "Table":
        """A table keyed by CHIP.NAME, whether or not the user quoted the keys."""
        flat: dict[str, Any] = {}
        for name, value in self.get(key, dict, {}).items():
            if isinstance(value, dict) and "." not in name:
                flat |= {f"{name}.{inner}": item for inner, item in value.items()}
            else:
                flat[name] = value
        return Table(flat, self.origin, self._text, (*self._path, key))

    def _line(self, key: str) -> int:
        # tomllib keeps no positions, so follow the key's path through the text.
        code = re.sub(r"(?m)^[ \t]*#.*$", "", self._text)
        position = None
        for part in (*self._path, key):
            ending = r"[\"']?[ \t]{0,80}+[=.\]]" if len(part) <= _KEY_START else ""
            pattern = re.compile(rf"(?<![\w/-]){re.escape(part[:_KEY_START])}{ending}", re.IGNORECASE)
            if found := pattern.search(code, position or 0):
                position = found.start()
        return 0 if position is None else code.count("\n", 0, position) + 1
