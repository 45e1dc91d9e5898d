"""The table of every input that a model may name, and the rows of inputs for a set of slots.

A group of inputs is a module. Its `SENSORS` maps each input's name to the quantity that it needs, if any. Its `compute`
returns at least the wanted inputs, each of shape (slots,), from nothing measured after a slot's issue time. NaN is
missing. In a name, "now" is the time of the latest daylight reading, and "then" is the slot.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sunahead.base.numeric import Floats, Mask
from sunahead.base.times import MINUTE
from sunahead.clearsky.model import ClearSkyModel
from sunahead.features import standard, station
from sunahead.features.context import IssueContext, Slots
from sunahead.features.papers import hourly, similar, wavelet
from sunahead.features.weather import inputs as weather
from sunahead.features.weather import version_1

GROUPS = (standard, station, weather, version_1, hourly, similar, wavelet)
SENSORS: dict[str, str | None] = {name: sensor for group in GROUPS for name, sensor in group.SENSORS.items()}
WEATHER_NAMES = {*weather.SENSORS, *version_1.SENSORS}


@dataclass(frozen=True)
class FeatureRows:
    """What a model needs to forecast a set of slots, with one row for each slot."""

    names: tuple[str, ...]
    inputs: Floats  # (slots, names), not yet scaled
    clear_w: Floats
    lead_minutes: Floats  # from the latest daylight reading to the slot's end
    horizon_minutes: Floats  # from the issue time to the slot's end

    def __getitem__(self, rows: Mask) -> "FeatureRows":
        arrays = (self.inputs, self.clear_w, self.lead_minutes, self.horizon_minutes)
        return FeatureRows(self.names, *(array[rows] for array in arrays))

    def column(self, name: str) -> Floats:
        return self.inputs[:, self.names.index(name)]

    def columns(self, names: Sequence[str]) -> Floats:
        return self.inputs[:, [self.names.index(name) for name in names]]


def feature_rows(context: IssueContext, slots: Slots, names: Sequence[str]) -> FeatureRows:
    columns: dict[str, Floats] = {}
    for group in GROUPS:
        if wanted := group.SENSORS.keys() & names:
            columns |= group.compute(context, slots, wanted)
    # A slot of another length than the model's own is taken as the model's slot with the same middle.
    end = (slots.start + slots.end + context.timing.step_seconds) / 2
    gain = context.at_issue(context.verdicts.gain, default=1)
    return FeatureRows(
        names=tuple(names),
        inputs=np.column_stack([columns[name] for name in names]),
        clear_w=context.clear_power_w(slots) * gain[slots.issue],
        lead_minutes=np.maximum((end - context.as_of[slots.issue]) / MINUTE, 1),
        horizon_minutes=(slots.end - context.issued[slots.issue]) / MINUTE,
    )


def sensors_for(clear_sky: ClearSkyModel, names: Sequence[str], measured: Collection[str]) -> tuple[str, ...]:
    """Return the quantities that a model with the inputs `names` reads, at a site that has the `measured` ones."""
    wanted = [SENSORS[name] for name in names]
    if "night" in names and "temp_air_c" not in measured:
        wanted.append("temp_module_c")
    available = [quantity for quantity in wanted if quantity in measured]
    sensors = dict.fromkeys(["power_w", clear_sky.irradiance, *available])
    return tuple(quantity for quantity in sensors if quantity)
