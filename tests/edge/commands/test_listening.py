"""`probe` and `check` on devices that are on the network or on the broker."""

import json
import re
import time
from contextlib import closing

import pytest

from sunahead.base.times import DAY
from sunahead.commands.listening.listener import Listener
from sunahead.commands.listening.payloads import list_numbers, payload_text
from sunahead.commands.main import main
from sunahead.sources.topics import MAX_MESSAGE_BYTES
from support.brokers import Subscriber, reserve_port
from support.devices import pack_registers
from support.modbus_tcp import TcpDevice
from support.needs import TIMEOUT_SECONDS

NOON, MIDNIGHT = 12, 0
HUAWEI = pack_registers(32064, "i", 4200) | pack_registers(32080, "i", 640)
BARE = 'protocol = "mqtt"\ntopic = "pv"\nquantity = "power_w"'
TASMOTA = 'protocol = "mqtt"\ntopic = "pv"\nfields = { power_w = "ENERGY.Power" }'


def modbus(url, profile="huawei-hybrid", more=""):
    return f'protocol = "modbus"\nport = "{url}"\nprofile = "{profile}"\nconnect_pause_seconds = 0\n{more}'


@pytest.fixture
def configure(tmp_path, broker):
    """Writes a config with devices a, b and so on, at a place on the equator where it is now this hour."""

    def write(*devices, hour=NOON):
        longitude = (360 * (hour / 24 - time.time() % DAY / DAY) + 180) % 360 - 180
        text = f'[site]\nid = "roof"\nlatitude = 0\nlongitude = {longitude}\ntimezone = "UTC"\ncapacity_w = 5000\n'
        text += f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}\n'
        text += "".join(f'[[device]]\nname = "{chr(97 + n)}"\n{device}\n' for n, device in enumerate(devices))
        (path := tmp_path / "c.toml").write_text(text)
        return path

    return write


@pytest.fixture
def publisher(broker):
    with Subscriber(broker.port, "unused") as client:
        yield client


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs `probe` or `check`, whose listening ends once `until(probes)` holds. Returns its status and output."""
    news = Listener.news

    def run(name, path, until=lambda probes: False):
        def news_until(listener, seconds):
            for each in news(listener, seconds):
                yield each
                if until(listener.probes):
                    return

        monkeypatch.setattr(Listener, "news", news_until)
        flags = ["--only", "devices"] if name == "check" else []
        status = main([name, "--config", str(path), "--seconds", str(TIMEOUT_SECONDS), *flags])
        return status, capsys.readouterr().out

    return run


def has_fault(probes):
    return any(probe.findings.checker.last_fault for probe in probes.values())


def has_values(probes):
    return probes["a"].findings.values


def is_open(probes):
    return probes["a"].source.is_open


def says(text):
    return lambda probes: text in probes["a"].result.text


def test_probe_shows_a_state_that_follows_the_values(configure, command):
    with TcpDevice({0: HUAWEI | {32089: 0x0201}}) as device:
        status, output = command("probe", configure(modbus(device.url, more="unit = 0")), says("limited"))
    assert status == 0
    assert f"a  {device.url}, unit 0\n" in output
    assert re.search(r":\d\d  a  power_w 4200.0 \(output limited\)\n", output)
    assert output.endswith("a  ok      power_w 4200.0 (output limited)\n")


def test_a_refused_state_is_no_failure_and_power_after_dark_is_questioned(configure, command):
    with TcpDevice({1: HUAWEI}) as device:
        status, output = command("probe", configure(modbus(device.url, "huawei-sun2000"), hour=MIDNIGHT), has_fault)
    assert status == 0
    for note in ("640 W well after dark.*battery.*clock", "it has not said whether", "this profile.*huawei-hybrid"):
        assert re.search(f"a  note    {note}", output)


def test_check_tells_the_faults_of_a_connection_apart(configure, command):
    free_port, reservation = reserve_port()
    with (
        closing(reservation),
        TcpDevice(answer=lambda _: None) as closes,
        TcpDevice() as silent,
        TcpDevice(answer=lambda request: request[:4] + b"\0\3\1\x83\x0b") as gateway,
        TcpDevice({1: HUAWEI | {32089: 0x0200}}) as shared,
    ):
        expected = {
            modbus(f"tcp://127.0.0.1:{free_port}"): "WRONG.*refuses the connection.*switched on",
            modbus(closes.url): "WRONG.*closed the connection.*one client at a time",
            modbus(silent.url, more="timeout_seconds = 0.05"): "WRONG.*no reply.*check the unit.*one client at a time",
            modbus(gateway.url): "WRONG.*exception 11.*check the unit",
            modbus(shared.url, "huawei-sun2000"): "ok.*power_w 640.0\nnote.*use the profile huawei-hybrid",
            modbus(shared.url, more="unit = 2\ntimeout_seconds = 0.05"): "WRONG.*unit 2 gave no reply.*Another unit",
        }

        def all_have_outcomes(probes):
            return all(probe.findings.values or probe.findings.checker.last_fault for probe in probes.values())

        status, output = command("check", configure(*expected), all_have_outcomes)
    assert status == 1
    assert re.fullmatch(".*\n".join([*expected.values(), ""]), output), output


def test_listening_that_ends_early_blames_no_cable(configure, command):
    with TcpDevice() as device:
        path = configure(modbus(device.url).replace("connect_pause_seconds = 0", ""))
        _, output = command("check", path, is_open)
    assert re.search("not due yet.* 2 s of quiet.* 10 s for each reply.*--seconds", output)


def test_check_leaves_a_running_agents_connection_alone(configure, command, publisher):
    statuses = {
        "a": {"state": "silent", "last_fault": "no reply\x1b"},
        "c": {"state": "ok", "samples": 3, "values": {"power_w": 3.2}},
    }
    publisher.publish("sunahead/roof/availability", "online", retain=True)
    publisher.publish(
        "sunahead/roof/status",
        json.dumps({"devices": statuses, "alerts": [{"name": "output_low", "text": "40 %"}]}),
        retain=True,
    )
    with TcpDevice({1: HUAWEI}) as device:
        status, output = command("check", configure(modbus(device.url), modbus(device.url, more="unit = 2"), BARE))
        assert (status, device.connections) == (1, [])
    assert output.splitlines() == [
        "WRONG devices  a: silent, says the running agent; its last fault: no reply?",
        "note  devices  b: the running agent holds its port, but does not read it; reload the agent",
        "ok    devices  c: ok, says the running agent: power_w 3.2",
        "note  devices  c: 3.2 W is tiny by day for 5,000 W; if it is kW, set scale = { power_w = 1000 }",
        "note  devices  output_low, says the running agent: 40 %",
    ]


def test_check_tells_a_silent_topic_from_a_broker_that_is_down(configure, command, broker):
    status, output = command("check", configure(BARE), is_open)
    assert status == 1
    assert re.search("WRONG.*nothing came on pv.*probe --topic.*--seconds", output)
    broker.stop()
    assert re.search("WRONG.*broker 127.0.0.1.*cannot connect", command("check", configure(BARE))[1])


@pytest.mark.parametrize(
    ("device", "payload", "status", "expected"),
    [
        (BARE, "1800", 0, "note .*power_w 1800.0; the agent waits for a live one.*--seconds"),
        (BARE, "1.8", 0, "note .*if it is kW, set scale"),
        (BARE, "unavailable", 1, "WRONG.*power_w is unavailable"),
        (TASMOTA, '{"Power": 480}', 1, "WRONG.*no message had.*numbers at Power = 480"),
    ],
)
def test_check_judges_a_retained_message(configure, command, publisher, device, payload, status, expected):
    publisher.publish("pv", payload, retain=True)
    result = command("check", configure(device), says("retained"))
    assert result[0] == status
    assert re.search(expected, result[1])


@pytest.mark.parametrize(
    ("device", "payload", "hour", "status", "expected"),
    [
        (BARE, "612.5", NOON, 0, r"message: 612.5\n(.*\n)+a  ok      power_w 612.5\n$"),
        (BARE, "-300", NOON, 0, "note .*power_w = -1"),
        (BARE, "5", MIDNIGHT, 0, "ok      power_w 5.0\n$"),
        (BARE, "unavailable", NOON, 1, "FAILED  it says that power_w is unavailable"),
        (BARE, "unavailable", MIDNIGHT, 0, "ok .*unavailable.*sun this low"),
        (BARE, '{"P": 7}', NOON, 1, "FAILED.*use fields.*numbers at P = 7"),
        (BARE, "\x1b[2J", NOON, 1, r"message: \?\[2J"),
        (BARE, "9" * (MAX_MESSAGE_BYTES + 1), NOON, 1, "FAILED.*the limit is"),
        (TASMOTA, '{"V": 230, "ENERGY": {"Powr": 4}}', MIDNIGHT, 1, "FAILED.*numbers at ENERGY.Powr = 4, V = 230"),
        (TASMOTA.replace("}", ', temp_air_c = "T" }'), '{"ENERGY": {"Power": 480}}', NOON, 0, 'note .*had "T"'),
        (TASMOTA.replace("}", ', curtailed = "c" }'), '{"c": true}', NOON, 1, 'FAILED  no message had "ENERGY.Power"'),
        (BARE.replace("power_w", "curtailed"), "off", NOON, 0, "ok      curtailed 0.0\n"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_probe_shows_what_a_topic_carries(configure, command, publisher, device, payload, hour, status, expected):
    def is_heard(probes):
        findings = probes["a"].findings
        if findings.mentioned or findings.checker.empty_samples or findings.checker.last_fault:
            return True
        publisher.publish("pv", payload)
        return False

    result = command("probe", configure(device, hour=hour), is_heard)
    assert result[0] == status
    assert re.search(expected, result[1]), result[1]
    assert "\x1b" not in result[1]


def test_probe_shows_a_retained_message_until_a_live_one_comes(configure, command, publisher):
    def has_live_value(probes):
        if says("retained")(probes):
            publisher.publish("pv", "120")
        return has_values(probes)

    publisher.publish("pv", "1800", retain=True)
    status, output = command("probe", configure(BARE), has_live_value)
    assert (status, output.count("retained: 1800")) == (0, 1)
    assert output.endswith("a  ok      power_w 120.0\n")


def test_a_survey_of_the_broker_is_bounded_and_needs_no_device(configure, publisher, sunahead, monkeypatch):
    monkeypatch.setattr("sunahead.commands.listening.survey.MAX_TOPICS", 3)
    for number in range(5):
        publisher.publish(f"tele/{number}/SENSOR", '{"ENERGY": {"Power": 480}, "x": "' + "y" * 9000 + '"}', retain=True)
    output = sunahead("probe", "--config", configure(), "--topic", "tele/+/#", "--seconds", TIMEOUT_SECONDS)
    assert output.count("retained  tele/") == output.count("numbers at ENERGY.Power = 480") == 3
    assert "narrow the filter" in output
    assert len(output) < 1500


def test_a_survey_says_why_it_found_nothing(configure, sunahead, broker):
    survey = ("probe", "--config", configure(), "--seconds", 0, "--topic")
    for wrong in ("", "a/#/b", "a+", "a\n"):
        assert "is not a topic filter" in sunahead(*survey, wrong, status=2)
    assert 'nothing came on "#"' in sunahead(*survey, "#", status=1)
    broker.stop()
    assert "cannot connect" in sunahead(*survey, "#", status=1)


@pytest.mark.parametrize(
    ("payload", "numbers"),
    [
        (b'{"Time": "2026-06-01T12:00", "on": true, "P": [1, "2.5"], "n": null}', "P.0 = 1, P.1 = 2.5"),
        (b"tempf=70&power=12", "power = 12, tempf = 70"),
        (b'{"\\u001b": 1, "big": 1' + b"0" * 400 + b"}", "? = 1"),
        (b'{"a":' * 5000 + b"1" + b"}" * 5000, ""),
        (b"\xff\xfe", ""),
    ],
    ids=range(5),
)
def test_any_payload_can_be_shown(payload, numbers):
    assert list_numbers(payload) == numbers
    assert payload_text(payload).isprintable()
