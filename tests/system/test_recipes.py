"""Each recipe in docs/mqtt-sources.md, taken from the page and run through the real agent.

Topics and payloads are written out here as their sources send them, so that they check the page.
"""

import json
import re
import shlex
from contextlib import closing

import pytest

from sunahead_trainer.simulation.broker import HOST
from support.brokers import Broker, Subscriber
from support.installations import Installation, Wire, on_topic
from support.needs import ROOT, eventually

PAGE = (ROOT / "docs/mqtt-sources.md").read_text()
RETAINED = True
SENSOR = "homeassistant/sensor/pv_power/state"
SHELLY = "shellyplus1pm-a8032ab12345"
VENUS_POWER = "N/c0619ab12345/system/0/Dc/Pv/Power"
VENUS_KEEPALIVE = "R/c0619ab12345/keepalive"


def blocks(language):
    """The page's code blocks in a language, each with its section's heading."""
    sections = [section.partition("\n") for section in PAGE.split("\n## ")]
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    return [(heading, block) for heading, _, text in sections for block in pattern.findall(text)]


def recipe(heading, sends=None):
    return Wire("mqtt", (dict(blocks("toml"))[heading],), sends=sends or {})


def tasmota(power):
    energy = {"TotalStartTime": "2026-01-05T10:12:44", "Total": 312.4, "Today": 1.9, "Power": power, "Voltage": 238}
    return "tele/pv/SENSOR", json.dumps({"Time": "2026-06-01T13:00:00", "ENERGY": energy})


def shelly(**changed):
    params = {"ts": 1780315200.41, "switch:0": {"id": 0, **changed}}
    event = {"src": SHELLY, "dst": f"{SHELLY}/events", "method": "NotifyStatus", "params": params}
    return f"{SHELLY}/events/rpc", json.dumps(event)


def power(*watts):
    return [{} if each is None else {"power_w": each} for each in watts]


ECOWITT = {"tempin": 71.2, "baromrel": 29.92, "temp": 68.0, "humidity": 55, "windspeed": 10.0, "solarradiation": 742.3}
WEEWX = {"dateTime": "1780315200.0", "usUnits": "1.0", "outTemp_F": "68.0", "radiation_Wpm2": "742.3", "UV": "5.1"}
# Each recipe's messages by the second, and the right values for each minute.
RECIPES = {
    "Home Assistant": (
        {-1: (SENSOR, "4.1", RETAINED), 60: (SENSOR, "2.75", RETAINED), 600: (SENSOR, "unavailable", RETAINED)},
        power(None, *[2750] * 9, None),
    ),
    "OpenDTU": (
        {
            -1: ("solar/ac/power", "1800.0", RETAINED),
            0: ("solar/ac/power", "600.0", RETAINED),
            45: ("solar/ac/power", "650.0", RETAINED),
        },
        power(612.5),
    ),
    "Ahoy": ({0: ("inverter/total/P_AC", "431.7")}, power(431.7, 431.7, None)),
    "Tasmota": ({0: tasmota(480), 300: tasmota(520)}, power(480, 480, 480, 480, 480, 520)),
    "Shelly": ({5: shelly(apower=-612.4, current=2.57), 60: shelly(aenergy={"total": 5120.3})}, power(612.4, 612.4)),
    "Venus": (
        {
            0: (VENUS_POWER, '{"value": 936}'),
            60: (VENUS_POWER, '{"value": null}'),
            120: (VENUS_POWER, '{"value": 940.5}'),
            180: (VENUS_POWER, ""),
        },
        power(936, None, 940.5, None),
    ),
    "Ecowitt": ({5: ("ecowitt", json.dumps(ECOWITT))}, [{"ghi_wm2": 742.3, "temp_air_c": 20, "wind_speed_ms": 4.47}]),
    "WeeWX": ({5: ("weather/loop", json.dumps(WEEWX))}, [{"ghi_wm2": 742.3, "temp_air_c": 20}]),
}


@pytest.fixture
def read(tmp_path, shared_broker):
    def run(*wires, minutes=1):
        with closing(Installation(tmp_path, shared_broker, *wires)) as installation:
            readings = installation.run(minutes)
            assert not installation.faults()
        return readings

    return run


def test_every_recipe_on_the_page_has_a_case():
    assert [heading for heading, _ in blocks("toml")] == [*RECIPES, "Curtailment"]


@pytest.mark.parametrize("heading", RECIPES)
def test_a_recipe_reads_its_source(read, heading):
    sends, right = RECIPES[heading]
    readings = read(recipe(heading, sends), minutes=len(right))
    assert readings == [pytest.approx(values, abs=0.01) for values in right]


def test_the_init_line_for_home_assistant_writes_a_device_that_reads_kilowatts(read, sunahead, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = re.search(r"^    sunahead (init .*)", PAGE.replace("\\\n", ""), re.MULTILINE)[1]
    sunahead(*shlex.split(line.replace("HOST", HOST)))
    device = re.search(r"^\[\[device]]\n(?:\w.*\n)+", (tmp_path / "roof.toml").read_text(), re.MULTILINE)[0]
    assert read(Wire("mqtt", (device,), sends={5: (SENSOR, "2.75", RETAINED)})) == power(2750)


def test_a_home_automation_marks_curtailment_until_it_stops_publishing(read):
    words = {0: "off", 60: "on", 120: "1"}
    automation = recipe("Curtailment", {second: ("home/pv/curtailed", word) for second, word in words.items()})
    inverter = on_topic("inverter", 'quantity = "power_w"\nhold_seconds = 3600', {0: "1500"})
    readings = read(inverter, automation, minutes=10)
    assert [reading.get("curtailed") for reading in readings] == [None, 1, 1, 1, 1, None, None, None, None, None]
    assert {reading["power_w"] for reading in readings} == {1500}


def test_tasmotas_first_channel_is_read_as_the_page_says(read):
    key = re.search(r"the first is `(.+?)`", PAGE)[1]
    topic, payload = tasmota([480, 35])
    assert read(on_topic(topic, f'fields = {{ power_w = "{key}" }}', {5: payload})) == power(480)


def test_an_ecowitt_gateways_own_upload_is_read_as_keys_and_values(read):
    upload = "PASSKEY=0A1B&stationtype=GW1100A_V2.1.4&dateutc=2026-06-01+12:00:00&tempf=68.0&solarradiation=742.30&uv=5"
    keys = 'format = "keyvalue"\nfields = { ghi_wm2 = "solarradiation" }'
    assert read(on_topic("gateway", keys, {5: upload})) == [{"ghi_wm2": 742.3}]


def test_venus_gets_a_keepalive_twice_a_minute(tmp_path, shared_broker):
    with (
        Subscriber(shared_broker.port, VENUS_KEEPALIVE) as gx,
        closing(Installation(tmp_path, shared_broker, recipe("Venus"))) as installation,
    ):
        installation.run(1)
        gx.publish(VENUS_KEEPALIVE, "end")
        eventually(lambda: "end" in gx.texts(VENUS_KEEPALIVE))
        assert gx.texts(VENUS_KEEPALIVE) == ["", "", "", "end"]  # at 0, 30 and 60 s


def test_the_bridge_carries_venus_both_ways(tmp_path, broker):
    """`broker` plays the GX's own."""
    bridge, count = re.subn(r"address \S+", f"address {HOST}:{broker.port}", dict(blocks("conf"))["Venus"])
    assert count == 1
    (folder := tmp_path / "site").mkdir()
    with (
        Subscriber(broker.port, VENUS_KEEPALIVE) as gx,
        Broker(folder, f"allow_anonymous true\n{bridge}") as site_broker,
        Subscriber(site_broker.port, VENUS_POWER) as at_site,
    ):
        eventually(lambda: gx.publish(VENUS_POWER, '{"value": null}') or at_site.messages)  # until the bridge is up
        with closing(Installation(folder, site_broker, recipe("Venus"))) as installation:
            installation.run(1)
            eventually(lambda: gx.messages)
            gx.publish(VENUS_POWER, '{"value": 936}')
            eventually(lambda: '{"value": 936}' in at_site.texts(VENUS_POWER))
            installation.publish("anything")  # which returns once the agent has all that went before
            assert installation.run(1) == power(None, 936)
