import json
import re

import numpy as np
import pandas as pd
import pytest

from sunahead.base.series import Series
from sunahead.base.times import DAY, HOUR
from sunahead_trainer.simulation.generated import generate
from support.needs import reference_site
from support.sites import SITE, SITE_TOML, START, changed, save


@pytest.fixture
def site(site_folder):
    return site_folder / "history.csv", "--config", site_folder / "site.toml"


def test_backtest_writes_every_slot_at_every_horizon(trainer, trained, site, site_folder, tmp_path):
    options = ("--model", site_folder / "model.json", "--from", "2026-05-21", "--horizons", "15,1440", "--frozen")
    output = trainer("backtest", *site, *options, "--out", tmp_path / "f.csv")
    table = pd.read_csv(tmp_path / "f.csv", parse_dates=["issued_at", "start"])
    assert list(table) == ["issued_at", "start", "power_w", "p10_w", "p90_w"]
    assert table.start.min() == pd.Timestamp("2026-05-21", tz="UTC")
    assert (table.start - table.issued_at).dt.total_seconds().value_counts().to_dict() == {0: 960, DAY - 900: 960}
    assert re.search(r"15 min .* \+\d+\.\d % .*\n +24 h ", output)
    assert "flatter" not in output


def test_backtest_warns_when_it_overlaps_the_training(trainer, trained, site, site_folder, tmp_path):
    options = ("--model", site_folder / "model.json", "--from", "2026-05-19", "--out", tmp_path / "f.csv")
    assert "flatter" in trainer("backtest", *site, *options)


def test_two_weeks_of_hourly_power_are_enough(trainer, site, tmp_path):
    series = generate(SITE, START, 14, row_seconds=HOUR)
    history = save(Series(series.start, series.end, {"power_w": series["power_w"]}), tmp_path / "h.csv")
    assert "60-minute slots" in trainer("train", history, *site[1:], "--out", tmp_path / "m.json")
    options = ("--model", tmp_path / "m.json", "--from", "2026-04-10", "--out", tmp_path / "f.csv")
    assert "Wrote 2,880 forecasts" in trainer("backtest", history, *site[1:], *options)


def test_the_seed_decides_the_model(trainer, site, tmp_path):
    def model(seed):
        trainer("train", *site, "--until", "2026-04-16", "--seed", seed, "--out", tmp_path / "m.json")
        return json.loads((tmp_path / "m.json").read_text())["anchors"]

    assert model(1) == model(1) != model(2)


def test_the_largest_default_model_fits_the_size_limit(trainer, series, tmp_path):
    (tmp_path / "c.toml").write_text(SITE_TOML + "[forecast]\nstep_minutes = 5")
    with_forecast = Series(
        series.start, series.end, {**series.columns, "forecast_ghi_wm2": np.roll(series["ghi_wm2"], 6)}
    )
    history = save(with_forecast.between(0, START + 25 * DAY), tmp_path / "h.csv")
    options = ("--optimizer", "least-squares", "--outside-forecast", "--out", tmp_path / "m.json")
    trainer("train", history, "--config", tmp_path / "c.toml", *options)
    assert (tmp_path / "m.json").stat().st_size <= 64 * 1024


def test_a_logger_that_reports_every_fifth_row_can_be_trained_on(trainer, site, tmp_path):
    series = generate(SITE, START, 15)
    history = save(changed(series, series.start % 300 != 120, power_w=np.nan), tmp_path / "h.csv")
    trainer("train", history, *site[1:], "--optimizer", "least-squares", "--out", tmp_path / "m.json")
    assert json.loads((tmp_path / "m.json").read_text())["training"]["scores"][0]["slots"] > 140


def test_hourly_rows_that_start_on_the_half_hour_teach_the_same_model(trainer, series, site, tmp_path):
    def two_hour_rmse(offset):
        rows = series["power_w"][offset // 300 :][: 50 * 288].reshape(-1, 12)
        start = START + offset + HOUR * np.arange(len(rows))
        history = save(Series(start, start + HOUR, {"power_w": rows.mean(axis=1)}), tmp_path / "h.csv")
        trainer("train", history, *site[1:], "--optimizer", "least-squares", "--out", tmp_path / "m.json")
        options = ("--model", tmp_path / "m.json", "--from", "2026-05-22", "--horizons", "120")
        return float(
            re.search(r"2 h +\d+ +([\d.]+)", trainer("backtest", *site, *options, "--out", tmp_path / "f.csv"))[1]
        )

    assert two_hour_rmse(1800) == pytest.approx(two_hour_rmse(0), rel=0.05)


@pytest.mark.parametrize("family", ["anfis", "polynomial"])
def test_both_families_beat_persistence_on_a_real_site(trainer, tmp_path, family):
    folder = reference_site("denmark")
    site = (folder / "history.csv.gz", "--config", folder / "site.toml")
    model, out = tmp_path / "m.json", tmp_path / "f.csv"
    trainer("train", *site, "--until", "2019-05-01", "--family", family, "--out", model)
    trainer("backtest", *site, "--from", "2019-05-01", "--model", model, "--frozen", "--out", out)
    forecasts = pd.read_csv(out, parse_dates=["start", "issued_at"])
    forecasts["horizon_minutes"] = (forecasts["start"] - forecasts["issued_at"]) // pd.Timedelta(minutes=1) + 60
    references = pd.read_csv(folder / "references.csv.gz", parse_dates=["start"])
    slots = references.merge(forecasts, on=["start", "horizon_minutes"])
    assert len(slots) == len(references)
    errors_w = slots[["power_w", "persistence_w"]].sub(slots["observed_w"], axis="index")
    mean_squares = errors_w.pow(2).groupby(slots["horizon_minutes"]).mean()
    assert (mean_squares["power_w"] < mean_squares["persistence_w"]).all()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            ["--until", "2026-04-06"],
            "has 5 days before 2026-04-06 with 3 hours or more of power, and training needs 14",
        ),
        (["--until", "2020-01-01"], "has 0 days"),
        (["--until", "6/4/2026"], "write it as 2026-06-01"),
        (["--family", "poly"], 'did you mean "polynomial"?'),
        (["--optimizer", "swarm"], "use one of: pso"),
        (["--family", "svr", "--optimizer", "hybrid"], "svr cannot be fitted by hybrid; use one of: pso, de,"),
        (["--family", "mlp", "--rules", "3"], "goes with the family anfis"),
        (["--optimizer", "hybrid", "--tuned", "both"], "cannot tune consequents"),
        (["--paper", "tao-2021", "--denoise"], "--family anfis only, without --denoise"),
        (["--paper", "yadav"], 'did you mean "yadav-2019"?'),
        (["--inputs", "wether"], 'did you mean "weather"?'),
        (["--inputs", "pressure_hpa_hour"], "has none of pressure_hpa"),
        (["--seed", "-1"], "from 0 up"),
        (["--out", "absent/m.json"], "does not exist"),
    ],
)
def test_a_failed_training_explains_itself_and_keeps_the_old_model(trainer, site, tmp_path, options, expected):
    (tmp_path / "m.json").write_text("old")
    assert expected in trainer("train", *site, "--out", tmp_path / "m.json", *options, status=2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_training_never_overwrites_its_history(trainer, site):
    assert "is also an input" in trainer("train", *site, "--out", site[0], status=2)


def test_power_at_night_points_to_the_place_the_time_zone_or_a_battery(trainer, series, site, tmp_path):
    history = save(changed(series, True, power_w=np.roll(series["power_w"], 100)), tmp_path / "h.csv")
    message = trainer("train", history, *site[1:], "--out", tmp_path / "m.json", status=2)
    assert all(cause in message for cause in ("with the sun down", "timezone", "battery", "PV (DC)"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--horizons", "20"], "use multiples of 15"),
        (["--horizons", "1h"], "must be minutes"),
        (["--from", "2030-01-01"], "choose an earlier --from"),
        (["--model", "absent.json"], "absent.json: cannot be read"),
    ],
)
def test_a_wrong_backtest_explains_itself(trainer, site, tmp_path, options, expected):
    usual = ("--model", "starter", "--from", "2026-05-21", "--out", tmp_path / "f.csv")
    assert expected in trainer("backtest", *site, *usual, *options, status=2)
