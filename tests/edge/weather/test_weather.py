"""A weather forecast: from its payload, through the cache, to a model."""

import json

import numpy as np
import pytest

from sunahead.base.errors import InputError
from sunahead.base.quantities import FORECAST_RANGES
from sunahead.base.series import OverlapMeans, Reading, Series
from sunahead.base.times import DAY, HOUR, MINUTE, iso
from sunahead.config.file import load_config
from sunahead.features.context import Timing
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.learner import Learner
from sunahead.models.starter import starter_model
from sunahead.weather import payload as weather_payload
from sunahead.weather.cache import WeatherCache, WeatherStatus
from sunahead.weather.payload import WeatherForecast, encode_weather
from sunahead_trainer.evaluation.backtest import backtest
from sunahead_trainer.evaluation.scores import score
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.history.load import History
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.simulation.generated import with_weather_forecast
from sunahead_trainer.training.power import train
from support.sites import SITE, START, TRAINED_UNTIL, only, without

STEP, NOON = 15 * MINUTE, TRAINED_UNTIL + 2 * DAY + 12 * HOUR
HOURS = np.arange(START, START + 60 * DAY, HOUR)


def payload(start, values, step=HOUR):
    return json.dumps([{"start": iso(start + n * step), "ghi_wm2": v} for n, v in enumerate(values)]).encode()


@pytest.fixture(scope="module")
def foretold(series):
    """With a forecast that has each hour's light right to a fifth."""
    hourly = OverlapMeans(series, series["ghi_wm2"])(HOURS, HOURS + HOUR) * np.random.default_rng(0).uniform(
        0.8, 1.2, len(HOURS)
    )
    return Series(series.start, series.end, {**series.columns, "forecast_ghi_wm2": np.repeat(hourly.round(), 12)})


@pytest.fixture(scope="module")
def models(foretold, site_folder):
    config, history = load_config(site_folder / "site.toml"), History(site_folder, foretold, ())
    return [
        train(config, history, TRAINED_UNTIL, make_recipe(optimizer="least-squares", outside_forecast=flag), silent)
        for flag in (False, True)
    ]


def test_it_helps_a_day_ahead_with_the_starters_stage_and_more_with_the_flag(models, foretold, series):
    def run(trained, history):
        return backtest(SITE, trained.model, history, TRAINED_UNTIL, STEP, [1440], silent, learn=True)

    local, borrowed, own = run(models[0], series), run(models[0], foretold), run(models[1], foretold)
    local_rmse, borrowed_rmse, own_rmse = (score(SITE, series, each)[0].rmse_pct for each in (local, borrowed, own))
    assert own_rmse < borrowed_rmse < 0.7 * local_rmse
    np.testing.assert_allclose(local.power_w, run(models[1], series).power_w, atol=0.03 * SITE.capacity_w)
    assert len(models[1].text) < 64 * 1024


def test_a_model_that_was_trained_with_it_knows_the_services_bias_without_any_reading(foretold, site_folder):
    biased = Series(
        foretold.start, foretold.end, {**foretold.columns, "forecast_ghi_wm2": foretold["forecast_ghi_wm2"] / 2}
    )
    config, recipe = (
        load_config(site_folder / "site.toml"),
        make_recipe(optimizer="least-squares", outside_forecast=True),
    )
    model = train(config, History(site_folder, biased, ()), TRAINED_UNTIL, recipe, silent).model
    days = Forecaster(SITE, model, Series.of_rows([]), biased).issue(NOON, STEP, 300, days=4).days[1:]
    true_kwh = foretold.between(NOON + 11 * HOUR, NOON + 83 * HOUR)["power_w"].sum() / 12_000
    assert sum(day.kwh for day in days) == pytest.approx(true_kwh, rel=0.15)


def test_training_without_the_columns_says_so(trainer, site_folder, tmp_path):
    arguments = (site_folder / "history.csv", "--config", site_folder / "site.toml", "--out", tmp_path / "m.json")
    assert "forecast_ghi_wm2" in trainer("train", *arguments, "--outside-forecast", status=2)


def test_the_agent_uses_it_as_the_backtest_does_and_falls_back_when_it_is_stale(models, foretold, series, tmp_path):
    model, weather, past = models[1].model, WeatherCache(tmp_path), foretold.between(0, NOON)

    def issue(time=NOON, source=past):
        weather.update(time, 0)
        return Forecaster(SITE, model, source, weather).issue(time, STEP, 300)

    assert issue(source=without(past, "forecast_ghi_wm2")).basis.weather_forecast == "absent"
    local, sent = (
        issue(),
        payload(NOON - 2 * DAY, foretold.between(NOON - 2 * DAY, NOON + 4 * DAY)["forecast_ghi_wm2"][::12].tolist()),
    )
    assert weather.receive(sent, NOON)
    used, expected = issue(), Forecaster(SITE, model, foretold).issue(NOON, STEP, 300)
    assert (local.basis.weather_forecast, used.basis.weather_forecast) == ("stale", "used")
    np.testing.assert_allclose(used.power_w, expected.power_w, atol=0.01)

    weather = WeatherCache(tmp_path)
    np.testing.assert_array_equal(issue().power_w, used.power_w)
    later = NOON + 31 * HOUR
    assert not weather.receive(sent, later)
    stale = issue(later, foretold)
    assert (stale.basis.weather_forecast, weather.status().state) == ("stale", "stale")
    np.testing.assert_array_equal(
        stale.power_w, Forecaster(SITE, model, foretold, series).issue(later, STEP, 300).power_w
    )


def test_a_new_site_that_stamps_its_readings_and_learns_equals_the_backtest(series, tmp_path):
    history = with_weather_forecast(SITE, series.between(0, START + 12 * DAY))
    hourly = only(history, history.start % HOUR == 0)
    model = starter_model(SITE, Timing.of(STEP, 300), series.columns)
    expected = backtest(SITE, model, history, START + DAY, STEP, [60, 1440], silent, learn=True)

    weather = WeatherCache(tmp_path)
    stored = StoredRows()
    forecaster = Forecaster(SITE, model, stored, weather)
    learner = Learner(forecaster)
    for now in range(START, START + 9 * DAY, 6 * HOUR):
        coming = hourly.between(now - 2 * DAY, now + 3 * DAY)
        weather.receive(encode_weather(WeatherForecast(coming.start, coming.end, coming.columns)), now)
        weather.update(now, 0)
        stored.series = stored.series.joined([weather.stamp(row) for row in series.between(now - 6 * HOUR, now)])
        while learner.is_behind(now):
            learner.learn(now)
        forecast = forecaster.issue(now, STEP, 300, days=7)
        rows = expected.issued == now
        slots = forecast.start.searchsorted(expected.start[rows])
        for name in ("power_w", "p10_w", "p90_w"):
            np.testing.assert_allclose(getattr(forecast, name)[slots], getattr(expected, name)[rows], atol=0.5)
    assert learner.state["weather"]["days"] == 8


class StoredRows:
    """Readings that grow, as a store's do."""

    series = Series.of_rows([])

    def between(self, after, until):
        return self.series.between(after, until)


def test_readings_are_stamped_with_what_was_known_a_day_before(tmp_path):
    weather = WeatherCache(tmp_path)
    weather.receive(payload(NOON, [100] * 48), NOON)
    weather.receive(payload(NOON, [200] * 240, STEP), NOON + HOUR)
    stamps = [weather.stamp(Reading(t, t + 60, {})).values for t in (NOON + h * HOUR for h in (2, 30, 55, 70))]
    assert stamps == [{"forecast_ghi_wm2": 100}, {"forecast_ghi_wm2": 200}, {"forecast_ghi_wm2": 200}, {}]
    assert set(weather.between(NOON, NOON + DAY)["forecast_ghi_wm2"]) == {200}


def test_every_value_of_seven_days_is_kept_across_a_restart_and_stamped(tmp_path):
    values = dict(zip(FORECAST_RANGES, (640, 17.5, 410, 37.5, 80, 0.25, 3.1, 12), strict=True))
    entries = [{"start": iso(NOON + hour * HOUR), **values} for hour in range(7 * 24 + 8)]
    weather = WeatherCache(tmp_path)
    assert weather.receive(json.dumps(entries).encode(), NOON)
    weather.save()
    weather = WeatherCache(tmp_path)
    assert weather.status().until == iso(NOON + 7 * DAY + 8 * HOUR)
    for start in (NOON, NOON + 7 * DAY):
        assert weather.stamp(Reading(start, start + 60, {})).values == {f"forecast_{k}": v for k, v in values.items()}


@pytest.mark.parametrize("damage", [lambda data: data[:-5], lambda data: data[:-9] + b"?" + data[-8:], bytes.upper])
def test_a_damaged_cache_file_is_replaced(tmp_path, damage):
    weather = WeatherCache(tmp_path)
    weather.receive(payload(NOON, [5, 6]), NOON)
    weather.save()
    path = tmp_path / "outlook.json"
    path.write_bytes(damage(path.read_bytes()))
    weather = WeatherCache(tmp_path)
    assert (weather.status().state, weather.receive(payload(NOON, [5, 6]), NOON)) == ("absent", True)


def test_a_withdrawn_forecast_stays_absent_after_a_restart(tmp_path):
    weather = WeatherCache(tmp_path)
    assert (weather.receive(payload(NOON - HOUR, [5, 6]), NOON), weather.receive(b"", NOON)) == (True, True)
    weather.save()
    assert WeatherCache(tmp_path).status() == WeatherStatus("absent")


def test_a_wrong_optional_value_costs_only_itself(tmp_path):
    weather = WeatherCache(tmp_path)
    entry = {"start": iso(NOON), "ghi_wm2": 5, "cloud_pct": 250, "rain_mm_h": 1}
    assert weather.receive(json.dumps([entry]).encode(), NOON)
    assert weather.stamp(Reading(NOON, NOON + 60, {})).values == {"forecast_ghi_wm2": 5, "forecast_rain_mm_h": 1}
    assert "cloud_pct must be a number from 0 to 100" in weather.status().problem


@pytest.mark.parametrize(
    "sent", [payload(NOON - DAY, [9] * 24), payload(NOON - HOUR, [9, None, None]), payload(NOON + 30 * DAY, [9])]
)
def test_a_forecast_without_a_coming_hour_does_not_replace_a_good_one(tmp_path, sent):
    weather = WeatherCache(tmp_path)
    assert (weather.receive(payload(NOON, [5, 6, None]), NOON), weather.receive(sent, NOON)) == (True, False)
    assert "no irradiance for the coming hours" in weather.status().problem
    assert weather.status().until == iso(NOON + 2 * HOUR)


def test_entries_in_any_order_last_until_the_next_but_not_across_a_gap():
    entries = [{"start": iso(NOON + minutes * 60), "ghi_wm2": 1} for minutes in (600, 0, 15, 30, 90, 150, 660)]
    parsed = weather_payload.parse_weather(json.dumps(entries).encode())
    assert ((parsed.end - parsed.start) // 60).tolist() == [15, 15, 60, 60, 60, 60, 60]


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        (b"\xff", "is not JSON"),
        (b'{"start": 1}', "must be a list"),
        (b"[1]", "entry 1"),
        (b'[{"start": "noon"}]', 'start is "noon"'),
        (b'[{"start": "9999-12-31T23:30Z", "ghi_wm2": 1}]', 'start is "9999'),
        (b'[{"start": "0001-01-01T00:00+01:00", "ghi_wm2": 1}]', 'start is "0001'),
        (b'[{"start": "2026-06-01T10:00Z", "ghi": 4}]', "no entry has a value"),
        (b'[{"start": "2026-06-01T10:00Z", "ghi_wm2": NaN}]', "ghi_wm2 must be a number"),
        (b'[{"start": "2026-06-01T10:00Z", "temp_air_c": 290}]', "temp_air_c must be a number from -70 to 65"),
    ],
)
def test_a_wrong_payload_is_refused_and_the_last_good_one_stays(tmp_path, sent, expected):
    with pytest.raises(InputError, match=expected):
        weather_payload.parse_weather(sent)
    weather = WeatherCache(tmp_path)
    assert (weather.receive(payload(NOON, [5, 6]), NOON), weather.receive(sent, NOON)) == (True, False)
    assert (expected in weather.status().problem, len(weather.between(0, 2 * NOON))) == (True, 2)
