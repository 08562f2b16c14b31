"""The panel's HTTP side, on loopback. It holds no link to the board until a page opens its socket."""

import logging
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from pathlib import Path
from time import monotonic
from typing import Any
from weakref import WeakSet

from websockets.datastructures import Headers
from websockets.http11 import Request, Response
from websockets.sync.server import ServerConnection, serve

from dlpemu.emulator.server.server import LOOPBACK, listen
from dlpemu.host.client.board import Board
from dlpemu.host.client.link import RemoteLink
from dlpemu.host.panel.bridge import Bridge
from dlpemu.host.panel.recording import Recording

MAX_PAGES = 8
_MAX_MESSAGE = 4096
_LAST_WORD = 5.0  # seconds
_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"


class _Sockets:
    """Every socket that a thread of the panel may be waiting on: to a browser, or to the board."""

    def __init__(self) -> None:
        self._open: WeakSet[socket.socket] = WeakSet()
        self._lock = threading.Lock()
        self._stopping = False

    def add(self, new: socket.socket) -> None:
        with self._lock:
            self._open.add(new)
        if self._stopping:
            self.hang_up()

    def hang_up(self) -> None:
        """Wake those threads, and any that come later. Else a silent peer holds each until its timeout."""
        with self._lock:
            self._stopping = True
            for each in self._open:
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)
                    if sys.platform == "win32":  # where a shutdown alone wakes no reader
                        each.close()


@contextmanager
def serve_panel(address: str | None, port: int = 0, recording: Recording | None = None) -> Iterator[str]:
    """Serve the page, and yield its URL. `address` is the board's control port, if there is a board.

    With a recording, every page shows that. Without, each records the board from when it opens.
    """
    listener = listen(LOOPBACK, port)
    port = listener.getsockname()[1]
    bridges: set[Bridge] = set()
    sockets = _Sockets()

    class Connection(ServerConnection):
        def __init__(self, accepted: socket.socket, *arguments: Any, **options: Any) -> None:
            sockets.add(accepted)
            super().__init__(accepted, *arguments, **options)

    def connect() -> Board:
        assert address
        return Board(RemoteLink(address, on_socket=sockets.add))

    def talk(page: ServerConnection) -> None:
        if len(bridges) >= MAX_PAGES:
            page.close(1013, f"the limit of {MAX_PAGES} open panels is reached")
            return
        bridge = Bridge(page, connect if address else None, recording)
        bridges.add(bridge)
        try:
            bridge.run()
        finally:
            bridges.discard(bridge)

    quiet = logging.Logger("dlpemu.panel", logging.CRITICAL)  # a browser that hangs up is no news
    server = serve(
        talk,
        sock=listener,
        create_connection=Connection,
        process_request=partial(_answer, port),
        compression=None,
        logger=quiet,
        max_size=_MAX_MESSAGE,
        close_timeout=1,
    )
    thread = threading.Thread(target=server.serve_forever, name="dlpemu panel", daemon=True)
    thread.start()
    try:
        yield f"http://{LOOPBACK}:{port}/"
    finally:
        if recording and recording.ending is not None:  # the pages outlive us, so they get the last of it
            deadline = monotonic() + _LAST_WORD
            for bridge in list(bridges):
                bridge.told_the_end.wait(max(0, deadline - monotonic()))
        sockets.hang_up()
        server.shutdown()
        thread.join()


def _answer(port: int, connection: ServerConnection, request: Request) -> Response | None:
    """Answer with a file or a refusal, or return None to let the socket open."""
    own = [f"{name}:{port}" for name in (LOOPBACK, "localhost")]
    hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
    # Host stops a name that was rebound to loopback; Origin stops another site's script.
    if len(hosts) != 1 or hosts[0].lower() not in own or origins not in ([], [f"http://{hosts[0].lower()}"]):
        return connection.respond(HTTPStatus.FORBIDDEN, "The panel answers only its own page on loopback.\n")
    name = request.path.partition("?")[0].removeprefix("/") or "index.html"
    if name == "socket":
        return None
    if name not in (path.name for path in _STATIC.iterdir()):
        return connection.respond(HTTPStatus.NOT_FOUND, "There is no such file.\n")
    body = (_STATIC / name).read_bytes()
    headers = {
        "Content-Type": f"{_TYPES[Path(name).suffix]}; charset=utf-8",
        "Content-Length": str(len(body)),
        "Content-Security-Policy": _POLICY,
        "X-Content-Type-Options": "nosniff",
        # A browser asks for the icon again whenever the address changes, which may be after we have exited.
        "Cache-Control": "max-age=86400" if name == "icon.svg" else "no-cache",
        "Connection": "close",
    }
    return Response(HTTPStatus.OK, "OK", Headers(headers), body)
