"""The one table of units: what devices and users' files measure in, and how each converts to Sunahead's own."""

from dataclasses import dataclass
from enum import StrEnum


class Dimension(StrEnum):
    POWER = "power"
    ENERGY = "energy"
    IRRADIANCE = "irradiance"
    IRRADIATION = "irradiation"
    TEMPERATURE = "temperature"
    SHARE = "share"
    SPEED = "speed"
    ANGLE = "angle"
    PRESSURE = "pressure"
    DEPTH = "depth"
    RAIN_RATE = "rain rate"
    OTHER = "other"


@dataclass(frozen=True)
class Unit:
    """A unit of measurement. A value in it, times `factor`, plus `offset`, is in Sunahead's unit."""

    name: str
    dimension: Dimension
    factor: float = 1.0
    offset: float = 0.0

    def convert(self, value: float) -> float:
        return value * self.factor + self.offset


# The first of each dimension is Sunahead's own.
_ALL = (
    Unit("W", Dimension.POWER),
    Unit("kW", Dimension.POWER, 1e3),
    Unit("MW", Dimension.POWER, 1e6),
    Unit("mW", Dimension.POWER, 1e-3),
    Unit("Wh", Dimension.ENERGY),
    Unit("kWh", Dimension.ENERGY, 1e3),
    Unit("MWh", Dimension.ENERGY, 1e6),
    Unit("mWh", Dimension.ENERGY, 1e-3),
    Unit("Wmin", Dimension.ENERGY, 1 / 60),
    Unit("Ws", Dimension.ENERGY, 1 / 3600),
    Unit("kJ", Dimension.ENERGY, 1e3 / 3600),
    Unit("MJ", Dimension.ENERGY, 1e6 / 3600),
    Unit("W/m2", Dimension.IRRADIANCE),
    Unit("kW/m2", Dimension.IRRADIANCE, 1e3),
    Unit("Wh/m2", Dimension.IRRADIATION),
    Unit("kWh/m2", Dimension.IRRADIATION, 1e3),
    Unit("J/cm2", Dimension.IRRADIATION, 1e4 / 3600),
    Unit("Ly", Dimension.IRRADIATION, 41_840 / 3600),
    Unit("J/m2", Dimension.IRRADIATION, 1 / 3600),
    Unit("kJ/m2", Dimension.IRRADIATION, 1e3 / 3600),
    Unit("MJ/m2", Dimension.IRRADIATION, 1e6 / 3600),
    Unit("C", Dimension.TEMPERATURE),
    Unit("F", Dimension.TEMPERATURE, 5 / 9, -160 / 9),
    Unit("K", Dimension.TEMPERATURE, 1.0, -273.15),
    Unit("%", Dimension.SHARE),
    Unit("fraction", Dimension.SHARE, 100.0),
    Unit("m/s", Dimension.SPEED),
    Unit("km/h", Dimension.SPEED, 1 / 3.6),
    Unit("mph", Dimension.SPEED, 0.44704),
    Unit("knots", Dimension.SPEED, 1852 / 3600),
    Unit("degrees", Dimension.ANGLE),
    Unit("hPa", Dimension.PRESSURE),
    Unit("Pa", Dimension.PRESSURE, 0.01),
    Unit("kPa", Dimension.PRESSURE, 10.0),
    Unit("bar", Dimension.PRESSURE, 1000.0),
    Unit("inHg", Dimension.PRESSURE, 33.86389),
    Unit("mmHg", Dimension.PRESSURE, 1.333224),
    Unit("cm", Dimension.DEPTH),
    Unit("mm", Dimension.DEPTH, 0.1),
    Unit("m", Dimension.DEPTH, 100.0),
    Unit("inch", Dimension.DEPTH, 2.54),
    Unit("mm/h", Dimension.RAIN_RATE),
    Unit("inch/h", Dimension.RAIN_RATE, 25.4),
)
UNITS = {unit.name: unit for unit in _ALL}


def format_power(watts: float) -> str:
    return _with_prefix(watts, "W")


def format_energy(kwh: float) -> str:
    return _with_prefix(UNITS["kWh"].convert(kwh), "Wh")


def prefix_for(value: float) -> tuple[float, str]:
    """The largest metric prefix that leaves a value at 1 or more, after its factor."""
    prefixes = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
    return next(((size, prefix) for size, prefix in prefixes if abs(value) >= size), (1.0, ""))


def _with_prefix(value: float, unit: str) -> str:
    size, prefix = prefix_for(value)
    return f"{value / size:.1f} {prefix}{unit}" if prefix else f"{value:z.0f} {unit}"
