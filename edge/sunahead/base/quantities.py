"""The names of the measured quantities, and the range that each can physically take."""

from typing import NamedTuple


class Label(NamedTuple):
    """How a quantity is shown to people."""

    name: str
    unit: str
    digits: int = 0


LABELS = {
    "power_w": Label("Power", "W"),
    "ghi_wm2": Label("Irradiance", "W/m²"),
    "poa_wm2": Label("Irradiance on the array", "W/m²"),
    "temp_air_c": Label("Air temperature", "°C", 1),
    "temp_module_c": Label("Module temperature", "°C", 1),
    "humidity_pct": Label("Humidity", "%"),
    "wind_speed_ms": Label("Wind speed", "m/s", 1),
    "wind_direction_deg": Label("Wind direction", "°"),
    "pressure_hpa": Label("Pressure", "hPa"),
}
_WEATHER_RANGES = {
    "ghi_wm2": (-50.0, 2000.0),  # thermopiles read a little under 0 at night
    "poa_wm2": (-50.0, 2000.0),
    "temp_air_c": (-70.0, 65.0),
    "temp_module_c": (-70.0, 110.0),
    "humidity_pct": (0.0, 105.0),  # wet sensors overshoot
    "wind_speed_ms": (0.0, 75.0),
    "wind_direction_deg": (0.0, 360.0),
    "pressure_hpa": (400.0, 1100.0),
}
# The values of a weather forecast, by their keys in `weather/set`.
FORECAST_RANGES = {
    "ghi_wm2": _WEATHER_RANGES["ghi_wm2"],
    "temp_air_c": _WEATHER_RANGES["temp_air_c"],
    "direct_wm2": _WEATHER_RANGES["ghi_wm2"],  # on the horizontal
    "cloud_pct": (0.0, 100.0),
    "humidity_pct": _WEATHER_RANGES["humidity_pct"],
    "rain_mm_h": (0.0, 400.0),  # all precipitation, as water
    "wind_speed_ms": _WEATHER_RANGES["wind_speed_ms"],
    "snow_depth_cm": (0.0, 1200.0),
}
QUANTITIES = ("power_w", *_WEATHER_RANGES)
IRRADIANCES = ("poa_wm2", "ghi_wm2")
FORECAST_GHI = "forecast_ghi_wm2"
FORECAST_COLUMNS = tuple(f"forecast_{key}" for key in FORECAST_RANGES)
# The share of a row in which a device said that its output was curtailed.
CURTAILED = "curtailed"
# All that a stored row or a history may hold.
COLUMNS = (*QUANTITIES, *FORECAST_COLUMNS, CURTAILED)


def physical_ranges(capacity_w: float) -> dict[str, tuple[float, float]]:
    """The lowest and highest plausible value of each column.

    An inverter draws a little at night, and cloud edges push an array past its rating.
    """
    forecasts = dict(zip(FORECAST_COLUMNS, FORECAST_RANGES.values(), strict=True))
    return {"power_w": (-0.1 * capacity_w, 1.5 * capacity_w), **_WEATHER_RANGES, **forecasts, CURTAILED: (0.0, 1.0)}
