"""Where a fact comes from. Users see this wherever they see the fact."""

from typing import NamedTuple


class Source(NamedTuple):
    kind: str  # documented, observed, assumed, or overlay for a user's own correction
    detail: str = ""
    is_partial: bool = False  # some of the fact is assumed, and `detail` says what

    @property
    def is_a_guess(self) -> bool:
        return self.kind == "assumed" or self.is_partial

    def __str__(self) -> str:
        return f"{self.kind} ({self.detail})" if self.detail else self.kind


class Assumption(NamedTuple):
    """A choice made where the documents are silent or contradict themselves."""

    text: str
    key: str = ""  # the overlay or board file key that corrects it, if one does


def also(source: Source, note: str) -> Source:
    return source if note in source.detail else source._replace(detail="; ".join(filter(None, (source.detail, note))))


def in_part(source: Source, the_rest: str) -> Source:
    """Mark a source that gives only some of a fact. `the_rest` says what is assumed."""
    return also(source, the_rest)._replace(is_partial=True)


def documented(where: str) -> Source:
    return Source("documented", where)


def observed(where: str) -> Source:
    return Source("observed", where)


ASSUMED = Source("assumed")
OVERLAY = Source("overlay")
