"""One device's serial port: opened, polled and read without blocking, and reopened whenever it fails."""

import math
import select
import termios
import threading
from contextlib import suppress
from queue import SimpleQueue

import serial

from sunahead.devices.contract import Event, Fault
from sunahead.devices.device import Device

RETRY_SECONDS = 2.0
SILENCE_SECONDS = 5.0
READ_BYTES = 4096
# termios.error is not an OSError, and pyserial raises ValueError for a setting that the driver refuses.
PORT_ERRORS = (OSError, termios.error, ValueError)


class Port:
    """Times are monotonic seconds."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._serial: serial.Serial | None = None
        self._parser = device.protocol.parser()
        self._opened: SimpleQueue[serial.Serial | Exception] = SimpleQueue()
        self._open_at = self._poll_at = self._heard_at = -math.inf

    @property
    def is_open(self) -> bool:
        return self._serial is not None

    def fileno(self) -> int:
        assert self._serial is not None
        return self._serial.fileno()

    @property
    def due_at(self) -> float:
        """When `tend` next has work, even if nothing arrives."""
        return self._poll_at if self.is_open else self._open_at

    def tend(self, now: float) -> list[Event]:
        events: list[Event] = []
        try:
            if self._serial is None:
                self._try_open(now)
            if self._serial is not None:
                events += self._read(self._serial, now)
                self._poll(self._serial, now)
        except PORT_ERRORS as error:
            # Close at once: while a dead handle is held, a replugged adapter comes back under another name.
            self.close()
            self._open_at = now + RETRY_SECONDS
            events.append(Fault("port_error", f"{self.device.port}: {error}"))
        return events

    def close(self) -> None:
        if self._serial is not None:
            with suppress(*PORT_ERRORS):
                self._serial.close()
            self._serial = None

    def _try_open(self, now: float) -> None:
        if now >= self._open_at:
            self._open_at = math.inf
            if self.device.is_network:  # connecting can take seconds, and the other devices must not wait
                threading.Thread(target=self._open, daemon=True).start()
            else:
                self._open()
        if not self._opened.empty():
            if isinstance(outcome := self._opened.get(), Exception):
                raise outcome
            self._serial, self._parser, self._poll_at = outcome, self.device.protocol.parser(), now

    def _open(self) -> None:
        device = self.device
        try:
            self._opened.put(
                serial.serial_for_url(
                    device.port,
                    baudrate=device.baud,
                    bytesize=device.data_bits,
                    parity=device.parity,
                    stopbits=device.stop_bits,
                    timeout=0,
                    write_timeout=0.5,
                    exclusive=True,
                )
            )
        except PORT_ERRORS as error:
            self._opened.put(error)

    def _read(self, port: serial.Serial, now: float) -> list[Event]:
        if not (data := port.read(READ_BYTES)):
            if now - self._heard_at > SILENCE_SECONDS:
                self._parser.silence()
            return []
        self._heard_at = now
        return self._parser.feed(data)

    def _poll(self, port: serial.Serial, now: float) -> None:
        if now >= self._poll_at:
            self._poll_at = now + self.device.poll_seconds
            # A dark device may stop draining the line. That is silence, not a reason to reopen.
            if (request := self._parser.request()) and select.select([], [port], [], 0)[1]:
                port.write(request)
