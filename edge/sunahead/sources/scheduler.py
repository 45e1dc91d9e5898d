"""Decide when each device on a port is polled, and pass it the bytes that arrive. There is no I/O here."""

import math
from collections.abc import Sequence
from typing import Protocol

from sunahead.protocols.contract import (
    ConnectionFault,
    Dialogue,
    PolledProtocol,
    Poller,
    Request,
    Response,
    StreamedProtocol,
)
from sunahead.protocols.modbus import tcp
from sunahead.protocols.modbus.unit import UnitProtocol
from sunahead.sources.contract import DeviceEvents
from sunahead.sources.device import Device

MAX_PAUSE_IN_MESSAGE_SECONDS = 5.0
MAX_REPLY_BYTES = 1024
# A peer that has restarted does not say that the connection is gone.
MAX_UNANSWERED_PER_UNIT = 3


class PortScheduler(Protocol):
    """Runs the protocols of one port. Times are monotonic seconds."""

    @property
    def due_at(self) -> float:
        """When `step` next has work, even if nothing arrives."""

    def start(self, now: float) -> None:
        """Drop whatever was under way. Called each time that the port has been opened."""

    def step(self, data: bytes, now: float) -> tuple[DeviceEvents, bytes]:
        """Take the bytes that have arrived, and return new events and the bytes to send."""


def scheduler_for(devices: Sequence[Device]) -> PortScheduler:
    if isinstance(devices[0].protocol, StreamedProtocol):
        return StreamScheduler(devices[0], devices[0].protocol)
    return TcpScheduler(devices) if devices[0].is_modbus_tcp else BusScheduler(devices)


class StreamScheduler:
    """Runs one device that may send at any time."""

    def __init__(self, device: Device, protocol: StreamedProtocol) -> None:
        self._device = device
        self._protocol = protocol
        self.start(-math.inf)

    def start(self, now: float) -> None:
        self._parser = self._protocol.parser()
        self._received_at = -math.inf
        self.due_at = -math.inf

    def step(self, data: bytes, now: float) -> tuple[DeviceEvents, bytes]:
        events: DeviceEvents = []
        if data:
            self._received_at = now
            events = [(self._device.name, event) for event in self._parser.feed(data)]
        elif now - self._received_at > MAX_PAUSE_IN_MESSAGE_SECONDS:
            self._parser.discard_unfinished()
        if now < self.due_at:
            return events, b""
        self.due_at = now + self._device.poll_seconds
        return events, self._parser.request()


class BusScheduler:
    """Runs polled devices, one request at a time. The device that is most overdue is polled next.

    The pollers and their turns outlast a reopening, so a device that breaks the connection does not starve the others.
    """

    def __init__(self, devices: Sequence[Device]) -> None:
        self._devices = {device.name: device for device in devices}
        self._pollers: dict[str, Poller] = {}
        for device in devices:
            if isinstance(device.protocol, PolledProtocol):
                self._pollers[device.name] = device.protocol.poller(device.wanted_measures)
        self._next_poll_at = dict.fromkeys(self._pollers, -math.inf)
        self.device = devices[0]  # the one being polled
        self.start(-math.inf)

    def start(self, now: float) -> None:
        self._dialogue: Dialogue[None] | None = None
        self._request: Request | None = None  # None between polls
        self._deadline: float | None = None  # None until the request is sent
        self._idle_since = -math.inf
        self._received = b""

    @property
    def awaits_reply(self) -> bool:
        return bool(self._request and self._request.data) and self._deadline is not None

    @property
    def due_at(self) -> float:
        if self._request is None:
            return min(self._next_poll_at.values())
        return self._idle_since + self._request.pause_seconds if self._deadline is None else self._deadline

    def step(self, data: bytes, now: float) -> tuple[DeviceEvents, bytes]:
        events: DeviceEvents = []
        if self._request and self._deadline is not None:  # bytes that come at any other time answer nothing
            self._received += data
            reply = self._request.find_reply(self._received) if data else None
            self._received = self._received[-MAX_REPLY_BYTES:]
            if reply is not None or now >= self._deadline:
                self._idle_since = now
                self._deadline = None
                events += self._resume(Response(reply, self._received))
        if self._request is None and now >= self.due_at:
            name = min(self._next_poll_at, key=self._next_poll_at.__getitem__)
            self.device = self._devices[name]
            self._next_poll_at[name] = now + self.device.poll_seconds
            self._dialogue = self._pollers[name].poll()
            events += self._resume(None)
        if self._request and self._deadline is None and now >= self.due_at:
            byte_count = len(self._request.data) + self._request.reply_bytes
            transmission_seconds = self.device.serial_settings.transmission_seconds(byte_count)
            self._deadline = now + self._request.timeout_seconds + transmission_seconds
            self._received = b""
            return events, self._request.data
        return events, b""

    def _resume(self, response: Response | None) -> DeviceEvents:
        """Run the dialogue up to its next request, or to its end."""
        assert self._dialogue is not None
        events: DeviceEvents = []
        try:
            item = self._dialogue.send(response) if response else next(self._dialogue)
            while not isinstance(item, Request):
                events.append((self.device.name, item))
                item = next(self._dialogue)
            self._request = item
        except StopIteration:
            self._request = None
            self._dialogue = None
        return events


class TcpScheduler:
    """Runs the Modbus units of one TCP connection as a bus, from which it hides all but the awaited reply."""

    def __init__(self, devices: Sequence[Device]) -> None:
        self._bus = BusScheduler(devices)
        self._framing = tcp.TcpFraming()
        units = [device.protocol.unit for device in devices if isinstance(device.protocol, UnitProtocol)]
        self._connect_pause_seconds = max(unit.connect_pause_seconds for unit in units)
        self._max_unanswered = MAX_UNANSWERED_PER_UNIT * len(units)
        self.start(-math.inf)

    def start(self, now: float) -> None:
        self._bus.start(now)
        self._framing.start_connection()
        self._ready_at = now + self._connect_pause_seconds
        self._quiet_at = now
        self._unanswered = 0

    @property
    def due_at(self) -> float:
        return self._quiet_at if self._framing.has_reply else max(self._ready_at, self._bus.due_at)

    def step(self, data: bytes, now: float) -> tuple[DeviceEvents, bytes]:
        faults = self._framing.feed(data, self._bus.awaits_reply)
        events: DeviceEvents = [(self._bus.device.name, fault) for fault in faults]
        if data:
            self._quiet_at = now + tcp.QUIET_SECONDS
            self._unanswered = 0
        if now < self.due_at or any(isinstance(fault, ConnectionFault) for fault in faults):
            return events, b""

        reply = self._framing.take_reply() if self._framing.has_reply else b""
        bus_events, request = self._bus.step(reply, now)
        events += bus_events
        if not request or any(isinstance(event, ConnectionFault) for _, event in events):
            return events, b""
        frame = self._wrap(request)
        if isinstance(frame, ConnectionFault):
            return [*events, (self._bus.device.name, frame)], b""
        return events, frame

    def _wrap(self, request: bytes) -> bytes | ConnectionFault:
        self._unanswered += 1
        if self._unanswered > self._max_unanswered:
            return ConnectionFault("no_reply", f"connected, but nothing answers; {tcp.CHECK_UNIT}. {tcp.OTHER_CLIENT}")
        return self._framing.wrap(request)
