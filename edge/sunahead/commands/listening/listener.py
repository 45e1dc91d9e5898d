"""Open the devices' sources as the agent would, and feed a probe for each device."""

import math
import select
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from sunahead.base.errors import printable
from sunahead.commands.listening.verdicts import DeviceProbe, ProbeResult, TopicProbe
from sunahead.config.file import Config
from sunahead.mqtt.connection import BrokerConnection
from sunahead.mqtt.connector import Connector
from sunahead.mqtt.message import Inbox, Message
from sunahead.protocols.contract import Fault
from sunahead.protocols.modbus.tcp import OTHER_CLIENT
from sunahead.sources.device import Device
from sunahead.sources.source_set import sources_for

MAX_WAIT_SECONDS = 0.2


@dataclass
class DeviceNews:
    """What has just come from a device. `has_told` is whether it told of a measure."""

    message: Message | None
    faults: list[Fault]
    has_told: bool = False


class Listener:
    """The open sources of some devices. It has no client id or will at the broker, so it disturbs no agent there."""

    def __init__(self, config: Config, devices: Sequence[Device]) -> None:
        self._open = ExitStack()
        connection = None
        inboxes = {device.name: Inbox() for device in devices if device.topic}
        if inboxes:
            connection = self._open.enter_context(closing(BrokerConnection(Connector(config.broker))))
            for device in devices:
                if device.topic:  # before the source subscribes, so that a raw message is in before its events
                    connection.subscribe(device.topic, inboxes[device.name].put, qos=0)
        self._sources = [self._open.enter_context(closing(source)) for source in sources_for(devices, connection)]
        source_of = {device.name: source for source in self._sources for device in source.devices}
        self.probes: dict[str, DeviceProbe] = {}
        for device in devices:
            arguments = (config.site, device, source_of[device.name])
            probe = TopicProbe(*arguments, inboxes[device.name]) if device.topic else DeviceProbe(*arguments)
            self.probes[device.name] = probe

    def close(self) -> None:
        self._open.close()

    def news(self, seconds: float | None) -> Iterator[dict[str, DeviceNews]]:
        """Yield each device's news, several times a second, for ever or until `seconds` are up."""
        end = time.monotonic() + (math.inf if seconds is None else seconds)
        while True:
            yield self._take_news()
            now = time.monotonic()
            if now >= end:
                return
            wake_at = min([now + MAX_WAIT_SECONDS, end, *(source.due_at for source in self._sources)])
            select.select([source for source in self._sources if source.is_open], [], [], max(wake_at - now, 0))

    def result(self, name: str) -> ProbeResult:
        """A device's result so far, safe for a terminal."""
        probe = self.probes[name]
        result = probe.result
        text = result.text
        if any(other.source is probe.source and other.findings.values for other in self.probes.values()):
            text = text.replace(OTHER_CLIENT, "Another unit answers on this connection")
        return replace(result, text=printable(text))

    def _take_news(self) -> dict[str, DeviceNews]:
        events = [event for source in self._sources for event in source.update(time.monotonic())]
        news = {name: DeviceNews(probe.take_message(), []) for name, probe in self.probes.items()}
        for name, event in events:
            has_told, faults = self.probes[name].findings.record(event)
            news[name].has_told |= has_told
            news[name].faults += faults
        return news


def listen(config: Config, seconds: float) -> dict[str, ProbeResult]:
    """Return each device's result, as soon as all have answered or failed to open, or after `seconds`."""
    with closing(Listener(config, config.devices)) as listener:
        for _ in listener.news(seconds):
            if all(probe.is_settled for probe in listener.probes.values()):
                break
        return {name: listener.result(name) for name in listener.probes}
