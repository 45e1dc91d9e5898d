"""A release's models, histories and configs, given to today's commands."""

import pandas as pd
import pytest

from released.samples import differences, key_types, lost_keys, read_json, rows_of, summary

POWER_MODELS = ("polynomial", "anfis", "svr", "svr-classes", "mlp", "rbfnn", "paper", "outside-forecast")


@pytest.fixture
def backtest(trainer, samples, expected):
    def call(name, history="recent.csv.gz"):
        model, out = samples / "models" / f"{name}.json", samples / "forecasts.csv"
        files = (samples / history, "--config", samples / "roof.toml", "--model", model, "--out", out)
        assert expected["models"][name]["id"] in trainer("backtest", *files, *expected["backtest"]["flags"])
        return rows_of(out)

    return call


@pytest.mark.parametrize("name", POWER_MODELS)
def test_a_model_forecasts_the_same(backtest, samples, expected, name):
    """The release ignored a weather forecast unless the model was trained with it. Today only a paper's model does."""
    history = pd.read_csv(samples / "recent.csv.gz", dtype=str)
    if name not in ("outside-forecast", "paper"):
        history = history.drop(columns=["forecast_ghi_wm2", "forecast_temp_air_c"])
    # It took curtailed power for a gap. Today the available power is estimated from it.
    history.loc[history["curtailed"].astype(float) > 0, "power_w"] = None
    history.to_csv(samples / "given.csv", index=False)
    rows = [row for row in backtest(name, "given.csv") if row["issued_at"] == expected["backtest"]["issued_at"]]
    assert differences(rows, expected["models"][name]["forecasts"], tolerance=1) == []


@pytest.mark.parametrize("name", ["anfis", "svr"])
def test_a_model_that_was_trained_without_a_weather_forecast_now_uses_one(backtest, expected, name):
    rows = [row for row in backtest(name) if row["issued_at"] == expected["backtest"]["issued_at"]]
    assert differences(rows, expected["models"][name]["forecasts"], tolerance=1) != []


def test_the_daily_model_estimates_the_same(backtest, expected):
    was = expected["models"]["tao-2021"]["forecasts"]
    assert differences(backtest("tao-2021"), was, tolerance=0.002) == []


def test_an_exported_history_is_read_whole(trainer, samples, expected):
    out = samples / "imported.csv"
    trainer("import", samples / "history.csv.gz", "--config", samples / "roof.toml", "--out", out)
    assert summary(rows_of(out)) == expected["database"]["history"]


def test_a_config_with_every_key_and_protocol_is_accepted(sunahead, samples, expected):
    output = sunahead("check", "--config", samples / "every-key.toml", "--only", "config", "model")
    assert [fact for fact in expected["every_key"] if fact not in output] == []


@pytest.mark.parametrize("name", ["anfis", "tao-2021"])
def test_a_model_trained_today_has_the_released_keys(trainer, samples, expected, name):
    """`training` is a free record, of which the agent reads only `until`."""
    out, flags = samples / "today.json", expected["models"][name]["train_flags"]
    history = samples / ("history.csv.gz" if name == "tao-2021" else "recent.csv.gz")
    trainer("train", history, "--config", samples / "roof.toml", "--out", out, *flags)
    released = read_json(samples / "models" / f"{name}.json")
    released["training"] = {"until": released["training"]["until"]}
    assert lost_keys(key_types([released]), key_types([read_json(out)])) == {}
