import io
import os
import re
import select
import shlex
import socket
import tomllib
from argparse import Namespace
from contextlib import closing
from pathlib import Path

import pytest

from sunahead import __version__
from sunahead.base.site import Array
from sunahead.commands.init import draft, machine, writer
from sunahead.config.file import load_config, parse_config
from sunahead.weather.settings import WeatherSettings
from sunahead_trainer.simulation.devices import Pty
from support.sites import SITE

WHERE = ("--latitude", "50.33", "--longitude", "-4.03", "--timezone", "Europe/London")
FLAGS = (*WHERE, "--capacity-w", "5000")
NO_DEVICE = ("", "5000", "", "", "")  # the answers that WHERE leaves open, up to the roof
WRITTEN = Path("sunahead.toml")


@pytest.fixture(autouse=True)
def adapter(tmp_path, monkeypatch):
    """An empty working folder, on a computer with one USB adapter."""
    monkeypatch.chdir(tmp_path)
    by_id = tmp_path / "by-id"
    by_id.mkdir()
    monkeypatch.setattr(machine, "BY_ID", by_id)
    with closing(Pty(by_id / "usb-rs485")):
        yield by_id / "usb-rs485"


@pytest.fixture
def typing(monkeypatch):
    """Types lines at a real terminal."""
    keyboard, terminal = os.openpty()
    with os.fdopen(terminal) as stdin, os.fdopen(keyboard, "wb", buffering=0) as keys:
        monkeypatch.setattr("sys.stdin", stdin)
        yield lambda *lines: keys.write("".join(f"{line}\n" for line in lines).encode() + b"\x04")


def test_flags_give_a_config_that_passes_the_check(sunahead, broker, adapter, tmp_path):
    output = sunahead("init", "--config", "c.toml", *FLAGS, "--mqtt-host", "127.0.0.1", "--mqtt-port", broker.port)
    assert f"1. {adapter}" in output
    written = load_config(Path("c.toml"))
    assert (written.site, written.storage.directory, written.devices) == (SITE, tmp_path / "roof-data", ())
    assert "takes messages" in sunahead(*shlex.split(re.search(r"sunahead (check .*)", output)[1]))


def test_every_flag_that_is_given_is_an_answer():
    answers = {"latitude": " 50.33 ", "longitude": "-4.03", "timezone": "Europe/London", "capacity_w": "5 kW"}
    writer.run(Namespace(out=WRITTEN, force=False, command="init", id=None, **answers))
    assert load_config(WRITTEN).site == SITE


def test_questions_are_asked_again_until_the_answer_will_do(sunahead, typing, adapter):
    site = ("my roof", "", "", "95", "50,33 N", "4.03w", "Europe/Londn", "Europe/London", "5", "5 kWp", "", "")
    typing(*site, "99", "1", "", "eastron-sdm63", "eastron-sdm630", "2", "")
    output = sunahead("init")
    written = load_config(WRITTEN)
    for complaint in ("used in topics", "-90 to 90", '"Europe/London"', "add the unit", '"99"', "did you mean"):
        assert complaint in output
    assert written.site == SITE
    assert (written.devices[0].port, tomllib.loads(WRITTEN.read_text())["device"][0]["unit"]) == (str(adapter), 2)


def test_a_logger_by_questions_after_some_flags(sunahead, typing):
    typing("", "5000", "", "", "/dev/ttyS9", "line", "csv", "power_w=2, ghi_wm2=1", "power_w=1000", "4800")
    sunahead("init", *WHERE)
    (device,) = load_config(WRITTEN).devices
    assert device.protocol.parser().feed(b"\n640,3.5\n")[0].values == {"power_w": 3500, "ghi_wm2": 640}
    assert device.serial_settings.baud == 4800


def test_a_wrong_answer_about_a_device_costs_only_that_answer(sunahead, typing):
    site = ("", "5000", "broker.local:1884", "")
    typing(*site, "ftp://a", "/dev/ttyS9", "line", "", "", "P", "power_w=P", "power_w=kW", "", "fast", "")
    output = sunahead("init", *WHERE)
    for complaint in ("must be a path", "needs an answer", "as in power_w=P,", "is not a number", "baud must be"):
        assert complaint in output
    written = load_config(WRITTEN)
    assert (written.broker.host, written.broker.port) == ("broker.local", 1884)
    assert (written.devices[0].port, written.devices[0].protocol.fields["power_w"].key) == ("/dev/ttyS9", "P")


def written_device():
    (table,) = tomllib.loads(WRITTEN.read_text())["device"]
    return table


@pytest.mark.parametrize(
    ("flags", "keys"),
    [
        ("--port tcp://127.0.0.1 --profile huawei-hybrid --unit 0", {"protocol": "modbus", "unit": 0}),
        ("--port tcp://127.0.0.1:1502 --protocol sunspec", {"port": "tcp://127.0.0.1:1502"}),
        ("--topic a/b --scale power_w=1000", {"protocol": "mqtt", "quantity": "power_w", "scale": {"power_w": 1000}}),
        ("--topic a/b --quantity ghi_wm2 --hold-seconds 90.5", {"quantity": "ghi_wm2", "hold_seconds": 90.5}),
        ("--topic a --fields power_w=0 --format keyvalue", {"fields": {"power_w": "0"}, "format": "keyvalue"}),
        ("--topic N/1/P --fields power_w=value --keepalive-topic R/1/k", {"keepalive_topic": "R/1/k"}),
    ],
)
def test_a_device_on_the_network_by_flags(sunahead, flags, keys):
    output = sunahead("init", *FLAGS, *flags.split())
    assert written_device().items() >= keys.items()
    assert "sunahead probe --config" in output
    assert not re.search("[Ss]erial ports|battery", output)


def test_an_ac_profile_gets_a_caution(sunahead):
    output = sunahead("init", *FLAGS, "--port", "tcp://127.0.0.1", "--profile", "huawei-sun2000")
    assert re.search("Note: .*battery.*huawei-hybrid", output)


def test_enter_keeps_the_profiles_own_unit(sunahead, typing):
    typing("", "5000", "", "", "tcp://127.0.0.1", "line", "", "goodwe", "goodwe-hybrid", "")
    output = sunahead("init", *WHERE)
    assert "Its protocol (modbus, sunspec)" in output
    assert "Its Modbus address [247]" in output
    assert all(len(line) <= 80 for line in output.splitlines() if line.startswith("  ") and "-hybrid " in line)
    assert "unit" not in written_device()


@pytest.mark.parametrize(
    ("answers", "keys"),
    [
        (("a/#", "a/b", "", "", "power_w=1000", ""), {"topic": "a/b", "quantity": "power_w"}),
        (("N/c0/Pv", "power_w=value", "", "", "600", ""), {"hold_seconds": 600, "keepalive_topic": "R/c0/keepalive"}),
    ],
)
def test_a_device_on_the_broker_by_questions(sunahead, typing, answers, keys):
    typing("", "5000", "", "", "mqtt", *answers)
    sunahead("init", *WHERE)
    assert written_device().items() >= keys.items()


def test_a_topic_by_flag_is_not_asked_for_again(sunahead, typing):
    typing("", "5000", "", "")
    assert "meter's port" not in sunahead("init", *WHERE, "--topic", "a/b")
    assert written_device()["protocol"] == "mqtt"


def test_the_roof_and_the_weather_by_questions(sunahead, typing):
    east = ("steep", "95", "22,5°", "", "-90", "east", "3", "3 kW")
    typing(*NO_DEVICE, *east, "35", "225", "", "", "perhaps", "Y", "yes")
    output = sunahead("init", *WHERE)
    written = load_config(WRITTEN)
    assert written.site.arrays == (Array(22.5, 90, 3000), Array(35, 225, 2000))
    assert (written.weather, written.web.listen) == (WeatherSettings(), "127.0.0.1:8080")
    for text in ("180 is south", "from 0 to 90", "compass bearing", "add the unit", "yes or no", "facing 225 (SW)"):
        assert text in output
    assert re.search(r"Open-Meteo.*position.*non-commercial", output, re.DOTALL)


@pytest.mark.parametrize(
    ("answers", "arrays"),
    [((), ()), (("", ""), ()), (("35", "SE"), ()), (("35", "SE", "", "20"), (Array(35, 135, 5000),))],
)
def test_enter_or_the_end_of_input_skips_the_roof_and_the_weather(sunahead, typing, answers, arrays):
    typing(*NO_DEVICE, *answers)
    sunahead("init", *WHERE)
    written = load_config(WRITTEN)
    assert (written.site.arrays, written.weather) == (arrays, None)


def test_what_a_flag_answers_is_not_asked(sunahead, typing):
    typing(*NO_DEVICE)
    assert not re.search("tilt in degrees|Fetch", sunahead("init", *WHERE, "--array", "35,S", "--weather"))
    written = load_config(WRITTEN)
    assert (written.site.arrays, written.weather) == ((Array(35, 180, 5000),), WeatherSettings())


@pytest.mark.parametrize(("flags", "url"), [((), "http://127.0.0.1:8080/"), (("0.0.0.0:81",), "http://localhost:81/")])
def test_the_page_by_flag(sunahead, flags, url):
    assert f"its page is at {url}" in sunahead("init", *FLAGS, "--web", *flags)
    assert load_config(WRITTEN).web.url == url


def test_with_the_required_flags_nothing_is_asked_or_added(sunahead, typing):
    typing("35", "S", "", "", "yes")
    assert "tilt" not in sunahead("init", *FLAGS)
    assert tomllib.loads(WRITTEN.read_text()).keys() == {"site", "storage", "mqtt"}
    assert re.search(r"capacity_w = 5000 +# the AC limit", WRITTEN.read_text())


def test_the_roof_and_the_weather_by_flags(sunahead):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/v1/forecast?apikey=secret"
        output = sunahead("init", *FLAGS, "--array", "35,0,3kW", "--array", "22.5, wsw, 2500", "--weather", url)
        assert select.select([server], [], [], 0)[0] == []
    written = load_config(WRITTEN)
    assert (written.site.arrays, written.weather.url) == ((Array(35, 0, 3000), Array(22.5, 247.5, 2500)), url)
    assert "write azimuth_deg = 180" in output
    assert "secret" not in output


def test_it_never_waits_for_answers_that_cannot_come(sunahead, typing, monkeypatch):
    typing("roof")
    assert "ended early" in sunahead("init", status=2)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    assert "give --longitude, --capacity-w" in sunahead("init", "--latitude", "50", status=2)
    assert not WRITTEN.exists()


def test_a_file_is_replaced_only_on_request_and_only_by_a_valid_one(sunahead):
    WRITTEN.write_text("mine")
    assert "--force" in sunahead("init", *FLAGS, status=2)
    sunahead("init", *FLAGS, "--force", "--id", "a/b", status=2)
    assert WRITTEN.read_text() == "mine"
    sunahead("init", *FLAGS, "--force")
    assert load_config(WRITTEN).site == SITE


@pytest.mark.parametrize("text", ['a"\n[mqtt]\ntls = true #', "C:\\new\\u0041", "söl ☀ 😀\x7f\x1b'''"])
def test_text_stays_text(sunahead, tmp_path, text):
    sunahead("init", *FLAGS, "--username", text, "--storage", text, "--port", text, "--fields", f"power_w={text}")
    written = load_config(WRITTEN)
    assert (written.broker.username, written.storage.directory, written.broker.tls) == (text, tmp_path / text, False)
    assert written.devices[0].protocol.fields["power_w"].key == text


def test_paths_mean_the_same_from_the_configs_folder(sunahead, tmp_path):
    Path("site").mkdir()
    output = sunahead("init", "--out", "site/c.toml", *FLAGS, "--model", "roof.json", "--storage", "site/data")
    written = load_config(Path("site/c.toml"))
    assert (written.model_path, written.storage.directory) == (tmp_path / "roof.json", tmp_path / "site" / "data")
    assert "roof.json cannot be read yet" in output

    answers = {"id": "roof", "latitude": "1", "longitude": "2", "timezone": "UTC", "capacity_w": "5.2kW"}
    path = Path("/etc/sunahead/config.toml")
    for_service = parse_config(draft.config_text(answers, path), path)
    assert (for_service.storage.directory, for_service.site.capacity_w) == (Path("/var/lib/sunahead"), 5200)


def test_the_computers_zone_is_the_default_and_is_checked_against_the_longitude(sunahead, monkeypatch):
    monkeypatch.setenv("TZ", "America/Denver")
    flags = ("init", "--force", "--latitude", "39.7", "--capacity-w", "5000", "--longitude")
    assert "the longitude's sign" in sunahead(*flags, "105")
    assert "the longitude's sign" not in sunahead(*flags, "-105")
    assert load_config(WRITTEN).site.timezone.key == "America/Denver"


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (("--capacity-w", "5,000"), "no thousands mark"),
        (("--capacity-w", "5.000"), "add the unit"),
        (("--latitude", "nan"), "decimal degrees"),
        (("--latitude=-33 S",), "decimal degrees"),
        (("--mqtt-port", "x"), "port must be a whole number"),
        (("--username", "\udcff"), "not UTF-8"),
        (("--profile", "epever"), "add its --port"),
        (("--port", "/dev/a"), "fields is missing"),
        (("--port", "/dev/a", "--fields", "P"), "as in power_w=P"),
        (("--port", "/dev/a", "--fields", 'a"}=P'), "unknown key"),
        (("--port", "tcp://127.0.0.1"), "add --profile NAME"),
        (("--port", "tcp://127.0.0.1", "--profile", "deye-hybrid"), 'mean "deye-hybrid-1p" or "deye-hybrid-3p" or'),
        (("--port", "/dev/a", "--topic", "a"), "either a --port or a --topic"),
        (("--port", "127.0.0.1", "--profile", "sma"), "write tcp://127.0.0.1"),
        (("--protocol", "mqtt"), "give its --topic"),
        (("--quantity", "power_w"), "give its --topic"),
        (("--topic", "a/#"), "wildcard"),
        (("--topic", "a", "--hold-seconds", "long"), "hold_seconds must be a number"),
        (("--array", "35"), "write TILT,AZIMUTH[,WATTS]"),
        (("--array", "35,180,5,200"), "write TILT,AZIMUTH[,WATTS]"),
        (("--array", "180,35"), "tilt_deg must be a number from 0 to 90"),
        (("--array", "35,-90"), "180 south"),
        (("--array", "35,"), "180 south"),
        (("--array", '35,S"\n[weather]'), "180 south"),
        (("--array", "35,S,5"), "add the unit"),
        (("--array", "35,E,3000", "--array", "35,W"), "each one's rating"),
        (("--weather", "example.org"), "url must be"),
        (("--weather", ""), "url must be"),
        (("--out", "absent/c.toml"), "does not exist"),
    ],
)
def test_a_wrong_flag_gets_a_remedy_and_no_file(sunahead, flags, expected):
    assert expected in sunahead("init", *FLAGS, *flags, status=2)
    assert not WRITTEN.exists()


def test_every_command_has_an_example_that_uses_its_own_flags(sunahead):
    assert sunahead("--version") == f"sunahead {__version__}\n"
    commands = re.findall(r"^    (\S+)", sunahead("--help"), re.MULTILINE)
    assert {"init", "run", "watch", "ha-remove"} < set(commands)
    for command in commands:
        usage, _, example = sunahead(command, "--help").partition(f"example:\n  sunahead {command} ")
        assert set() < set(re.findall(r"--[\w-]+", example)) <= set(re.findall(r"--[\w-]+", usage))
