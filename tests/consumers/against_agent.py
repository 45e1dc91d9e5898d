"""What Home Assistant and EMHASS make of a running agent, on the real clock."""

import json
import signal
import time
from contextlib import closing, contextmanager

import pytest

from consumers.programs import HomeAssistant, emhass, planned_pv_w
from sunahead.base.times import DAY, HOUR, floor, from_iso, iso
from sunahead_trainer.simulation.devices import Pty
from sunahead_trainer.simulation.generated import generate
from support.brokers import reserve_port
from support.consumers import DISCOVERY, emhass_recipe, retained
from support.needs import TIMEOUT_SECONDS, eventually
from support.sites import SITE, configured, running_agent
from support.web import ROW_SECONDS, ServingAgent

SETTINGS = """
[forecast]
days = 3
issue_every_seconds = 3600
[readings]
average_seconds = 1
[mqtt]
host = "127.0.0.1"
port = {broker_port}
[web]
listen = "127.0.0.1:{web_port}"
[[device]]
name = "station"
port = "tty"
fields = {{ power_w = "P", wind_speed_ms = "WS", wind_direction_deg = "WD" }}
"""
SENSOR = "sensor.sunahead_roof_"
TOMORROW = f"{SENSOR}energy_production_tomorrow"
FORECAST = "sunahead/roof/forecast"
# Home Assistant says the first of every custom integration, and the second of this machine.
NOT_OURS = ("has not been tested by Home Assistant", "zlib")


@pytest.fixture
def home(tmp_path, broker):
    (folder := tmp_path / "home").mkdir()
    with closing(HomeAssistant(folder, broker.port)) as started:
        yield started


@contextmanager
def real_agent(folder, broker, subscriber):
    web_port, reservation = reserve_port()
    config = configured(folder, SETTINGS.format(broker_port=broker.port, web_port=web_port))
    with reservation, closing(Pty(folder / "tty")) as pty, running_agent("run", "--config", config.path) as agent:
        eventually(lambda: subscriber.on("emhass"))
        agent.config, agent.pty = config, pty
        yield agent


def stop(agent):
    agent.terminate()
    assert agent.wait(TIMEOUT_SECONDS) == 0


def our_warnings(home):
    return [warning for warning in home("log") if not any(text in warning for text in NOT_OURS)]


def state_of(home, entity_id):
    return home("states").get(entity_id, {}).get("state")


def add_to_dashboard(home):
    entry_id = home("add", "sunahead", {"site": "roof"})
    solar = {"type": "solar", "stat_energy_from": f"{SENSOR}energy_measured_today"}
    source = {**solar, "config_entry_solar_forecast": [entry_id]}
    home("websocket", {"type": "energy/save_prefs", "energy_sources": [source]})
    return entry_id


def dashboard_wh(home):
    forecasts = home("websocket", {"type": "energy/solar_forecast"})
    return {from_iso(start): wh for each in forecasts.values() for start, wh in each["wh_hours"].items()}


def test_the_dashboard_and_the_curves_outlive_the_agent(tmp_path, broker, subscriber, home):
    with real_agent(tmp_path, broker, subscriber) as agent:
        add_to_dashboard(home)
        forecast = subscriber.latest("forecast")
        tomorrow = range(*(SITE.local_midnight(from_iso(forecast["issued_at"]), days) for days in (1, 2)))
        kwh = sum(wh for start, wh in eventually(lambda: dashboard_wh(home)).items() if start in tomorrow) / 1000
        print(f"\nTomorrow: {kwh:.4f} kWh on the dashboard, and {forecast['tomorrow_kwh']} from the agent")
        assert kwh == pytest.approx(forecast["tomorrow_kwh"], rel=0.01)
        assert kwh > 0

        sample = b'{"P": 0, "WS": 10, "WD": 359}\n'
        eventually(lambda: agent.pty.send(sample) or state_of(home, f"{SENSOR}wind_direction_deg") == "359.0")
        states = home("states")
        direction, speed = states[f"{SENSOR}wind_direction_deg"], states[f"{SENSOR}wind_speed_ms"]
        assert (direction["device_class"], direction["state_class"]) == ("wind_direction", "measurement_angle")
        assert (float(speed["state"]), speed["unit_of_measurement"]) == (36, "km/h")
        stop(agent)

    for _ in range(2):
        eventually(lambda: state_of(home, f"{SENSOR}power_production_now") == "unavailable")
        eventually(lambda: state_of(home, TOMORROW) not in (None, "unavailable"))
        assert home("states")[TOMORROW]["detailedForecast"] == subscriber.latest("ha/tomorrow")["detailedForecast"]
        assert sum(wh for start, wh in dashboard_wh(home).items() if start in tomorrow) / 1000 == kwh
        assert our_warnings(home) == []
        home.close()
        home.start()


def test_the_curves_of_a_forecast_that_has_ended_are_unavailable(tmp_path, broker, home):
    for days_ago, is_available in ((1, True), (2, False)):
        start = SITE.local_midnight(int(time.time()), -days_ago) + 12 * HOUR
        with closing(ServingAgent(tmp_path, broker.port, start)) as site:
            site.wait_until_online()
            eventually(lambda: state_of(home, f"{SENSOR}power_production_now") not in (None, "unavailable"))
        eventually(lambda: state_of(home, f"{SENSOR}power_production_now") == "unavailable")
        states = [state_of(home, f"{SENSOR}energy_production_{day}") for day in ("today", "tomorrow")]
        assert [state != "unavailable" for state in states] == [is_available] * 2


def test_past_hours_keep_what_was_forecast(tmp_path, broker, subscriber, home):
    entry_id = add_to_dashboard(home)
    now = floor(time.time(), ROW_SECONDS)
    series = generate(SITE, now - 5 * DAY, 6, row_seconds=ROW_SECONDS)
    with closing(ServingAgent(tmp_path, broker.port, now - DAY, series)) as site:
        eventually(lambda: dashboard_wh(home))  # Home Assistant takes a moment to subscribe
        site.play(now)
        eventually(lambda: subscriber.latest("forecast")["issued_at"] == iso(now))
    slots = [
        slot
        for forecast in subscriber.payloads("forecast")
        for slot in forecast["slots"]
        if slot["start"] >= forecast["issued_at"]
    ]
    said_wh = pytest.approx({from_iso(slot["start"]): slot["power_w"] / 4 for slot in slots}, abs=0.01)
    eventually(lambda: dashboard_wh(home) == said_wh)
    measured = {row.start: row.values["power_w"] / 4 for row in series.between(now - DAY, now)}
    assert {start: dashboard_wh(home)[start] for start in measured} != pytest.approx(measured, abs=1)

    home.close()
    home.start()
    assert dashboard_wh(home) == said_wh
    assert (home("entry", "reload", entry_id), dashboard_wh(home)) == ("loaded", said_wh)
    assert (home("entry", "unload", entry_id), dashboard_wh(home)) == ("not_loaded", {})
    assert (home("entry", "setup", entry_id), dashboard_wh(home)) == ("loaded", said_wh)
    assert our_warnings(home) == []

    for payload in (b"", b"\xff", b"[]", b'{"issued_at": 1, "slots": null}'):
        subscriber.publish(FORECAST, payload, retain=True)
    (warning,) = eventually(lambda: our_warnings(home))
    assert f"Ignored the message on {FORECAST}" in warning
    assert dashboard_wh(home) == said_wh
    assert home("entry", "remove", entry_id) is None
    assert not list(home.folder.glob(".storage/sunahead*"))


def test_the_config_flow_refuses_wildcards_and_repeats(home):
    assert home("add", "sunahead", {"site": "#", "prefix": "a/+"}) == {
        "site": "invalid_site",
        "prefix": "invalid_prefix",
    }
    add_to_dashboard(home)
    assert dashboard_wh(home) == {}
    assert home("add", "sunahead", {"site": " roof", "prefix": "sunahead"}) == "already_configured"
    assert our_warnings(home) == []


@pytest.mark.parametrize(
    ("old", "new", "gone"),
    [("[mqtt]", "[consumers]\nhome_assistant = false\n[mqtt]", "tomorrow"), ("days = 3", "days = 2", "day_3")],
    ids=["home_assistant", "a day"],
)
def test_switching_off_logs_nothing(tmp_path, broker, subscriber, home, old, new, gone):
    entity_id = f"{SENSOR}energy_production_{gone}"
    with real_agent(tmp_path, broker, subscriber) as agent:
        eventually(lambda: state_of(home, entity_id) not in (None, "unavailable", "unknown"))
        agent.config.path.write_text(agent.config.path.read_text().replace(old, new))
        agent.send_signal(signal.SIGHUP)
        eventually(lambda: "" in subscriber.texts(f"ha/{gone}") and state_of(home, entity_id) is None)
        assert (DISCOVERY in retained(broker)) == (gone == "day_3")
        assert our_warnings(home) == []


@pytest.mark.parametrize(
    ("source", "key", "bias"), [("mqtt", "pv_power_forecast", 0), ("http", "pv_power_forecast_p10", 1)]
)
def test_emhass_plans_with_our_values_or_not_at_all(tmp_path, broker, subscriber, source, key, bias):
    (folder := tmp_path / "emhass").mkdir()
    with emhass(folder, int(time.time()), weather_forecast_pv_quantile_bias=bias) as port:
        with real_agent(tmp_path, broker, subscriber) as agent:
            ports = {"broker_port": broker.port, "web_port": agent.config.web.port, "emhass_port": port}
            assert emhass_recipe(source, **ports) == 0
            stop(agent)
        sent_w = {from_iso(start): watts for start, watts in json.loads(subscriber.texts("emhass")[-1])[key].items()}
        planned_w = planned_pv_w(folder)
        quarters_w = {start: [sent_w[at] for at in (start, start + 900) if at in sent_w] for start in planned_w}
        assert planned_w == pytest.approx({start: sum(each) / len(each) for start, each in quarters_w.items()})
        assert max(planned_w.values()) > 0

        (folder / "opt_res_latest.csv").unlink()
        subscriber.publish("sunahead/roof/emhass", b"", retain=True)
        assert emhass_recipe(source, **ports) != 0
        assert not (folder / "opt_res_latest.csv").exists()
