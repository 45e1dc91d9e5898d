"""Devices on the broker: their messages, and their source on a real Mosquitto."""

import math
import random
from contextlib import closing
from pathlib import Path

import pytest

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import InputError
from sunahead.mqtt.connection import BrokerConnection
from sunahead.mqtt.connector import Connector
from sunahead.mqtt.settings import BrokerSettings
from sunahead.protocols.contract import Fault, Sample
from sunahead.sources.device import read_devices
from sunahead.sources.topics import MAX_MESSAGE_BYTES, MAX_WAITING_MESSAGES, TopicSource
from support.brokers import Subscriber
from support.needs import eventually

BARE = {"topic": "pv", "quantity": "power_w"}
JSON = {"topic": "pv", "fields": {"power_w": "ac.P", "temp_air_c": "T.1"}}


def devices(*tables):
    named = [{"name": chr(97 + n), "protocol": "mqtt", **table} for n, table in enumerate(tables)]
    return read_devices(CheckedMapping({"device": named}, ""), Path())


def decode(table, payload):
    return devices(table)[0].protocol.decode(payload)


@pytest.mark.parametrize(
    ("table", "payload", "values"),
    [
        *((BARE, payload, {"power_w": 612.5}) for payload in (b"612.5", b'"612.5"', b" 612.5 W\n")),
        (BARE | {"scale": {"power_w": -1000}, "offset": {"power_w": 1}}, b"-0.5", {"power_w": 501}),
        (JSON, b'{"ac": {"P": "480"}, "T": [0, 21]}', {"power_w": 480, "temp_air_c": 21}),
        (JSON, b'{"ac.P": 480}', {"power_w": 480}),
        (JSON | {"format": "keyvalue"}, b"id=7&ac.P=480&x=1", {"power_w": 480}),
        *((BARE | {"quantity": "curtailed"}, word, {"curtailed": 1}) for word in (b"on", b"True", b"1")),
    ],
)
def test_usual_messages(table, payload, values):
    assert decode(table, payload) == [Sample(values)]


@pytest.mark.parametrize(
    ("table", "payload", "missing"),
    [
        *((BARE, payload, ("power_w",)) for payload in (b"unavailable", b"unknown", b"", b"null", b"NaN", b"1e999")),
        (JSON, b'{"ac": {"P": null}}', ("power_w",)),
        (JSON, b'{"ac": null}', ("power_w",)),
        (JSON, b"", ("power_w", "temp_air_c")),
        (JSON, b'{"ac": {"V": 230}}', ()),
    ],
)
def test_a_word_for_missing_says_so_and_a_message_without_the_field_says_nothing(table, payload, missing):
    assert [(event.values, event.missing) for event in decode(table, payload)] == [({}, missing)]


@pytest.mark.parametrize(
    ("table", "payload", "words"),
    [
        (BARE, b'{"P": 1}', "use fields"),
        (BARE, b"1,234", "power_w is"),
        (BARE, b"on", "power_w is"),
        (JSON, b"480", "needs quantity"),
        (JSON, b'{"ac": {"P": 4', "is not json"),
        (JSON, b'{"ac":' + b"[" * 15000 + b"]" * 15000 + b"}", "is not json"),
        (JSON, b'{"ac": {"P": [480, 0]}}', "power_w is [480, 0]"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_message_is_a_named_fault_and_gives_no_value(table, payload, words):
    fault, *others = decode(table, payload)
    assert words in fault.detail
    assert others in ([], [Sample({})])


@pytest.mark.parametrize("table", [BARE, JSON, JSON | {"format": "keyvalue"}])
def test_any_message_gives_finite_values_or_faults(table):
    rng = random.Random(0)
    pieces = [*b'{ } [ ] " : , = & "ac" "P" ac.P 9 e - . nan \xff \0'.split(b" "), b'{"ac":{"P":', b"}}", b"9" * 5000]
    for _ in range(2000):
        for event in decode(table, b"".join(rng.choices(pieces, k=rng.randrange(6)))):
            assert isinstance(event, Fault) or all(map(math.isfinite, event.values.values()))


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ([{"topic": "pv"}], "needs either quantity"),
        ([BARE | JSON], "needs either quantity"),
        ([BARE | {"topic": "inverter/+/P_AC"}], "has a wildcard"),
        ([BARE | {"topic": "a\nb"}], "printable characters"),
        ([BARE | {"port": "tty"}], "has no port"),
        ([BARE | {"quantity": "power"}], 'did you mean "power_w"'),
        ([BARE | {"keepalive_topic": "pv"}], "is the same as topic"),
        ([BARE, BARE], "would count it twice"),
    ],
)
def test_a_wrong_device_is_explained(tables, expected):
    with pytest.raises(InputError, match=expected):
        devices(*tables)


class Listener:
    """A source on a real connection, updated only when the test says."""

    def __init__(self, broker, *tables):
        self.broker = broker
        self.connection = BrokerConnection(Connector(BrokerSettings("127.0.0.1", broker.port)))
        self.source = TopicSource(devices(*tables), self.connection)
        self._ends = self.connection.inbox("end")
        self._now = 0

    def events_after(self, *messages):
        """Publish once the subscriptions stand, and return the events when everything has arrived."""
        with Subscriber(self.broker.port, "nothing") as publisher:
            for batch in ((), messages):
                for topic, payload in batch:
                    publisher.publish(topic, payload)
                mark = random.randbytes(8).hex().encode()
                eventually(lambda mark=mark: publisher.publish("end", mark) or self._has_ended(mark))
        return self.update()

    def _has_ended(self, mark):
        message = self._ends.take()
        return message and message.payload == mark

    def update(self):
        self._now += 1
        return self.source.update(self._now)

    def close(self):
        self.source.close()
        self.connection.close()


def test_a_replay_is_no_sample_at_first_or_after_an_outage_which_is_reported_once(broker):
    with Subscriber(broker.port) as publisher:
        publisher.publish("pv", b"1800", retain=True)
    with closing(Listener(broker, BARE)) as listener:
        assert listener.events_after(("pv", b"120")) == [("a", Sample({"power_w": 120}))]
        broker.stop()
        ((_, fault),) = eventually(listener.update)
        assert (fault.name, listener.source.is_open) == ("port_error", False)
        broker.start()
        assert listener.events_after(("pv", b"130")) == [("a", Sample({"power_w": 130}))]


def test_a_flood_and_a_huge_message_are_named_and_cost_another_topic_nothing(broker):
    flood = [("pv", b"%d" % number) for number in range(300)]
    with closing(Listener(broker, BARE, BARE | {"topic": "other"})) as listener:
        events = listener.events_after(("other", b"7"), ("pv", b"1" * (MAX_MESSAGE_BYTES + 1)), *flood)
    assert [event.name for _, event in events[:2]] == ["message_too_long", "too_many_messages"]
    assert len(events) == 2 + MAX_WAITING_MESSAGES + 1
    assert events[-2:] == [("a", Sample({"power_w": 299})), ("b", Sample({"power_w": 7}))]


def test_two_devices_may_read_one_topic(broker):
    tables = [{"topic": "pv", "fields": {"power_w": f"P.{channel}"}} for channel in range(2)]
    with closing(Listener(broker, *tables)) as listener:
        events = listener.events_after(("pv", b'{"P": [300, 450]}'))
    assert events == [("a", Sample({"power_w": 300})), ("b", Sample({"power_w": 450}))]
