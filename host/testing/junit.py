"""Reports as JUnit XML. GitLab shows only what is inside a test case, so each holds its own story."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from dlpemu.common.files import write_whole
from dlpemu.common.values import Report, printable
from dlpemu.emulator.core.findings import describe_finding
from dlpemu.host.runs.verdict import FAILED, SKIPPED, Check, describe_findings, verdict

_LINES_IF_NOT_FAILED = 50  # of the findings, for a scenario may have thousands of checks


def junit(reports: Iterable[Report]) -> bytes:
    root = ElementTree.Element("testsuites")
    for report in reports:
        name, results = printable(report["name"]), [check["result"] for check in report["checks"]]
        counts = {"tests": len(results), "failures": results.count(FAILED), "skipped": results.count(SKIPPED)}
        suite = ElementTree.SubElement(
            root, "testsuite", {key: str(n) for key, n in counts.items()}, name=name, errors="0"
        )
        findings = describe_findings(report)
        for check in report["checks"]:
            case = ElementTree.SubElement(suite, "testcase", classname=name, name=printable(check["name"]))
            _fill(case, check, findings)
        ElementTree.SubElement(suite, "system-out").text = _text(map(describe_finding, report["findings"]))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def write_junit(path: Path | None, reports: Iterable[Report]) -> None:
    if path:
        with suppress(OSError):  # writing will say what is wrong
            path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, junit(reports))


def begin_junit(path: Path | None) -> None:
    """So that a run that ends in an error, or is killed, leaves no earlier run's success behind."""
    write_junit(path, [verdict("dlpemu", [Check("the run", FAILED, "it did not come to an end")], [], strict=False)])


def _fill(case: ElementTree.Element, check: Report, findings: list[str]) -> None:
    message = printable(check["message"])
    if check["result"] == FAILED:
        body = _text([f"{check['name']}: {check['message']}", *findings])
        ElementTree.SubElement(case, "failure", message=message).text = body
        return
    if check["result"] == SKIPPED:
        ElementTree.SubElement(case, "skipped", message=message).text = message
    if findings:
        more = ["..."] if len(findings) > _LINES_IF_NOT_FAILED else []
        ElementTree.SubElement(case, "system-out").text = _text(findings[:_LINES_IF_NOT_FAILED] + more)


def _text(lines: Iterable[str]) -> str:
    return "\n".join(map(printable, lines))
