"""The one judge, and its verdict: a run's checks and findings, as data and in words."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from dlpemu.common.values import Report, show_time
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, WARNING, Finding
from dlpemu.host.bridges.launch import Ending, Why

PASSED, FAILED, SKIPPED = "passed", "failed", "skipped"
THE_PROGRAM = "the program"  # the name of the check of how it ended
THE_RUN = "the run"
_TITLES = {VIOLATION: "Violations", WARNING: "Warnings", NOTICE: "Assumed facts that were relied on"}


@dataclass(frozen=True)
class Check:
    name: str
    result: str
    message: str = ""
    is_exact: bool = False  # its numbers tell one failure from another, and are no mere times or readings
    step: int | None = None  # the index of the scenario's step that failed
    time: int | None = None  # the board time of a failure, if it is not the host's end

    def __str__(self) -> str:
        return f"{self.name}: {self.message}" if self.message else self.name


@dataclass(frozen=True)
class Timing:
    """A step of the scenario that began. One that failed ended when it did so."""

    index: int  # in the scenario's steps
    line: int
    text: str
    began: int
    ended: int
    held_at: int | None = None  # when a check came true, and stayed so


@dataclass(frozen=True, kw_only=True)
class Policy:
    """Which findings fail a run."""

    strict: bool = False  # any violation
    no_warnings: bool = False  # any warning
    allowed: frozenset[str] = frozenset()  # the rules that those two let pass
    forbidden: frozenset[str] = frozenset()  # the rules that fail it in any case
    required: frozenset[str] = frozenset()  # the rules that it must break


@dataclass(frozen=True, kw_only=True)
class Verdict:
    name: str
    checks: tuple[Check, ...]
    findings: tuple[Finding, ...] = ()
    policy: Policy = field(default_factory=Policy)
    ending: Ending | None = None  # none if there was no program
    lead_ups: Mapping[tuple[str, ...], list[str]] = field(default_factory=dict)  # by a violation's key
    warnings: tuple[str, ...] = ()  # about the scenario itself
    steps: tuple[Timing, ...] = ()
    start: int = 0  # the board time at which the host started
    lasted: int = 0  # the board time for which it ran

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.result == FAILED]

    @property
    def cause(self) -> Check | None:
        """The failure to name first. The steps that a program left unmet follow from how it ended."""
        failures = self.failures
        return next((check for check in failures if check.name == THE_PROGRAM), failures[0] if failures else None)

    def as_json(self) -> Report:
        findings = [
            finding.as_json() | ({"transactions": self.lead_ups[finding.key]} if finding.key in self.lead_ups else {})
            for finding in self.findings
        ]
        return {
            "name": self.name,
            "passed": self.passed,
            "checks": [{"name": each.name, "result": each.result, "message": each.message} for each in self.checks],
            "findings": findings,
            "warnings": list(self.warnings),
            "steps": [{key: getattr(step, key) for key in ("line", "text", "began", "ended")} for step in self.steps],
        }

    def describe(self) -> list[str]:
        """Put into words all that stands under the verdict's heading."""
        lines = [f"{check.result:7}  {check}" for check in self.checks]
        if self.start and any(check.step is not None for check in self.failures):
            lines.append(f"Times are the board's, as in a trace. The scenario began at {show_time(self.start)}.")
        return lines + self.describe_findings()

    def describe_findings(self, kinds: Sequence[str] = (VIOLATION, WARNING, NOTICE)) -> list[str]:
        lines = [f"warning: {text}" for text in self.warnings]
        for kind in kinds:
            found = [finding for finding in self.findings if finding.kind == kind]
            if found:
                lines.append(f"{_TITLES[kind]}:")
            for finding in found:
                lines.append(f"  {finding.chip}: {finding.message}" if kind == NOTICE else f"  {finding}")
                if transactions := self.lead_ups.get(finding.key):
                    lines += ["    after these transactions:", *(f"  {text}" for text in transactions)]
        return lines


def judge(
    name: str,
    policy: Policy,
    steps: Iterable[Check],
    findings: Sequence[Finding],
    ending: Ending | None = None,
    was_cut_short: bool = False,
) -> Verdict:
    """Add to the checks of a scenario's steps those of the findings, and that of how the host ended."""
    faults = [finding for finding in findings if finding.kind != NOTICE]
    checks = [*steps, *(_forbid(rule, faults, was_cut_short) for rule in sorted(policy.forbidden))]
    checks += [_require(rule, faults) for rule in sorted(policy.required)]
    if ending:
        checks.append(_check_ending(ending))
    if ending and ending.cancelled_by:
        checks.append(Check(THE_RUN, FAILED, f"it was cancelled by {ending.cancelled_by}, and did not finish"))
    if policy.strict:
        checks.append(_none_of(VIOLATION, faults, policy))
    if policy.no_warnings:
        checks.append(_none_of(WARNING, faults, policy))
    return Verdict(name=name, checks=tuple(checks), findings=tuple(findings), policy=policy, ending=ending)


def _check_ending(ending: Ending) -> Check:
    if ending.failure:
        return Check(THE_PROGRAM, FAILED, ending.failure, is_exact=ending.why is Why.EXITED)
    if ending.why is Why.STOPPED:
        return Check(THE_PROGRAM, SKIPPED, "it was ended when the scenario failed")
    if ending.why is Why.FROZEN:
        return Check(THE_PROGRAM, SKIPPED, "the scenario froze it")
    if ending.cancelled_by:
        return Check(THE_PROGRAM, SKIPPED, "it was not left to finish")
    return Check(THE_PROGRAM, PASSED)


def _forbid(rule: str, findings: Sequence[Finding], was_cut_short: bool) -> Check:
    name = f"forbid {rule}"
    if found := next((finding for finding in findings if finding.rule == rule), None):
        return Check(name, FAILED, f"{found.chip}: {found.message}", time=found.time)
    return Check(name, SKIPPED, "the run was cut short") if was_cut_short else Check(name, PASSED)


def _require(rule: str, findings: Sequence[Finding]) -> Check:
    name = f"expected a violation of {rule}"
    if any(finding.rule == rule for finding in findings):
        return Check(name, PASSED)
    return Check(name, FAILED, "the board reported none")


def _none_of(kind: str, findings: Sequence[Finding], policy: Policy) -> Check:
    found = [each for each in findings if each.kind == kind and each.rule not in policy.allowed]
    if not found:
        return Check(f"no {kind}s", PASSED)
    rules = ", ".join(dict.fromkeys(each.rule for each in found))
    return Check(f"no {kind}s", FAILED, rules, time=min(each.time for each in found))
