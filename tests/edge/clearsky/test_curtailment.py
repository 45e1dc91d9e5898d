import numpy as np
import pytest

from sunahead.base.series import Series
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead.clearsky.curtailment import available_power


def limited_day(row_seconds, limit_w):
    """A clear day of 1000 W at its peak: its rows, its power in the free ones, and its curve."""
    start = np.arange(0, DAY, row_seconds)
    curve = np.maximum(np.sin(((start + row_seconds / 2) / HOUR - 6) * np.pi / 12), 0)
    is_curtailed = 1000 * curve > limit_w
    columns = {"power_w": np.minimum(1000 * curve, limit_w), "curtailed": 1.0 * is_curtailed}
    return Series(start, start + row_seconds, columns), np.where(is_curtailed, np.nan, 1000 * curve), curve


@pytest.mark.parametrize("row_seconds", [MINUTE, HOUR])
@pytest.mark.parametrize("light", [np.nan, 900.0])
def test_the_noon_of_a_clear_day_is_restored(row_seconds, light):
    series, power_w, curve = limited_day(row_seconds, limit_w=500)
    assert available_power(series, power_w, curve, light) == pytest.approx(1000 * curve)


def test_the_estimate_follows_the_light_but_not_below_the_meter():
    series, power_w, curve = limited_day(HOUR, limit_w=500)
    light = np.ones(24)
    light[11:14] = 0.8, 0.1, np.nan
    expected_w = [800 * curve[11], 500, 1000 * curve[13]]
    assert available_power(series, power_w, curve, light)[11:14] == pytest.approx(expected_w)


def test_a_day_that_is_curtailed_throughout_has_no_estimate():
    series, power_w, curve = limited_day(HOUR, limit_w=0)
    assert np.isnan(available_power(series, power_w, curve, np.nan)[curve > 0]).all()
    assert not len(available_power(series.between(0, 0), power_w[:0], curve[:0], np.nan))
