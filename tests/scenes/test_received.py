"""Messages that are too large or too many, on every topic that is read, through a real Mosquitto."""

import hashlib
import json
import threading
import tracemalloc
from contextlib import closing, contextmanager

import pytest

from sunahead.base.times import HOUR, iso
from sunahead.mqtt import session as sessions
from sunahead.mqtt.connector import Connector
from sunahead.mqtt.message import Message
from sunahead.mqtt.settings import BrokerSettings
from support.brokers import Broker, Subscriber, publish_packet, raw_client
from support.fleet import NOW, TRUSTING, TrustingAgent
from support.needs import TIMEOUT_SECONDS, eventually

MIB = 2**20
WEATHER = "sunahead/roof/weather/set"
SOURCE = '[[device]]\nname = "pv"\nprotocol = "mqtt"\ntopic = "solar/power"\nquantity = "power_w"\n'
TOPICS = [
    *(f"sunahead/roof/{name}" for name in ("weather/set", "model/set", "model/get", "history/get", "status")),
    "sunahead/roof/ha/day_3",
    "homeassistant/status",
    "solar/power",
]


def weather(hours=48, padding=0):
    entries = [{"start": iso(NOW + hour * HOUR), "ghi_wm2": 300} for hour in range(hours)]
    return json.dumps(entries).encode() + b" " * padding


class Roof(TrustingAgent):
    """An agent with a source on the broker. The test's own clients hear nothing of what is sent to it."""

    def __init__(self, folder, subscriber, port):
        super().__init__(folder, subscriber, port, TRUSTING + SOURCE)
        self._port = port
        self._fence = threading.Event()
        self.connection.subscribe("fence", lambda _: self._fence.set())
        assert self.connection.publish(Message("subscribed", b"")).wait(TIMEOUT_SECONDS)

    def receive(self, packets):
        """Have these published, and return once the agent's connection has read them all. The loop does not run."""
        self._fence.clear()
        with raw_client(self._port) as client:
            for packet in [*packets, publish_packet("fence", b"", qos=1)]:
                client.sendall(packet)
            assert self._fence.wait(TIMEOUT_SECONDS)


@pytest.fixture
def mosquitto(tmp_path):
    with Broker(tmp_path, "allow_anonymous true") as started:
        yield started


@pytest.fixture
def roof(tmp_path, mosquitto):
    with Subscriber(mosquitto.port, "sunahead/roof/model/state") as subscriber:
        subscriber.client.subscribe("sunahead/roof/status")
        with closing(Roof(tmp_path, subscriber, mosquitto.port)) as stepped:
            yield stepped


@contextmanager
def allocating_under(limit_bytes):
    tracemalloc.start()
    try:
        yield
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < limit_bytes


def test_an_automation_that_repeats_a_large_weather_forecast_fills_no_memory(roof):
    packet = publish_packet(WEATHER, weather(padding=int(0.9 * MIB)), qos=1)
    with allocating_under(6 * MIB):
        roof.receive([packet] * 150)
    status = roof.status()
    assert (status["outside_forecast"]["state"], status["outside_forecast"]["problem"]) == ("fresh", None)
    assert status["mqtt"]["ignored"] == 149
    assert status["mqtt"]["last_ignored"].startswith(f"{WEATHER}: messages come faster")


@pytest.mark.parametrize("size", [MIB + 1, 20 * MIB])
def test_an_oversized_weather_forecast_has_its_reason_in_status_until_a_good_one_comes(roof, size):
    largest = weather().ljust(MIB)
    roof.receive([publish_packet(WEATHER, largest, qos=1)])
    assert roof.status()["outside_forecast"]["state"] == "fresh"
    roof.receive([publish_packet(WEATHER, weather().ljust(size), qos=1)])
    status = roof.wait_for("status", lambda status: status["outside_forecast"]["problem"])
    problem = f"weather/set: a message is too large: it has {size:,} bytes, and the limit is 1,048,576"
    assert (status["outside_forecast"]["state"], status["outside_forecast"]["problem"]) == ("fresh", problem)
    assert {"name": "outside_forecast_problem", "text": problem} in status["alerts"]
    roof.receive([publish_packet(WEATHER, largest, qos=1)])
    assert roof.status()["outside_forecast"]["problem"] is None


@pytest.mark.parametrize(
    ("payload", "reason"),
    [(b"[" * 17 + b"]" * 17, "nested more than 16 deep"), (b"[%s{}]" % (b"{}," * 300_000), "over 64,000 values")],
    ids=["deep", "wide"],
)
def test_a_weather_forecast_that_would_be_costly_to_parse_has_its_reason_too(roof, payload, reason):
    roof.receive([publish_packet(WEATHER, payload, qos=1)])
    with allocating_under(6 * MIB):
        assert reason in roof.status()["outside_forecast"]["problem"]


def test_a_huge_message_on_any_topic_is_never_held_and_is_named(roof):
    payload = b"1" * (10 * MIB)
    roof.subscriber.client.unsubscribe("sunahead/roof/status")
    roof.subscriber.publish("unsubscribed")
    for topic in TOPICS:
        packet = publish_packet(topic, payload, qos=1)
        with allocating_under(MIB):
            roof.receive([packet])
        assert roof.connection.last_ignored.startswith(f"{topic}: a message is too large: it has 10,485,760 bytes")
    roof.subscriber.client.subscribe("sunahead/roof/status")
    roof.subscriber.publish("subscribed")
    roof.agent.step()
    status = roof.status()
    assert (status["mqtt"]["ignored"], status["mqtt"]["problem"]) == (len(TOPICS), None)
    assert status["model"]["refusals"] == {"too_large": 1}
    assert status["devices"]["pv"]["faults"] == {"message_too_long": 1}
    assert "10,485,760 bytes" in status["devices"]["pv"]["last_fault"]
    state = roof.subscriber.latest("model/state")
    assert (state["reason"], state["update"]) == ("too_large", hashlib.sha256(payload).hexdigest()[:32])
    assert "10,485,760 bytes" in state["detail"]


def test_a_flood_of_large_messages_on_every_topic_at_once_fills_no_memory(roof):
    roof.subscriber.client.unsubscribe("sunahead/roof/status")
    roof.subscriber.publish("unsubscribed")
    packets = [publish_packet(topic, b"1" * size, qos=1) for topic in TOPICS for size in (1000, 30_000, MIB)]
    with allocating_under(8 * MIB):
        roof.receive(packets * 10)


def test_what_is_not_a_request_has_its_reason_in_status(roof):
    roof.receive([publish_packet("sunahead/roof/history/get", b"everything, please", qos=1)])
    roof.agent.step()
    assert roof.status()["mqtt"]["last_ignored"].startswith("sunahead/roof/history/get: a message is not a request")


@pytest.fixture
def session(mosquitto):
    with closing(sessions.BrokerSession(Connector(BrokerSettings("127.0.0.1", mosquitto.port)))) as opened:
        yield opened


def test_the_trainer_does_not_hold_a_huge_answer(mosquitto, session, caplog):
    packet = publish_packet("history/rows", bytes(sessions.MAX_MESSAGE_BYTES + 1))
    session.subscribe(["history/rows"])
    session.publish(Message("subscribed", b""))
    with raw_client(mosquitto.port) as client, allocating_under(MIB):
        client.sendall(packet)
        eventually(lambda: session.latest)
    assert "history/rows: a message is too large" in caplog.text


@pytest.mark.parametrize(("limit", "value"), [("MAX_TOPICS", 20), ("MAX_HELD_BYTES", 20 * 1019)])
def test_the_trainer_says_so_when_a_broker_has_more_than_it_will_hold(mosquitto, session, monkeypatch, limit, value):
    monkeypatch.setattr(sessions, limit, value)
    for number in range(10, 40):
        session.publish(Message(f"all/{number}/availability", bytes(1000), retain=True))
    session.subscribe(["all/+/availability"])
    eventually(lambda: session._is_full)
    with pytest.raises(sessions.BrokerError, match="sends over"):
        session.read_retained([], lambda: True)
    assert len(session.latest) == 20
