"""Every row beside the same row of another commit. Today's benchmarks run both, so the work is the same."""

import compileall
import os
import pickle
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import ROOT, Figure, Row, number, spread

TOLERANCE = 1.1


def compare(commit: str, names: Iterable[str], turns: int) -> bool:
    """Print the table, and return whether no row is more than 10 % worse than at that commit."""
    with TemporaryDirectory() as name:
        folder, is_as_good = Path(name), True
        _unpack(commit, folder / "dlpemu")
        print(f"| Work | dlpemu | {commit} | Ratio of the best figures |\n|---|---|---|---|")
        for benchmark in names:
            ours, theirs = [], []
            for _ in range(turns):
                ours.append(_rows(benchmark, folder / "rows", None))
                theirs.append(_rows(benchmark, folder / "rows", folder))
            if not all(ours):
                sys.exit(f"the benchmark {benchmark} failed")
            for at, row in enumerate(ours[0]):
                now, then = ([figure for rows in side if rows for figure in rows[at].ours] for side in (ours, theirs))
                is_worse = bool(then) and min(now) > TOLERANCE * min(then) > 0
                is_as_good = is_as_good and not is_worse
                ratio = f"{number(min(now) / min(then))}{': WORSE' * is_worse}" if then and min(then) else ""
                before = f"{spread(then)} {row.unit}" if then else "it does not run there"
                print(f"| {row.work} | {spread(now)} {row.unit} | {before} | {ratio} |", flush=True)
    return is_as_good


def _unpack(commit: str, folder: Path) -> None:
    archive = subprocess.run(["git", "-C", ROOT, "archive", "--end-of-options", commit], capture_output=True)
    if archive.returncode:
        sys.exit(f"git has no commit {commit!r} here")
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    compileall.compile_dir(folder, quiet=2)  # as installing a wheel does


def _rows(benchmark: str, path: Path, package_folder: Path | None) -> list[Row | Figure]:
    """Run one benchmark in a process of its own, on the dlpemu in that folder or else on this one."""
    variables = os.environ | ({"PYTHONPATH": str(package_folder)} if package_folder else {})
    command = [sys.executable, ROOT / "benchmarks", benchmark, "--save", path]
    failed = subprocess.run(command, env=variables, stderr=subprocess.DEVNULL if package_folder else None).returncode
    return [] if failed else pickle.loads(path.read_bytes())
