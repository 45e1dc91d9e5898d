"""The roof, the weather stage and the week, from a site's first minute on."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pvlib
import pytest

from sunahead.base.quantities import FORECAST_COLUMNS, FORECAST_GHI
from sunahead.base.series import Series
from sunahead.base.site import Array, Site
from sunahead.base.times import DAY, HOUR, MINUTE, from_iso
from sunahead.clearsky.curve import HORIZONTAL
from sunahead.features.context import Timing
from sunahead.forecast.days import energy_with_band
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.learner import Learner
from sunahead.models.starter import starter_model
from sunahead.solar.sun import sun_path
from sunahead_trainer.evaluation.backtest import backtest
from sunahead_trainer.evaluation.day_energy import score_days
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.simulation.generated import with_weather_forecast
from support.sites import SITE, START, changed, only, scrambled_after, without

STEP = 15 * MINUTE
EQUATOR = Site("equator", 0, 0, ZoneInfo("UTC"), 5000, (Array(45, 90, 5000),))
MIDNIGHT = from_iso("2026-04-10")
NOON = START + 40 * DAY + 12 * HOUR
NOTHING = Series.of_rows([])


def starter_at(site, measured=("power_w",)):
    return starter_model(site, Timing.of(STEP, 300), measured)


def issue(site, readings=NOTHING, weather=NOTHING, time=MIDNIGHT, days=2, measured=("power_w",)):
    return Forecaster(site, starter_at(site, measured), readings, weather).issue(time, STEP, 300, days)


def weather_of(site, shares, first=MIDNIGHT, **steady):
    """An hourly weather forecast with these shares of the clear sky's light, one a day."""
    start = np.arange(first, first + len(shares) * DAY, HOUR)
    ghi = 1000 * HORIZONTAL.means_over(sun_path(site, start, start + HOUR)) * np.repeat(shares, 24)
    columns = {f"forecast_{key}": np.full(len(start), value) for key, value in steady.items()}
    return Series(start, start + HOUR, {FORECAST_GHI: ghi, **columns})


@pytest.fixture(scope="module")
def foretold(series):
    return with_weather_forecast(SITE, series)


@pytest.mark.parametrize("weather", [NOTHING, weather_of(EQUATOR, [1, 1])], ids=["no weather", "clear"])
@pytest.mark.parametrize("measured", [(), ("power_w",)], ids=["no device", "a meter"])
def test_an_east_roof_has_its_day_in_the_morning(weather, measured):
    east = issue(EQUATOR, weather=weather, measured=measured).power_w[:96]
    assert east[:48].sum() > 0.58 * east.sum()


def test_two_planes_share_one_limit():
    site = replace(EQUATOR, capacity_w=3000, arrays=(Array(45, 90, 6000), Array(45, 270, 2000)))
    power_w = issue(site, weather=weather_of(site, [1, 1]), measured=()).power_w[:96]
    assert power_w.max() == pytest.approx(3000, abs=1)
    assert (power_w > 2990).sum() > 16
    assert power_w[8 * 4] > 1.5 * power_w[16 * 4] > 0


@pytest.mark.parametrize("measured", [(), ("power_w",)], ids=["no device", "a meter"])
@pytest.mark.parametrize("site", [EQUATOR, SITE], ids=lambda site: site.id)
def test_a_dark_day_is_foreseen_with_nothing_stored(site, measured):
    forecast = issue(site, weather=weather_of(site, [1, 0.1, 1]), days=3, measured=measured)
    assert forecast.basis.weather_forecast == "used"
    assert forecast.days[1].kwh < 0.35 * forecast.days[2].kwh


@pytest.mark.parametrize("share", [0.15, 0.5, 1])
def test_with_no_device_it_is_the_forecast_of_pvlib(share):
    site = replace(SITE, capacity_w=4000, arrays=(Array(40, 120, 4000), Array(20, 250, 2000)))
    weather = weather_of(site, [share] * 7, temp_air_c=28, wind_speed_ms=1)
    times = pd.to_datetime(weather.start + HOUR // 2, unit="s", utc=True)
    position = pvlib.solarposition.get_solarposition(times, site.latitude, site.longitude)
    ghi = pd.Series(weather[FORECAST_GHI], times)
    sky = pvlib.irradiance.erbs(ghi, position.zenith, times)
    light = (position.zenith, position.azimuth, sky.dni, ghi, sky.dhi, pvlib.irradiance.get_extra_radiation(times))
    expected_w = 0
    for array in site.arrays:
        plane = (array.tilt_deg, array.azimuth_deg)
        poa = pvlib.irradiance.get_total_irradiance(*plane, *light, albedo=0.2, model="haydavies").poa_global
        expected_w += 0.86 * pvlib.pvsystem.pvwatts_dc(
            poa, pvlib.temperature.faiman(poa, 28, 1), array.capacity_w, -0.004
        )
    expected_w = expected_w.clip(upper=site.capacity_w).to_numpy()[: 6 * 24]

    hourly_w = issue(site, weather=weather, days=7, measured=()).power_w[: 6 * 96].reshape(-1, 4).mean(axis=1)
    assert hourly_w.sum() == pytest.approx(expected_w.sum(), rel=0.02)
    assert np.abs(hourly_w - expected_w).max() < 0.07 * expected_w.max()


def test_the_next_slots_follow_the_meter_and_the_weather_takes_over_smoothly(foretold):
    morning = NOON - 3 * HOUR
    bright = weather_of(SITE, [1] * 4, NOON - 36 * HOUR)
    dull = changed(foretold, foretold.end > morning - 3 * HOUR, power_w=0.1 * foretold["power_w"], ghi_wm2=np.nan)
    told, untold = (issue(SITE, dull, weather, morning).power_w for weather in (bright, NOTHING))
    assert told[0] == pytest.approx(untold[0], abs=0.04 * SITE.capacity_w)
    assert told[0] < 0.15 * SITE.capacity_w < 0.5 * SITE.capacity_w < told[96 + 12]
    assert np.abs(np.diff(told)).max() < 0.08 * SITE.capacity_w


@pytest.mark.parametrize("name", FORECAST_COLUMNS[1:])
def test_each_further_value_is_used_and_can_be_done_without(foretold, name):
    lacking = without(foretold, name)
    given, absent = (issue(SITE, each, each, NOON) for each in (foretold, lacking))
    assert absent.tomorrow_kwh == pytest.approx(given.tomorrow_kwh, rel=0.2)
    different = changed(foretold, foretold.end > NOON, **{name: 0.5 * foretold[name] + 3})
    assert not np.array_equal(issue(SITE, foretold, different, NOON).power_w, given.power_w)


@pytest.mark.parametrize("bias", [0.6, 1.5])
def test_a_biased_service_is_learned(foretold, bias):
    everywhere = np.ones(len(foretold), dtype=bool)
    biased = changed(
        without(foretold, "forecast_direct_wm2"), everywhere, forecast_ghi_wm2=bias * foretold[FORECAST_GHI]
    )

    def error_pct(history):
        result = backtest(SITE, starter_at(SITE), history, START + 30 * DAY, STEP, [1440], silent, True, True)
        return score_days(SITE, history, result.tomorrows).error_pct

    assert error_pct(biased) < 0.4 * error_pct(without(foretold, *FORECAST_COLUMNS))


def test_snow_is_learned_from_the_forecast_of_its_depth(foretold):
    is_snowy = (foretold.start - START) // DAY % 5 == 1
    dark = {name: 0.2 * foretold[name] for name in ("power_w", "ghi_wm2")}
    history = changed(foretold, is_snowy, forecast_snow_depth_cm=10, **dark)
    forecaster = Forecaster(SITE, starter_at(SITE), history)
    before = forecaster.issue(NOON, STEP, 300).tomorrow_kwh
    learner = Learner(forecaster)
    while learner.is_behind(NOON):
        learner.learn(NOON)
    assert forecaster.issue(NOON, STEP, 300).tomorrow_kwh < 0.75 * before


def test_entries_of_three_hours_give_the_same_as_hourly_ones():
    site = replace(SITE, arrays=(Array(60, 90, 5000),))
    hourly = weather_of(site, [0.6, 0.6])
    start = hourly.start[::3]
    longer = Series(start, start + 3 * HOUR, {FORECAST_GHI: hourly[FORECAST_GHI].reshape(-1, 3).mean(axis=1)})
    expected_w, actual_w = (issue(site, weather=each, measured=()).power_w for each in (hourly, longer))
    assert np.abs(actual_w - expected_w).max() < 0.08 * SITE.capacity_w


def test_a_short_gap_is_bridged_and_a_long_one_is_not():
    dark = weather_of(SITE, [0.2, 0.2])
    whole_w, short_w, long_w = (
        issue(SITE, weather=only(dark, np.abs(dark.start - MIDNIGHT - 36 * HOUR) >= hours * HOUR)).power_w
        for hours in (0, 2, 4)
    )
    np.testing.assert_allclose(short_w, whole_w, atol=0.02 * SITE.capacity_w)
    assert long_w[96 + 48] > 2 * whole_w[96 + 48]


@pytest.mark.parametrize("fault", ["weeks of zeros from the service", "an outage today"])
def test_a_fault_does_not_move_the_scale(foretold, fault):
    evening = NOON + 5 * HOUR
    readings = changed(foretold, foretold.end < NOON - 3 * DAY, forecast_ghi_wm2=0)
    if fault == "an outage today":
        foretold = foretold.between(NOON - 36 * HOUR, NOON + 3 * DAY)
        readings = changed(foretold, foretold.end > NOON - 12 * HOUR, power_w=0)
    sound, faulty = (issue(SITE, each, foretold, evening).tomorrow_kwh for each in (foretold, readings))
    assert faulty == pytest.approx(sound, rel=0.25)


def test_a_site_that_adds_weather_late_keeps_its_own_size(foretold):
    small = changed(without(foretold, *FORECAST_COLUMNS), foretold.end > 0, power_w=foretold["power_w"] / 4)
    night = NOON + 11 * HOUR
    best_kwh = small["power_w"].reshape(-1, 288).sum(axis=1).max() / 12_000
    assert 0.7 * best_kwh < issue(SITE, small, weather_of(SITE, [1, 1], night), night).days[0].kwh < 1.1 * best_kwh


def test_it_uses_no_later_reading(foretold):
    scrambled = scrambled_after(foretold, NOON)
    expected, actual = (issue(SITE, readings, foretold, NOON, days=7) for readings in (foretold, scrambled))
    np.testing.assert_array_equal(actual.power_w, expected.power_w)


def test_bands_widen_with_the_lead(foretold):
    days = issue(SITE, foretold, weather_of(SITE, [0.95] * 10, NOON - 36 * HOUR), NOON, days=7).days
    widths = [day.p90_kwh - day.p10_kwh for day in days]
    assert widths[0] < widths[1]
    assert widths[2:] == sorted(widths[2:])
    assert widths[6] > 1.1 * widths[1]


@pytest.mark.parametrize("share", [0.1, 0.5, 1])
def test_bands_widen_with_no_device_too(share):
    days = issue(SITE, weather=weather_of(SITE, [share] * 8), days=7, measured=()).days
    widths = [(day.p90_kwh - day.p10_kwh) / day.kwh for day in days]
    assert widths[6] > 1.1 * widths[1]


def test_todays_hours_that_were_not_measured_go_by_the_weather_and_are_uncertain():
    evening = MIDNIGHT + 21 * HOUR
    today, tomorrow = issue(SITE, weather=weather_of(SITE, [0.15, 0.15]), time=evening, measured=()).days
    assert today.kwh == pytest.approx(tomorrow.kwh, rel=0.03)
    assert today.p10_kwh < 0.9 * today.kwh < 1.1 * today.kwh < today.p90_kwh


def test_beyond_the_weather_it_is_the_usual_day(foretold):
    weather = weather_of(SITE, [0.1] * 4, NOON - 36 * HOUR)
    told, untold = (issue(SITE, foretold, each, NOON, days=7).days for each in (weather, NOTHING))
    assert told[2].kwh < 0.6 * untold[2].kwh
    assert told[3:] == untold[3:]
    usual_kwh = foretold.between(NOON - 14 * DAY, NOON)["power_w"].mean() * 24 / 1000
    assert told[6].kwh == pytest.approx(usual_kwh, rel=0.15)


def test_in_the_polar_night_a_weather_forecast_still_counts_as_used():
    site, winter = replace(SITE, latitude=80), from_iso("2026-12-20")
    forecast = issue(site, weather=weather_of(site, [1, 1], winter), time=winter)
    assert (forecast.basis.weather_forecast, forecast.days[1].p90_kwh) == ("used", 0)


def test_a_days_band_is_narrower_than_the_sum_of_its_slots():
    start, slots = np.arange(12) * HOUR, np.array([[2.0] * 12, [1.0] * 12, [2.5] * 12])
    energy, p10, p90 = energy_with_band(start, slots, np.ones(2))
    assert 12 < p10 < energy == 24 < p90 < 30
    assert energy_with_band(start[:1], slots[:, :1], np.ones(2)) == (2, 1, 2.5)
    assert energy_with_band(start, slots, np.array([0.5, 99])) == pytest.approx((24, 24 - (24 - p10) / 2, 30))


def test_a_days_band_is_calibrated_by_the_days_that_fall_outside_it(foretold):
    """Errors that change sign each hour cancel within a day, and errors that last all day do not."""
    rng = np.random.default_rng(0)

    def factors(period):
        noise = rng.uniform(0.2, 1.8, len(foretold))[(foretold.start - START) // period]
        history = changed(foretold, noise > 0, forecast_ghi_wm2=noise * foretold[FORECAST_GHI])
        forecaster = Forecaster(SITE, starter_at(SITE), without(history, *FORECAST_COLUMNS[1:]))
        learner = Learner(forecaster)
        while learner.is_behind(START + 60 * DAY):
            learner.learn(START + 60 * DAY)
        return forecaster.day_band_factors

    assert factors(HOUR).mean() < 0.9 < 1 < factors(DAY).mean()
