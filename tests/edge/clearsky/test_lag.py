import numpy as np
import pytest

from sunahead.base.series import Series
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead.clearsky.lag import daily_lags, lag_bounds


def day_of(row_seconds, lag_seconds=0):
    """A day's rows, their middles in hours, their power and their curve."""
    start = np.arange(0, DAY, row_seconds)
    hours = (start + row_seconds / 2) / HOUR
    power_w, curve = (np.maximum(np.sin((hours - 6 - lag / HOUR) * np.pi / 12), 0) for lag in (lag_seconds, 0))
    return Series(start, start + row_seconds, {}), hours, 900 * power_w, curve


@pytest.mark.parametrize("row_seconds", [MINUTE, HOUR])
@pytest.mark.parametrize("lag_seconds", [-HOUR, 0, 2 * HOUR])
def test_a_clear_day_gives_its_lag(row_seconds, lag_seconds):
    series, _, power_w, curve = day_of(row_seconds, lag_seconds)
    assert lag_bounds(series, power_w, curve) == pytest.approx([lag_seconds] * 2, abs=MINUTE)


def test_a_gap_at_dawn_a_battery_or_darkness_bounds_nothing():
    series, hours, power_w, curve = day_of(5 * MINUTE)
    gap_at_dawn = np.where((hours > 5) & (hours < 8), np.nan, power_w)
    battery = np.where((hours > 17) & (hours < 21), 300, power_w)
    for each_w in (gap_at_dawn, battery, 0 * power_w, np.nan * power_w):
        assert np.isnan(lag_bounds(series, each_w, curve)).all()
    assert np.isnan(lag_bounds(series, power_w, 0 * curve)).all()
    assert np.isnan(lag_bounds(series.between(0, 0), power_w[:0], curve[:0])).all()


def test_one_odd_day_or_dark_mornings_are_no_lag():
    assert not daily_lags(np.full((28, 2), np.nan)).any()
    assert not daily_lags(np.array([[HOUR, HOUR]] + [[0, 0]] * 5)).any()
    assert not daily_lags(np.array([[0, 2 * HOUR]] * 3 + [[0, 0]] * 5)).any()


def test_a_lag_holds_through_days_without_bounds_and_ends_with_its_cause():
    bounds = np.array([[0, 0], [np.nan, np.nan], [HOUR, HOUR], [HOUR, HOUR], [0, 0]])
    assert daily_lags(bounds).tolist() == [0, HOUR, HOUR, HOUR, 0]
