"""What holds for every family and paper."""

from contextlib import closing

import numpy as np
import pytest

from sunahead.base.clock import ClockState
from sunahead.base.times import DAY, HOUR, MINUTE, from_iso
from sunahead.config.file import load_config
from sunahead.forecast.forecaster import Forecaster
from sunahead.models import model_file
from sunahead_trainer.evaluation.backtest import backtest
from sunahead_trainer.evaluation.scores import score
from sunahead_trainer.fitting import fit as fitting
from sunahead_trainer.fitting.families.catalogue import FAMILIES
from sunahead_trainer.fitting.fit import fit
from sunahead_trainer.fitting.method_words import parse_method
from sunahead_trainer.fitting.presets import DAILY_PAPER, PAPERS
from sunahead_trainer.history.load import load_history
from sunahead_trainer.runtime.progress import silent
from support.needs import ROOT, reference_site
from support.sites import SITE, TRAINED_UNTIL, changed, configured, open_store, scrambled_after

STEP = 15 * MINUTE
METHODS = [
    *FAMILIES,
    *(paper for paper in PAPERS if paper != DAILY_PAPER),
    "anfis:denoise",
    "abdullah-2019:hybrid:no-denoise",
    "abdullah-2019:mlp",
    "abdullah-2019:rbfnn",
    "sumega-2020:svr:gwo:denoise",
]


@pytest.fixture(scope="module", params=METHODS)
def models(request, series):
    """As the trainer fitted it, and as the agent reads it from the file."""
    recipe = parse_method(request.param, members=6, evaluations=24)
    fitted = fit(SITE, series.between(0, TRAINED_UNTIL), STEP, recipe, silent)
    text = model_file.render(fitted.model, SITE, fitted.sample_inputs)
    assert len(text) <= (64 if recipe.family in ("anfis", "polynomial") else 1024) * 1024
    return fitted.model, model_file.parse(text, SITE, "m.json")


def backtest_table(model, series):
    result = backtest(
        SITE, model, series.between(0, TRAINED_UNTIL + 4 * DAY), TRAINED_UNTIL, STEP, [15, 135, 1440], silent
    )
    return np.column_stack([result.issued, result.start, result.power_w, result.p10_w, result.p90_w])


def test_the_agent_with_the_file_and_a_store_equals_the_trainer(models, series, tmp_path):
    table = backtest_table(models[0], series)
    table = table[table[:, 2] > 0]
    with closing(open_store(configured(tmp_path), ClockState(0, 0, trusted=True))) as store:
        agent = Forecaster(SITE, models[1], store)
        stored = 0
        for issued, start, *watts in table[:: len(table) // 12]:
            for reading in series.between(stored, int(issued)):
                store.add(reading, 0)
                if reading.end % (2 * DAY) == 0:
                    store.commit()
            stored = int(issued)
            forecast = agent.issue(stored, STEP, 300)
            slot = forecast.start.tolist().index(start)
            assert watts == pytest.approx(
                [forecast.power_w[slot], forecast.p10_w[slot], forecast.p90_w[slot]], abs=0.01
            )


def test_changing_later_data_leaves_earlier_forecasts_alone(models, series):
    time = TRAINED_UNTIL + DAY + 11 * HOUR + STEP
    gappy = changed(series, abs(series.end - time) < 70 * MINUTE, ghi_wm2=np.nan, temp_air_c=np.nan)
    original = backtest_table(models[1], gappy)
    scrambled = backtest_table(models[1], scrambled_after(gappy, time))
    earlier = original[:, 0] <= time
    np.testing.assert_array_equal(original[earlier], scrambled[earlier])
    assert not np.array_equal(original[~earlier], scrambled[~earlier])


def test_it_forecasts_with_an_empty_store(models, series):
    forecast = Forecaster(SITE, models[1], series.between(0, 0)).issue(TRAINED_UNTIL + 12 * HOUR, STEP, 60)
    assert forecast.basis.readings == "none"
    assert 5 < forecast.tomorrow_kwh < 50


@pytest.fixture(scope="module")
def denmark():
    folder = reference_site("denmark")
    site = load_config(folder / "site.toml").site
    series = load_history(folder / "history.csv.gz", site).series
    test_from = from_iso((folder / "test_from").read_text().strip())
    return site, series, test_from, {}


@pytest.mark.parametrize("method", [*FAMILIES, *FAMILIES["anfis"].optimizers[1:]])
def test_every_family_and_optimizer_beats_persistence_on_a_real_site(denmark, method, monkeypatch):
    site, series, split, results = denmark

    def cached(step):
        """The clear-sky model and the examples do not depend on the method."""
        return lambda *arguments: results[step] if step in results else results.setdefault(step, step(*arguments))

    for step in (fitting.ClearSkyFit, fitting.collect_examples):
        monkeypatch.setattr(fitting, step.__name__, cached(step))
    model = fit(site, series.between(0, split), HOUR, parse_method(method), silent).model
    scores = score(site, series, backtest(site, model, series, split, HOUR, [60, 120, 240], silent))
    assert np.mean([row.skill_persistence_pct for row in scores]) > 0


def test_abdullahs_inputs_are_the_three_that_follow_power_most_closely(series):
    noise = np.random.default_rng(0).uniform(0, 30, len(series))
    series = changed(series, True, temp_air_c=noise, humidity_pct=100 - series["power_w"] / 50)
    model = fit(SITE, series.between(0, TRAINED_UNTIL), STEP, parse_method("abdullah-2019:least-squares"), silent).model
    assert model.inputs == ("humidity_pct_hour_denoised", "ghi_wm2_hour_denoised", "temp_module_c_hour_denoised")


def test_yadavs_model_has_bells_on_inputs_scaled_from_a_tenth_to_one(series):
    model = fit(SITE, series.between(0, TRAINED_UNTIL), STEP, parse_method("yadav-2019", evaluations=15), silent).model
    assert model.anchors[-1].lead_minutes == 1440
    assert model.anchors[0].predictor.rule_bases[0].slopes.shape == (3, 6)
    assert model.scaler(np.zeros((1, 6)))[0, 1] == pytest.approx(0.1, abs=1e-3)


def test_a_label_names_its_own_recipe():
    for recipe in map(parse_method, METHODS):
        assert parse_method(recipe.label) == recipe


def test_every_method_is_documented():
    page = (ROOT / "docs" / "methods.md").read_text()
    names = {*FAMILIES, *PAPERS, *(name for family in FAMILIES.values() for name in family.optimizers)}
    assert [name for name in names if f"`{name}`" not in page] == []
