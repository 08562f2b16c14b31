"""Judging one run on one board: for `run`, `test` and campaigns alike."""

from collections.abc import Callable
from dataclasses import asdict

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import Report
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, Finding
from dlpemu.host.bridges.launch import Ending, Why
from dlpemu.host.runs.rules import LEFT_RUNNING, as_rule, check_rule
from dlpemu.host.runs.scenarios.parser import AT_EXIT, Scenario
from dlpemu.host.runs.scenarios.player import Player
from dlpemu.host.runs.traffic import HostTraffic, LeadUps
from dlpemu.host.runs.verdict import FAILED, PASSED, SKIPPED, Check, verdict


class Referee:
    """Every name is checked when it is made, and the scenario starts at once."""

    def __init__(self, circuit: Circuit, scenario: Scenario | None, strict: bool, beside_program: bool) -> None:
        self._circuit, self._strict, self._beside_program = circuit, strict, beside_program
        self._scenario = scenario or Scenario("the run")
        self._warnings = _check_rules(self._scenario, circuit)
        self._player = Player(self._scenario, circuit, beside_program)
        self._traffic = HostTraffic(circuit)
        self._lead_ups = LeadUps(circuit, self._traffic)
        self._player.start(self._traffic)

    def on_failure(self, callback: Callable[[], None]) -> None:
        """Have it called at the instant when a step fails beside the program; or now, if one has already."""
        self._player.on_failure = callback
        if self._player.has_failed:
            callback()

    def on_end(self, callback: Callable[[], None]) -> None:
        """Have it called when the last step is over. A scenario that is over at once has only set the board up."""
        self._player.on_end = callback

    @property
    def is_over(self) -> bool:
        return self._player.is_over

    def finish(self, ending: Ending | None = None, name: str = "") -> Report:
        """Play what is left, and give the report. The program has ended, and nothing else drives the board.

        Beside the verdict's own keys it has `steps`: the line and text of each step that began, with the
        board times `began` and `ended`. The step that failed ended when it did so.
        """
        scenario, player = self._scenario, self._player
        cut_short = self._beside_program and player.has_failed
        has_an_exit = self._beside_program or scenario.forbidden or any(s.verb == AT_EXIT for s in scenario.steps)
        # What a program leaves undone because a failed step ended it is not held against it.
        player.finish(self._circuit.end_of_program if has_an_exit and not cut_short else lambda: None)
        self._traffic.close()
        self._lead_ups.close()
        findings = [finding.as_json() for finding in self._circuit.findings.ever()]
        if ending and ending.was_cut_off:
            findings = [finding for finding in findings if finding["rule"] != LEFT_RUNNING]
        for finding in findings:
            if finding["kind"] == VIOLATION:
                finding["transactions"] = self._lead_ups.lines(Finding.from_json(finding))
        checks = [*player.checks, *(_forbid(rule, findings, cut_short) for rule in sorted(scenario.forbidden))]
        if ending:
            checks.append(program_check(ending))
        report = verdict(name or scenario.origin, checks, findings, self._strict, player.allowed)
        return report | {"warnings": self._warnings + player.warnings, "steps": list(map(asdict, player.timings))}


def program_check(ending: Ending) -> Check:
    if ending.failure:
        return Check("the program", FAILED, ending.failure)
    if ending.why is Why.STOPPED:
        return Check("the program", SKIPPED, "it was ended when the scenario failed")
    return Check("the program", PASSED)


def _check_rules(scenario: Scenario, circuit: Circuit) -> list[str]:
    """Version 1 let `allow` name anything, so there a wrong name is only a warning. Returns those."""
    warnings = []
    # `allow` also names the errors for which a `cmd` may be refused, though not all of them are violations.
    refusals = {as_rule(name) for chip in circuit.chips.values() for name in chip.map.errors}
    for rule in sorted((scenario.allowed - refusals) | scenario.forbidden):
        try:
            check_rule(circuit, rule)
        except DlpemuError as error:
            line = scenario.rule_lines.get(rule, 1)
            if scenario.version > 1 or rule in scenario.forbidden:
                raise DlpemuError(f"{scenario.origin}:{line}: {error}") from None
            warnings.append(f"line {line}: {error}")
    return warnings


def _forbid(rule: str, findings: list[Report], cut_short: bool) -> Check:
    name = f"forbid {rule}"
    found = next((each for each in findings if each["rule"] == rule and each["kind"] != NOTICE), None)
    if found:
        return Check(name, FAILED, f"{found['chip']}: {found['message']}")
    return Check(name, SKIPPED, "the run was cut short") if cut_short else Check(name, PASSED)
