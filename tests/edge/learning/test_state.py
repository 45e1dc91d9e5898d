"""What was learned is saved, and each part is kept for as long as what it depends on stays the same."""

from dataclasses import replace

import numpy as np
import pytest

from released.samples import RELEASES, unpack
from sunahead.base.state_file import StateFileError
from sunahead.base.times import DAY, MINUTE
from sunahead.config.file import load_config
from sunahead.features.context import Timing
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.learner import Learner
from sunahead.learning.state import load_state, save_state
from sunahead.models.starter import starter_model
from sunahead_trainer.simulation.generated import with_weather_forecast
from support.sites import SITE, START

PARTS = {"accuracy", "step", "shade", "adaptation", "weather", "day_band"}
END = START + 15 * DAY
STARTER = starter_model(SITE, Timing.of(15 * MINUTE, 5 * MINUTE), ["power_w", "ghi_wm2"])


def next_release_of(starter):
    scaler = replace(starter.scaler, centres=starter.scaler.centres + 0.01)
    return replace(starter, scaler=scaler)


def learn_until(learner, time):
    while learner.is_behind(time):
        learner.learn(time)
    return learner


def resumed(path, series, model=STARTER, site=SITE, adapts=True):
    learner = Learner(Forecaster(site, model, series), adapts)
    learner.resume(load_state(path))
    return learner


def parts_kept(learner, original):
    return {
        name
        for name, part in learner.state.items()
        if all(np.array_equal(array, original.state[name][key]) for key, array in part.arrays.items())
    }


@pytest.fixture(scope="module")
def series(series):
    return with_weather_forecast(SITE, series)


@pytest.fixture(scope="module")
def original(series):
    return learn_until(Learner(Forecaster(SITE, STARTER, series)), END)


@pytest.fixture
def path(original, tmp_path):
    save_state(tmp_path / "learned.bin", original.state)
    return tmp_path / "learned.bin"


@pytest.mark.parametrize(
    ("changes", "kept"),
    [
        ({}, PARTS),
        ({"model": starter_model(SITE, STARTER.timing, ["poa_wm2"])}, PARTS - {"step"}),
        ({"model": next_release_of(STARTER)}, PARTS - {"adaptation"}),
        ({"model": replace(STARTER, weather_stage=next_release_of(STARTER.weather_stage))}, PARTS - {"weather"}),
        ({"model": starter_model(SITE, Timing.of(30 * MINUTE, MINUTE), [])}, {"accuracy", "shade", "day_band"}),
        ({"model": replace(STARTER, id="pushed")}, set()),
        ({"site": replace(SITE, latitude=-50.33)}, set()),
    ],
    ids=["nothing", "other sensors", "a new starter", "its weather stage", "other slots", "a model", "another place"],
)
def test_what_is_kept_after_a_change(path, series, original, changes, kept):
    assert parts_kept(resumed(path, series, **changes), original) == kept


def test_a_new_starter_learns_the_stored_days_without_counting_their_shade_twice(path, series, original):
    learner = learn_until(resumed(path, series, next_release_of(STARTER)), END)
    assert learner.state["adaptation"]["days"] == learner.status().days == 15
    assert parts_kept(learner, original) == PARTS - {"adaptation"}


def test_learning_that_was_switched_off_goes_on_where_it_stopped(path, series, original):
    off = learn_until(resumed(path, series, adapts=False), END + 3 * DAY)
    assert parts_kept(off, original) == PARTS - {"accuracy", "step"}
    save_state(path, off.state)
    assert learn_until(resumed(path, series), END + 3 * DAY).status().days == 18


def test_a_damaged_or_newer_file_is_refused_whole(path):
    whole = path.read_bytes()
    for data in (b"", b"[]\n", whole[:-5], whole[:-9] + b"x" + whole[-8:], whole.replace(b'sion": 2', b'sion": 3')):
        path.write_bytes(data)
        with pytest.raises(StateFileError):
            load_state(path)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_released_file_keeps_its_shade_under_a_new_starter(release, series, tmp_path):
    samples = unpack(release, tmp_path / "samples")
    config = load_config(samples / "roof.toml")
    starter = starter_model(config.site, Timing.of(config.step_seconds, config.average_seconds), config.quantities)
    learner = resumed(samples / "learned" / "starter.bin", series, next_release_of(starter), config.site)
    assert (learner.status().days, learner.state["adaptation"]["days"][0]) == (200, 0)
    assert learner.state["shade"]["map"][0].min() < 0.7
