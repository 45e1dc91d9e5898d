"""The agent as a process, by the real clock."""

import json
import random
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest

from sunahead_trainer.simulation.rig import Pty
from support.brokers import Subscriber
from support.needs import eventually
from support.sites import SITE_TOML, running

SETTINGS = """
[forecast]
issue_every_seconds = 1
[readings]
average_seconds = 1
[storage]
directory = "state"
[mqtt]
host = "127.0.0.1"
port = {port}
[[device]]
name = "logger"
port = "logger"
fields = {{ power_w = "kW" }}
scale = {{ power_w = 1000 }}
[[device]]
name = "station"
port = "station"
format = "csv"
fields = {{ ghi_wm2 = 1, temp_air_c = 2 }}
"""


@pytest.fixture
def config(tmp_path, broker):
    """For a site on the equator where it is now noon."""
    longitude = 180 - time.time() % 86400 / 240
    site = SITE_TOML.replace("50.33", "0").replace("-4.03", f"{longitude:.2f}")
    (tmp_path / "c.toml").write_text(site + SETTINGS.format(port=broker.port))
    return tmp_path / "c.toml"


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port) as subscribed:
        yield subscribed


@pytest.fixture
def devices(tmp_path):
    with closing(Pty(tmp_path / "logger")) as logger, closing(Pty(tmp_path / "station")) as station:
        yield logger, station


def measure(devices, subscriber, kilowatts):
    def arrived():
        devices[0].send(b'\n{"kW": %g}\n' % kilowatts)
        devices[1].send(b"\n640,-127\n")
        return [r for r in subscriber.payloads("readings") if r["power_w"] == 1000 * kilowatts and r["ghi_wm2"] == 640]

    return eventually(arrived)[0]


def test_two_devices_noise_a_kill_and_a_restart(config, devices, subscriber, sunahead, tmp_path):
    with running("sunahead", "run", "--config", config) as agent:
        assert eventually(lambda: subscriber.payloads("forecast"))[0]["basis"]["readings"] == "none"
        rng = random.Random(0)
        for device in devices * 30:
            device.send(rng.randbytes(1000))
            time.sleep(0.005)
        first = measure(devices, subscriber, 1.5)
        assert first["temp_air_c"] is None
        eventually(lambda: subscriber.payloads("forecast")[-1]["basis"]["readings"] == "fresh")
        station = subscriber.payloads("status")[-1]["devices"]["station"]
        assert (station["state"], list(station["out_of_range"])) == ("ok", ["temp_air_c"])
        assert station["faults"]
        agent.kill()
        eventually(lambda: subscriber.texts("availability")[-1] == "offline")

    subscriber.messages.clear()
    with running("sunahead", "run", "--config", config) as agent:
        assert eventually(lambda: subscriber.payloads("forecast"))[0]["basis"]["readings"] == "fresh"
        second = measure(devices, subscriber, 2.5)
        agent.send_signal(signal.SIGTERM)
        assert agent.wait(20) == 0
    eventually(lambda: subscriber.texts("availability") == ["online", "offline"])

    sunahead("export", "--config", config, "--out", tmp_path / "h.csv")
    rows = (tmp_path / "h.csv").read_text().splitlines()
    assert {f"{first['start']},1500.0,640.0", f"{second['start']},2500.0,640.0"} <= set(rows)


def test_without_devices_it_forecasts_and_a_late_subscriber_sees_that(config, broker, subscriber, sunahead):
    with running("sunahead", "run", "--config", config):
        eventually(lambda: subscriber.on("status"))
        with Subscriber(broker.port) as late:
            retained = eventually(lambda: late.messages[:3] if len(late.messages) >= 3 else None)
        assert {m.topic for m in retained if m.retain} == {
            f"sunahead/roof/{n}" for n in ("forecast", "status", "availability")
        }
        assert {message.qos for message in subscriber.messages} == {1}

        second = subprocess.run(
            [sys.executable, "-m", "sunahead", "run", "--config", config], capture_output=True, timeout=30
        )
        assert (second.returncode, b"another agent is running" in second.stderr) == (1, True)

        screen = sunahead("watch", "--config", config, "--once")
        assert "clear-sky persistence on no daylight readings yet" in screen
        assert "━" in screen
        assert "logger: no_port" in screen
        assert json.loads(sunahead("watch", "--config", config, "--once", "--json"))["model"] == "persistence"


def test_watch_says_why_nothing_comes(config, broker, sunahead, monkeypatch):
    monkeypatch.setattr("sunahead.watch.PATIENCE_SECONDS", 1)
    broker.stop()
    assert "cannot connect" in sunahead("watch", "--config", config, "--once", status=1)


def test_the_agent_imports_nothing_of_the_trainers():
    code = "import sys, sunahead.cli; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numpy" in loaded
    assert not loaded & {"pandas", "scipy", "rich", "amqtt", "sunahead_trainer"}
