import signal
import subprocess
from contextlib import closing

import pytest
import trustme

from sunahead.base.errors import InputError
from sunahead.mqtt import connection as connections
from sunahead.mqtt.connector import Connector
from sunahead.mqtt.message import Message, OversizedPayload, sent_size
from sunahead.mqtt.screen import PacketScreen
from sunahead.mqtt.settings import BrokerSettings
from support.brokers import Broker, Subscriber
from support.needs import TIMEOUT_SECONDS, eventually

WILL = Message("t/availability", b"offline", retain=True)


def connection_to(broker, **settings):
    return closing(
        connections.BrokerConnection(Connector(BrokerSettings("127.0.0.1", broker.port, **settings), "agent", WILL))
    )


@pytest.mark.parametrize(
    ("options", "version"), [({"settings": "allow_anonymous true"}, "5"), ({"embedded": True}, "3.1.1")]
)
def test_version_5_is_used_where_the_broker_has_it(tmp_path, caplog, monkeypatch, options, version):
    if version != "5":  # that broker stalls on version 5. A timeout that is too short doubles until it is enough.
        monkeypatch.setattr(connections, "LOGIN_TIMEOUT_SECONDS", 0.5)
    caplog.set_level("INFO", "sunahead")
    with (
        Broker(tmp_path, **options) as broker,
        Subscriber(broker.port) as subscriber,
        connection_to(broker) as connection,
    ):
        connection.publish(Message("t/forecast", b"1", retain=True))
        assert eventually(lambda: subscriber.texts("forecast")) == ["1"]
    assert f"connected with MQTT {version}" in caplog.text


def test_while_the_broker_is_down_readings_queue_and_forecasts_do_not(tmp_path):
    broker, received = Broker(tmp_path, "allow_anonymous true"), []
    connector = Connector(BrokerSettings("127.0.0.1", broker.port), "agent", WILL)
    with closing(connections.BrokerConnection(connector)) as connection:
        connection.subscribe("t/#", received.append)
        for number in range(30):
            connection.publish(Message("t/readings", b"%d" % number))
            connection.publish(Message("t/forecast", b"%d" % number, retain=True))
        eventually(lambda: connection.problem)
        with broker:
            eventually(lambda: len(received) == 31)
    assert [(m.topic, int(m.payload)) for m in received] == [("t/forecast", 29)] + [
        ("t/readings", n) for n in range(30)
    ]


def test_retained_topics_return_after_the_broker_restarts_empty(broker):
    with connection_to(broker) as connection:
        assert connection.publish(Message("t/forecast", b"1", retain=True)).wait(TIMEOUT_SECONDS)
        broker.stop()
        with Subscriber(broker.start().port) as subscriber:
            assert eventually(lambda: subscriber.texts("forecast"))[0] == "1"


def test_refused_readings_are_reported_and_arrive_in_order_once_allowed(tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "REFUSED_RETRY_SECONDS", 0.05)
    (acl := tmp_path / "acl").write_text("topic read #\n")
    with Broker(tmp_path, f"allow_anonymous true\nacl_file {acl}") as broker, connection_to(broker) as connection:
        receipts = [connection.publish(Message("t/readings", b"%d" % number)) for number in range(5)]
        assert "access rules" in eventually(lambda: connection.refused > 2 and connection.problem)
        with Subscriber(broker.port) as subscriber:
            acl.write_text("topic readwrite #\n")
            broker.process.send_signal(signal.SIGHUP)
            eventually(lambda: receipts[-1].is_set() and len(subscriber.messages) == 5)
        assert (subscriber.texts("readings"), connection.problem) == (list("01234"), None)


def test_a_payload_over_the_brokers_limit_holds_up_nothing_else(tmp_path):
    with Broker(tmp_path, "allow_anonymous true\nmax_packet_size 2000") as broker, connection_to(broker) as connection:
        connection.publish(Message("t/forecast", b"1" * 3000, retain=True))
        assert connection.publish(Message("t/readings", b"1")).wait(TIMEOUT_SECONDS)
        assert "max_packet_size" in connection.problem


@pytest.mark.parametrize("embedded", [False, True], ids=["5", "3.1.1"])
def test_a_payload_over_its_limit_is_counted_and_the_next_one_arrives(tmp_path, monkeypatch, embedded):
    if embedded:
        monkeypatch.setattr(connections, "LOGIN_TIMEOUT_SECONDS", 0.5)
    received = []
    with (
        Broker(tmp_path, "allow_anonymous true", embedded) as broker,
        Subscriber(broker.port, "other") as publisher,
        connection_to(broker) as connection,
    ):
        connection.subscribe("t/#", received.append, max_bytes=5000)
        assert connection.publish(Message("subscribed", b"")).wait(TIMEOUT_SECONDS)
        for size in (5001, 300_000, 5000):
            publisher.publish("t/x", b"1" * size)
        eventually(lambda: len(received) == 3)
    assert [sent_size(message.payload) for message in received] == [5001, 300_000, 5000]
    assert [type(message.payload) for message in received] == [OversizedPayload, OversizedPayload, bytes]
    assert connection.ignored == 2
    assert connection.last_ignored == "t/x: a message is too large: it has 300,000 bytes, and the limit is 5,000"


def test_after_a_line_fails_under_a_huge_retained_message_the_broker_withholds_it(tmp_path, monkeypatch):
    read = PacketScreen.read

    def read_until_dropping(screen, *arguments):
        return b"" if screen.is_dropping else read(screen, *arguments)

    monkeypatch.setattr(PacketScreen, "read", read_until_dropping)
    with Broker(tmp_path, "allow_anonymous true") as broker, Subscriber(broker.port, "other") as publisher:
        publisher.publish("huge", bytes(3_000_000), retain=True)
        publisher.publish("small", b"1", retain=True)
        with connection_to(broker) as connection:
            huge, small = connection.inbox("huge"), connection.inbox("small")
            assert eventually(small.take).payload == b"1"
    assert (len(huge), connection.ignored) == (0, 1)


@pytest.mark.parametrize("topic_filter", ["t/+/state", "t/#"])
def test_an_inbox_keeps_the_latest_messages_of_a_wildcard_in_order(broker, topic_filter):
    topics = [f"t/{name}/state" for name in "abcab"]
    with Subscriber(broker.port, "other") as publisher, connection_to(broker) as connection:
        roomy, small = connection.inbox(topic_filter, capacity=10), connection.inbox(topic_filter, capacity=3)
        end = connection.inbox("end")
        assert connection.publish(Message("subscribed", b"")).wait(TIMEOUT_SECONDS)
        for number, topic in enumerate(topics):
            publisher.publish(topic, str(number))
        publisher.publish("end")
        assert connection.wait_until(lambda: len(end), TIMEOUT_SECONDS)
    sent = [Message(topic, b"%d" % number) for number, topic in enumerate(topics)]
    assert list(iter(roomy.take, None)) == sent
    assert list(iter(small.take, None)) == sent[-3:]


@pytest.fixture
def guarded(tmp_path):
    """Mosquitto behind TLS and a password."""
    broker = Broker(
        tmp_path, f"certfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.pem\npassword_file {tmp_path}/users"
    )
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "broker.pem")
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "roof", "open sesame"], check=True)
    with broker:
        yield broker


@pytest.mark.parametrize(
    ("password", "trusted", "problem"),
    [
        ("open sesame", True, None),
        ("shut sesame", True, "refuses the login"),
        ("open sesame", False, "certificate verify"),
    ],
)
def test_tls_and_password(tmp_path, guarded, caplog, password, trusted, problem):
    (secret := tmp_path / "secret").write_text(password + "\n")
    ca_file = tmp_path / "ca.pem" if trusted else None
    with connection_to(guarded, username="roof", password_file=secret, tls=True, ca_file=ca_file) as connection:
        eventually(lambda: connection.online.is_set() or connection.problem)
        assert problem in connection.problem if problem else connection.online.is_set()
        if not problem:  # TLS holds back bytes that `select` cannot see
            inbox = connection.inbox("t/x", capacity=2, max_bytes=100_000)
            for size in (100_001, 100_000):
                connection.publish(Message("t/x", bytes(size)))
            eventually(lambda: inbox.is_full)
            assert [len(message.payload) == 100_000 for message in iter(inbox.take, None)] == [False, True]
    assert "sesame" not in caplog.text


def test_the_password_may_be_a_systemd_credential(tmp_path, guarded, monkeypatch):
    (tmp_path / "sunahead-mqtt-password").write_text("open sesame")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    with connection_to(guarded, username="roof", tls=True, ca_file=tmp_path / "ca.pem") as connection:
        assert connection.online.wait(TIMEOUT_SECONDS)


@pytest.mark.parametrize("key", ["password_file", "ca_file", "cert_file"])
def test_an_absent_credential_is_an_error_at_the_start(tmp_path, key):
    with pytest.raises(InputError, match="absent: cannot be"):
        Connector(BrokerSettings(tls=True, **{key: tmp_path / "absent"}), "agent", None)
