import json
import re
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from unittest.mock import ANY
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from jinja2 import Template
from paho.mqtt.client import topic_matches_sub

from sunahead.agent.service import Setup
from sunahead.base.quantities import QUANTITIES
from sunahead.base.series import Reading
from sunahead.base.times import DAY, HOUR, STEP_MINUTES, from_iso, iso
from sunahead.commands.main import main
from sunahead.forecast.resample import PowerCurve
from sunahead.outputs.consumers import home_assistant, solcast
from sunahead.outputs.consumers.catalogue import CONSUMERS
from sunahead.outputs.status import Status
from support.brokers import Broker, Subscriber
from support.consumers import DISCOVERY, ObservedAgent, observed_agent, retained, schema
from support.needs import ROOT, TIMEOUT_SECONDS, eventually
from support.sites import SITE, configured

NOON = "2026-06-01T12:00"
HA_TOPICS = {DISCOVERY, *(f"sunahead/roof/ha/{name}" for name in ("state", "measured", "today", "tomorrow"))}
DAYS = ("today", "tomorrow", "day_3", "day_4", "day_5", "day_6", "day_7")
WEEK = ("[forecast]\n", "[forecast]\ndays = 7\n")
ALL_OFF = "[consumers]\n" + "".join(f"{name} = false\n" for name in CONSUMERS) + "[[device]]"
OWN_TOPICS_ONLY = "topic readwrite sunahead/#\ntopic read homeassistant/#\n"


def predbat_factor(day):
    """What it divides every day's values by. Half hours in kW need 2."""
    listed, state = round(sum(p["pv_estimate"] for p in day["detailedForecast"]), 2), round(day["estimate"], 2)
    return round(listed / state, 1) if listed and state else 1


def check_days(seen, zone, hours):
    entities, forecast = seen.entities(), seen.last("forecast")
    issued = datetime.fromisoformat(forecast["issued_at"]).astimezone(ZoneInfo(zone))
    assert len(forecast["days"]) == len(hours)
    assert [day["kwh"] for day in forecast["days"][:2]] == [forecast["today_kwh"], forecast["tomorrow_kwh"]]
    for later, (name, energy) in enumerate(zip(DAYS, forecast["days"], strict=False)):
        day = entities[f"energy_production_{name} attributes"]
        periods = day["detailedForecast"]
        starts = [datetime.strptime(period["period_start"], "%Y-%m-%dT%H:%M:%S%z") for period in periods]
        assert len(starts) == 2 * hours[later]
        assert {b - a for a, b in pairwise(starts)} == {timedelta(minutes=30)}
        assert {start.date() for start in starts} == {issued.date() + timedelta(days=later)}
        assert all(start.utcoffset() == start.astimezone(issued.tzinfo).utcoffset() for start in starts)
        assert all(0 <= p["pv_estimate10"] <= p["pv_estimate"] <= p["pv_estimate90"] <= 5 for p in periods)
        assert float(entities[f"energy_production_{name}"]) == pytest.approx(energy["kwh"], abs=0.002)
        assert day["date"] == energy["date"] == starts[0].date().isoformat()
        assert 0 <= energy["p10_kwh"] <= energy["kwh"] <= energy["p90_kwh"]
        assert [day["p10_kwh"], day["p90_kwh"]] == pytest.approx([energy["p10_kwh"], energy["p90_kwh"]], abs=0.002)
        assert day["p10_kwh"] <= day["estimate"] <= day["p90_kwh"]
        assert day["estimate"] > 1
        assert predbat_factor(day) == 2
        assert len(seen.sent(f"ha/{name}")[-1]) < 6 * 1024
    end = max(starts[-1] + timedelta(minutes=30), issued.astimezone(UTC) + timedelta(days=1)).timestamp()
    assert from_iso(forecast["slots"][-1]["start"]) < end <= from_iso(forecast["slots"][-1]["end"])


def check_quarters(seen):
    forecast, rates, watts = seen.last("forecast"), seen.last("evcc"), seen.last("emhass")["pv_power_forecast"]
    issued, edges = from_iso(forecast["issued_at"]), [from_iso(rate["start"]) for rate in rates]
    assert edges == list(range(issued // 900 * 900, edges[-1] + 1, 900))
    assert [rate["end"] for rate in rates[:-1]] == [rate["start"] for rate in rates[1:]]
    assert watts == {rate["start"].replace("Z", "+00:00"): rate["value"] for rate in rates}
    assert rates[-1]["value"] == 0
    p10_w = seen.last("emhass")["pv_power_forecast_p10"]
    assert p10_w.keys() == watts.keys()
    assert all(0 <= p10_w[start] <= watts[start] for start in watts)
    assert 0 < sum(p10_w.values()) < sum(watts.values())
    assert edges[-1] + 900 >= max(issued + DAY, from_iso(forecast["slots"][-1]["end"]))

    by_minute = {
        minute: slot["power_w"]
        for slot in forecast["slots"]
        for minute in range(from_iso(slot["start"]), from_iso(slot["end"]), 60)
    }
    means = [np.mean([by_minute.get(start + 60 * n, 0) for n in range(15)]) for start in edges[1:]]
    assert [rate["value"] for rate in rates[1:]] == pytest.approx(means, abs=0.6)


@pytest.mark.parametrize(
    ("zone", "position", "now", "hours"),
    [
        ("Europe/London", (50.33, -4.03), "2026-03-29T11:12", (23, 24)),
        ("Europe/London", (50.33, -4.03), "2026-03-28T23:52", (24, 23)),
        ("Europe/London", (50.33, -4.03), "2026-10-25T18:20", (25, 24)),
        ("Europe/London", (50.33, -4.03), "2026-10-23T23:00", (24, 25)),
        ("Asia/Kolkata", (19.1, 72.9), "2026-04-01T18:31", (24, 24)),
        ("Asia/Kathmandu", (27.7, 85.3), "2026-04-01T06:07", (24, 24)),
        ("Australia/Lord_Howe", (-31.5, 159.1), "2026-04-05T01:00", (24.5, 24)),
        ("America/Santiago", (-33.4, -70.7), "2026-09-05T15:00", (24, 23)),
        ("Europe/London", (50.33, -4.03), "2026-03-23T09:00", (24, 24, 24, 24, 24, 24, 23)),
        ("Europe/London", (50.33, -4.03), "2026-10-22T23:00", (24, 24, 25, 24, 24, 24, 24)),
        ("Australia/Adelaide", (-34.9, 138.6), "2026-04-02T02:10", (24, 24, 24, 25, 24)),
        ("Asia/Kathmandu", (27.7, 85.3), "2026-04-01T18:14", (24, 24, 24)),
    ],
)
def test_days_are_whole_at_every_step_in_any_zone(tmp_path, broker, zone, position, now, hours):
    with observed_agent(tmp_path, broker, now) as seen:
        changes = [("Europe/London", zone), ("50.33", str(position[0])), ("-4.03", str(position[1]))]
        changes.append(("[forecast]\n", f"[forecast]\ndays = {len(hours)}\nstep_minutes = 0\n"))
        for before, step in pairwise((0, *STEP_MINUTES)):
            seen.restart(*changes, (f"step_minutes = {before}\n", f"step_minutes = {step}\n"))
            changes = []
            check_days(seen, zone, hours)
            check_quarters(seen)


def test_a_day_as_home_assistant_sees_it(tmp_path, broker):
    with observed_agent(tmp_path, broker, "2026-10-25T07:00", average=900) as seen:
        assert seen.entities()["power_w"] == "None"
        seen.stepped.run(20)
        seen.stepped.drain()
        entities, forecast = seen.settle().entities(), seen.last("forecast")
        slots, readings = forecast["slots"], seen.subscriber.payloads("readings")
        assert float(entities["power_w"]) == readings[-1]["power_w"] > 0
        assert float(entities["energy_measured_today"]) == pytest.approx(
            sum(r["power_w"] for r in readings) / 4000, 1e-3
        )
        for key, slot in {
            "now": 0,
            "next_15minutes": 1,
            "next_30minutes": 2,
            "next_hour": 4,
            "next_24hours": 96,
        }.items():
            assert float(entities[f"power_production_{key}"]) == pytest.approx(slots[slot]["power_w"], abs=0.6)
        assert float(entities["power_production_now_p90"]) == pytest.approx(slots[0]["p90_w"], abs=0.6)
        for key, hour in (("energy_current_hour", slots[:4]), ("energy_next_hour", slots[4:8])):
            assert float(entities[key]) == pytest.approx(sum(slot["power_w"] for slot in hour) / 4000, abs=0.001)
        peak = max(slots[48:], key=lambda slot: slot["power_w"])
        assert entities["power_highest_peak_time_tomorrow"] == peak["start"]
        assert (entities["device_logger"], entities["readings"]) == ("ok", "fresh")

        seen.stepped.run(28)
        after_sunset = seen.settle().entities()
        assert float(after_sunset["energy_production_today_remaining"]) == 0
        assert float(after_sunset["energy_production_today"]) == pytest.approx(
            float(after_sunset["energy_measured_today"]), abs=0.002
        )
        check_days(seen, "Europe/London", (25, 24))
        check_quarters(seen)
        assert len(seen.sent(DISCOVERY)) == 1

        for name in ("forecast", "status", "readings"):
            for payload in seen.subscriber.payloads(name)[::6]:
                schema(name).validate(payload)


def test_a_silent_device_is_a_problem_and_its_values_are_unknown(tmp_path, broker):
    with observed_agent(tmp_path, broker, NOON, issue=300) as seen:
        seen.stepped.run(1)
        entities = seen.settle().entities()
        assert (entities["problem"], entities["alerts"], entities["ghi_wm2"]) == ("OFF", "ok", "0.0")
        seen.stepped.run(3, silent=True)
        entities = seen.settle().entities()
        assert (entities["problem"], entities["device_logger"], entities["power_w"]) == ("ON", "silent", "None")
        assert "device_silent" in entities["alerts"]
        assert "logger: silent" in entities["problem attributes"]["alerts"]


def test_accuracy_many_alerts_and_a_sensor_that_turns_up(tmp_path, broker):
    with observed_agent(tmp_path, broker, NOON) as seen:
        scores = {"slots": 310, "rmse_pct": 6.1, "bias_pct": 0.2, "skill_persistence_pct": None, "coverage_pct": 80.1}
        status = seen.last("status") | {
            "alerts": [{"name": f"output_low_{n}", "text": '"{{ é' * 500} for n in range(100)],
            "accuracy": {"days": 7, "horizons": [{"horizon_minutes": 60, **scores}]},
            "learning": {"state": "set_aside", "days": 12},
        }
        schema("status").validate(status)
        agent, now = seen.stepped.agent, seen.stepped.clock.now()
        agent._consumers.publish(agent._forecaster.issue(now, 900, 300), Status.parse(json.dumps(status)), {})
        seen.stepped.clock.true_time += 60
        agent._consumers.update(60, Reading(now, now + 60, {"temp_air_c": 18.5, "curtailed": 1.0}))
        entities = seen.settle().entities()
    assert [entities[f"{name}_next_hour"] for name in ("error", "skill", "coverage")] == ["6.1", "None", "80.1"]
    assert (entities["learning"], entities["temp_air_c"], len(entities["alerts"])) == ("set_aside", "18.5", 255)
    assert len(json.dumps(entities["problem attributes"])) < 16384


@pytest.mark.parametrize(("hours_later", "state"), [(0, "online"), (58, "online"), (60, "offline")])
def test_the_curves_last_without_the_agent_until_the_last_day_is_over(tmp_path, broker, hours_later, state):
    with observed_agent(tmp_path, broker, "2026-06-01T12:00") as seen:
        seen.restart(("[forecast]", "[forecast]\ndays = 3"))
        components = seen.last(DISCOVERY)["components"]
        lasting = {key: each for key, each in components.items() if "availability_topic" in each}
        assert list(lasting) == [f"energy_production_{name}" for name in DAYS[:3]]
        now = datetime.fromtimestamp(seen.stepped.clock.now() + hours_later * HOUR, UTC)
        for each in lasting.values():
            payload = {"value": "{...}", "value_json": seen.last(each["availability_topic"])}
            assert (
                Template(each["availability_template"]).render(payload, now=lambda: now, as_timestamp=from_iso) == state
            )
            assert each["expire_after"] > 3 * DAY


def test_the_device_follows_home_assistants_rules(tmp_path):
    device = '[[device]]\nname = "{}"\nport = "{}"\nfields = {{ power_w = "P" }}\n'
    names = ("a b", "a_b", "дом", "дач", "'}}")
    config = configured(tmp_path, "".join(device.format(name, n) for n, name in enumerate(names)))
    components = home_assistant.discovery(config.consumers, names, QUANTITIES)["components"]
    assert components.keys() > set(QUANTITIES)
    assert len({c["unique_id"] for c in components.values() if c["name"].startswith("Device ")}) == len(names)
    for key, component in components.items():
        assert re.fullmatch(r"[\w-]+", key, re.ASCII)
        assert re.fullmatch(rf"{component['platform']}\.[a-z0-9]+(_[a-z0-9]+)*", component["default_entity_id"])
        by_class = {
            "energy": (None, "total_increasing"),
            "timestamp": (None,),
            "wind_direction": ("measurement_angle",),
        }
        allowed = by_class.get(component.get("device_class"))
        assert component.get("state_class") in (allowed or (None, "measurement"))

    simulated = replace(config, broker=replace(config.broker, prefix="home/pv ü"))
    assert re.fullmatch(
        r"homeassistant/device/[\w-]+/config", home_assistant.discovery_topic(simulated.consumers), re.ASCII
    )
    assert (
        home_assistant.discovery_topic(simulated.consumers)
        != home_assistant.discovery_topic(config.consumers)
        == DISCOVERY
    )


@pytest.mark.parametrize("kwh", [0, 0.002, 0.006, 0.014, 0.045, 0.126, 0.499, 0.505])
def test_a_dark_day_does_not_make_predbat_misjudge_tomorrow(kwh):
    midnight, shape = from_iso("2026-01-10"), np.sin(np.linspace(0, np.pi, 8))
    watts = np.zeros(48)
    watts[8:16], watts[32:40] = 1000 * kwh * shape / shape.sum(), 2000 * shape
    curve = PowerCurve(midnight + HOUR * np.arange(49), np.array([watts] * 3))
    day = solcast.payload(SITE, solcast.today(SITE, curve, midnight + 18 * HOUR))
    assert predbat_factor(day) == 2
    assert day["estimate"] == pytest.approx(kwh, abs=0.01)


def test_curves_are_not_sent_with_every_forecast(tmp_path, broker):
    with observed_agent(tmp_path, broker, "2026-06-01T00:00", average=60, issue=60) as seen:
        seen.stepped.run(29)
        seen.settle()
        assert len(seen.sent("forecast")) == len(seen.sent("ha/state")) == 30
        assert [len(seen.sent(name)) for name in ("ha/today", "ha/tomorrow", "evcc", "emhass")] == [2, 1, 2, 2]

        seen.stepped.clock.true_time += 11 * HOUR
        seen.stepped.run(26)
        seen.settle()
        assert 3 <= len(seen.sent("ha/today")) - 2 <= 7
        assert seen.last("evcc")[0]["value"] == pytest.approx(seen.last("forecast")["slots"][0]["power_w"], abs=51)


def test_the_birth_message_is_answered_with_the_device_and_then_its_values(tmp_path, broker):
    with observed_agent(tmp_path, broker, NOON) as seen:

        def answer_to(payload):
            seen.subscriber.publish("homeassistant/status", payload)
            eventually(lambda: len(seen.stepped.agent._consumers._discovery._birth_inbox))
            seen.subscriber.messages.clear()
            seen.settle()
            seen.stepped.clock.true_time += 2
            return [m.topic for m in seen.settle().subscriber.messages if m.topic in HA_TOPICS]

        assert answer_to(b"offline") == []
        answer = answer_to(b"online")
        assert (answer[0], sorted(answer)) == (DISCOVERY, sorted(HA_TOPICS))


def test_switching_off_clears_what_the_broker_retains(tmp_path, broker):
    with observed_agent(tmp_path, broker, NOON) as seen:
        before = retained(broker)
        seen.restart(("[[device]]", "[consumers]\nevcc = false\n[[device]]"))
        eventually(lambda: seen.settle().sent("evcc")[-1] == b"")  # the agent must first have found it
        assert before - retained(broker) == {"sunahead/roof/evcc"}
        seen.restart(("[consumers]\nevcc = false\n[[device]]", ALL_OFF))
        eventually(lambda: all(seen.settle().sent(topic)[-1] == b"" for topic in (*HA_TOPICS, "emhass")))
        assert before - retained(broker) == {*HA_TOPICS, "sunahead/roof/evcc", "sunahead/roof/emhass"}
        assert next(m.topic for m in seen.subscriber.messages if m.topic in HA_TOPICS and not m.payload) == DISCOVERY


def reload(seen, change):
    path = seen.stepped.config.path
    path.write_text(path.read_text().replace(*change))
    setup = Setup.read(path)
    seen.stepped.agent.configure(setup.config, setup.models)
    seen.settle()


@pytest.mark.parametrize("apply", [reload, ObservedAgent.restart])
def test_days_that_go_are_removed_from_home_assistant_and_then_cleared(tmp_path, broker, apply):
    gone = {f"sunahead/roof/ha/{name}": f"energy_production_{name}" for name in DAYS[3:]}
    with observed_agent(tmp_path, broker, NOON) as seen:
        two_days = seen.last(DISCOVERY)["components"]
        apply(seen, WEEK)
        week, before = seen.last(DISCOVERY)["components"], retained(broker)
        lifetime = {"availability_template": ANY, "expire_after": ANY}  # a curve lasts as long as the whole forecast
        longer = {key: each | lifetime if "expire_after" in each else each for key, each in two_days.items()}
        assert {key: week[key] for key in two_days} == longer
        assert week["energy_production_day_7"]["default_entity_id"] == "sensor.sunahead_roof_energy_production_day_7"

        apply(seen, ("days = 7", "days = 3"))
        eventually(lambda: all(seen.settle().sent(topic)[-1] == b"" for topic in gone))
        assert before - retained(broker) == gone.keys()
        assert week.keys() - seen.last(DISCOVERY)["components"].keys() == set(gone.values())
        removed = set()
        for message in seen.subscriber.messages:
            if message.topic == DISCOVERY:
                components = json.loads(message.payload)["components"]
                removed |= {key for key, component in components.items() if component == {"platform": "sensor"}}
            elif message.topic in gone and not message.payload:
                assert gone[message.topic] in removed
        assert removed == set(gone.values())

        apply(seen, ("days = 3", "days = 7"))
        check_days(seen.settle(), "Europe/London", [24] * 7)
        assert retained(broker) == before


def test_days_that_go_while_the_broker_is_away_are_removed_when_it_is_back(tmp_path, broker):
    with observed_agent(tmp_path, broker, NOON) as seen:
        stepped = seen.restart(WEEK).stepped
        broker.stop()
        eventually(lambda: not stepped.connection.online.is_set())
        setup = Setup.read(stepped.config.path)
        stepped.agent.configure(replace(setup.config, forecast_days=6), setup.models)
        stepped.agent.step()
        stepped.agent.step()
        broker.start()
        with Subscriber(broker.port) as late:
            eventually(lambda: stepped.agent.step() or b"" in [message.payload for message in late.on("ha/day_7")])
            announced = [payload["components"].get("energy_production_day_7") for payload in late.payloads("config")]
    assert announced[-2:] == [{"platform": "sensor"}, None]


def guarded(folder, rules):
    (acl := folder / "acl").write_text(rules)
    return Broker(folder, f"allow_anonymous true\nacl_file {acl}")


def test_a_refused_discovery_topic_is_named_and_the_rest_goes_on(tmp_path, sunahead, capsys):
    with guarded(tmp_path, OWN_TOPICS_ONLY) as broker, observed_agent(tmp_path, broker, NOON, issue=300) as seen:
        seen.stepped.run(3)
        seen.stepped.drain()
        seen.settle()
        assert len(seen.sent("readings")) == 3
        assert retained(broker) > {"sunahead/roof/forecast", "sunahead/roof/evcc", "sunahead/roof/emhass"}
        alerts = {alert["name"]: alert["text"] for alert in seen.last("status")["alerts"]}
        assert f"refuses {DISCOVERY}" in alerts["mqtt_problem"]
        assert "access rules" in alerts["mqtt_problem"]
        main(["check", "--config", str(seen.stepped.config.path)])
        assert re.search(f"running agent last reported: .*refuses {DISCOVERY}", capsys.readouterr().out)
        assert f"refuses {DISCOVERY}" in sunahead("ha-remove", "--config", seen.stepped.config.path, status=1)

        seen.restart(("[[device]]", ALL_OFF)).stepped.run(1)
        assert seen.settle().last("status")["mqtt"]["problem"] is None


def test_the_documented_access_rules_are_enough_and_the_device_can_be_removed(tmp_path, sunahead):
    rules = re.findall(r"^    (topic .*\n)", (ROOT / "docs" / "mqtt.md").read_text(), re.MULTILINE)
    with guarded(tmp_path, "".join(rules)) as broker:
        with observed_agent(tmp_path, broker, NOON) as seen:
            assert seen.restart(WEEK).stepped.connection.refused == 0
        before, path = retained(broker), seen.stepped.config.path
        assert "home_assistant = false" in sunahead("ha-remove", "--config", path)
        assert before - retained(broker) == HA_TOPICS | {f"sunahead/roof/ha/{name}" for name in DAYS}
    assert "cannot connect" in sunahead("ha-remove", "--config", path, status=1)


def test_a_consumer_that_is_off_needs_no_access_rule(tmp_path):
    rules = "topic readwrite #\ntopic deny sunahead/roof/evcc\n"
    off = "[consumers]\nevcc = false"
    with guarded(tmp_path, rules) as broker, observed_agent(tmp_path, broker, NOON, more=off) as seen:
        assert seen.stepped.connection.refused == 0


def test_the_manual_and_the_example_config_name_every_consumer_and_feed():
    rules = re.findall(r"^pattern write sunahead/%u/(.*)", (ROOT / "docs" / "mqtt.md").read_text(), re.MULTILINE)
    for name, feeds in CONSUMERS.items():
        assert f"`{name}`" in (ROOT / "docs" / "config.md").read_text()
        assert f"{name} = " in (ROOT / "config.example.toml").read_text()
        for feed in feeds:
            assert any(topic_matches_sub(rule, feed.topic) for rule in rules), feed.topic


def test_the_predbat_recipe_names_sensors_that_exist(tmp_path):
    recipe = re.findall(r"^  pv_forecast_\w+: (.*)", (ROOT / "docs" / "consumers.md").read_text(), re.MULTILINE)
    components = home_assistant.discovery(configured(tmp_path).consumers, (), (), days=4)["components"]
    assert recipe == [components[f"energy_production_{name}"]["default_entity_id"] for name in DAYS[:4]]


def test_the_python_recipe_runs(tmp_path, broker):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "consumers.md").read_text(), re.DOTALL)[1]
    with observed_agent(tmp_path, broker, NOON) as seen:
        command = [sys.executable, "-c", code.replace("1883", str(broker.port))]
        lines = subprocess.check_output(command, text=True, timeout=TIMEOUT_SECONDS).splitlines()
        forecast = seen.last("forecast")
    assert len(code.splitlines()) <= 10
    assert f"tomorrow {forecast['tomorrow_kwh']} kWh" in lines[0]
    assert lines[1].startswith(f"{NOON}:00Z {forecast['slots'][0]['power_w']} W")


def test_a_new_weather_forecast_reaches_the_consumers_at_once_and_so_does_its_refusal(tmp_path, broker):
    def published(entries, is_done):
        seen.subscriber.publish("sunahead/roof/weather/set", json.dumps(entries))
        eventually(lambda: is_done(seen.settle()))

    def hours(ghi_wm2):
        return [{"start": iso(from_iso(NOON) + hour * 3600), "ghi_wm2": ghi_wm2} for hour in range(48)]

    with observed_agent(tmp_path, broker, NOON) as seen:
        published(hours(500), lambda seen: seen.last("forecast")["basis"]["outside_forecast"] == "used")
        bright_kwh = seen.last("ha/tomorrow")["estimate"]
        seen.stepped.run(1)
        published(hours(40), lambda seen: seen.last("forecast")["tomorrow_kwh"] < bright_kwh / 2)
        assert seen.last("ha/tomorrow")["estimate"] == pytest.approx(seen.last("forecast")["tomorrow_kwh"], abs=0.01)
        published([{"start": iso(from_iso(NOON))}], lambda seen: seen.last("status")["outside_forecast"]["problem"])
