"""Which lines of a firmware's source ran, and lcov's tracefile of them. Sources: geninfo(1), and DWARF 2 to 5."""

import os
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.common.files import write_whole
from dlpemu.host.bridges.mcu import elf

if TYPE_CHECKING:
    from elftools.elf.elffile import ELFFile


class Line(NamedTuple):
    file: str
    number: int
    function: str = ""  # set if this stands for the function that begins there, and not for the line


class LineTable(NamedTuple):
    addresses: list[int]  # in order
    lines: list[Line]  # the one that starts at each

    def lines_in(self, stretches: Iterable[tuple[int, int]]) -> frozenset[Line]:
        """Find the lines in stretches of code, each given by the addresses of its first and last instruction."""
        spans = (slice(bisect_left(self.addresses, a), bisect_right(self.addresses, b)) for a, b in stretches)
        return frozenset(line for span in spans for line in self.lines[span])


def line_table(firmware: str | Path) -> LineTable:
    return _line_table(os.path.abspath(firmware), os.stat(firmware).st_mtime_ns)


def write_lcov(path: Path, firmware: str | Path, runs: Mapping[Line, int]) -> None:
    """Write a tracefile, from the number of runs that reached each line.

    Sources that are not on this machine, such as the C library's, are left out, as genhtml stops at one.
    """
    by_file = defaultdict(list)
    for line in sorted(set(line_table(firmware).lines)):
        by_file[line.file].append(line)
    files = [file for file in by_file if os.path.isfile(file) and file.isprintable()]
    if not files:
        raise DlpemuError(f"cannot write {path}: no source of {firmware} is where it was compiled")
    write_whole(path, "".join(f"{row}\n" for file in files for row in _record(file, by_file[file], runs)))


def _record(file: str, everything: list[Line], runs: Mapping[Line, int]) -> Iterator[str]:
    functions = [line for line in everything if line.function]
    lines = [line for line in everything if not line.function]
    yield f"SF:{file}"
    yield from (f"FN:{each.number},{each.function}" for each in functions)
    yield from (f"FNDA:{runs.get(each, 0)},{each.function}" for each in functions)
    yield f"FNF:{len(functions)}"
    yield f"FNH:{sum(1 for each in functions if runs.get(each))}"
    yield from (f"DA:{each.number},{runs.get(each, 0)}" for each in lines)
    yield f"LF:{len(lines)}"
    yield f"LH:{sum(1 for each in lines if runs.get(each))}"
    yield "end_of_record"


@lru_cache(2)  # a campaign's worker makes many runs of one file
def _line_table(path: str, modified: int) -> LineTable:
    with elf.open_elf(path) as file:
        rows = list(_rows(file)) if file.has_section(".debug_line") else []
    if not rows:
        raise DlpemuError(f"{path} does not say which lines its code is from; for --lcov, build it with -g")
    names = {function.address: function.name for function in elf.functions_of(path) if function.name.isprintable()}
    first_at = dict(reversed(rows))
    rows += [(at, first_at[at]._replace(function=name)) for at, name in names.items() if at in first_at]
    rows.sort()
    return LineTable([address for address, _ in rows], [line for _, line in rows])


def _rows(file: "ELFFile") -> Iterator[tuple[int, Line]]:
    """Give the address of each statement. Code that the linker dropped still has its rows, as if it were at 0."""
    dwarf = file.get_dwarf_info()
    for unit in dwarf.iter_CUs():
        if not (program := dwarf.line_program_for_CU(unit)):
            continue
        start = None
        states = [entry.state for entry in program.get_entries() if entry.state]
        folder = unit.get_top_DIE().attributes.get("DW_AT_comp_dir")
        names = _file_names(program.header, folder.value if folder else b"")
        for state in states:
            start = state.address if start is None else start
            if state.end_sequence:
                start = None
            elif start and state.is_stmt and state.line:
                yield state.address, Line(names[state.file], state.line)


def _file_names(header: Any, compiled_in: bytes) -> dict[int, str]:
    """Files and folders are numbered from 0 in DWARF 5. Before that they start at 1, and folder 0 is the compiler's."""
    first = int(header["version"] < 5)
    folders = [b""] * first + list(header["include_directory"])
    paths = (os.path.join(compiled_in, folders[entry.dir_index], entry.name) for entry in header["file_entry"])
    return dict(enumerate((os.path.normpath(os.fsdecode(path)) for path in paths), first))
