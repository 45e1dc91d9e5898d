"""A way to the broker that can be cut."""

import select
import socket
import threading
from contextlib import suppress


class TcpRelay:
    """A relay to the broker that can be cut, so that the agent loses the broker while the subscriber keeps it."""

    def __init__(self, broker_port: int) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._broker_port = broker_port
        self.port = self._listener.getsockname()[1]
        self.is_cut = False
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        while True:
            with (
                suppress(OSError),
                self._listener.accept()[0] as agent,
                socket.create_connection(("127.0.0.1", self._broker_port)) as broker,
            ):
                other_end = {agent: broker, broker: agent}
                for end in other_end:
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while not self.is_cut:
                    for end in select.select([agent, broker], [], [], 0.05)[0]:
                        data = end.recv(65536)
                        if not data:
                            raise ConnectionResetError
                        other_end[end].sendall(data)
