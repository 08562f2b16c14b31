"""One open page. It shows a recording and, while there is a board, is a client of it that looks by the back door."""

import json
import sqlite3
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from time import monotonic
from typing import Any

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import ServerConnection

from dlpemu.common.errors import DlpemuError, choose
from dlpemu.common.values import Report
from dlpemu.emulator.core.channels.channel import SERIAL
from dlpemu.host.client.board import Board
from dlpemu.host.client.channels import as_typed
from dlpemu.host.drivers.controller import parse_words
from dlpemu.host.drivers.transport import board_maps
from dlpemu.host.panel.excerpts import Excerpts, chips_in
from dlpemu.host.panel.recording import Recording
from dlpemu.host.panel.sources import state_of, take_events, watch
from dlpemu.regmaps import catalog
from dlpemu.regmaps.describe import describe_looks, describe_reply

_REFRESH, _SLOWEST_REFRESH = 0.1, 1.0  # seconds
_REST = 4  # times as long as a refresh took, which leaves the processor to the run
_CALLS = ("set", "poke", "inject", "clear", "advance", "findings")


class Bridge:
    _recording: Recording
    _excerpts: Excerpts

    def __init__(
        self, socket: ServerConnection, connect: Callable[[], Board] | None, recording: Recording | None
    ) -> None:
        self._socket, self._connect, self._shared = socket, connect, recording
        self._board: Board | None = None
        self._chip = ""  # whose registers the page shows
        self._sent: Report = {}
        self.told_the_end = threading.Event()

    def run(self) -> None:
        with suppress(ConnectionClosed, DlpemuError, sqlite3.Error), ExitStack() as stack:
            stack.callback(self.told_the_end.set)
            self._open(stack)
            while True:  # until the page or the board hangs up
                began = monotonic()
                self._refresh()
                pause = min(max(_REFRESH, _REST * (monotonic() - began)), _SLOWEST_REFRESH)
                with suppress(TimeoutError):
                    self._send({"answer": self._serve(self._socket.recv(pause if self._shared else _REFRESH))})

    def _open(self, stack: ExitStack) -> None:
        if self._shared:
            self._recording = self._shared
            kind = "run" if self._connect else "trace"
            if self._connect and self._shared.ending is None:
                with suppress(DlpemuError):  # the run is just ending
                    self._board = stack.enter_context(self._connect())
        else:
            assert self._connect
            self._board = stack.enter_context(self._connect())
            self._recording = stack.enter_context(closing(watch(self._board, rolling=True)))
            kind = "board"
        self._excerpts = Excerpts(self._recording)
        chips = self._recording.description["chips"]
        looks = {name: describe_looks(catalog.described(chip)) for name, chip in chips.items()}
        about = {"kind": kind, "title": self._recording.title, "looks": looks, "start": self._recording.start}
        self._send({"description": self._recording.description, **about})

    def _send(self, message: Report) -> None:
        self._socket.send(json.dumps(message, default=bytes.hex))

    def _refresh(self) -> None:
        recording = self._recording
        ending = recording.ending
        if ending is not None:
            self._board = None
        state = self._live_state() or self._recorded_state() | (ending or {})
        state["findings"] = [recording.placed(finding) for finding in state["findings"]]
        state |= {"live": bool(self._board), "ended": ending is not None, "notes": list(recording.notes)}
        state |= {"marks": list(recording.marks), "started": recording.started, "verdict": recording.verdict}
        news = {key: value for key, value in state.items() if self._sent.get(key) != value}
        self._sent = state
        if excerpt := self._excerpts.news():
            news["excerpt"] = excerpt
        if news:
            self._send(news)
        if ending is not None:
            self.told_the_end.set()

    def _live_state(self) -> Report | None:
        if not (board := self._board):
            return None
        try:
            registers = {self._chip: board.call("look", chip=self._chip)} if self._chip else {}
            state = state_of(board) | {"registers": registers}
        except DlpemuError:
            if not self._shared:
                raise
            self._board = None  # a run's server stops a moment before its recording ends
            return None
        if not self._shared:
            take_events(board, self._recording)
        return state

    def _recorded_state(self) -> Report:
        recording = self._recording
        with recording.lock:
            findings = [dict(finding) for finding in recording.findings.values()]
            return {"time": recording.time, "chips": chips_in(recording), "findings": findings}

    def _serve(self, text: str | bytes) -> Report:
        try:
            request = json.loads(text)
            call = choose("call", request.pop("call"), (*_CALLS, "look", "go", "search", "cmd", "say"))
            return {"call": call, "result": self._call(call, request)}
        except DlpemuError as error:
            return {"error": str(error)}
        except (ArithmeticError, AttributeError, KeyError, RecursionError, TypeError, ValueError):
            return {"error": "that request is malformed"}

    def _call(self, call: str, arguments: dict[str, Any]) -> Report:
        if call == "look":
            self._chip = choose("chip", arguments["chip"], self._recording.description["chips"])
            return {}
        if call == "go":
            self._excerpts.go_to(arguments.get("moment"), arguments.get("time"))
            return {}
        if call == "search":
            self._excerpts.search(arguments["text"])
            return {}
        if not self._board:
            raise DlpemuError("this is a recording, with no board to act on")
        if call == "cmd":
            return _command(self._board, arguments["chip"], arguments["line"])
        if call == "say":
            return _say(self._board, arguments["channel"], arguments["line"])
        return self._board.call(call, **arguments)


def _say(board: Board, channel: str, line: str) -> Report:
    """Carry out a line as `dlpemu send` would or, on CAN after the word stop, as `dlpemu stop`."""
    if board.description["channels"][channel]["kind"] == SERIAL:
        return board.call("send", channel=channel, words=as_typed([line]))
    words = line.split()
    if words[1:] and words[0].lower() == "stop":
        return board.call("stop", channel=channel, words=words[1:])
    return board.call("send", channel=channel, words=words)


def _command(board: Board, chip: str, line: str) -> Report:
    name, *words = line.split() or [""]
    command, fields = parse_words(board_maps(board)[chip].commands, name, words)
    answer = board.call("command", chip=chip, name=command.name, payload=command.request.encode(fields).hex())
    return describe_reply(command, command.reply.decode(bytes.fromhex(answer["data"])) if command.reply else {})
