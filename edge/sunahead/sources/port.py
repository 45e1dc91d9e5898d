"""A serial port or a TCP connection: opened, read and written without blocking, and reopened whenever it fails."""

import errno
import math
import os
import select
import socket
import termios
import threading
from collections.abc import Sequence
from contextlib import suppress
from queue import SimpleQueue

import serial

from sunahead.protocols.contract import ConnectionFault, Sample
from sunahead.protocols.modbus.tcp import OTHER_CLIENT, QUIET_SECONDS
from sunahead.sources.contract import DeviceEvents
from sunahead.sources.device import Device
from sunahead.sources.scheduler import scheduler_for

RETRY_SECONDS = 2.0
# On the network the wait doubles up to this, until a sample comes: some dongles hang if they are pestered.
MAX_NETWORK_RETRY_SECONDS = 30.0
CONNECT_SECONDS = 5.0
CONNECT_CHECK_SECONDS = 0.05
# A gateway that loses power does not close its connection. A silent serial port stays open: reopening resets Arduinos.
GATEWAY_SILENCE_SECONDS = 600.0
READ_BYTES = 4096
RECENT_BYTES = 48
# termios.error is not an OSError, and pyserial raises ValueError for a setting that the driver refuses.
PORT_ERRORS = (OSError, termios.error, ValueError)
REMEDIES = {
    errno.ENOENT: "does not exist; plug the adapter in, or look for its name in /dev/serial/by-id",
    errno.EACCES: "may not be opened by this user; add the user to the port's group, usually dialout",
    errno.ECONNREFUSED: "refuses the connection; check the gateway's port, and that no other client holds it",
    errno.EHOSTUNREACH: "cannot be reached; check the address, and that it is switched on",
    errno.EINVAL: "refuses these line settings; check baud, parity, data_bits and stop_bits",
}
MODBUS_TCP_REMEDIES = {
    errno.ECONNREFUSED: f"refuses the connection; check the port, and that Modbus TCP is switched on. {OTHER_CLIENT}",
    errno.ETIMEDOUT: f"does not take the connection; check the address, and that it is switched on. {OTHER_CLIENT}",
    **dict.fromkeys((errno.ECONNRESET, errno.EPIPE), f"closed the connection; check the port. {OTHER_CLIENT}"),
}

Handle = serial.Serial | socket.socket


class Port:
    """The source that is one port, with all the devices on it."""

    def __init__(self, devices: Sequence[Device]) -> None:
        self.devices = devices
        self.recent_bytes = b""
        self._handle: Handle | None = None
        self._scheduler = scheduler_for(devices)
        self._open_results: SimpleQueue[Handle | Exception] = SimpleQueue()
        self._connecting = False
        self._next_open_at = -math.inf
        self._retry_seconds = RETRY_SECONDS
        self._received_at = -math.inf

    @property
    def is_open(self) -> bool:
        return self._handle is not None

    def fileno(self) -> int:
        assert self._handle is not None
        return self._handle.fileno()

    @property
    def due_at(self) -> float:
        return self._scheduler.due_at if self.is_open else self._next_open_at

    def update(self, now: float) -> DeviceEvents:
        """Open the port if that is due, read what has arrived, and send the next request."""
        events: DeviceEvents = []
        try:
            if not self.is_open:
                self._try_open(now)
            if self.is_open:
                events, request = self._scheduler.step(self._read(now), now)
                if request:
                    self._write(request)
        except PORT_ERRORS as error:
            if self.is_open and self.devices[0].is_modbus_tcp:  # a reply just before the end of the stream is whole
                events += self._scheduler.step(b"", now + QUIET_SECONDS)[0]
            events += [(device.name, _diagnose(device, error)) for device in self.devices]
        except Exception as error:  # noqa: BLE001 (a bug in one protocol must not cost the site its forecasts)
            fault = ConnectionFault("internal_error", f"{error!r}; this is a bug in Sunahead, so please report it")
            events += [(device.name, fault) for device in self.devices]
            self._scheduler = scheduler_for(self.devices)
        if any(isinstance(event, Sample) for _, event in events):
            self._retry_seconds = RETRY_SECONDS
        if any(isinstance(event, ConnectionFault) for _, event in events):
            self._close_until_retry(now)
        return events

    def close(self) -> None:
        if self._handle is not None:
            with suppress(*PORT_ERRORS):
                self._handle.close()
        self._handle = None

    def _close_until_retry(self, now: float) -> None:
        """Close at once: while a dead handle is held, a replugged adapter comes back under another name."""
        self.close()
        self._next_open_at = now + self._retry_seconds
        if self.devices[0].is_network:
            self._retry_seconds = min(2 * self._retry_seconds, MAX_NETWORK_RETRY_SECONDS)

    def _try_open(self, now: float) -> None:
        if now >= self._next_open_at:
            self._next_open_at = now + CONNECT_CHECK_SECONDS
            if not self.devices[0].is_network:
                self._open()
            elif not self._connecting:  # connecting can take seconds, and the other devices must not wait
                threading.Thread(target=self._open, daemon=True).start()
                self._connecting = True
        if not self._open_results.empty():
            self._connecting = False
            result = self._open_results.get()
            if isinstance(result, Exception):
                raise result
            self._handle = result
            self._received_at = now
            self._scheduler.start(now)

    def _open(self) -> None:
        device = self.devices[0]
        try:
            self._open_results.put(_connect(device) if device.is_network else _open_serial(device))
        except TimeoutError:  # which has no number of its own
            self._open_results.put(OSError(errno.ETIMEDOUT, "does not take the connection; check the address"))
        except PORT_ERRORS as error:
            self._open_results.put(error)

    def _read(self, now: float) -> bytes:
        readable, _, _ = select.select([self], [], [], 0)
        if not readable:
            device = self.devices[0]
            max_silence_seconds = max(GATEWAY_SILENCE_SECONDS, 3 * device.poll_seconds)
            if device.is_network and now - self._received_at > max_silence_seconds:
                raise TimeoutError("nothing has come for a long time, so the connection is being renewed")
            return b""
        try:
            data = os.read(self.fileno(), READ_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            raise OSError(errno.EPIPE, "was unplugged or closed at the far end, or another program is reading it")
        self._received_at = now
        self.recent_bytes = (self.recent_bytes + data)[-RECENT_BYTES:]
        return data

    def _write(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # a device that is off may stop draining the line, which is no reason to reopen
            os.write(self.fileno(), data)


def _open_serial(device: Device) -> serial.Serial:
    line = device.serial_settings
    return serial.Serial(device.port, line.baud, line.data_bits, line.parity, line.stop_bits, timeout=0, exclusive=True)


def _connect(device: Device) -> socket.socket:
    """Connect. pyserial's own socket:// port is avoided because it sleeps when it is closed."""
    host, _, tcp_port = device.port.partition("://")[2].rpartition(":")
    connection = socket.create_connection((host.strip("[]"), int(tcp_port)), CONNECT_SECONDS)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setblocking(False)
    return connection


def _diagnose(device: Device, error: BaseException) -> ConnectionFault:
    error_number = error.args[0] if error.args and isinstance(error.args[0], int) else 0
    if error_number in (errno.EAGAIN, errno.EBUSY) and not device.is_network:
        return ConnectionFault("port_busy", f"{device.port}: is held by another program, such as a running agent")
    if isinstance(error, socket.gaierror):
        return ConnectionFault("port_error", f"{device.port}: the host's name is unknown; check it, or give an address")
    remedies = REMEDIES | MODBUS_TCP_REMEDIES if device.is_modbus_tcp else REMEDIES
    problem = remedies.get(error_number) or getattr(error, "strerror", None) or error
    return ConnectionFault("port_error", f"{device.port}: {problem}")
