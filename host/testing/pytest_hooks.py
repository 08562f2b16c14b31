"""The hooks that fail a test for its board's findings. The plugin loads them only into a pytest that can run them."""

import warnings
from collections.abc import Generator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from dlpemu.emulator.core.findings import Finding
    from dlpemu.host.testing.rig import Rig

RIG: "pytest.StashKey[Rig]" = pytest.StashKey()


def _rules(item: pytest.Item, marker_name: str) -> list[tuple[str, ...]]:
    """What each such marker names."""
    markers = list(item.iter_markers(marker_name))
    if not markers:
        return []
    if any(marker.kwargs or not all(isinstance(name, str) for name in marker.args) for marker in markers):
        pytest.fail(f"{marker_name} takes the rules' names, and no keywords or lists", pytrace=False)

    from dlpemu.host.runs.rules import as_rule

    return [tuple(map(as_rule, marker.args)) for marker in markers]


def _named(item: pytest.Item, marker_name: str) -> set[str]:
    return set[str]().union(*_rules(item, marker_name))


def _check_names(item: pytest.Item) -> None:
    if RIG not in item.stash:
        return

    from dlpemu.common.errors import DlpemuError
    from dlpemu.host.runs.rules import check_rule

    for marker_name in ("dlpemu_violations", "dlpemu_forbid", "dlpemu_allow"):
        kinds = ("violation",) if marker_name == "dlpemu_violations" else ("violation", "warning")
        for rule in sorted(_named(item, marker_name)):
            try:
                check_rule(item.stash[RIG].circuit.rules(), rule, kinds)
            except DlpemuError as error:
                if marker_name != "dlpemu_allow":
                    raise pytest.fail.Exception(f"{marker_name}: {error}", pytrace=False) from None
                warnings.warn(f"{marker_name}: {error}", stacklevel=1)  # it can hide no failure


def _judge(item: pytest.Item, findings: "list[Finding]", must_break: bool) -> None:
    """Put the test's markers to the judge that every run has."""
    expected = _named(item, "dlpemu_violations")
    if not (findings or expected):
        return

    from dlpemu.host.runs.verdict import Policy, judge

    named = expected | _named(item, "dlpemu_allow")
    by_scenarios = [verdict.policy.allowed for verdict in item.stash[RIG].verdicts] if RIG in item.stash else []
    policy = Policy(
        strict=() not in _rules(item, "dlpemu_allow"),
        no_warnings=() in _rules(item, "dlpemu_forbid"),
        allowed=frozenset(named.union(*by_scenarios)),
        forbidden=frozenset(_named(item, "dlpemu_forbid") - named),
        required=frozenset(expected if must_break else ()),
    )
    verdict = judge(item.name, policy, [], findings)
    if not verdict.passed:
        details = verdict.describe_findings(("violation", "warning"))
        pytest.fail("\n".join([*map(str, verdict.failures), *details]), pytrace=False)


def _new_findings(item: pytest.Item) -> "list[Finding]":
    return item.stash[RIG].new_findings() if RIG in item.stash else []


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    try:
        yield
        _check_names(item)
        if RIG in item.stash:
            item.stash[RIG].end_of_test()
    finally:
        found = _new_findings(item)  # a test that has failed already is not failed again for them
    _judge(item, found, must_break=True)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(item: pytest.Item) -> Generator[None, None, None]:
    yield
    if found := _new_findings(item):
        _judge(item, found, must_break=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed and RIG in item.stash:
        report.sections.append(("dlpemu: last transactions", item.stash[RIG].recent()))
    if report.when == "teardown" and RIG in item.stash:
        del item.stash[RIG]  # pytest keeps every item to the end
    return report
