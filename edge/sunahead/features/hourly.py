"""The papers' inputs: hourly means in their own units, counted back from the latest reading."""

from collections.abc import Collection

import numpy as np

from sunahead import sun
from sunahead.arrays import Floats, Ints
from sunahead.features import gaps
from sunahead.features.archive import COLUMNS, SOLAR, WIND_PARTS
from sunahead.features.situation import Situation, Slots
from sunahead.readings.series import Windows
from sunahead.times import DAY, HOUR

YEAR = 365.2425 * DAY
LAGS = {f"power_w_lag_{hours}": hours for hours in range(1, 25)}


def sensor_of(column: str) -> str:
    return "wind_direction_deg" if column in WIND_PARTS else column


SENSORS: dict[str, str | None] = {
    **{f"{column}_{kind}": sensor_of(column) for kind in ("hour", "hour_change") for column in COLUMNS},
    **dict.fromkeys([*LAGS, "power_w_day_before"], "power_w"),
    **dict.fromkeys(["hour_then", "season_then"]),
}


def means(situation: Situation, column: str, end: Ints, seconds: int = HOUR) -> Floats:
    """Over the stretch before each time. At night, power and light are 0 even if the agent was off."""
    values = Windows(situation.past, situation.past[column]).mean(end - seconds, end)
    if column in SOLAR and (absent := np.isnan(values)).any():
        times, back = np.unique(end[absent], return_inverse=True)
        values[absent] = np.where(sun.is_down(situation.site, times - seconds, times), 0, np.nan)[back]
    return values


def compute(situation: Situation, slots: Slots, wanted: Collection[str]) -> dict[str, Floats]:
    now, recent = situation.as_of, HOUR * np.arange(gaps.LONGEST_HOLD, -1, -1)
    inputs = {}
    for column in COLUMNS:
        if f"{column}_hour" in wanted or f"{column}_hour_change" in wanted:
            hours = gaps.linear(means(situation, column, now[:, None] - recent))[slots.issue]
            inputs[f"{column}_hour"], inputs[f"{column}_hour_change"] = hours[:, -1], hours[:, -1] - hours[:, -2]

    if lags := [name for name in LAGS if name in wanted]:
        ends = now - HOUR * np.array([[LAGS[name] - 1] for name in lags])
        lagged = gaps.moving_average(means(situation, "power_w", ends[..., None] - recent))
        inputs |= dict(zip(lags, lagged[:, slots.issue], strict=True))

    middle = (slots.start + slots.end) // 2
    if "power_w_day_before" in wanted:  # the hour around the slot, on the latest day on which that is already over
        end = middle + HOUR // 2
        end -= DAY * np.maximum(-((now[slots.issue] - end) // DAY), 1)
        inputs["power_w_day_before"] = gaps.moving_average(means(situation, "power_w", end[:, None] - recent))
    inputs["hour_then"] = (middle / HOUR + situation.site.longitude / 15) % 24
    inputs["season_then"] = np.cos(2 * np.pi * (middle + 10 * DAY) / YEAR)
    return inputs
