"""Commands that are printed for people to run, quoted for this system's shell."""

import os
import re
import shlex
import sys
from collections.abc import Iterable

from dlpemu.common.values import printable

CHANGE_FOLDER = "pushd" if sys.platform == "win32" else "cd"  # cmd's `cd` stays on its drive


def for_the_shell(words: Iterable[str]) -> str:
    """Quote words for a POSIX shell, or on Windows for cmd. Only a newline in a word is left for a terminal to see."""
    return " ".join(map(_for_cmd if sys.platform == "win32" else _for_sh, words))


def _for_sh(word: str) -> str:
    if word.replace("\n", "").isprintable():
        return shlex.quote(word)
    return "".join(
        shlex.quote(letter) if letter.isprintable() or letter == "\n" else _by_printf(letter) for letter in word
    )


def _by_printf(letter: str) -> str:
    escapes = "".join(f"\\{byte:03o}" for byte in os.fsencode(letter))
    return f"\"$(printf '{escapes}')\""


def _for_cmd(word: str) -> str:
    """Quote for cmd, and for the C runtime, which splits what cmd passes on. cmd cannot spell a control character."""
    if re.fullmatch(r"[\w./\\:=+-]+", word):
        return word
    pieces = (_in_double_quotes(piece) if piece else "" for piece in printable(word).split("%"))
    return "^%".join(pieces) or '""'  # quotes would not keep cmd from expanding %NAME%


def _in_double_quotes(text: str) -> str:
    """Double each quote, and the backslashes that stand before a quote, the closing one too."""
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", text).replace('"', '""') + '"'
