"""The result of a run: its checks and the board's findings, as data and in words."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import asdict, dataclass

from dlpemu.common.values import Report
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, WARNING, describe_finding
from dlpemu.host.client.board import connect

PASSED, FAILED, SKIPPED = "passed", "failed", "skipped"
_TITLES = {VIOLATION: "Violations", WARNING: "Warnings", NOTICE: "Assumed facts that were relied on"}


@dataclass
class Check:
    name: str
    result: str
    message: str = ""


def verdict(
    name: str, checks: Iterable[Check], findings: Sequence[Report], strict: bool, allowed: Collection[str] = ()
) -> Report:
    checks = list(checks)
    if strict:
        broken = dict.fromkeys(f["rule"] for f in findings if f["kind"] == VIOLATION and f["rule"] not in allowed)
        checks.append(Check("no violations", FAILED if broken else PASSED, ", ".join(broken)))
    passed = all(check.result != FAILED for check in checks)
    return {"name": name, "passed": passed, "checks": [asdict(check) for check in checks], "findings": findings}


def findings_since(address: str) -> Callable[[], list[Report]]:
    """A function that gives what a served board has found from now on. It fails if the server has gone."""

    def found() -> list[Report]:
        with connect(address) as board:
            return board.findings()

    earlier = found()
    return lambda: [finding for finding in found() if finding not in earlier]


def describe_findings(report: Report) -> list[str]:
    """The lines that follow the checks."""
    lines = [f"warning: {text}" for text in report.get("warnings", ())]
    for kind, title in _TITLES.items():
        found = [entry for entry in report["findings"] if entry["kind"] == kind]
        if found:
            lines.append(f"{title}:")
        for entry in found:
            lines.append(f"  {entry['chip']}: {entry['message']}" if kind == NOTICE else f"  {describe_finding(entry)}")
            if entry.get("transactions"):
                lines += ["    after these transactions:", *(f"  {text}" for text in entry["transactions"])]
    return lines
