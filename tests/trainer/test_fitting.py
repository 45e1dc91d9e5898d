from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest

from sunahead.features.clearsky import sun_path
from sunahead.features.situation import INPUTS
from sunahead.features.sky import SkyTracker
from sunahead.models.anfis import RuleBase
from sunahead.readings.series import Series
from sunahead.times import DAY, HOUR
from sunahead_trainer.fitting import anfis, polynomial
from sunahead_trainer.fitting.band import fit_band
from sunahead_trainer.fitting.cleaning import learnable_power
from sunahead_trainer.fitting.cmeans import fuzzy_cmeans
from sunahead_trainer.fitting.curve import learn_sky
from sunahead_trainer.fitting.examples import Examples
from sunahead_trainer.fitting.task import Task
from sunahead_trainer.optimizers.catalogue import OPTIMIZERS
from support.sites import SITE, START, changed


@pytest.fixture(scope="module")
def examples():
    """Bent in one input, and noisier where `spread` is high."""
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(4000, len(INPUTS)))
    x, spread = (inputs[:, INPUTS.index(name)] for name in ("index_1", "spread"))
    targets = 0.4 + 0.2 * np.abs(x) + 0.1 * inputs[:, 0] + (0.04 + 0.02 * np.tanh(spread)) * rng.normal(size=4000)
    return Examples(inputs, targets, np.ones(4000))


def task(examples, optimizer=None):
    return Task(examples, 15, OPTIMIZERS.get(optimizer), np.random.default_rng(0))


def rmse(predictor, examples):
    return np.sqrt(np.mean((predictor.predict(examples.inputs) - examples.targets) ** 2))


@pytest.mark.parametrize("optimizer", ["pso", "de", "depso"])
def test_the_polynomial_reaches_least_squares(examples, optimizer):
    exact, found = (rmse(polynomial.fit(task(examples, name)), examples) for name in (None, optimizer))
    assert found == pytest.approx(exact, rel=1e-3)


def test_searching_the_premises_helps_on_unseen_examples(examples):
    plain, searched = (rmse(anfis.fit(task(examples[:3000], name)), examples[3000:]) for name in (None, "pso"))
    assert searched < plain < 0.127  # the best that a straight line can do


def test_the_populations_fast_arithmetic_matches_plain_inference(examples):
    rng, inputs = np.random.default_rng(1), np.array([1, 6])
    centres, widths = rng.normal(size=(3, 4, 2)), rng.uniform(0.5, 2, size=(3, 4, 2))
    fast = anfis.Consequents(examples, inputs)
    consequents = fast.solve(centres, widths, ridge=10)
    plain = [rmse(RuleBase(inputs, *member), examples) for member in zip(centres, widths, consequents, strict=True)]
    np.testing.assert_allclose(np.sqrt(fast.error(centres, widths, consequents) / len(examples)), plain, rtol=1e-4)
    assert max(plain) < 0.1


def test_fuzzy_cmeans_finds_clusters():
    rng = np.random.default_rng(0)
    points = np.concatenate([rng.normal(centre, 0.1, size=(200, 2)) for centre in (-2, 3)])
    centres, spreads = fuzzy_cmeans(points, np.ones(400), 2, rng)
    np.testing.assert_allclose(np.sort(centres, axis=0), [[-2, -2], [3, 3]], atol=0.03)
    np.testing.assert_allclose(spreads, 0.1, atol=0.02)


def test_the_band_holds_four_in_five_and_widens_with_the_noise(examples):
    predictor, later = polynomial.fit(task(examples[:3000])), examples[3000:]
    index = predictor.predict(later.inputs)
    low, high = index + fit_band(predictor, examples[:3000]).offsets(index, later.inputs)
    noisy = later.inputs[:, INPUTS.index("spread")] > 0
    assert np.mean((low <= later.targets) & (later.targets <= high)) == pytest.approx(0.8, abs=0.04)
    assert (high - low)[noisy].mean() > 1.1 * (high - low)[~noisy].mean()


@pytest.mark.parametrize(("latitude", "azimuths"), [(50.33, [180]), (50.33, [95, 275]), (-33, [40])])
def test_the_clear_sky_of_a_roof_is_learned_through_clouds(latitude, azimuths):
    start = START + np.arange(0, 120 * DAY, 900)
    place, times = (
        pvlib.location.Location(latitude, SITE.longitude, altitude=0),
        pd.to_datetime(start + 450, unit="s", utc=True),
    )
    sun, sky = place.get_solarposition(times), place.get_clearsky(times, linke_turbidity=3)
    planes = [
        pvlib.irradiance.get_total_irradiance(
            35, azimuth, sun.zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
        ).poa_global
        for azimuth in azimuths
    ]
    clear_w = 4 * np.mean(planes, axis=0)
    cloud = np.repeat(np.minimum(np.random.default_rng(0).uniform(0.1, 1.6, len(start) // 8), 1), 8)
    site, history = replace(SITE, latitude=latitude), Series(start, start + 900, {"power_w": clear_w * cloud})

    past, day = history.between(0, START + 119 * DAY), start[-96:]
    learned = SkyTracker(site, learn_sky(site, past), past).at(int(day[0]))
    ours = learned.clear("power_w", day, day + 900, sun_path(site, day, day + 900))
    assert np.abs(ours - clear_w[-96:]).max() < 0.03 * site.capacity_w


def test_outages_and_stuck_values_are_not_learned_from(series):
    hour = (series.start - START) // HOUR
    outage, stuck, clipped = hour == 12, (hour >= 32) & (hour < 38), (hour >= 56) & (hour < 62)
    faulty = changed(changed(series, outage, power_w=0, ghi_wm2=700), stuck, power_w=1234)
    cleaned = learnable_power(SITE, changed(faulty, clipped, power_w=4600))
    np.testing.assert_array_equal(np.isnan(cleaned), outage | stuck)
