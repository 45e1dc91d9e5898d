"""A file that is not in use never stops the agent, and a model that comes back has what it had learned."""

import gc
import json
import signal
import weakref
from contextlib import ExitStack, closing

import numpy as np
import pytest

from sunahead.agent.service import Setup
from sunahead.base.errors import InputError
from sunahead.base.times import from_iso
from sunahead.learning import learner
from sunahead.models import envelope
from sunahead.updates import trust
from sunahead.updates.model_store import ModelStore
from support.fleet import KEY, NOW, TRUSTING, TrustingAgent, flat_model, good_model, id_of, signed
from support.needs import ROOT, TIMEOUT_SECONDS, eventually
from support.sites import SITE, running_agent

OWN = 'path = "own.json"\n'
RADIATION = 'radiation_path = "radiation.json"\n'
LEARNING = TRUSTING.replace("learn = false", "learn = true")
DAMAGES = {
    "zeroed": lambda path: path.write_bytes(bytes(4096)),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:200]),
    "one digit": lambda path: path.write_text(path.read_text().replace("50.33", "10.33")),
    "gone": lambda path: path.unlink(),
    "a folder": lambda path: path.unlink() or path.mkdir(),
}


@pytest.fixture
def site(tmp_path, subscriber, broker):
    """Starts an agent with more keys under [model]. It can name own.json and radiation.json."""
    (tmp_path / "own.json").write_text(good_model("own"))
    daily = json.loads((ROOT / "tests" / "released" / "0.1.0" / "models" / "tao-2021.json").read_text())
    (tmp_path / "radiation.json").write_text(envelope.seal(SITE, {k: v for k, v in daily.items() if k != "site"}))
    with ExitStack() as stack:
        yield lambda more, days=1: stack.enter_context(
            closing(TrustingAgent(tmp_path, subscriber, broker.port, more, days))
        )


def problems(roof):
    return [alert["text"] for alert in roof.status()["alerts"] if alert["name"] == "model_problem"]


def roll_back(roof, sequence):
    return roof.send(KEY.sign(trust.bytes_to_sign("roof", sequence, roll_back=roof.agent.base_model.id)))


def measures_and_forecasts_with(roof):
    """Let an hour pass with the logger on, and return the id of the model that forecast at its end."""
    roof.wait_until_online()
    seen = len(roof.subscriber.on("forecast"))
    roof.run(4)
    end = roof.clock.true_time
    roof.drain()
    assert [row.end for row in roof.stored() if "poa_wm2" in row.values][-1] == end
    return roof.wait_for("forecast", lambda forecast: from_iso(forecast["issued_at"]) == end, seen)["model"]


def test_a_damaged_file_behind_a_pushed_model_only_alerts(site, tmp_path):
    roof = site(TRUSTING + OWN)
    roof.send(signed(good_model(), 1))
    for name, damage in DAMAGES.items():
        (tmp_path / "own.json").write_text(good_model("own"))
        damage(tmp_path / "own.json")
        roof.restart()
        assert measures_and_forecasts_with(roof) == id_of(good_model()), name
        (problem,) = problems(roof)
        assert "own.json" in problem


def test_the_starter_stands_in_for_it_after_a_rollback_and_a_restart(site, tmp_path):
    roof = site(TRUSTING + OWN)
    roof.send(signed(good_model(), 1))
    DAMAGES["zeroed"](tmp_path / "own.json")
    roof.restart()
    assert roll_back(roof, 2)["active"] == "starter"
    roof.restart()
    assert (measures_and_forecasts_with(roof), len(problems(roof))) == ("starter", 1)


def test_its_repair_drops_no_model_that_was_pushed_meanwhile(site, tmp_path):
    roof = site(TRUSTING + OWN)
    roof.send(signed(good_model("first"), 1))
    DAMAGES["zeroed"](tmp_path / "own.json")
    roof.restart()
    roof.send(signed(good_model(), 2))
    (tmp_path / "own.json").write_text(good_model("own"))
    roof.restart()
    assert (roof.agent.base_model.id, problems(roof)) == (id_of(good_model()), [])


def test_the_only_model_of_a_site_must_still_load(site, tmp_path):
    roof = site(TRUSTING + OWN)
    DAMAGES["cut short"](tmp_path / "own.json")
    with pytest.raises(InputError, match=r"own\.json: line .* copy the file again"):
        Setup.read(roof.config.path)


def test_every_other_file_can_be_damaged_at_once(site, tmp_path):
    roof = site(LEARNING + RADIATION)
    roof.send(signed(good_model("before"), 1))
    roof.send(signed(good_model(), 2))
    storage = roof.config.storage.directory
    models = ModelStore(storage)
    state_files = ["learned.bin", f"learned-{id_of(good_model())}.bin", "outlook.json", "weather-fetch.json"]
    paths = [tmp_path / "radiation.json", models.path_of(id_of(good_model("before")))]
    paths += [models.folder / "ledger-copy.json", *(storage / name for name in state_files)]
    for damage in (DAMAGES["zeroed"], DAMAGES["cut short"], DAMAGES["a folder"]):
        roof.stop()
        for path in paths:
            path.touch()
            damage(path)
        roof.start()
        assert measures_and_forecasts_with(roof) == id_of(good_model())
        radiation, earlier = problems(roof)
        assert "radiation.json" in radiation
        assert f"a rollback would pass over {id_of(good_model('before'))}" in earlier
    assert roll_back(roof, 3)["active"] == "starter"


def test_a_reload_is_not_held_up_by_a_damaged_file_but_refuses_a_new_one(site, tmp_path, subscriber):
    def reload(old, new, condition):
        seen = len(subscriber.on("status"))
        roof.config.path.write_text(roof.config.path.read_text().replace(old, new))
        agent.send_signal(signal.SIGHUP)
        return eventually(lambda: [*filter(condition, subscriber.payloads("status")[seen:])])[-1]

    def alerts(status):
        return [alert["name"] for alert in status["alerts"] if alert["name"] in ("model_problem", "config_problem")]

    roof = site(TRUSTING + OWN + RADIATION)
    roof.send(signed(good_model(), 1))
    run_id = roof.status()["mqtt"]["run_id"]
    roof.stop()
    with running_agent("run", "--config", roof.config.path) as agent:
        eventually(lambda: subscriber.latest("status")["mqtt"]["run_id"] != run_id)
        for name in ("own.json", "radiation.json"):
            DAMAGES["zeroed"](tmp_path / name)
        estimates = len(subscriber.on("radiation"))
        status = reload("learn = false", "learn = true", alerts)
        assert alerts(status) == ["model_problem"] * 2
        assert status["learning"]["state"] != "off"
        assert status["model"]["previous"] == id_of(good_model("own"))  # both are still in memory
        assert len(subscriber.on("radiation")) > estimates

        status = reload("own.json", "onw.json", lambda status: status["config"]["problem"])
        assert "onw.json" in status["config"]["problem"]
        agent.terminate()
        assert agent.wait(TIMEOUT_SECONDS) == 0
    roof.config.path.write_text(roof.config.path.read_text().replace("onw.json", "own.json"))
    roof.start()


def caught_up(roof):
    while roof.agent._learning.is_behind(int(roof.clock.now())):
        roof.agent.step()
    return roof


def knowledge(roof):
    """What the site shows of its learning, and the forecast that comes of it."""
    status = caught_up(roof).status()
    forecast = roof.subscriber.latest("forecast")
    return forecast["model"], status["learning"], status["accuracy"], forecast["slots"]


@pytest.fixture
def learned_long_ago(site, monkeypatch):
    """Starts an agent that has learned more days than it could learn again."""

    def start(more=""):
        roof = caught_up(site(LEARNING + more, days=5))
        monkeypatch.setattr(learner, "CATCH_UP_DAYS", 1)
        return roof

    return start


@pytest.mark.parametrize(("more", "restarts"), [("", False), (OWN, True)], ids=["starter", "own, through restarts"])
def test_a_rollback_brings_back_what_was_learned(learned_long_ago, more, restarts):
    roof = learned_long_ago(more)
    before = knowledge(roof)
    assert before[1]["days"] >= 3
    roof.send(signed(good_model(), 1))
    pushed = knowledge(roof)
    assert pushed[1]["days"] == 1
    roof.send(signed(good_model("next"), 2))
    caught_up(roof)
    for sequence, expected in ((3, pushed), (4, before)):
        if restarts:
            roof.restart()
        roll_back(roof, sequence)
        assert knowledge(roof) == expected
    roof.restart()
    assert knowledge(roof) == before


def test_a_probation_that_is_over_leaves_memory_without_the_garbage_collector(site, request):
    roof = site(TRUSTING)
    roof.send(signed(good_model(), 1))
    roof.agent.step()
    probation = weakref.ref(roof.agent._deployment._probation)
    probation()._batch = probation()._score_batch(np.array([NOW]))  # as in the middle of a replay
    gc.disable()
    request.addfinalizer(gc.enable)
    roll_back(roof, 2)
    assert probation() is None


def test_after_a_failed_probation_it_is_as_if_nothing_had_been_pushed(tmp_path, subscriber, broker, monkeypatch):
    def live_through(name, payload=None):
        (folder := tmp_path / name).mkdir()
        with closing(TrustingAgent(folder, subscriber, broker.port, LEARNING, days=5)) as roof:
            caught_up(roof)
            with monkeypatch.context() as patch:
                patch.setattr(learner, "CATCH_UP_DAYS", 2)
                if payload:
                    roof.send(payload)
                roof.skip(8)
                roof.restart()
                roof.skip(30)
                eventually(lambda: roof.agent.step() or roof.agent.base_model.id == "starter")
                return knowledge(roof)

    undisturbed = live_through("undisturbed")
    assert undisturbed[1]["days"] >= 6
    assert live_through("pushed to", signed(flat_model(0.02), 1)) == undisturbed
    assert subscriber.latest("model/state")["reason"] == "worse"


def test_learning_is_kept_for_the_fallback_order_and_one_more(learned_long_ago):
    roof = learned_long_ago()
    before = knowledge(roof)
    ids = [id_of(good_model(name)) for name in "abcde"]
    for sequence, name in enumerate("abcde", start=1):
        roof.send(signed(good_model(name), sequence))
        caught_up(roof)
    kept = {path.stem for path in roof.config.storage.directory.glob("learned*")}
    assert kept == {"learned", "learned-starter", f"learned-{ids[-2]}", f"learned-{ids[-3]}"}
    roll_back(roof, 6)
    roll_back(roof, 7)
    assert knowledge(roof) == before
