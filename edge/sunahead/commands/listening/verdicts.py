"""Judge a device by its findings: whether it works, and if not, the likeliest reason."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from sunahead.base.errors import excerpt
from sunahead.base.quantities import CURTAILED
from sunahead.base.site import Site
from sunahead.commands.listening.findings import Findings
from sunahead.commands.listening.payloads import list_numbers, payload_text
from sunahead.mqtt.message import Inbox, Message
from sunahead.protocols.contract import PolledProtocol, excerpt_bytes
from sunahead.protocols.modbus.sunspec.protocol import AC_WITH_BATTERY
from sunahead.protocols.modbus.unit import UnitProtocol
from sunahead.protocols.mqtt import BARE, MqttProtocol
from sunahead.solar import sun
from sunahead.sources.contract import Source
from sunahead.sources.device import Device
from sunahead.sources.topics import MAX_MESSAGE_BYTES

# These are taken for passing noise if the device has also answered properly.
TRANSMISSION_FAULTS = ("bad_checksum", "bad_frame", "no_reply", "late_reply", "too_many_messages")
LISTEN_LONGER = "listen longer with --seconds"
SLOW_SOURCES = f"Some sources speak only on a change, or every 300 s as Tasmota does: {LISTEN_LONGER}"


@dataclass(frozen=True)
class ProbeResult:
    """Whether a device works, and its values or the reason.

    `busy` means that another program holds its port, and `retained` that its topic has a sound value but no live one.
    """

    state: Literal["ok", "retained", "busy", "failed"]
    text: str
    notes: tuple[str, ...] = ()


class DeviceProbe:
    """Sums up what a device on a port has shown."""

    def __init__(self, site: Site, device: Device, source: Source) -> None:
        self.device = device
        self.source = source
        self.findings = Findings(site, device)
        self._may_sleep = "power_w" in device.quantities and sun.elevation_deg(site, time.time()) < sun.LOW_DEG

    def take_message(self) -> Message | None:
        """Take in the latest raw message, and return it if it is new. Only a device on the broker has any."""
        return None

    @property
    def is_settled(self) -> bool:
        """Whether more listening is unlikely to change the result."""
        return self.result.state == "ok" or (not self.source.is_open and self.findings.checker.last_fault is not None)

    @property
    def result(self) -> ProbeResult:
        if self.findings.values:
            return ProbeResult("ok", self.findings.values_text, tuple(self._notes()))
        return self._result_without_values()

    def _notes(self) -> Iterator[str]:
        findings = self.findings
        yield from findings.doubts
        if findings.checker.faults["battery_in_power"]:
            yield AC_WITH_BATTERY
        is_state_asked = self.device.gives_curtailed and isinstance(self.device.protocol, UnitProtocol)
        if is_state_asked and findings.is_limited is None and findings.checker.last_fault:
            yield "it has not said whether its output is limited, which does not affect its values"

    def _result_without_values(self) -> ProbeResult:
        findings = self.findings
        checker = findings.checker
        fault = checker.last_fault
        answered = checker.empty_samples > 0
        if answered and not checker.out_of_range and self._may_sleep:
            return ProbeResult("ok", f"answers without a value, as is usual with the sun this low{findings.remark}")
        # A unit without a value is asked for its state, and may refuse that.
        is_state_fault = fault is not None and fault.name == "exception" and bool(findings.unavailable)
        if fault and not is_state_fault and not (answered and fault.name in TRANSMISSION_FAULTS):
            if fault.name == "port_busy":
                return ProbeResult("busy", fault.detail)
            return self._failed(fault.detail, seems_off=fault.name in ("no_reply", "exception"))
        if answered or findings.is_limited is not None:
            needed = ", ".join(self.device.quantities) or CURTAILED
            return self._failed(f"answers, but has no value for {needed}{findings.remark}")
        if not self.source.is_open:
            return self._failed(f"still connecting; check the address, or {LISTEN_LONGER}")
        if isinstance(self.device.protocol, PolledProtocol):
            return self._failed(f"its answer was not due yet{self._timing()}; {LISTEN_LONGER}")
        if received := self.source.recent_bytes:
            return self._failed(f"{excerpt_bytes(received)} came, but no reading; check the baud and protocol")
        causes = "or else check its power and cable, and whether it must be polled"
        return self._failed(f"nothing came; for a slow logger, {LISTEN_LONGER}, {causes}", seems_off=True)

    def _timing(self) -> str:
        protocol = self.device.protocol
        if not isinstance(protocol, UnitProtocol) or not protocol.unit.is_tcp:
            return ""
        pause_seconds = protocol.unit.connect_pause_seconds
        timeout_seconds = protocol.unit.timeout_seconds
        return f": after connecting it gets {pause_seconds:g} s of quiet, and {timeout_seconds:g} s for each reply"

    def _failed(self, text: str, seems_off: bool = False) -> ProbeResult:
        advice = ". The sun is low, so try again by day" if seems_off and self._may_sleep else ""
        return ProbeResult("failed", text + advice)


class TopicProbe(DeviceProbe):
    """Sums up what a device on the broker has shown. Its `inbox` has raw messages, and also the retained one."""

    def __init__(self, site: Site, device: Device, source: Source, inbox: Inbox) -> None:
        super().__init__(site, device, source)
        assert isinstance(device.protocol, MqttProtocol)
        self._protocol = device.protocol
        self._inbox = inbox
        self._latest: Message | None = None
        self._retained = Findings(site, device)

    def take_message(self) -> Message | None:
        message = self._inbox.take()
        if message is None or (message.retain and message == self._latest):  # each subscription brings it again
            return None
        self._latest = message
        if message.retain and len(message.payload) <= MAX_MESSAGE_BYTES:
            for event in self._protocol.decode(message.payload):
                self._retained.record(event)
        return message

    def _notes(self) -> Iterator[str]:
        yield from super()._notes()
        if absent := self._absent_keys(self.findings):
            yield self._lacking(absent)

    def _result_without_values(self) -> ProbeResult:
        checker = self.findings.checker
        if not self.source.is_open:
            return self._failed(checker.last_fault.detail if checker.last_fault else "the broker has not answered yet")
        if checker.empty_samples or self.findings.mentioned or checker.faults.keys() - {"port_error"}:
            return self._judge_message(self.findings)
        if self._retained.values:
            return self._only_retained()
        if self._latest and self._latest.retain:
            result = self._judge_message(self._retained)
            state: Literal["retained", "failed"] = "retained" if result.state == "ok" else "failed"
            return ProbeResult(state, f"only a retained message came: {result.text}")
        remedy = "see what the broker has with probe --topic '#', and check its access rules"
        return self._failed(f"nothing came on {self._protocol.topic}; {remedy}. {SLOW_SOURCES}", seems_off=True)

    def _only_retained(self) -> ProbeResult:
        notes = self._retained.doubts
        if absent := self._absent_keys(self._retained):
            notes.append(self._lacking(absent))
        found = f"only a retained value came, {self._retained.values_text}"
        return ProbeResult("retained", f"{found}; the agent waits for a live one. {SLOW_SOURCES}", tuple(notes))

    def _judge_message(self, findings: Findings) -> ProbeResult:
        """Why messages that came gave no value."""
        payload = self._latest.payload if self._latest else b""
        fault = findings.checker.last_fault
        if len(payload) > MAX_MESSAGE_BYTES:
            return self._failed(f"a message has {len(payload):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")
        if fault and fault.name not in ("port_error", *TRANSMISSION_FAULTS):
            numbers = list_numbers(payload) if fault.name != "out_of_range" else ""
            return self._failed(f"{fault.detail}; it has numbers at {numbers}" if numbers else fault.detail)
        absent = self._absent_keys(findings)
        if absent and not findings.unavailable:
            return self._failed(self._lacking(absent))
        text = f"it says that {', '.join(sorted(findings.unavailable))} is unavailable: {payload_text(payload)}"
        if self._may_sleep:
            return ProbeResult("ok", f"{text}, as is usual with the sun this low")
        return self._failed(f"{text}; check the sensor in the program that publishes it")

    def _absent_keys(self, findings: Findings) -> list[str]:
        """The keys of the wanted fields that no message has had."""
        fields = self._protocol.fields
        absent = [name for name in self.device.wanted_measures if name not in findings.mentioned]
        return [] if self._protocol.format == BARE else [fields[name].key for name in absent]

    def _lacking(self, keys: list[str]) -> str:
        payload = self._latest.payload if self._latest else b""
        numbers = list_numbers(payload, keys[0])
        found = f"it has numbers at {numbers}" if numbers else f"it has no numbers: {payload_text(payload)}"
        return f"no message had {', '.join(map(excerpt, keys))}; check fields, or {LISTEN_LONGER}; {found}"
