"""From how each of a program's processes ended, to how the program did."""

import os
import signal
import tempfile
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from dlpemu.host.bridges.launch import Ending, signal_name
from dlpemu.host.bridges.processes import Exit

_SIGPIPE = 13  # it ends a pipeline's earlier stages when a later one has gone
_CLEAN = (0, -signal.SIGTERM, 128 + signal.SIGTERM)  # as an answer to our SIGTERM
_CLEAN_FOR_OTHERS = (*_CLEAN, -_SIGPIPE, 128 + _SIGPIPE)


def with_other_processes(
    ending: Ending, others: Sequence[Exit], daemon: Exit | None, asked: Mapping[int, str]
) -> Ending:
    """Add to the ending of the first process.

    `daemon` is the last process of a program that had detached itself. `asked` names those that had our SIGTERM.
    """
    if daemon:
        ending = replace(ending, code=daemon.code, code_of=daemon.name)
    others = [each._replace(name=asked.get(each.pid) or each.name) for each in others if each != daemon]
    crashes = [each for each in others if each.has_crashed]
    unclean = [each for each in others if each.pid in asked and each.code not in _CLEAN_FOR_OTHERS]
    if ending.code in _CLEAN and (first := next((each for each in unclean if each not in crashes), None)):
        ending = replace(ending, code=first.code, code_of=first.name)
    return replace(ending, crashed=tuple(f"{each.name} crashed with {signal_name(each.code)}" for each in crashes))


@contextmanager
def reported_by_the_library(variables: MutableMapping[str, str]) -> Iterator[list[Exit]]:
    """Have the preloaded library note the failed children that the program reaps. The list is filled at the end."""
    exits: list[Exit] = []
    fd, path = tempfile.mkstemp(prefix="dlpemu-exits-")
    os.close(fd)
    variables["DLPEMU_EXITS"] = path
    try:
        yield exits
        if os.path.exists(path):
            lines = Path(path).read_text(errors="replace").splitlines()
            exits += (each for line in dict.fromkeys(lines) if (each := _parse(line)))
    finally:
        Path(path).unlink(missing_ok=True)


def _parse(line: str) -> Exit | None:
    """Read a line of library/hook_children.c's."""
    try:
        pid, code, parent = line.split(" ", 2)
        return Exit(int(pid), f"a child of {parent}", int(code))
    except ValueError:
        return None
