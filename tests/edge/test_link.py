import subprocess
from contextlib import closing

import pytest
import trustme

from sunahead import config
from sunahead.errors import InputError
from sunahead.mqtt import link as links
from sunahead.mqtt.client import Connector, Message
from support.brokers import Broker, Subscriber
from support.needs import eventually

WILL = Message("t/availability", b"offline", retain=True)


def link_to(broker, **settings):
    return closing(links.Link(Connector(config.Broker("127.0.0.1", broker.port, **settings), "agent", WILL)))


@pytest.mark.parametrize(
    ("options", "version"), [({"settings": "allow_anonymous true"}, "5"), ({"embedded": True}, "3.1.1")]
)
def test_version_5_is_used_where_the_broker_has_it(tmp_path, caplog, options, version):
    caplog.set_level("INFO", "sunahead")
    with Broker(tmp_path, **options) as broker, Subscriber(broker.port) as subscriber, link_to(broker) as link:
        link.publish(Message("t/forecast", b"1", retain=True))
        assert eventually(lambda: subscriber.texts("forecast")) == ["1"]
    assert f"connected with MQTT {version}" in caplog.text


def test_while_the_broker_is_down_readings_queue_and_forecasts_do_not(tmp_path, monkeypatch):
    monkeypatch.setattr(links, "BACKLOG_MESSAGES", 50)
    broker, received = Broker(tmp_path, "allow_anonymous true"), []
    connector = Connector(config.Broker("127.0.0.1", broker.port), "agent", WILL)
    with closing(links.Link(connector, ["t/#"], received.append)) as link:
        for number in range(60):
            link.publish(Message("t/readings", b"%d" % number))
            link.publish(Message("t/forecast", b"%d" % number, retain=True))
        eventually(lambda: link.dropped == 10 and link.problem)
        with broker:
            eventually(lambda: len(received) == 51)
    assert [(m.topic, int(m.payload)) for m in received] == [("t/forecast", 59)] + [
        ("t/readings", n) for n in range(10, 60)
    ]


def test_retained_topics_return_after_the_broker_restarts_empty(broker):
    with link_to(broker) as link:
        link.publish(Message("t/forecast", b"1", retain=True))
        assert link.online.wait(20)
        broker.stop()
        with Subscriber(broker.start().port) as subscriber:
            assert eventually(lambda: subscriber.texts("forecast"))[0] == "1"


def test_a_refused_publish_is_reported(tmp_path):
    (tmp_path / "acl").write_text("topic readwrite other/#\n")
    with Broker(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl") as broker, link_to(broker) as link:
        link.publish(Message("t/forecast", b"1", retain=True))
        assert "access rules" in eventually(lambda: link.refused and link.problem)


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
    with link_to(guarded, username="roof", password_file=secret, tls=True, ca_file=ca_file) as link:
        eventually(lambda: link.online.is_set() or link.problem)
        assert problem in link.problem if problem else link.online.is_set()
    assert "sesame" not in caplog.text


@pytest.mark.parametrize("key", ["password_file", "ca_file", "cert_file"])
def test_an_absent_credential_is_an_error_at_the_start(tmp_path, key):
    with pytest.raises(InputError, match="absent: cannot be"):
        Connector(config.Broker(tls=True, **{key: tmp_path / "absent"}), "agent", None)
