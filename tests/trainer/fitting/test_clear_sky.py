from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy.optimize import nnls

from sunahead.base.series import Series
from sunahead.base.times import DAY
from sunahead.clearsky.model import ClearSkyTracker
from sunahead.solar.sun import sun_path
from sunahead_trainer.fitting.clear_sky import fit_clear_sky
from sunahead_trainer.fitting.non_negative import solve_non_negative
from support.sites import SITE, START


@pytest.mark.parametrize(("latitude", "azimuths"), [(50.33, [180]), (50.33, [95, 275]), (-33, [40])])
def test_the_clear_sky_of_a_roof_is_learned_through_clouds(latitude, azimuths):
    start = START + np.arange(0, 120 * DAY, 900)
    location = pvlib.location.Location(latitude, SITE.longitude, altitude=0)
    times = pd.to_datetime(start + 450, unit="s", utc=True)
    sun = location.get_solarposition(times)
    clear_sky = location.get_clearsky(times, linke_turbidity=3)
    planes = [
        pvlib.irradiance.get_total_irradiance(
            35, azimuth, sun.zenith, sun.azimuth, clear_sky.dni, clear_sky.ghi, clear_sky.dhi
        ).poa_global
        for azimuth in azimuths
    ]
    clear_w = 4 * np.mean(planes, axis=0)
    cloud = np.repeat(np.minimum(np.random.default_rng(0).uniform(0.1, 1.6, len(start) // 8), 1), 8)
    site = replace(SITE, latitude=latitude)
    history = Series(start, start + 900, {"power_w": clear_w * cloud})

    past = history.between(0, START + 119 * DAY)
    day = start[-96:]
    learned = ClearSkyTracker(site, fit_clear_sky(site, past), past).at(int(day[0]))
    ours = learned.values("power_w", day, day + 900, sun_path(site, day, day + 900))
    assert np.abs(ours - clear_w[-96:]).max() < 0.03 * site.capacity_w


@pytest.mark.parametrize("seed", range(5))
def test_non_negative_least_squares_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    design, targets = rng.random((60, 20)), rng.random(60)
    ours = solve_non_negative(design.T @ design, design.T @ targets, start=rng.random(20).round())
    np.testing.assert_allclose(ours, nnls(design, targets)[0], atol=1e-9)
