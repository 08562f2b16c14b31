"""The errors that users meet. Each message is one line that names the cause."""

from collections.abc import Iterable


class DlpemuError(Exception):
    """Bad input, or a request that the board cannot carry out."""


class BusBusy(DlpemuError):
    """Another client holds the chip select."""


class Nak(DlpemuError):
    """An I2C address or data byte was not acknowledged."""

    is_of_data = False  # known only to the drivers of the board's own process


class WaitTimeout(DlpemuError):
    """A condition did not come true in time."""


class StateError(DlpemuError):
    """The state folder cannot be read or written, so the board must not go on."""


def quote(text: object, limit: int = 60) -> str:
    """Quote a user's text so that it stays short, on one line and free of control characters."""
    text = str(text)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def unknown(what: str, name: str, known: Iterable[str]) -> DlpemuError:
    """The error for a name that does not exist, with the nearest ones that do."""
    from difflib import get_close_matches

    by_key = {candidate.lower(): candidate for candidate in known}
    key = name.lower()[:80]
    tail = key.rpartition(".")[2]
    near = [other for other in by_key if other.rpartition(".")[2] == tail]
    near += [other for other in get_close_matches(key, by_key, cutoff=0.7) if other not in near]
    if near:
        hint = f"; did you mean {' or '.join(by_key[other] for other in near[:3])}?"
    elif 0 < len(by_key) <= 16:
        hint = f"; choose from {', '.join(by_key.values())}"
    else:
        hint = ""
    return DlpemuError(f"unknown {what} {quote(name)}{hint}")


def fold(name: str) -> str:
    """What all spellings of a name have in common."""
    return name.strip().lower().replace("-", "_")


def choose(what: str, name: str, known: Iterable[str]) -> str:
    """The known name that `name` spells, in any letter case and with - for _."""
    names = list(known)
    if name in names:
        return name
    key = fold(name)
    for candidate in names:
        if fold(candidate) == key:
            return candidate
    raise unknown(what, name, names)


def reason(error: OSError) -> str:
    """An operating system error without its number."""
    return error.strerror or str(error)
