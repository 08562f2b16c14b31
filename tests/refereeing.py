"""Judging a host that is a function, in this process."""

from dlpemu.host import Board
from dlpemu.host.client.local import LocalLink
from dlpemu.host.runs.referee import Referee
from dlpemu.host.runs.runner import private_board
from dlpemu.host.runs.scenarios.parser import parse
from dlpemu.host.runs.spec import RunSpec


def verdict(board, text, host=None, version=2, on_failure=lambda now: None, **options):
    scenario = parse(f"version {version}; {text}", "s")
    spec = RunSpec(command=("a function",) if host else (), scenario=scenario, board=board, clock="manual", **options)
    with private_board(spec) as circuit, Referee(circuit, spec) as referee:
        start = circuit.clock.now
        referee.on_failure(lambda: on_failure(circuit.clock.now - start))
        if host:
            with Board(LocalLink(circuit, owns_circuit=False)) as connection:
                host(connection)
        return referee.finish()


def judge(*arguments, **options):
    return verdict(*arguments, **options).as_json()


def failures(report):
    return [f"{check['name']}: {check['message']}" for check in report["checks"] if check["result"] == "failed"]
