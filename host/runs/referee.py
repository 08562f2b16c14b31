"""Watching one run: playing its scenario, and collecting what the verdict needs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

from dlpemu.common.errors import DlpemuError
from dlpemu.common.quoting import for_the_shell
from dlpemu.common.values import SECOND, show_duration
from dlpemu.emulator.boards.host import add_host
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.findings import VIOLATION, Finding, Findings
from dlpemu.emulator.core.run_events import FailedCheck, HostEnded, RunEnded, RunEvent, RunStarted
from dlpemu.host.bridges.launch import Ending, Why
from dlpemu.host.client.board import connect
from dlpemu.host.runs.conduct import record_conduct
from dlpemu.host.runs.rules import as_rule, check_rule
from dlpemu.host.runs.scenarios.checks import PATIENCE
from dlpemu.host.runs.scenarios.parser import Scenario
from dlpemu.host.runs.scenarios.pauses import Advance, AtExit
from dlpemu.host.runs.scenarios.player import Player
from dlpemu.host.runs.spec import RunSpec
from dlpemu.host.runs.traffic import HostTraffic, LeadUps
from dlpemu.host.runs.verdict import Policy, Verdict, judge

AFTERMATH = 2 * SECOND  # for which firmware runs on if its scenario ends with a fault


class Referee:
    """The referee of a board in this process. It checks every name when it is made, and starts the scenario."""

    def __init__(self, circuit: Circuit, spec: RunSpec) -> None:
        self._circuit = circuit
        self._spec = spec
        self._scenario = spec.scenario or Scenario(spec.name)
        self._start = circuit.clock.now
        self._ends_with_scenario = False
        self._has_ended = False  # with its scenario
        if spec.command and (host := add_host(circuit)):
            host.begin_run()
        self._warnings = _check_rules(self._scenario, circuit)
        allowed = frozenset(self._scenario.allowed) | _allowed(spec, circuit.rules())
        if both := sorted(allowed & self._scenario.forbidden):
            raise DlpemuError(f"--allow names {both[0]}, which {self._scenario.origin} forbids")
        self._uses_before = circuit.host_uses
        self._player = Player(self._scenario, circuit, allowed, beside_program=bool(spec.command))
        self._traffic = HostTraffic(circuit)
        self._lead_ups = LeadUps(circuit, self._traffic)
        self._asked_to_end = circuit.clock.scratch_timer(self._player.stage.ask_to_end)
        self._aftermath = circuit.clock.scratch_timer(lambda: None)
        if spec.until is not None:
            self._asked_to_end.start(spec.until)
            self._player.stage.runs_until_asked = True
        self._tell(RunStarted(self._start, spec.name, for_the_shell(spec.command)))
        self._player.start(self._traffic)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._asked_to_end.cancel()
        self._aftermath.cancel()
        self._player.close()
        self._traffic.close()
        self._lead_ups.close()

    def on_failure(self, callback: Callable[[], None]) -> None:
        """Call back at the instant when a step fails beside the program; or now, if one has already."""
        self._player.on_failure = callback
        if self._player.stage.has_failed:
            callback()

    def on_freeze(self, callback: Callable[[], None]) -> None:
        self._player.stage.on_freeze = callback
        if self._player.stage.is_frozen:
            callback()

    def on_end(self, callback: Callable[[], None]) -> None:
        """Call back when the scenario is over, and the host has had time to meet a fault in its last step.

        A scenario with no pause that is over at once has only set the board up.
        """
        stage = self._player.stage
        self._ends_with_scenario = True

        def end() -> None:
            self._has_ended = True
            callback()

        def after_the_last_step() -> None:
            if stage.injected_at == stage.last_step_ended and not stage.has_failed:
                self._aftermath.start(AFTERMATH)
            else:
                end()

        self._aftermath.callback = end
        self._player.on_end = after_the_last_step
        if self._player.is_over and self._scenario.has(Advance):
            after_the_last_step()

    def finish(self, ending: Ending | None = None) -> Verdict:
        """Play what is left, and give the verdict. The program has ended, and nothing else drives the board."""
        scenario, stage = self._scenario, self._player.stage
        if ending and ending.why is Why.FROZEN:
            ending = self._outlast(ending)
        lasted = self._circuit.clock.now - self._start
        if ending:
            ending = _by_the_spec(ending, self._spec)
            self._tell(HostEnded(self._circuit.clock.now, ending.why.value, str(ending)))
            record_conduct(self._circuit.findings, ending, self._circuit.host_uses > self._uses_before)
        has_an_exit = ending or stage.beside_program or scenario.forbidden or scenario.has(AtExit)
        was_cut_short = stage.beside_program and stage.has_failed

        def end_of_program() -> None:
            # What a program leaves undone because a failed step ended it is not held against it.
            if has_an_exit and not was_cut_short:
                self._circuit.end_of_program(was_cut_off=bool(ending and ending.was_cut_off))

        self._player.finish(end_of_program)
        findings = self._circuit.findings.ever()
        policy = Policy(
            strict=self._spec.strict, allowed=frozenset(stage.allowed), forbidden=frozenset(scenario.forbidden)
        )
        verdict = replace(
            judge(self._spec.name, policy, self._player.checks, findings, ending, was_cut_short),
            lead_ups={each.key: self._lead_ups.lines(each) for each in findings if each.kind == VIOLATION},
            warnings=(*self._warnings, *stage.warnings),
            steps=tuple(self._player.timings),
            start=self._start,
            lasted=lasted,
        )
        self._tell(_as_event(verdict, self._circuit.clock.now))
        return verdict

    def _tell(self, event: RunEvent) -> None:
        if self._spec.is_recorded:
            self._circuit.emit(event)

    def _outlast(self, frozen: Ending) -> Ending:
        """Play on for as long as a frozen host would have been left to run."""
        spec = self._spec
        limit = spec.deadline if spec.until is None else spec.until
        if limit is None:
            longest = sum(step.longest for step in self._scenario.steps)
            limit = self._circuit.clock.now - self._start + longest + PATIENCE
        clock, end = self._circuit.clock, self._start + limit
        while clock.now < end and not (self._has_ended or self._player.stage.has_failed):
            clock.run_to(min(end, max(clock.now, clock.next_due)))
        if spec.until is None and spec.deadline is not None and not self._ends_with_scenario:
            frozen = replace(frozen, why=Why.UNTIL)  # it would never have exited
        return replace(frozen, was_cut_off=True)


class RemoteReferee:
    """The referee of a served board. It takes only what the board finds from now on, and fails if the server goes."""

    def __init__(self, spec: RunSpec) -> None:
        from dlpemu.host.bridges.environment import tcp_address

        self._spec = spec
        self._address = tcp_address(spec.connect or "")
        with connect(self._address) as board:
            self._earlier = board.findings()
            try:
                self._before = board.call("host")
            except DlpemuError:
                raise DlpemuError(f"the server at {self._address} is an older dlpemu, so upgrade it") from None
        if self._before.get("supply"):
            raise DlpemuError("that board gives the host a supply, and only a private board can stop and restart one")
        self._policy = Policy(strict=spec.strict, allowed=_allowed(spec, self._before["rules"]))

    def finish(self, ending: Ending) -> Verdict:
        with connect(self._address) as board:
            board.call("end_of_program", was_cut_off=ending.was_cut_off)
            findings = [Finding.from_json(entry) for entry in board.findings() if entry not in self._earlier]
            after = board.call("host")
        ending, conduct = _by_the_spec(ending, self._spec), Findings(lambda: after["time"], lambda _: None)
        record_conduct(conduct, ending, after["uses"] > self._before["uses"])
        return judge(self._spec.name, self._policy, [], [*findings, *ending.findings, *conduct.ever()], ending)


def _as_event(verdict: Verdict, now: int) -> RunEnded:
    if not (cause := verdict.cause):
        return RunEnded(now, verdict.name, "passed", verdict.start)
    failures = [cause, *(check for check in verdict.failures if check is not cause)]
    failed_at = verdict.start + verdict.lasted if cause.time is None else cause.time
    listed = tuple(FailedCheck(check.name, check.message) for check in failures)
    return RunEnded(now, verdict.name, "FAILED", verdict.start, listed, failed_at)


def _allowed(spec: RunSpec, known: Mapping[str, str] | None) -> frozenset[str]:
    rules = frozenset(as_rule(word) for words in spec.allow for word in words.replace(",", " ").split())
    for rule in sorted(rules):
        try:
            check_rule(known, rule)
        except DlpemuError as error:
            raise DlpemuError(f"--allow: {error}") from None
    return rules


def _by_the_spec(ending: Ending, spec: RunSpec) -> Ending:
    """Tell the deadline from --until. A host is ended in the same way at both."""
    if ending.why is Why.UNTIL and spec.deadline is not None and (spec.until is None or spec.deadline < spec.until):
        return replace(ending, why=Why.DEADLINE, detail=show_duration(spec.deadline))
    return ending


def _check_rules(scenario: Scenario, circuit: Circuit) -> list[str]:
    """Refuse a rule that the board lacks. In version 1 `allow` took any name, so there return a warning for it."""
    warnings = []
    # `allow` also names the errors for which a `cmd` may be refused, though not all of them are violations.
    refusals = {as_rule(name) for chip in circuit.chips.values() for name in chip.map.errors}
    for rule in sorted((scenario.allowed - refusals) | scenario.forbidden):
        try:
            check_rule(circuit.rules(), rule)
        except DlpemuError as error:
            line = scenario.rule_lines.get(rule, 1)
            if scenario.version > 1 or rule in scenario.forbidden:
                raise DlpemuError(f"{scenario.origin}:{line}: {error}") from None
            warnings.append(f"line {line}: {error}")
    return warnings
