"""Turn the answers, as they were typed, into the text of a config."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path

from sunahead.base.compass import bearing_deg
from sunahead.base.errors import InputError, excerpt
from sunahead.base.units import UNITS
from sunahead.commands.site_report import MIN_WATTS
from sunahead.weather.settings import PROVIDERS

Answers = Mapping[str, str]
Value = str | int | float | Mapping[str, "Value"]
Table = Mapping[str, Value | None]

SERVICE_STORAGE = "/var/lib/sunahead"
COMMENTS = {
    ("[site]", "capacity_w"): "the AC limit: the most that is ever forecast",
    ("[[array]]", "azimuth_deg"): "0 north, 90 east, 180 south, 270 west",
    ("[[array]]", "capacity_w"): "the modules' rating",
    ("[weather]", "provider"): "is sent the position; free for non-commercial use",
    ("[web]", "listen"): "the page has no login; see docs/web.md before you open it to a network",
}
_NUMBER = r"(?P<number>[-+]?\d{1,15}(?:[.,]\d+)?)\s*"
_POWER_UNITS = {name.lower(): UNITS[name] for name in ("W", "kW", "MW")}


def config_text(answers: Answers, path: Path) -> str:
    """Write the TOML for the file at `path`. Checking the values is left to the config's own reader."""
    folder = path.absolute().parent
    paths = {key: _rebase_path(answers[key], folder) for key in ("storage", "model", "password_file") if key in answers}
    # Whoever can write the config can write beside it. One in /etc is the service's.
    default_storage = SERVICE_STORAGE if folder.is_relative_to("/etc") else f"{answers['id']}-data"
    host, port = _split_address(answers.get("mqtt_host", "localhost"))
    site: Table = {
        "id": answers["id"],
        "latitude": _parse_degrees(answers["latitude"], "latitude", "NS"),
        "longitude": _parse_degrees(answers["longitude"], "longitude", "EW"),
        "timezone": answers["timezone"],
        "capacity_w": parse_watts(answers["capacity_w"], "capacity"),
    }
    broker: Table = {
        "host": host,
        "port": _integer_or_text(answers.get("mqtt_port", port)),
        "username": answers.get("username"),
        "password_file": paths.get("password_file"),
    }
    sections: list[tuple[str, Table]] = [
        ("[site]", site),
        *(("[[array]]", table) for table in _array_tables(answers)),
        ("[weather]", _weather_table(answers["weather"]) if "weather" in answers else {}),
        ("[web]", {"listen": answers.get("web")}),
        ("[storage]", {"directory": paths.get("storage", default_storage)}),
        ("[model]", {"path": paths.get("model")}),
        ("[mqtt]", broker),
        ("[[device]]", _device_table(answers) if has_device(answers) else {}),
    ]
    lines = ["# Every key is in docs/config.md. A relative path starts from the folder of this file."]
    for header, values in sections:
        if assignments := [_assignment(header, key, value) for key, value in values.items() if value is not None]:
            lines += ["", header, *assignments]
    return "\n".join(lines) + "\n"


def has_device(answers: Answers) -> bool:
    return "port" in answers or "topic" in answers


def array_keys(number: int) -> tuple[str, str, str]:
    """The keys of the answers for an array's tilt, azimuth and rating. Arrays count from 1."""
    return f"tilt {number}", f"azimuth {number}", f"rating {number}"


def split_arrays(flags: Sequence[str]) -> dict[str, str]:
    """The answers in each --array TILT,AZIMUTH[,WATTS]."""
    answers: dict[str, str] = {}
    for number, typed in enumerate(flags, start=1):
        parts = [part.strip() for part in typed.split(",")]
        if len(parts) not in (2, 3):
            raise InputError(f"--array is {excerpt(typed)}; write TILT,AZIMUTH[,WATTS], as in 35,SE or 22.5,135,3200")
        if len(parts) == 2 and len(flags) > 1:
            raise InputError(f"--array is {excerpt(typed)}; with several, add each one's rating, as in 35,SE,3200")
        answers.update(zip(array_keys(number), parts, strict=False))
    return answers


def _array_tables(answers: Answers) -> Iterator[Table]:
    for tilt, azimuth, rating in map(array_keys, count(1)):
        if tilt not in answers:
            return
        azimuth_deg = bearing_deg(answers[azimuth])
        yield {
            "tilt_deg": _angle_or_text(answers[tilt]),
            "azimuth_deg": _angle_or_text(answers[azimuth] if azimuth_deg is None else str(azimuth_deg)),
            "capacity_w": parse_watts(answers[rating], "array's rating") if rating in answers else None,
        }


def _weather_table(typed: str) -> Table:
    """`typed` is a provider's name, or the URL of a server that answers as the first provider does."""
    return {"provider": typed} if typed in PROVIDERS else {"provider": PROVIDERS[0], "url": typed}


def _split_address(typed: str) -> tuple[str, str]:
    """The host and the port in "host:port". An IPv6 address has more than one colon, and is left whole."""
    match = re.fullmatch(r"([^:]+):(\d+)", typed)
    return (match[1], match[2]) if match else (typed, "1883")


def _device_table(answers: Answers) -> Table:
    protocol = answers.get("protocol", _implied_protocol(answers))
    port = answers.get("port")
    if port and re.fullmatch(r"[\w.-]+:\d+|\d+(\.\d+){3}", port):
        raise InputError(f"the port {excerpt(port)} looks like an address; for Modbus TCP, write tcp://{port}")
    is_bare_value = protocol == "mqtt" and "fields" not in answers
    fields = _parse_pairs(answers, "fields", example="power_w=P,ghi_wm2=G")
    scales = _parse_pairs(answers, "scale", example="power_w=1000")
    by_position = protocol == "sdi12" or answers.get("format") == "csv"
    return {
        "name": answers.get("profile", "logger" if protocol == "line" else protocol),
        "port": port if port is None or "://" in port else str(Path(port).absolute()),
        "protocol": protocol,
        **{key: answers.get(key) for key in ("profile", "topic", "keepalive_topic", "format")},
        "quantity": answers.get("quantity", "power_w" if is_bare_value else None),
        **{key: _integer_or_text(answers[key]) for key in ("unit", "baud") if key in answers},
        "fields": {name: _integer_or_text(key) if by_position else key for name, key in fields.items()} or None,
        "scale": {name: _parse_scale(factor) for name, factor in scales.items()} or None,
        "hold_seconds": _number_or_text(answers["hold_seconds"]) if "hold_seconds" in answers else None,
    }


def _implied_protocol(answers: Answers) -> str:
    if "topic" in answers:
        return "mqtt"
    return "modbus" if "profile" in answers else "line"


def _parse_pairs(answers: Answers, key: str, example: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in answers[key].split(",")] if key in answers else []
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise InputError(f"{key} is {excerpt(answers[key])}; write it as in {example}")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _integer_or_text(typed: str) -> int | str:
    return int(typed) if re.fullmatch(r"\d{1,15}", typed) else typed


def _number_or_text(typed: str) -> float | str:
    return float(typed) if re.fullmatch(r"\d{1,15}\.\d+", typed) else _integer_or_text(typed)


def _angle_or_text(typed: str) -> float | str:
    """Parse "35" or "22,5°". Anything else stays text, for the config's reader to refuse."""
    match = re.fullmatch(rf"{_NUMBER}(°|deg|degrees)?", typed)
    if not match:
        return typed
    degrees = float(match["number"].replace(",", "."))
    return int(degrees) if degrees.is_integer() else degrees


def _parse_scale(typed: str) -> float:
    try:
        return float(typed)
    except ValueError:
        raise InputError(f"the scale {excerpt(typed)} is not a number; write it as in power_w=1000") from None


def _parse_degrees(typed: str, name: str, hemispheres: str) -> float:
    """Parse "-4.03" or "4,03 W". `hemispheres` holds the positive letter and then the negative one."""
    negative = hemispheres[1]
    text = typed.upper().replace("\N{MINUS SIGN}", "-")
    match = re.fullmatch(rf"{_NUMBER}°?\s*(?P<hemisphere>[{hemispheres}]?)", text)
    if not match or (match["hemisphere"] and match["number"].startswith("-")):
        raise InputError(f"{name} is {excerpt(typed)}; give decimal degrees, as in -4.03 or 4.03 {negative}")
    degrees = float(match["number"].replace(",", "."))
    return -degrees if match["hemisphere"] == negative else degrees


def parse_watts(typed: str, name: str) -> float:
    """Parse "5200" or "5.2 kWp". What may hold a thousands mark, such as "5,200" or "5.200 W", is refused."""
    match = re.fullmatch(rf"{_NUMBER}(?:(?P<unit>[km]?w)p?)?", typed.lower())
    if not match or re.search(r"[,.]\d{3}$" if match["unit"] == "w" else r",\d{3}$", match["number"]):
        raise InputError(f"the {name} is {excerpt(typed)}; write it as in 5200 or 5.2 kW, with no thousands mark")
    unit = _POWER_UNITS[match["unit"] or "w"]
    watts = round(unit.convert(float(match["number"].replace(",", "."))), 3)
    if not match["unit"] and 0 < watts < MIN_WATTS:
        raise InputError(f"the {name} is {excerpt(typed)}, which is tiny in watts; add the unit, kW or W")
    return int(watts) if watts.is_integer() else watts


def _rebase_path(typed: str, folder: Path) -> str:
    """Rewrite a path that starts from the working folder, so that it means the same from the config's `folder`."""
    try:
        path = Path(typed).expanduser().absolute()
    except RuntimeError:
        raise InputError(f"{excerpt(typed)} names a home folder that does not exist; give the full path") from None
    inside = path.is_relative_to(folder) and not str(path.relative_to(folder)).startswith("~")
    return str(path.relative_to(folder) if inside else path)


def _assignment(header: str, key: str, value: Value) -> str:
    line = f"{key} = {_to_toml(value)}"
    comment = COMMENTS.get((header, key))
    return f"{line:<24} # {comment}" if comment else line


def _to_toml(value: Value) -> str:
    if isinstance(value, Mapping):
        keys = {key: key if re.fullmatch(r"\w+", key, re.ASCII) else _to_toml(key) for key in value}
        return "{ " + ", ".join(f"{keys[key]} = {_to_toml(item)}" for key, item in value.items()) + " }"
    if not isinstance(value, str):
        return repr(value)
    if re.search("[\ud800-\udfff]", value):
        raise InputError(f"{excerpt(value)} is not UTF-8 text; check the terminal's encoding")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # TOML, unlike JSON, must escape DEL
