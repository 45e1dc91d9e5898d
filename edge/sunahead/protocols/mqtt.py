"""The `mqtt` protocol: one sample for each message on a topic, which is a bare value, JSON or key/value text."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import excerpt
from sunahead.protocols.cells import NAMED_FORMATS, decode_cells, means_no_value
from sunahead.protocols.contract import MEASURES, Event, Fault, Sample, SubscribedProtocol, excerpt_bytes
from sunahead.protocols.keys import MessageField, read_fields, scaled_fields

MAX_TOPIC_LENGTH = 500
BARE = "bare"  # the format of a message that is one value, and that value's key


@dataclass(frozen=True)
class MqttProtocol(SubscribedProtocol):
    """A program or a device that publishes its values."""

    KEYS = ("topic", "quantity", "fields", "format", "scale", "offset", "keepalive_topic")
    POLL_SECONDS = 30.0  # a Victron GX falls silent 60 s after the last keepalive
    HOLD_SECONDS = 360.0  # Tasmota speaks every 300 s

    topic: str
    keepalive_topic: str | None
    format: str
    fields: Mapping[str, MessageField]

    @classmethod
    def from_config(cls, table: CheckedMapping) -> Self:
        topic = _read_topic(table, "topic")
        keepalive_topic = _read_topic(table, "keepalive_topic") if "keepalive_topic" in table else None
        if keepalive_topic == topic:
            table.fail("keepalive_topic is the same as topic; give the one that the device listens on")
        if ("quantity" in table) == ("fields" in table):
            table.fail('needs either quantity = "power_w" for a bare value, or fields = { power_w = "ac.P" } for JSON')
        if "fields" in table:
            fields = read_fields(table, CheckedMapping.text, '{ power_w = "ENERGY.Power" }')
            return cls(topic, keepalive_topic, table.choice("format", NAMED_FORMATS, default="json"), fields)
        if "format" in table:
            table.fail("format is for fields; with quantity, the message is a bare value, so remove it")
        return cls(topic, keepalive_topic, BARE, scaled_fields(table, {table.choice("quantity", MEASURES): BARE}))

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self.fields)

    def decode(self, payload: bytes) -> list[Event]:
        """A message without a field says nothing of it: many sources send only what has changed."""
        text = payload.decode("utf-8", "replace").strip(' \t\r\n\0\ufeff"')
        if means_no_value(text):
            return [Sample({}, missing=self.measures)]
        if self.format == BARE:
            if text.startswith("{"):
                return [Fault("not_a_number", f"{excerpt_bytes(payload)} is JSON; use fields in place of quantity")]
            return decode_cells({BARE: text}, self.fields)
        try:
            cells = NAMED_FORMATS[self.format](text, [field.key for field in self.fields.values()])
        except ValueError:
            remedy = "check the topic and the format; a bare value needs quantity in place of fields"
            return [Fault("unreadable_message", f"{excerpt_bytes(payload)} is not {self.format}; {remedy}")]
        return decode_cells(cells, self.fields)


def _read_topic(table: CheckedMapping, key: str) -> str:
    topic = table.text(key)
    if "+" in topic or "#" in topic:
        table.fail(f"{key} {excerpt(topic)} has a wildcard, which could mix several devices; give one whole topic")
    if len(topic) > MAX_TOPIC_LENGTH or not topic.isprintable():
        table.fail(f"{key} {excerpt(topic)} must be up to {MAX_TOPIC_LENGTH} printable characters")
    return topic
