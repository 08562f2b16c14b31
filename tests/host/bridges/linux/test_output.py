"""A supervised program's output, in the trace and where it would be anyway."""

import json
import sys

import pytest

from hosts import has_nodes
from support import shell

pytestmark = has_nodes


def run(tmp_path, option, *command):
    """The run, and (ms since its start, stream, line) for its output in the trace."""
    done = shell("run", "pico", option, "--trace", "trace", "--quiet", "--", *command, cwd=tmp_path)
    events = [json.loads(line) for line in (tmp_path / "trace").read_text().splitlines()]
    start = next(event["time"] for event in events if event.get("call") == "start")
    output = [event for event in events if event.get("call") == "output"]
    return done, [((event["time"] - start) / 1e6, event["name"], event["value"]) for event in output]


def test_each_line_is_recorded_once_at_its_board_time(tmp_path):
    script = "echo a; sleep 1; echo b >&2; echo hidden > file; : $(echo hidden); (echo c; sleep 1; printf d) | tee log"
    done, output = run(tmp_path, "--clock=program", "sh", "-c", script)
    assert output == [(0, "stdout", "a"), (1000, "stderr", "b"), (1000, "stdout", "c"), (2000, "stdout", "d")]
    assert (done.stdout, done.stderr) == ("a\nc\nd", "b\n")


@pytest.mark.parametrize("option", ["--clock=program", "--supervise"])
def test_only_what_was_written_is_recorded(tmp_path, option):
    code = """
import ctypes, os
os.writev(os.dup(1), [b"one ", b"", b"line\\ntwo"])
assert ctypes.CDLL(None).write(1, None, 9) == -1
os.write(1, b" \\xc2\\xb5\\n")
"""
    done, output = run(tmp_path, option, sys.executable, "-c", code)
    assert [line for _, _, line in output] == ["one line", "two µ"] == done.stdout.splitlines()
