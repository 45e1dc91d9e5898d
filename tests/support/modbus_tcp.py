"""A Modbus TCP device on loopback, which can be made to misbehave."""

import socket
import struct
import threading
from contextlib import suppress

REQUEST_BYTES = 12


def tcp_reply(request, units, length=None):
    """The frame that answers a request, from each unit's registers. Empty for a unit that is not there."""
    number, _, _, unit, function, address, count = struct.unpack(">HHHBBHH", request)
    if unit not in units:
        return b""
    words = [units[unit].get(address + offset) for offset in range(count)]
    if None in words:
        body = bytes([unit, function | 0x80, 2])
    else:
        body = struct.pack(f">BBB{count}H", unit, function, 2 * count, *words)
    return struct.pack(">HHH", number, 0, length or len(body)) + body


class TcpDevice:
    """Serves `units`, a dict of each unit's registers by address, from threads of its own.

    `answer` takes a request, and returns the bytes to send, or None to hang up. It can be replaced.
    A request is added to `requests` once its answer has been sent.
    """

    def __init__(self, units=None, answer=None, port=0):
        self.units = units or {}
        self.answer = answer or (lambda request: tcp_reply(request, self.units))
        self.requests = []
        self.connections = []
        self._server = socket.create_server(("127.0.0.1", port))
        self.port = self._server.getsockname()[1]
        self.url = f"tcp://127.0.0.1:{self.port}"
        self._accepting = threading.Thread(target=self._accept, daemon=True)
        self._accepting.start()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection, _ = self._server.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections.append(connection)
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection):
        with connection, suppress(OSError):
            while len(request := connection.recv(REQUEST_BYTES, socket.MSG_WAITALL)) == REQUEST_BYTES:
                reply = self.answer(request)
                if reply is None:
                    connection.shutdown(socket.SHUT_RDWR)
                else:
                    connection.sendall(reply)
                self.requests.append(request)

    def close(self):
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._accepting.join()
        self._server.close()
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
