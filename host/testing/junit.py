"""Verdicts as JUnit XML. GitLab shows only what is inside a test case, so each holds its own story."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from dlpemu.common.files import remove_stale, write_whole
from dlpemu.common.values import printable
from dlpemu.host.runs.verdict import FAILED, SKIPPED, THE_RUN, Check, Verdict

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_LINES_IF_NOT_FAILED = 50  # of the findings, for a scenario may have thousands of checks


def junit(verdicts: Iterable[Verdict]) -> bytes:
    from xml.etree import ElementTree

    root = ElementTree.Element("testsuites")
    for verdict in verdicts:
        name, results = printable(verdict.name), [check.result for check in verdict.checks]
        counts = {"tests": len(results), "failures": results.count(FAILED), "skipped": results.count(SKIPPED)}
        suite = ElementTree.SubElement(
            root, "testsuite", {key: str(n) for key, n in counts.items()}, name=name, errors="0"
        )
        findings = verdict.describe_findings()
        for check in verdict.checks:
            case = ElementTree.SubElement(suite, "testcase", classname=name, name=printable(check.name))
            _fill(case, check, findings)
        ElementTree.SubElement(suite, "system-out").text = _text(map(str, verdict.findings))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def write_junit(path: Path | None, verdicts: Iterable[Verdict]) -> None:
    if path:
        with suppress(OSError):  # writing will say what is wrong
            path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, junit(verdicts))


def begin_junit(path: Path | None) -> None:
    """Write a failure, so that a run that ends in an error, or is killed, leaves no earlier success behind."""
    if path:
        remove_stale(path)  # first, as a full disk refuses the new file
    write_junit(path, _unfinished())


def explain_junit(path: Path, why: str) -> None:
    """Put the cause in the failure that `begin_junit` wrote. Real results stay."""
    if path.is_file() and path.read_bytes() == junit(_unfinished()):
        write_junit(path, _unfinished(why))


def _unfinished(why: str = "it did not come to an end") -> list[Verdict]:
    return [Verdict(name="dlpemu", checks=(Check(THE_RUN, FAILED, why),))]


def _fill(case: "Element", check: Check, findings: list[str]) -> None:
    from xml.etree import ElementTree

    message = printable(check.message)
    if check.result == FAILED:
        ElementTree.SubElement(case, "failure", message=message).text = _text([str(check), *findings])
        return
    if check.result == SKIPPED:
        ElementTree.SubElement(case, "skipped", message=message).text = message
    if findings:
        more = ["..."] if len(findings) > _LINES_IF_NOT_FAILED else []
        ElementTree.SubElement(case, "system-out").text = _text(findings[:_LINES_IF_NOT_FAILED] + more)


def _text(lines: Iterable[str]) -> str:
    return "\n".join(map(printable, lines))
