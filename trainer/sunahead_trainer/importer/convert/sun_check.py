"""Compare power or irradiance with the sun, to find a wrong clock, a wrong location or a battery.

Daylight begins and ends at about the same time whichever way an array faces, so days are judged by their edges.
"""

from dataclasses import dataclass, replace
from datetime import datetime, tzinfo

import numpy as np
import pandas as pd

from sunahead.base.numeric import Floats, Mask
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead.solar import sun
from sunahead_trainer.importer.report import duration
from sunahead_trainer.importer.times.intervals import IntervalValues

# A day begins and ends where its values pass this share of its peak.
EDGE_SHARE_OF_PEAK = 0.02
MIN_STEP = 5 * MINUTE
# Hills, trees and an inverter's start-up move the middle of a day by less than this.
LAG_TOLERANCE = 35 * MINUTE
# Nearer the poles than this, summer nights are too short to show.
MAX_LATITUDE_DEG = 62
# More than this share of the energy after dark has another source than the sun.
MAX_DARK_SHARE = 0.01
MAX_DAWN_LAG = 50 * MINUTE
# What a house buys from the grid is lowest at noon, and so looks this late or more.
MAX_ZONE_LAG = 9 * HOUR
SHIFT_STEP = 30 * MINUTE
BATTERY_ADVICE = (
    "a hybrid's AC power includes its battery, so import its PV (DC) power with --column power_w=NAME, "
    "or log it with a hybrid profile"
)


@dataclass(frozen=True)
class ObservedDays:
    """The daylight of each complete day: its middle as a Unix time, its lag after solar noon, and its length, in s."""

    middle: Floats
    lag: Floats
    length: Floats


def runs_day_and_night(site: Site, readings: IntervalValues) -> bool:
    """Whether even the lowest four hours of the day have a tenth of the mean, wherever they fall."""
    known = np.isfinite(readings.values)
    hours = readings.start[known] // HOUR % 24
    counts = np.bincount(hours, minlength=24)
    if not counts.all() or abs(site.latitude) > MAX_LATITUDE_DEG:
        return False
    means = np.bincount(hours, np.maximum(readings.values[known], 0)) / counts
    return bool(min(np.roll(means, hour)[:4].mean() for hour in range(24)) > 0.1 * means.mean())


def sun_warnings(site: Site, quantity: str, readings: IntervalValues, zone: tzinfo | None) -> list[str]:
    """Warnings for readings that do not follow the sun. `zone` is that of their times, or None if they had offsets."""
    is_power = quantity == "power_w"
    other_column = f"choose another --column {quantity}=NAME"
    if is_power:
        other_column += f". Or it is a battery: {BATTERY_ADVICE}"
    if runs_day_and_night(site, readings):
        return [f"{quantity} goes on day and night, which sunlight does not; if no logger was stuck, {other_column}"]
    battery = _battery_warning(site, readings) if is_power else None
    days = _observe_days(site, readings)
    if len(days.lag):
        clock = _clock_warning(site, quantity, days, readings.step, zone)
        hemisphere = _hemisphere_warning(site, quantity, days)
        if hemisphere and not clock:  # a battery lengthens only the evening, so it also makes the days look late
            return [hemisphere]
        return [warning for warning in (battery or clock, hemisphere) if warning]
    if battery:
        return [battery]
    energy = np.nan_to_num(np.maximum(readings.values, 0)) * readings.seconds
    night_energy = energy[sun.is_down(site, readings.start, readings.end)].sum()
    if night_energy <= 0.2 * energy.sum():
        return []
    return [
        f"{night_energy / energy.sum():.0%} of {quantity} comes with the sun down; "
        f"give the file's time zone with --timezone, or {other_column}"
    ]


def _battery_warning(site: Site, readings: IntervalValues) -> str | None:
    """Warn of energy after dark that stays there however the clock is shifted."""
    if readings.step < SHIFT_STEP:
        readings = readings.resample(SHIFT_STEP)
    producing = readings.select(np.isfinite(readings.values) & (readings.values > 0))
    if not producing.values.size:
        return None
    # This leaves out an inverter's own draw, from a meter that has no sign.
    lit = producing.select(producing.values > EDGE_SHARE_OF_PEAK * np.quantile(producing.values, 0.99))
    if any(dark_share(site, lit, shift) <= MAX_DARK_SHARE for shift in range(0, DAY, SHIFT_STEP)):
        return None
    problem = f"{dark_share(site, lit):.0%} of power_w comes well after dark, and no time zone explains that"
    return f"{problem}; if the site's latitude and longitude are right, it looks like a battery: {BATTERY_ADVICE}"


def dark_share(site: Site, readings: IntervalValues, shift_seconds: int = 0) -> float:
    """The share of the energy that comes well after dark, if the times are shifted by that much."""
    if not readings.energy_wh:
        return 0.0
    times = np.linspace(readings.start, readings.end, 3) + shift_seconds
    is_dark = (sun.elevation_deg(site, times) < sun.DARK_DEG).all(axis=0)
    return readings.select(np.asarray(is_dark)).energy_wh / readings.energy_wh


def _observe_days(site: Site, readings: IntervalValues) -> ObservedDays:
    if readings.step < MIN_STEP:
        readings = readings.resample(MIN_STEP)
    known = readings.select(np.isfinite(readings.values))
    values = np.maximum(known.values, 0)
    if not values.any():
        return ObservedDays(np.empty(0), np.empty(0), np.empty(0))
    seconds = known.seconds
    middle = (known.start + known.end) / 2
    # Days are cut opposite the data's own noon, so that each is complete however wrong the clock is.
    noon = np.angle(values @ np.exp(2j * np.pi * (middle % DAY) / DAY)) * DAY / (2 * np.pi)
    day = ((middle - noon + DAY / 2) // DAY).astype(np.int64)
    peak = pd.Series(values).groupby(day).transform("max").to_numpy()
    is_bright_day = peak > 0.2 * np.quantile(values[values > 0], 0.95)
    lit = np.flatnonzero((values > EDGE_SHARE_OF_PEAK * peak) & is_bright_day)
    first = lit[np.diff(day[lit], prepend=-DAY) > 0]
    last = lit[np.diff(day[lit], append=DAY) > 0]

    covered = np.cumsum(seconds)
    is_complete = (np.maximum(values[first], values[last]) < 0.45 * peak[first]) & (last > first + 2)
    is_complete &= covered[last] - covered[first] > 0.8 * (known.end[last] - known.end[first])
    for edge, outward in ((first, -1), (last, 1)):  # a day that is cut off has no darkness beside it
        beside = np.clip(edge + outward, 0, len(values) - 1)
        has_dark_row = (beside != edge) & (np.abs(middle[beside] - middle[edge]) <= 2 * seconds[edge])
        is_complete &= has_dark_row | (values[edge] < 0.1 * peak[edge])
    first, last = first[is_complete], last[is_complete]

    dawn = known.end[first] - _lit_share(values[first], values[first + 1]) * seconds[first]
    dusk = known.start[last] + _lit_share(values[last], values[last - 1]) * seconds[last]
    midday = (dawn + dusk) / 2
    east, _, up = sun.direction(replace(site, latitude=0.0), midday)
    hour_angle = np.arctan2(-east, up)
    return ObservedDays(midday, hour_angle * DAY / (2 * np.pi), dusk - dawn)


def _lit_share(edge: Floats, inner: Floats) -> Floats:
    """The share of a day's edge row that had daylight, if the values grew steadily through it and the next."""
    share = np.minimum(edge / np.maximum(inner, edge), 1 / 3)
    return np.asarray(share + np.sqrt(share**2 + share))


def _circular_median(seconds: Floats) -> float:
    """The median of times that wrap round after a day."""
    mean = np.angle(np.exp(2j * np.pi * seconds / DAY).sum()) * DAY / (2 * np.pi)
    return float(mean + np.median((seconds - mean + DAY / 2) % DAY - DAY / 2))


def _clock_warning(site: Site, quantity: str, days: ObservedDays, step: int, zone: tzinfo | None) -> str | None:
    # A clock that ignores summer time is right for half of the year, so the seasons are judged apart.
    is_summer = np.array([bool(datetime.fromtimestamp(time, site.timezone).dst()) for time in days.middle])
    seasons = [season for season in (is_summer, ~is_summer) if season.sum() >= 10] or [np.ones_like(is_summer)]
    lags = [_circular_median(days.lag[season]) for season in seasons]
    is_steady = max(lags) - min(lags) < LAG_TOLERANCE
    lag = _circular_median(days.lag) if is_steady else max(lags, key=abs)
    amount = duration(MIN_STEP * round(abs(lag) / MIN_STEP))
    problem = f"{quantity} comes about {amount} {'after' if lag > 0 else 'before'} the sun"
    if not is_steady:
        problem += " for part of the year"
    # Samples of an instant look half a row late, and that is not worth a warning.
    is_a_row_late = is_steady and step >= 10 * MINUTE and max(0.7 * step, 10 * MINUTE) < lag < 1.5 * step + MIN_STEP
    remedies = ["if each time is the end of its row, give --labels end"] if is_a_row_late else []
    # A few days can be lopsided by cloud or an outage, so they prove something only by output in the dark.
    seconds_in_dark = abs(lag) + np.median(days.length - _day_length(site, days.middle)) / 2
    if abs(lag) < LAG_TOLERANCE or (len(days.lag) < 20 and seconds_in_dark < 15 * MINUTE):
        return (
            f"{problem}; {remedies[0]}"
            if is_a_row_late and len(days.lag) >= (5 if step >= 30 * MINUTE else 10)
            else None
        )

    shift = f"--shift {-_zone_minutes(lag)}"
    if zone is None:
        remedies.append(f"if the times' offset is not their real time zone, give {shift}")
    else:
        advice = _better_zone(site, days, seasons, zone) or f"with the right one, or {shift}"
        remedies.append(f"if the file's time zone is not {zone}, give --timezone {advice}")
    lag_if_mirrored = _circular_median(days.lag - 2 * site.longitude * DAY / 360)
    if abs(lag_if_mirrored) < LAG_TOLERANCE < abs(lag) / 2:
        remedies.append(f"or the longitude may be {-site.longitude:g} (west is negative)")
    # A wrong clock moves the dawn too, and a battery only the dusk.
    dawn_lag = lag - np.median(days.length - _day_length(site, days.middle)) / 2
    if quantity == "power_w" and lag > 0 and dawn_lag < MAX_DAWN_LAG:
        remedies.insert(is_a_row_late, f"if it starts at dawn, a battery runs on after sunset: {BATTERY_ADVICE}")
    if quantity == "power_w" and abs(lag) > MAX_ZONE_LAG:
        remedies.insert(0, "if it is what the house takes from the grid, choose another --column power_w=NAME")
    return "; ".join([problem, *remedies])


def _better_zone(site: Site, days: ObservedDays, seasons: list[Mask], zone: tzinfo) -> str | None:
    """The site's own zone, or a fixed offset, if that would put the days right."""
    clock_offset = days.lag + _utc_offsets(days.middle, zone)
    lag_in_site_zone = clock_offset - _utc_offsets(days.middle, site.timezone)
    if all(abs(_circular_median(lag_in_site_zone[season])) < LAG_TOLERANCE for season in seasons):
        return str(site.timezone)
    fixed_offset = _circular_median(clock_offset)
    if np.ptp([_circular_median(clock_offset[season] - fixed_offset) for season in seasons]) >= LAG_TOLERANCE:
        return None
    minutes = (_zone_minutes(fixed_offset) + 660) % 1440 - 660  # from UTC-11 up to UTC+13
    sign = "+" if minutes > 0 else "-"
    return f"UTC{sign}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"


def _utc_offsets(times: Floats, zone: tzinfo) -> Floats:
    offsets = (datetime.fromtimestamp(time, zone).utcoffset() for time in times)
    return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])


def _zone_minutes(seconds: float) -> int:
    """Round to the minutes by which zones differ: mostly whole hours, and sometimes halves."""
    hours = seconds / HOUR
    return 60 * round(hours) if abs(hours - round(hours)) < 0.4 else 30 * round(2 * hours)


def _hemisphere_warning(site: Site, quantity: str, days: ObservedDays) -> str | None:
    expected = _day_length(site, days.middle)
    if_mirrored = DAY - expected
    # Shade can make a day short, but nothing makes it long.
    too_long = np.median(days.length - expected) > HOUR
    too_short = len(expected) >= 10 and np.median(expected - days.length) > 3 * HOUR
    fits_mirrored = -2.5 * HOUR < np.median(days.length - if_mirrored) < HOUR
    shows_seasons = len(expected) >= 30 and expected.std() > 15 * MINUTE and days.length.std() > 0
    is_reversed = shows_seasons and pd.Series(expected).rank().corr(pd.Series(days.length).rank()) < -0.5
    if is_reversed or ((too_long or too_short) and fits_mirrored):
        return (
            f"the lengths of the days in {quantity} fit the other hemisphere; if the latitude's sign is swapped, write "
            f"latitude = {-site.latitude:g} in the file given to --config (south is negative); or check --date-order"
        )
    return None


def _day_length(site: Site, times: Floats) -> Floats:
    """Seconds from sunrise to sunset, by cos(sunset hour angle) = -tan(latitude) tan(declination)."""
    sin_declination = sun.direction(replace(site, latitude=90.0), times)[sun.UP]
    cos_hour_angle = -np.tan(np.radians(site.latitude)) * sin_declination / np.sqrt(1 - sin_declination**2)
    return np.asarray(np.arccos(np.clip(cos_hour_angle, -1, 1)) / np.pi * DAY)
