"""`make bench` runs every benchmark, or those that are named. docs/performance.md has the main rows. Linux only."""

import argparse
import compileall
import os
import pickle
import platform
import sys
from pathlib import Path

import captures
import firmware
import ftdi
import programs
import real_hosts
from comparing import compare
from harness import ROOT
from scaling import scaling
from targets import BENCHMARKS

os.environ["PATH"] += f"{os.pathsep}/usr/sbin"  # where Debian puts flashrom
for layer in ("common", "emulator", "host", "protocols", "regmaps"):  # as installing a wheel does
    compileall.compile_dir(ROOT / layer, quiet=1)
by_name = {
    benchmark.__name__: benchmark
    for benchmark in (
        *real_hosts.BENCHMARKS,
        *programs.BENCHMARKS,
        *ftdi.BENCHMARKS,
        *firmware.BENCHMARKS,
        *captures.BENCHMARKS,
        *BENCHMARKS,
        scaling,
    )
}
parser = argparse.ArgumentParser(prog="make bench ARGS=...")
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(by_name))
parser.add_argument("--against", metavar="COMMIT", help="compare each row with this commit; fail if one is 10 %% worse")
parser.add_argument("--turns", type=int, default=2, help="how often the two commits take turns at each benchmark")
parser.add_argument("--save", type=Path, help=argparse.SUPPRESS)  # how one turn hands its rows over
options = parser.parse_args()
names = options.names or list(by_name)
if set(names) - by_name.keys():
    parser.error(f"choose from {', '.join(by_name)}")

if options.save:
    options.save.write_bytes(pickle.dumps([row for name in names for row in by_name[name]()]))
    sys.exit()
print(f"Python {platform.python_version()}, {os.cpu_count()} cores\n")
if options.against:
    sys.exit(0 if compare(options.against, names, max(1, options.turns)) else 1)
print("| Work | dlpemu | Beside | Ratio | Target |\n|---|---|---|---|---|")
for name in names:
    for row in by_name[name]():
        print(f"| {' | '.join(row.cells())} |", flush=True)
