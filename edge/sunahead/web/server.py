"""The listening socket, and one thread that serves every client without ever waiting for one."""

import selectors
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from sunahead.base.wakeup import Wakeup
from sunahead.web.exchange import MAX_REQUEST_BYTES, HttpResponse, answer
from sunahead.web.settings import WebSettings

# When there are this many, a new connection takes the place of the oldest.
MAX_CONNECTIONS = 64
MAX_CONNECTION_SECONDS = 20.0
BACKLOG = 512
# The thread rests this many times as long as it has worked, which leaves the loop most of the interpreter.
REST_FACTOR = 3


@dataclass
class _Client:
    deadline: float  # on the monotonic clock
    received: bytes = b""
    is_answered: bool = False
    unsent: list[memoryview] = field(default_factory=list)  # views, so that all clients share one copy of a body


class WebServer:
    """Listens from the start, or raises OSError. `get` gives the response for a path, in the server's thread."""

    def __init__(self, settings: WebSettings, get: Callable[[str], HttpResponse]) -> None:
        family = socket.AF_INET6 if settings.is_ipv6 else socket.AF_INET
        self._listener = socket.create_server((settings.host, settings.port), family=family, backlog=BACKLOG)
        self._listener.setblocking(False)
        self._get = get
        self._clients: dict[socket.socket, _Client] = {}  # oldest first
        self._stop = Wakeup()
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._selector.register(self._stop, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._run, name="web", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        for connection in (*self._clients, self._listener):
            connection.close()
        self._selector.close()
        self._stop.close()

    def _run(self) -> None:
        while True:
            began = time.thread_time()
            ready = {key.fileobj for key, _ in self._selector.select(self._seconds_to_wait())}
            if self._stop in ready:
                return
            for connection, client in list(self._clients.items()):
                is_over = connection in ready and not self._serve(connection, client)
                if is_over or time.monotonic() >= client.deadline:
                    self._drop(connection)
            if self._listener in ready:
                self._accept()
            time.sleep(REST_FACTOR * (time.thread_time() - began))

    def _seconds_to_wait(self) -> float | None:
        return next((client.deadline - time.monotonic() for client in self._clients.values()), None)

    def _accept(self) -> None:
        with suppress(OSError):  # the client has gone again, or the process is out of files for now
            connection, _ = self._listener.accept()
            connection.setblocking(False)
            if len(self._clients) >= MAX_CONNECTIONS:
                self._drop(next(iter(self._clients)))
            self._selector.register(connection, selectors.EVENT_READ)
            self._clients[connection] = _Client(time.monotonic() + MAX_CONNECTION_SECONDS)

    def _serve(self, connection: socket.socket, client: _Client) -> bool:
        """Send or receive once. Returns whether the connection goes on."""
        try:
            if client.unsent:
                self._send(connection, client)
                return True
            data = connection.recv(MAX_REQUEST_BYTES)
            # After the answer, the client is left to close. With its bytes unread, it would get a reset instead.
            if data and not client.is_answered:
                self._receive(connection, client, data)
            return bool(data)
        except OSError as error:
            return isinstance(error, BlockingIOError)

    def _receive(self, connection: socket.socket, client: _Client, data: bytes) -> None:
        client.received += data
        if pieces := answer(client.received, self._get):
            client.is_answered = True
            client.unsent = [memoryview(piece) for piece in pieces]
            self._selector.modify(connection, selectors.EVENT_WRITE)
            self._send(connection, client)

    def _send(self, connection: socket.socket, client: _Client) -> None:
        sent = connection.sendmsg(client.unsent)
        while client.unsent and sent >= len(client.unsent[0]):
            sent -= len(client.unsent.pop(0))
        if client.unsent:
            client.unsent[0] = client.unsent[0][sent:]
        else:
            connection.shutdown(socket.SHUT_WR)
            self._selector.modify(connection, selectors.EVENT_READ)

    def _drop(self, connection: socket.socket) -> None:
        del self._clients[connection]
        self._selector.unregister(connection)
        connection.close()
