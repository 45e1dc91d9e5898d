"""A logger and a weather station on real ptys, and a config that points an agent at them."""

import json
import os
import tty
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sunahead.base.times import MINUTE
from sunahead.config.file import Config

LOGGER_KEYS = {"power_w": "P", "temp_module_c": "Tm"}
STATION_KEYS = {
    "ghi_wm2": "GHI",
    "poa_wm2": "POA",
    "temp_air_c": "Ta",
    "humidity_pct": "RH",
    "wind_speed_ms": "WS",
    "wind_direction_deg": "WD",
    "pressure_hpa": "BP",
}
# The config's keys that are copied from attributes of the same names.
SITE_KEYS = ("id", "latitude", "longitude", "timezone", "capacity_w")
MQTT_KEYS = ("host", "port", "prefix", "username", "password_file", "tls", "ca_file", "cert_file", "key_file")


class Pty:
    """A pseudo-terminal that stands in for a serial cable. The agent opens `link`, and the device is at `far_end`."""

    def __init__(self, link: Path) -> None:
        self.link = link
        self.far_end, self._near_end = os.openpty()
        tty.setraw(self._near_end)
        os.set_blocking(self.far_end, False)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._near_end))

    def send(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # nobody is reading, and a real device would not wait either
            os.write(self.far_end, data)

    def close(self) -> None:
        self.link.unlink(missing_ok=True)
        os.close(self.far_end)
        os.close(self._near_end)


class SimulatedDevices:
    """Two simulated devices: a logger that sends JSON by day, and a station that always sends key/value pairs."""

    def __init__(self, folder: Path, quantities: Iterable[str]) -> None:
        self._folder = folder.absolute()
        self._quantities = set(quantities)
        self._logger = Pty(self._folder / "logger.tty")
        self._station = Pty(self._folder / "station.tty")

    def send(self, values: Mapping[str, float], sun_is_down: bool) -> None:
        logger = {LOGGER_KEYS[name]: value for name, value in values.items() if name in LOGGER_KEYS}
        station = [f"{STATION_KEYS[name]}={value}" for name, value in values.items() if name in STATION_KEYS]
        if logger and not sun_is_down:
            self._logger.send(json.dumps(logger).encode() + b"\r\n")
        if station:
            # The line end in front tells an agent that has only just opened the port that the line is whole.
            self._station.send(f"\r\n{' '.join(station)}\r\n".encode())

    def close(self) -> None:
        self._logger.close()
        self._station.close()

    def agent_config(self, config: Config, weather_url: str | None = None) -> str:
        """Return the user's config as TOML, with these devices, and with a store and topics apart from the site's.

        The user's [weather] is left out, since the real service knows nothing of the simulated day.
        """
        model = {
            "path": config.model_path.absolute() if config.model_path else None,
            "radiation_path": config.radiation_model_path,
            "trusted_keys": config.trusted_keys,
            "learn": config.learn,
        }
        forecast = {
            "step_minutes": config.step_seconds // MINUTE,
            "issue_every_seconds": config.issue_every_seconds,
            "days": config.forecast_days,
        }
        mqtt = {key: getattr(config.broker, key) for key in MQTT_KEYS} | {"prefix": f"{config.broker.prefix}-simulated"}
        sections = [
            _toml_section("[site]", {key: getattr(config.site, key) for key in SITE_KEYS}),
            *(_toml_section("[[array]]", asdict(array)) for array in config.site.arrays),
            _toml_section("[forecast]", forecast),
            _toml_section("[readings]", {"average_seconds": config.average_seconds}),
            _toml_section("[storage]", {"directory": self._folder}),
            _toml_section("[model]", model),
            _toml_section("[consumers]", {"home_assistant": False}),
            _toml_section("[mqtt]", mqtt),
        ]
        if config.web:
            sections.append(_toml_section("[web]", {"listen": config.web.listen}))
        if weather_url:
            sections.append(_toml_section("[weather]", {"url": weather_url}))
        devices = (("logger", self._logger, "json", LOGGER_KEYS), ("station", self._station, "keyvalue", STATION_KEYS))
        for name, pty, line_format, keys in devices:
            if fields := {quantity: key for quantity, key in keys.items() if quantity in self._quantities}:
                device = {"name": name, "port": pty.link, "protocol": "line", "format": line_format, "fields": fields}
                sections.append(_toml_section("[[device]]", device))
        return "\n".join(sections)


def _toml_section(header: str, table: Mapping[str, Any]) -> str:
    return "\n".join([header, *_toml_pairs(table), ""])


def _toml_pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_toml_value(value)}" for key, value in table.items() if value is not None]


def _toml_value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_toml_pairs(value))} }}"
    return json.dumps(value, default=str, ensure_ascii=False)
