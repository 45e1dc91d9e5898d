from dataclasses import replace

import numpy as np
import pytest

from sunahead.base.series import Series
from sunahead.base.site import Array
from sunahead.base.times import DAY, HOUR, from_iso
from sunahead.clearsky.curve import curve_of
from sunahead.clearsky.model import ClearSkyTracker
from sunahead.clearsky.quality import valid_power
from sunahead.models.starter import guess_clear_sky
from sunahead.solar.sun import sun_path
from sunahead_trainer.fitting.clear_sky import fit_clear_sky
from support.sites import SITE, START, changed

END = START + 60 * DAY


def test_outages_and_stuck_values_are_left_out_and_clipping_is_not(series):
    hour = (series.start - START) // HOUR
    outage, stuck, clipped = hour == 12, (hour >= 32) & (hour < 38), (hour >= 56) & (hour < 62)
    faulty = changed(changed(series, outage, power_w=0, ghi_wm2=700), stuck, power_w=1234)
    cleaned = valid_power(SITE, changed(faulty, clipped, power_w=3600))
    np.testing.assert_array_equal(np.isnan(cleaned), outage | stuck)


def test_a_shadow_of_last_winter_is_expected_when_the_sun_returns_to_it():
    start = from_iso("2026-01-10") + np.arange(0, 305 * DAY, 1800)
    path = sun_path(SITE, start, start + 1800)
    east, _, up = path.mean(axis=1)
    in_shadow = (np.abs(east - 0.35) < 0.2) & (up < 0.36)
    power_w = 4000 * curve_of([Array(35, 180, 4000)]).means_over(path) * np.where(in_shadow, 0.3, 1)
    history, today = Series(start, start + 1800, {"power_w": power_w}), in_shadow & (start >= start[-48])
    clear_sky = fit_clear_sky(SITE, history.between(0, from_iso("2026-04-01")))

    def error(clear_sky):
        clear_w = (
            ClearSkyTracker(SITE, clear_sky, history).at(int(start[-48])).values("power_w", start, start + 1800, path)
        )
        return np.abs(clear_w - power_w)[today].sum()

    assert error(clear_sky) < 0.85 * error(replace(clear_sky, shade=guess_clear_sky(SITE).shade))


def test_a_lost_string_is_followed_in_days_with_a_pyranometer(trained, series):
    halved = changed(series, series.start >= END - 3 * DAY, power_w=series["power_w"] / 2)
    whole, half = (ClearSkyTracker(SITE, trained.model.clear_sky, each).at(END) for each in (series, halved))
    assert (whole.steps.yield_share, half.steps.yield_share) == pytest.approx((1, 0.5), abs=0.06)
    assert half.climatologies["power_w"].clear[24] == pytest.approx(
        whole.climatologies["power_w"].clear[24] / 2, rel=0.1
    )
