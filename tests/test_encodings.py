"""No output fails on any code page, and every file that dlpemu writes is UTF-8."""

import ast
import json

import pytest
from test_structure import SOURCES

from support import ROOT, shell

OPENERS = ("open", "fdopen", "TemporaryFile", "NamedTemporaryFile", "SpooledTemporaryFile")


def writes_in_the_code_page(call):
    name = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    words = [each.value for each in (*call.args[:2], keywords.get("mode")) if isinstance(each, ast.Constant)]
    modes = [set(word) for word in words if isinstance(word, str) and set(word) <= set("rwaxbt+")]
    opens_text = name in OPENERS and any(mode & set("wax+") and "b" not in mode for mode in modes)
    is_utf_8 = getattr(keywords.get("encoding"), "value", None) == "utf-8"
    return (opens_text or name in ("write_text", "TextIOWrapper", "FileHandler", "File")) and not is_utf_8


def offenders(source):
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    return sorted(call.lineno for call in calls if writes_in_the_code_page(call))


def test_the_source_writes_text_only_as_utf_8():
    wrong = ['open(p, "w")', 'p.open("a")', "p.write_text(t)", 'open(p, mode="r+", encoding="cp1252")']
    right = ['open(p, "wb")', 'p.open("w", encoding="utf-8")', "open(p)", "TemporaryFile()"]
    assert offenders("\n".join(wrong + right)) == [1, 2, 3, 4]
    assert {path: lines for path in SOURCES if (lines := offenders((ROOT / path).read_bytes()))} == {}


def test_a_pipe_gets_utf_8_whatever_the_locale():
    done = shell("regs", "dlpa3000", env={"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"})
    assert (done.returncode, done.stderr) == (0, "") and "mΩ" in done.stdout
    assert "'試'" in shell("regs", "試").stderr


@pytest.mark.parametrize(("page", "ohm"), [("cp1252", r"m\u03a9"), ("cp932", "mΩ")])
def test_a_code_page_that_is_asked_for_escapes_what_it_lacks(page, ohm):
    done = shell("regs", "dlpa3000", env={"PYTHONIOENCODING": page}, encoding=page)
    assert (done.returncode, done.stderr) == (0, "") and ohm in done.stdout


def test_reports_and_traces_hold_any_text(write, tmp_path):
    scenario = write("Ω 試.scenario", "board pico\nafter 10µs\nexpect dlpa3000.PROJ_ON high\n")
    done = shell("test", scenario, "--junit", "junit.xml", "--trace", "trace", cwd=tmp_path)
    assert done.returncode == 0 and "Ω 試" in done.stdout, done.stderr
    assert "Ω 試" in (tmp_path / "junit.xml").read_text(encoding="utf-8")
    trace = (tmp_path / "trace").read_bytes()
    assert b"\r" not in trace and all(json.loads(line) for line in trace.decode().splitlines())
