import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from sunahead.base.times import DAY, HOUR
from sunahead.forecast import radiation
from sunahead.models import model_file
from sunahead.solar.irradiance import extraterrestrial_mj_m2
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.history.days import load_days
from sunahead_trainer.simulation.generated import generate
from sunahead_trainer.training import daily
from support.brokers import Subscriber
from support.consumers import DISCOVERY, observed_agent
from support.needs import eventually, measured_data
from support.sites import SITE, SITE_TOML, START, play_into_agent, save, scrambled_after, without

HEADER = "date,temp_max_c,temp_min_c,temp_mean_c,radiation_mj_m2\n"
KANSAS = replace(SITE, latitude=39.1)


@pytest.fixture(scope="module")
def weather():
    return without(generate(SITE, START, 150, row_seconds=1800), "power_w")


@pytest.fixture
def model_path(weather, site_folder, tmp_path, trainer):
    history = save(weather, tmp_path / "h.csv")
    options = ("--paper", "tao-2021", "--inputs", "extraterrestrial", "--evaluations", 100)
    output = trainer("train", history, "--config", site_folder / "site.toml", *options, "--out", tmp_path / "m.json")
    assert "Hargreaves" in output
    return tmp_path / "m.json"


def test_extraterrestrial_radiation():
    assert extraterrestrial_mj_m2(-20, np.array([246])) == pytest.approx([32.2], abs=0.05)  # FAO-56's worked example
    assert extraterrestrial_mj_m2(80, np.array([355])) == [0]


@pytest.mark.parametrize(("inputs", "limit"), [(None, 5.0), (["extraterrestrial"], 3.5)])
def test_accuracy_on_measured_days(inputs, limit):
    path = measured_data("data/daily/manhattan-kansas.csv")
    text, _ = daily.train(KANSAS, path, load_days(path, KANSAS)[0], make_recipe(paper="tao-2021", inputs=inputs))
    assert json.loads(text)["training"]["scores"][0]["rmse_mj_m2"] <= limit


def test_the_agents_estimate_equals_the_backtests_and_uses_only_the_past(
    weather, model_path, site_folder, tmp_path, trainer
):
    options = ("--config", site_folder / "site.toml", "--model", model_path, "--from", "2026-08-01")
    trainer("backtest", tmp_path / "h.csv", *options, "--out", tmp_path / "f.csv", "--report", tmp_path / "r.html")
    expected = pd.read_csv(tmp_path / "f.csv", index_col="date").radiation_mj_m2["2026-08-08"]

    time, model = START + 130 * DAY + 9 * HOUR, model_file.load(model_path, SITE)
    ours = radiation.estimate_radiation(SITE, model, weather, time)
    assert (ours["yesterday"].day, ours["today"].day) == (date(2026, 8, 8), date(2026, 8, 9))
    assert ours["yesterday"].radiation_mj_m2 == pytest.approx(expected, abs=1e-3)
    assert ours == radiation.estimate_radiation(SITE, model, scrambled_after(weather, time), time)
    assert radiation.estimate_radiation(SITE, model, weather.between(time - HOUR, time), time) == {
        "today": None,
        "yesterday": None,
    }


def test_an_agent_with_such_a_model_publishes_the_day(model_path, series, broker, tmp_path):
    settings = (
        f'[forecast]\nissue_every_seconds = 3600\n[readings]\naverage_seconds = 300\n[model]\npath = "{model_path}"'
    )
    (tmp_path / "c.toml").write_text(f'{SITE_TOML}{settings}\n[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}')
    history = save(without(series.between(0, START + DAY), "ghi_wm2"), tmp_path / "day.csv")
    with Subscriber(broker.port) as subscriber:
        play_into_agent(history, "--config", tmp_path / "c.toml")
        eventually(lambda: "offline" in subscriber.texts("availability"))
    first, *_, last = subscriber.payloads("radiation")
    assert first["yesterday"] is None
    assert last["yesterday"]["temp_max_c"] == series.between(0, START + 23 * HOUR)["temp_air_c"].max()
    assert 0 < last["yesterday"]["radiation_mj_m2"] < 28
    assert subscriber.payloads("forecast")[-1]["model"] == "starter"


def test_home_assistant_gets_a_sensor_for_each_estimate(model_path, broker, tmp_path):
    with observed_agent(tmp_path, broker, "2026-06-01T12:00") as seen:
        assert "radiation_today" not in seen.entities()
        seen.restart(
            ("[mqtt]", f'[model]\nradiation_path = "{model_path}"\n[mqtt]'),
            ('ghi_wm2 = "low"', 'temp_air_c = "high"'),
            ('poa_wm2 = "high"', 'poa_wm2 = "low"'),
        )
        seen.stepped.run(21 * 12)
        entities = seen.settle().entities()
        assert float(entities["radiation_today"]) == seen.last("radiation")["today"]["radiation_mj_m2"]
        assert entities["radiation_yesterday"] == "None"  # of which only half was measured
        assert seen.last(DISCOVERY)["components"]["radiation_today"]["unit_of_measurement"] == "MJ/m²"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HEADER + "2026-01-01,9,1,5,3\n", "has 1 complete days to learn from, and needs 60"),
        (HEADER, "has 0 complete days"),
        (HEADER + "2026-01-01,9,1,5,3\n" * 2, "2026-01-01 more than once"),
        (HEADER + "2026-01-01,9,1,5,330\n", "a radiation outside 0 to 50"),
        (HEADER + "2026-01-01,1,9,5,3\n", "a minimum above the maximum"),
        (HEADER.replace("temp_min_c", "rain") + "2026-01-01,9,1,5,3\n", 'no "temp_min_c" column'),
        ("time,power_w,temp_air_c\n2026-01-01T10:00Z,1,2\n", 'no "ghi_wm2" column'),
    ],
)
def test_a_wrong_table_is_refused(trainer, site_folder, tmp_path, text, expected):
    (tmp_path / "d.csv").write_text(text)
    options = ("--config", site_folder / "site.toml", "--paper", "tao-2021", "--out", tmp_path / "m.json")
    assert expected in trainer("train", tmp_path / "d.csv", *options, status=2)
