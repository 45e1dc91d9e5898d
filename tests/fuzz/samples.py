"""The first release's samples, and the site and time that they belong to."""

import gzip
import json
from pathlib import Path

from sunahead.base.times import DAY, from_iso
from sunahead.config.file import load_config
from sunahead.weather.payload import WeatherForecast, encode_weather
from support.weather import hourly_weather

RELEASE = Path(__file__).parents[1] / "released" / "0.1.0"


def sample(name):
    data = (RELEASE / name).read_bytes()
    return gzip.decompress(data) if name.endswith(".gz") else data


CONFIG = load_config(RELEASE / "roof.toml")
SITE = CONFIG.site
NOW = from_iso(json.loads(sample("expected.json"))["time"])
WEATHER = hourly_weather(NOW // DAY * DAY, days=1)
WEATHER_PAYLOAD = encode_weather(WeatherForecast(WEATHER.start, WEATHER.end, WEATHER.columns, "open-meteo"))
