"""Mistakes in set-up are named: a wrong capacity, position or model, and two agents with one id."""

import json
import select
import zoneinfo
from contextlib import ExitStack, closing
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sunahead.agent import duplicates
from sunahead.agent.mismatches import ReadingMismatches
from sunahead.base.clock import SystemClock
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE, from_iso, iso
from sunahead.commands.check import InstallationChecks
from sunahead.commands.site_report import site_slips
from sunahead.config.file import load_config
from sunahead.mqtt.connector import Connector
from sunahead.protocols.contract import ENERGY, Sample
from sunahead.solar import sun
from sunahead.sources.dropped_power import DroppedPower
from sunahead.sources.source_set import SourceSet
from sunahead_trainer.history.load import load_history
from sunahead_trainer.simulation.generated import generate
from support.brokers import Broker, Subscriber
from support.needs import TIMEOUT_SECONDS, eventually, reference_site
from support.sites import SITE, SITE_TOML, START, configured
from support.stepped import SteppedAgent

DENMARK = Site("roof", 55.7, 12.1, ZoneInfo("Europe/Copenhagen"), 7440)
CANBERRA = Site("roof", -35.3, 149.1, ZoneInfo("Australia/Sydney"), 250_000)
JUNE = from_iso("2026-06-01")
DECEMBER = from_iso("2026-12-01")


def site_toml(site):
    position = f'latitude = {site.latitude}\nlongitude = {site.longitude}\ntimezone = "{site.timezone}"'
    return f'[site]\nid = "roof"\n{position}\ncapacity_w = {site.capacity_w}\n'


def slips(zone, latitude, longitude):
    return " ".join(site_slips(Site("roof", latitude, longitude, ZoneInfo(zone), 5000)))


def alert_texts(status, name):
    return " ".join(alert["text"] for alert in status["alerts"] if alert["name"] == name)


@pytest.mark.parametrize(
    ("site", "named"),
    [
        (replace(DENMARK, capacity_w=7.44), "capacity_w = 7440"),
        (replace(CANBERRA, capacity_w=249.6), "capacity_w = 249600"),
        (replace(DENMARK, latitude=-55.7), "latitude"),
        (replace(CANBERRA, latitude=35.3), "latitude"),
        (replace(CANBERRA, longitude=-149.1), "longitude"),
    ],
)
def test_check_warns_and_names_the_key(tmp_path, sunahead, site, named):
    (tmp_path / "c.toml").write_text(site_toml(site))
    lines = sunahead("check", "--config", tmp_path / "c.toml", "--only", "config").splitlines()
    assert any(line.startswith("note") and named in line for line in lines)


@pytest.mark.parametrize(
    ("zone", "latitude", "longitude", "named"),
    [
        ("Europe/London", 50.33, 4.03, "longitude = -4.03"),
        ("Europe/Copenhagen", 55.7, -12.1, "longitude = 12.1"),
        ("Europe/Copenhagen", 12.1, 55.7, "swapped"),
        ("Asia/Shanghai", -36.7, 113.9, "latitude = 36.7"),
        ("Asia/Calcutta", -28.6, 77.2, "latitude = 28.6"),
        ("America/Campo_Grande", 20.5, 54.6, "both signs"),
        ("Europe/Berlin", 6.5, 3.4, "timezone"),
        ("Etc/GMT+8", 36.2, 115.2, "longitude"),
    ],
)
def test_a_position_far_from_the_zone_is_named(zone, latitude, longitude, named):
    assert named in slips(zone, latitude, longitude)


@pytest.mark.parametrize(
    ("zone", "latitude", "longitude"),
    [
        ("Asia/Shanghai", 39.5, 76.0),
        ("America/Sao_Paulo", -3.7, -38.5),
        ("America/Chicago", 25.9, -97.5),
        ("Europe/Madrid", 39.9, 4.3),
        ("Europe/Paris", 49.4, -1.8),
        ("Europe/Oslo", 70.4, 31.1),
        ("Africa/Nairobi", 3.1, 35.6),
        ("Pacific/Fiji", -16.8, -179.9),
        ("UTC", -33.9, 18.4),
    ],
)
def test_the_edge_of_a_zone_is_not_doubted(zone, latitude, longitude):
    assert not slips(zone, latitude, longitude)


def test_without_the_tables_summer_time_shows_the_hemisphere(monkeypatch):
    monkeypatch.setattr(zoneinfo, "TZPATH", ())
    assert "latitude" in slips("Europe/Copenhagen", -55.7, 12.1)
    assert not slips("Europe/Copenhagen", 55.7, 12.1)


@pytest.fixture
def agent_at(tmp_path, broker, monkeypatch):
    with ExitStack() as stack:

        def start(site, time, **options):
            monkeypatch.setattr("support.sites.SITE_TOML", site_toml(site))
            stepped = stack.enter_context(closing(SteppedAgent(tmp_path, broker.port, time, **options)))
            stepped.wait_until_online()
            return stepped

        yield start


def play(stepped, powers_w):
    """Send each power in the middle of an averaging interval."""
    for power_w in powers_w:
        stepped.clock.true_time += stepped.average // 2
        stepped.pty.send(json.dumps({"P": power_w}).encode() + b"\n")
        assert select.select(stepped.agent._sources.open_ports, [], [], TIMEOUT_SECONDS)[0]
        stepped.agent.step()
        stepped.clock.true_time += stepped.average // 2
        stepped.agent.step()


def mismatch_now(stepped, subscriber):
    stepped.agent.publish_soon()
    stepped.agent.step()
    sequence = stepped.agent._statuses_sent - 1
    eventually(lambda: subscriber.latest("status")["mqtt"]["sequence"] == sequence)
    return alert_texts(subscriber.latest("status"), "config_mismatch")


@pytest.mark.parametrize(("capacity_w", "power_w"), [(7.44, 5000), (250, 180_000)])
def test_kilowatts_as_the_capacity_raise_an_alert_in_minutes(agent_at, subscriber, capacity_w, power_w):
    stepped = agent_at(replace(DENMARK, capacity_w=capacity_w), JUNE + 10 * HOUR, average=60)
    play(stepped, range(power_w, power_w + 7))
    assert "capacity_w" in mismatch_now(stepped, subscriber)
    lines = InstallationChecks(stepped.config, listen_seconds=0).check_devices()
    assert any("config_mismatch" in line.text for line in lines)


@pytest.mark.parametrize(
    ("true_site", "typed", "named"),
    [
        (DENMARK, {"latitude": -55.7}, "latitude"),
        (CANBERRA, {"longitude": -149.1}, "longitude"),
        (CANBERRA, {"capacity_w": 250e6}, "capacity_w"),
    ],
)
def test_readings_that_do_not_fit_raise_an_alert_in_two_days(agent_at, subscriber, true_site, typed, named):
    stepped = agent_at(replace(true_site, **typed), JUNE, average=3600, issue=DAY)
    play(stepped, generate(true_site, JUNE, days=2, row_seconds=3600)["power_w"].tolist())
    assert named in mismatch_now(stepped, subscriber)


def test_a_model_of_another_size_is_named(tmp_path, agent_at, subscriber, sunahead, site_folder, trained):
    model = f'[model]\npath = "{site_folder / "model.json"}"'
    stepped = agent_at(replace(SITE, capacity_w=20_000), START, more=model)
    assert "trained for 5,000 W, but capacity_w" in mismatch_now(stepped, subscriber)
    assert "capacity_w" in sunahead("check", "--config", stepped.config.path, "--only", "model")
    (tmp_path / "right.toml").write_text(SITE_TOML + model)
    assert "capacity_w" not in sunahead("check", "--config", tmp_path / "right.toml", "--only", "model")


@pytest.mark.parametrize("cadence", [2, 60, 300])
def test_dropped_power_lasts_through_the_night_and_ends_with_its_cause(cadence):
    dropped = DroppedPower(replace(DENMARK, capacity_w=7.44))

    def feed(from_hour, to_hour, power_w):
        for time in range(JUNE + round(from_hour * HOUR), JUNE + round(to_hour * HOUR), cadence):
            dropped.add(power_w, power_w > 11, time, time)
        return dropped.mismatch()

    assert not feed(9, 9.02, 65535)
    assert not feed(9.02, 10, 5)
    assert feed(10, 10.25, 4000)
    assert feed(22, 24, 3)
    assert not feed(33, 34.1, 4)


def test_an_inverter_that_sends_65535_while_asleep_is_no_mismatch():
    dropped = DroppedPower(DENMARK)
    for time in range(JUNE + 21 * HOUR, JUNE + 25 * HOUR, MINUTE):
        dropped.add(65535, True, time, time)
    assert not dropped.mismatch()


def test_an_energy_counter_that_outruns_the_capacity_is_a_mismatch(tmp_path):
    config = configured(tmp_path, '[[device]]\nname = "meter"\nport = "tty"\nfields = { energy_wh = "E" }')
    sources = SourceSet(replace(SITE, capacity_w=5), config.devices, 60, JUNE)
    for minute in range(15):
        sources._monotonic = minute * MINUTE
        sources._handle_event("meter", Sample({ENERGY: 50.0 * minute}), JUNE + 12 * HOUR + minute * MINUTE)
    assert "3,000 W" in sources.mismatches()[0]


def findings(site, series, every_seconds=6 * HOUR):
    mismatches = ReadingMismatches(site, series)
    return [" ".join(mismatches.find(time)) for time in range(series.end[0], series.end[-1], every_seconds)]


def power_only(series, power_w):
    return Series(series.start, series.end, {"power_w": power_w})


@pytest.mark.parametrize("row_seconds", [60, 900, 3600])
@pytest.mark.parametrize(("site", "start"), [(DENMARK, JUNE), (DENMARK, DECEMBER), (CANBERRA, DECEMBER)])
def test_a_mismatch_is_found_at_any_cadence_and_holds(site, start, row_seconds):
    series = generate(site, start, days=5, row_seconds=row_seconds)
    assert not any(findings(site, series))
    assert all("latitude" in text for text in findings(replace(site, latitude=-site.latitude), series)[10:])
    assert all("scale" in text for text in findings(site, power_only(series, series["power_w"] / 1000))[10:])


def test_a_battery_in_the_power_is_named_until_it_is_taken_out():
    series = generate(DENMARK, START, days=12, row_seconds=900)
    is_discharging = (sun.elevation_deg(DENMARK, series.start) < 0) & (series.start < START + 4 * DAY)
    house_w = np.random.default_rng(0).uniform(200, 600, len(series))
    texts = findings(DENMARK, power_only(series, series["power_w"] + house_w * is_discharging))
    assert all("battery" in text for text in texts[8:16])
    assert not texts[-1]


@pytest.mark.parametrize("fault", ["snow", "dead", "noise", "frozen"])
def test_faults_of_the_array_are_no_mismatch(fault):
    series = generate(DENMARK, DECEMBER, days=9, row_seconds=900)
    noise_w = np.random.default_rng(0).uniform(0, 4, len(series))
    faulty_w = {"snow": series["power_w"] / 1000, "dead": 0, "noise": noise_w, "frozen": 4400}[fault]
    faulty = power_only(series, np.where(series.start < DECEMBER + 2.5 * DAY, series["power_w"], faulty_w))
    assert not any(findings(DENMARK, faulty))
    assert not ReadingMismatches(DENMARK, faulty).find(DECEMBER + 8 * DAY)  # after a restart


@pytest.mark.parametrize("name", ["campo-grande", "denmark", "devon", "las-vegas"])
def test_a_measured_site_fits_its_config(name):
    site = load_config(reference_site(name) / "site.toml").site
    assert not list(site_slips(site))
    history = load_history(reference_site(name) / "history.csv.gz", site)
    assert not any(findings(site, history.series, every_seconds=DAY))


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr("sunahead.mqtt.connection.MAX_RETRY_SECONDS", 0.25)


def speak_only_3_1_1(monkeypatch):
    connect = Connector.connect

    def connect_with_3_1_1(self, screen, *others):
        screen.version_5 = False
        return connect(self, screen, *others)

    monkeypatch.setattr(Connector, "connect", connect_with_3_1_1)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_two_agents_with_one_id_both_say_so_until_one_stops(tmp_path, monkeypatch, caplog, quick_retries, version):
    if version != "5":
        speak_only_3_1_1(monkeypatch)
    (tmp_path / "clone").mkdir()

    def step_and_count_runs_that_say_so(*agents):
        for each in agents:
            each.agent.step()
        statuses = subscriber.payloads("status")
        return len({status["mqtt"]["run_id"] for status in statuses if alert_texts(status, "duplicate_site")})

    with (
        Broker(tmp_path, "allow_anonymous true") as broker,
        Subscriber(broker.port, "sunahead/+/status") as subscriber,
        closing(SteppedAgent(tmp_path, broker.port, START)) as first,
    ):
        with closing(SteppedAgent(tmp_path / "clone", broker.port, START)) as clone:
            eventually(lambda: step_and_count_runs_that_say_so(first, clone) == 2)
        assert caplog.text.count("duplicate_site") == 2
        monkeypatch.setattr(duplicates, "GONE_SECONDS", 0)
        eventually(lambda: first.agent.step() or not alert_texts(subscriber.latest("status"), "duplicate_site"))


def test_check_fails_on_a_duplicate(tmp_path, broker, subscriber, sunahead):
    config = configured(tmp_path, f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}')
    subscriber.publish(config.topic("availability"), "online", retain=True)
    subscriber.publish(config.topic("status"), json.dumps({"alerts": [{"name": "duplicate_site"}]}), retain=True)
    assert "broker" in sunahead("check", "--config", config.path, "--only", "broker", status=1)


@pytest.mark.parametrize(("age_seconds", "exit_status"), [(0, 1), (DAY, 0)])
def test_check_sees_duplicates_that_have_just_thrown_each_other_off(
    tmp_path, broker, subscriber, sunahead, age_seconds, exit_status
):
    config = configured(tmp_path, f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}')
    status = {"time": iso(SystemClock().now() - age_seconds), "alerts": [{"name": "duplicate_site"}]}
    subscriber.publish(config.topic("availability"), "offline", retain=True)
    subscriber.publish(config.topic("status"), json.dumps(status), retain=True)
    assert "broker" in sunahead("check", "--config", config.path, "--only", "broker", status=exit_status)


def test_restarts_and_a_brokers_old_backup_are_no_duplicate(agent_at, subscriber, caplog, quick_retries):
    stepped = agent_at(SITE, START)
    mismatch_now(stepped, subscriber)
    backup = subscriber.texts("status")[-1]
    for stop in (stepped.stop, stepped.cut_power):
        mismatch_now(stepped, subscriber)
        stop()
        stepped.start()
        eventually(lambda: stepped.agent.step() or stepped.agent._duplicates._latest)
    for _ in range(3):
        subscriber.publish(stepped.config.topic("status"), backup, retain=True)
        eventually(lambda: len(stepped.agent._duplicates._inbox))
        stepped.agent.step()
    assert "duplicate_site" not in caplog.text
