import re

import pytest

from sunahead.base.errors import InputError
from sunahead.base.site import Array
from sunahead.config import arrays
from sunahead.config.file import SECTIONS, load_config
from sunahead.protocols.catalogue import PROTOCOLS, load_protocol
from sunahead.protocols.contract import Sample
from sunahead.protocols.modbus.profiled import profile_names
from sunahead.protocols.modbus.registers import REGISTER_KEYS
from sunahead.sources.device import COMMON_KEYS
from sunahead.weather.settings import WeatherSettings
from support.needs import ROOT
from support.sites import SITE, SITE_TOML, configured

DEVICE = '[[device]]\nname = "a"\nport = "/dev/a"\nfields = { power_w = "P" }\n'
ARRAY = "[[array]]\ntilt_deg = 35\nazimuth_deg = 90\n"


def test_the_example_loads_and_reads_the_lines_that_its_comments_show():
    loaded = load_config(ROOT / "config.example.toml")
    logger, station = (device.protocol.parser() for device in loaded.devices)
    assert loaded.site == SITE
    assert logger.feed(b'{"P": 3.42, "Tm": 41.5}\n') == [Sample({"power_w": 3420, "temp_module_c": 41.5})]
    assert station.request() == b"R\r\n"
    assert station.feed(b"612,18.4,63,2.1,245\r\n")[0].values["wind_direction_deg"] == 245


def test_the_example_shows_the_defaults_and_its_commented_keys_work(tmp_path):
    (path := tmp_path / "c.toml").write_text(SITE_TOML)
    bare, example = load_config(path), load_config(ROOT / "config.example.toml")
    assert vars(bare) | {"path": example.path, "devices": example.devices} == vars(example)

    path.write_text(re.sub(r"^# (\w+ = )", r"\1", example.path.read_text(), flags=re.MULTILINE))
    assert load_config(path).model_path == tmp_path / "roof.json"


def test_the_examples_commented_sections_work(tmp_path):
    text = re.sub(r"^# (\[|  )", r"\1", (ROOT / "config.example.toml").read_text(), flags=re.MULTILINE)
    (path := tmp_path / "c.toml").write_text(text)
    loaded = load_config(path)
    assert (loaded.site.arrays, loaded.weather) == ((Array(35, 135, 5600, "garage"),), WeatherSettings())


def test_the_roof_the_days_and_the_weather_are_optional(tmp_path):
    bare = configured(tmp_path)
    assert (bare.site.arrays, bare.forecast_days, bare.weather) == ((), 2, None)
    full = configured(tmp_path, f"{ARRAY}[forecast]\ndays = 7\n[weather]")
    assert (full.site.arrays, full.forecast_days, full.weather) == ((Array(35, 90, 5000),), 7, WeatherSettings())


@pytest.mark.parametrize(("written", "azimuth_deg"), [("0", 0), ("360", 360), ('"SE"', 135), ('"south-west"', 225)])
def test_an_azimuth_is_a_bearing_or_a_point(tmp_path, written, azimuth_deg):
    planes = f"{ARRAY}capacity_w = 4000\n{ARRAY.replace('90', written)}capacity_w = 2500.5\nname = 'söl'"
    assert configured(tmp_path, planes).site.arrays == (Array(35, 90, 4000), Array(35, azimuth_deg, 2500.5, "söl"))


def test_a_weather_url_is_kept_whole_and_never_shown(tmp_path):
    url = "http://[::1]:8080/v1/forecast?apikey=secret"
    loaded = configured(tmp_path, f'[weather]\nurl = "{url}"')
    assert loaded.weather.url == url
    assert "secret" not in repr(loaded)


@pytest.mark.parametrize(
    "start", ["", "ftp://a/", "https://", "https://a b/", "https://[a/", "https://a:x/", "http://ä/"]
)
def test_a_wrong_weather_url_is_refused_and_not_shown(tmp_path, sunahead, start):
    (path := tmp_path / "c.toml").write_text(f'{SITE_TOML}[weather]\nurl = "{start}?apikey=secret"')
    message = sunahead("check", "--config", path, "--only", "config", status=2)
    assert "[weather]: url " in message
    assert "secret" not in message


def test_every_key_is_documented():
    pages = ("config.md", "devices.md", "modbus.md", "mqtt-sources.md")
    page = "".join((ROOT / "docs" / name).read_text() for name in pages)
    groups = [*SECTIONS.values(), arrays.KEYS, COMMON_KEYS, REGISTER_KEYS, profile_names()]
    groups += [load_protocol(name).KEYS for name in PROTOCOLS]
    assert [key for keys in groups for key in keys if f"`{key}`" not in page] == []


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_config_saved_on_another_system_loads(tmp_path, encoding, newline):
    (path := tmp_path / "c.toml").write_text(SITE_TOML, encoding=encoding, newline=newline)
    assert load_config(path).site == SITE


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "[site] is missing"),
        ("[site", "not valid TOML"),
        ("a = " + "[" * 5000, "nested too deeply"),
        *((f"a = [{quotes}\n{quotes}, " + "[" * 1900, "nested too deeply") for quotes in ('"""', "'''")),
        *((f"[site.id{part * 400}]\nb{part * 400} = 1", "nested too deeply") for part in (".a", '."a"', " . a")),
        ("#" * 300_000, "too large"),
        ("a." * 30_000 + "a = 1", "a line over 2000"),
        (SITE_TOML + '[mqtt]\nhost = "mqtt://me:secret@pi"', '"mqtt://me:***@pi"'),
        (SITE_TOML.replace("[site]\n", ""), "put it under [site]"),
        (SITE_TOML.replace("latitude", "lattitude"), '[site]: unknown key "lattitude"; did you mean "latitude"?'),
        (SITE_TOML.replace("latitude", "lat"), 'did you mean "latitude"?'),
        (SITE_TOML.replace("50.33", "95"), "latitude must be a number from -90 to 90, not 95"),
        (SITE_TOML.replace("50.33", "nan"), "latitude must be a number"),
        (SITE_TOML.replace("5000", '"5 kW"'), "capacity_w must be a number"),
        (SITE_TOML.replace("5000", "true"), "capacity_w must be a number"),
        (SITE_TOML.replace("capacity_w = 5000", ""), "capacity_w is missing"),
        (SITE_TOML.replace("London", "Londn"), '"Europe/London"'),
        *(
            (SITE_TOML.replace("Europe/London", name), "unknown timezone")
            for name in ("../x", "a/" * 900, "__init__/a")
        ),
        *((SITE_TOML.replace("roof", name), "used in topics") for name in ("a/b", "+", "#", "..", "a\\n")),
        (SITE_TOML + "[mqqt]", 'did you mean "mqtt"?'),
        (SITE_TOML + "[forecast]\nstep_minutes = 20", "5, 10, 15, 30 or 60"),
        *((SITE_TOML + f"[forecast]\ndays = {days}", "from 2 to 7") for days in ("1", "8", "2.5", '"7"', "true")),
        (SITE_TOML + '[weather]\nprovider = "openmeteo"', 'did you mean "open-meteo"?'),
        (SITE_TOML + "[weather]\nurl = 5", "url must be text"),
        ("weather = true\n" + SITE_TOML, "[weather]: must be a table"),
        ("array = false\n" + SITE_TOML, "array must be a list of tables"),
        (SITE_TOML + ARRAY.replace("[[array]]", "[array]"), "write [[array]]"),
        (SITE_TOML + ARRAY.replace("tilt_deg", "tilt"), 'array 1: unknown key "tilt"; did you mean "tilt_deg"?'),
        (SITE_TOML + ARRAY.replace("35", "91"), "tilt_deg must be a number from 0 to 90"),
        *((SITE_TOML + ARRAY.replace("90", wrong), "180 south") for wrong in ("-90", "361", '"SN"', '""')),
        (SITE_TOML + ARRAY.replace("90", "nan"), "azimuth_deg must be"),
        (SITE_TOML + "[[array]]\ntilt_deg = 35", "azimuth_deg is missing"),
        (SITE_TOML + ARRAY + "capacity_w = 0", "capacity_w must be a number from 1"),
        (SITE_TOML + ARRAY + "name = 1", "name must be text"),
        (SITE_TOML + ARRAY * 2, "array 1: capacity_w is missing"),
        (SITE_TOML + ARRAY * 17, "at most 16"),
        (SITE_TOML + "[readings]\naverage_seconds = 0", "from 1 to 3600"),
        (SITE_TOML + '[mqtt]\nprefix = "a/#"', "is not a topic"),
        (SITE_TOML + '[consumers]\ndiscovery_prefix = "ha/"', 'discovery_prefix "ha/" is not a topic'),
        (SITE_TOML + "[consumers]\nhomeassistant = false", 'did you mean "home_assistant"?'),
        (SITE_TOML + '[consumers]\nevcc = "no"', "evcc must be true or false"),
        (SITE_TOML + '[mqtt]\nhost = "pi:1883"', "the port has its own key"),
        (SITE_TOML + '[mqtt]\npassword = "x"', 'did you mean "password_file"?'),
        (SITE_TOML + '[mqtt]\npassword_file = "x"', "without username"),
        (SITE_TOML + '[mqtt]\ntls = false\nca_file = "x"', "tls is false"),
        (SITE_TOML + '[device]\nname = "a"', "[[device]]"),
        (SITE_TOML + DEVICE.replace("power_w", "power"), 'device "a": fields: unknown key "power"; did you mean'),
        (SITE_TOML + DEVICE + 'protocol = "lines"', 'did you mean "line"?'),
        (SITE_TOML + DEVICE + 'profile = "epever"', 'profile needs protocol = "modbus"'),
        (SITE_TOML + DEVICE + "scale = { ghi_wm2 = 2 }", "scale: unknown key"),
        (SITE_TOML + DEVICE + 'format = "csv"', "list the names in columns"),
        (SITE_TOML + DEVICE.replace("/dev/a", "http://a"), "socket://host:port"),
        (SITE_TOML + DEVICE * 2, "used twice"),
        (SITE_TOML + DEVICE + DEVICE.replace('"a"', '"b"'), "shares its port"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_wrong_config_gets_one_clear_line(tmp_path, sunahead, text, expected):
    (path := tmp_path / "c.toml").write_text(text)
    message = sunahead("export", "--config", path, "--out", tmp_path / "h.csv", status=2)
    assert message.startswith(f"sunahead: {path}: ")
    assert expected in message
    assert message.count("\n") == 1


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("latitude = ", "latitude\xa0= ", "line 3, column 9); there is a no-break space (U+00A0)"),
        ("latitude = ", "\xa0latitude = ", "no-break space"),
        ("5000", "5\u202f000", "narrow no-break space"),
        ("Europe/London", "Europe/London\xa0", "it holds a no-break space"),
        ('"Europe/London"', "\u201cEurope/London\u201d", "left double quotation mark"),
        ("-4.03", "\u22124.03", "minus sign"),
        ("50.33", "50,33", "decimal point"),
        ("5000", "5 kW", "without its unit"),
        ('"Europe/London"', "Europe/London", "put text in quotes"),
        ("latitude = ", "latitude: ", "key = value"),
        ("[site]", "My roof\n[site]", "start a remark with #"),
        ("[site]", "[model]\nlearn = False\n[site]", "in small letters"),
        ("[site]", "[site]\n[site]", "each section once"),
    ],
)
def test_a_slip_of_typing_or_pasting_is_named(tmp_path, old, new, expected):
    (tmp_path / "c.toml").write_text(SITE_TOML.strip().replace(old, new))
    with pytest.raises(InputError, match=re.escape(expected)):
        load_config(tmp_path / "c.toml")
