"""Judging a host that is a function, in this process."""

from contextlib import closing

from dlpemu.emulator.boards.loader import load_board
from dlpemu.host import Board
from dlpemu.host.client.local import LocalLink
from dlpemu.host.runs.referee import Referee
from dlpemu.host.runs.scenarios.parser import parse


def judge(board, text, host=None, version=2, on_failure=lambda now: None, **options):
    scenario = parse(f"version {version}; {text}", "s")
    with closing(load_board(board, cold=scenario.cold, **options)) as circuit:
        referee = Referee(circuit, scenario, strict=False, beside_program=host is not None)
        start = circuit.clock.now
        referee.on_failure(lambda: on_failure(circuit.clock.now - start))
        if host:
            with Board(LocalLink(circuit, owns_circuit=False)) as connection:
                host(connection)
        return referee.finish()


def failures(report):
    return [f"{check['name']}: {check['message']}" for check in report["checks"] if check["result"] == "failed"]
