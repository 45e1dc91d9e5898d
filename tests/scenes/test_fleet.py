"""`retrain` over many runs: rows from a wrong clock, a canary on probation, and sites with and without weather."""

import json
from contextlib import closing

import numpy as np
import pytest

from sunahead.base.series import Reading
from sunahead.base.times import DAY, HOUR, from_iso, iso
from sunahead_trainer.commands import retrain as retrain_command
from sunahead_trainer.commands.main import main
from sunahead_trainer.fleet.challenge import ChallengeResult, challenge
from sunahead_trainer.simulation.generated import with_weather_forecast
from support.fleet import (
    DAYS,
    NOW,
    TRUSTING,
    BackgroundAgent,
    TrustingAgent,
    fill_store,
    flat_model,
    generated_readings,
    good_model,
    id_of,
    signed,
)
from support.needs import eventually
from support.sites import SITE, SITE_TOML, START, changed, save

YEAR = 365 * DAY


class InlineWorkers:
    """Runs each challenge in this process, which saves starting one. `results` are given first, without training."""

    count = 1

    def __init__(self):
        self.results = []

    def run(self, job):
        return self.results.pop(0) if self.results else challenge(job)

    def close(self):
        pass

    def will(self, verdict, text):
        self.results.append(ChallengeResult(verdict, "as scripted", text, 9.0, 8.0))


@pytest.fixture
def workers(monkeypatch):
    inline = InlineWorkers()
    monkeypatch.setattr(retrain_command, "LocalWorkers", lambda _: inline)
    return inline


@pytest.fixture
def retrain(tmp_path, key, workers, capsys):
    """Runs the command, and returns each site's line of the table without the site's name."""

    def run(*arguments):
        common = ("--dir", tmp_path / "retrain", "--key", key, "--optimizer", "least-squares")
        main(["retrain", *map(str, (*arguments, *common))])
        lines = capsys.readouterr().out.split("\n\n")[0].splitlines()[1:]
        return dict(line.split(maxsplit=1) for line in lines)

    return run


@pytest.fixture
def site(tmp_path, broker, subscriber):
    with closing(BackgroundAgent(lambda: TrustingAgent(tmp_path, subscriber, broker.port))) as site:
        site.do(site.stepped.status)
        yield site


def result(line):
    return line.split()[0]


def challenger(tmp_path):
    return json.loads((tmp_path / "retrain" / "roof" / "challenger.json").read_text())


def live(site, hours):
    site.do(site.stepped.skip, hours)
    site.do(site.stepped.status)


def test_a_boot_a_year_ahead_does_not_stop_the_retraining(site, retrain, workers):
    def store_a_row_a_year_ahead():
        roof.agent._store.add(Reading(NOW + YEAR, NOW + YEAR + 900, {"power_w": 0.0}), roof.clock.monotonic())

    roof = site.stepped
    site.do(store_a_row_a_year_ahead)
    results = []
    for hours in (0, 2, 24):
        live(site, hours)
        workers.results.clear()
        workers.will("lost", good_model())
        results.append(result(retrain("--config", roof.config.path)["roof"]))
    assert results == ["kept", "skipped", "kept"]


def test_days_from_the_future_change_nothing(retrain, tmp_path):
    true = generated_readings().between(0, NOW)
    ahead = [
        Reading(row.start + 50 * YEAR, row.end + 50 * YEAR, row.values) for row in true.between(NOW - 5 * DAY, NOW)
    ]
    (tmp_path / "c.toml").write_text(SITE_TOML + TRUSTING)
    save(true.joined(ahead), tmp_path / "h.csv")
    (folder := tmp_path / "retrain" / "roof").mkdir(parents=True)
    # An earlier release has trained on them, and has recorded their date.
    (folder / "deployed.json").write_text(flat_model(0.1, until=ahead[-1].end))
    arguments = ("--config", tmp_path / "c.toml", "--history", tmp_path / "h.csv", "--no-pull", "--no-push")

    line = retrain(*arguments)["roof"]
    assert (result(line), line.endswith("tested on 4 days from 2026-04-15")) == ("won", True)
    assert from_iso(challenger(tmp_path)["training"]["until"]) <= NOW - 4 * DAY
    assert json.loads((folder / "round.json").read_text())["history_until"] == true.start[-1]


def test_a_future_date_in_an_earlier_record_counts_for_nothing(retrain, workers, tmp_path):
    (tmp_path / "c.toml").write_text(SITE_TOML)
    history = save(generated_readings().between(0, START + DAY), tmp_path / "h.csv")
    arguments = ("--config", tmp_path / "c.toml", "--history", history, "--no-pull", "--no-push")
    for _ in range(2):
        workers.will("lost", good_model())
    assert [result(retrain(*arguments)["roof"]) for _ in range(2)] == ["kept", "skipped"]
    record = tmp_path / "retrain" / "roof" / "round.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"history_until": NOW + YEAR}))
    assert result(retrain(*arguments)["roof"]) == "kept"


@pytest.fixture
def soak(tmp_path, broker, subscriber, retrain):
    """Runs a rollout with roof as its canary. The barn is offline, which only shows once it is no longer held."""
    (sites := tmp_path / "sites").mkdir()
    for name in ("roof", "barn"):
        (sites / f"{name}.toml").write_text(f"{SITE_TOML.replace('roof', name)}{TRUSTING}[mqtt]\nport = {broker.port}")
    for name, payload in (("model/state", "{}"), ("status", "{}"), ("availability", "offline")):
        subscriber.publish(f"sunahead/barn/{name}", payload, retain=True)

    def run(*more):
        lines = retrain(sites, "--canary", "roof", "--soak", *more)
        return result(lines["roof"]), result(lines["barn"])

    return run


def test_the_rest_are_held_until_the_canary_passes_and_then_get_their_turn(site, soak, workers, subscriber):
    for name in "abc":  # each day has a winner, which would keep the canary on probation for ever
        workers.will("won", good_model(name))
    assert soak() == ("pushed", "held")
    live(site, 25)
    assert soak() == soak("--every", "0") == ("skipped", "held")
    live(site, 40)
    eventually(lambda: subscriber.latest("roof/model/state")["reason"] == "passed_probation")
    assert soak() == ("skipped", "offline")
    assert site.stepped.agent.base_model.id == id_of(good_model("a"))
    assert soak() == ("pushed", "held")


def test_a_canary_that_failed_holds_the_rest_through_later_rounds(site, soak, workers, subscriber):
    workers.will("won", flat_model(0.02))
    assert soak() == ("pushed", "held")
    live(site, 40)
    eventually(lambda: subscriber.latest("roof/model/state")["reason"] == "worse")
    workers.will("lost", good_model())
    assert [soak(), soak()] == [("kept", "held"), ("skipped", "held")]


def test_a_model_that_the_canary_refused_holds_the_rest_through_later_rounds(site, soak, workers, key):
    key.write_text(key.read_text().replace("01", "02"))
    workers.will("won", good_model())
    workers.will("lost", good_model("next"))
    assert [soak(), soak("--every", "0")] == [("failed", "held"), ("kept", "held")]


def test_a_probation_holds_the_rest_whoever_began_it(site, soak, workers):
    workers.will("lost", good_model())
    assert soak() == ("kept", "offline")
    site.do(site.stepped.send, signed(good_model("by hand"), 1))
    workers.will("lost", good_model())
    assert soak() == ("kept", "held")


def test_the_weather_that_a_site_stored_trains_the_model_that_it_is_pushed(tmp_path, broker, subscriber, retrain):
    series = with_weather_forecast(SITE, generated_readings())
    fill_store(tmp_path / "state ?#", series.between(0, NOW))
    with closing(BackgroundAgent(lambda: TrustingAgent(tmp_path, subscriber, broker.port, days=0))) as site:
        roof = site.stepped
        site.do(roof.send, signed(flat_model(0.1), 1))
        assert result(retrain("--config", roof.config.path, "--outside-forecast")["roof"]) == "pushed"
        assert challenger(tmp_path)["weather"]["days"] == DAYS - 4

        def tomorrow_kwh_under(share):
            hours = (row for row in series.between(NOW, NOW + 3 * DAY) if row.start % HOUR == 0)
            weather = [{"start": iso(row.start), "ghi_wm2": share * row.values["forecast_ghi_wm2"]} for row in hours]
            before = subscriber.latest("forecast")
            subscriber.publish("sunahead/roof/weather/set", json.dumps(weather))
            eventually(lambda: subscriber.latest("forecast")["slots"] != before["slots"])
            forecast = subscriber.latest("forecast")
            assert (forecast["model"], forecast["basis"]["outside_forecast"]) == (challenger(tmp_path)["id"], "used")
            return forecast["tomorrow_kwh"]

        eventually(lambda: subscriber.latest("forecast")["model"] == challenger(tmp_path)["id"])
        assert tomorrow_kwh_under(0.3) < 0.6 * tomorrow_kwh_under(1)


def test_a_site_whose_weather_has_only_just_begun_is_retrained_without(retrain, tmp_path):
    series = with_weather_forecast(SITE, generated_readings()).between(0, NOW)
    blank = {name: np.nan for name in series.columns if name.startswith("forecast_")}
    history = save(changed(series, series.start < NOW - 2 * DAY, **blank), tmp_path / "h.csv")
    (tmp_path / "c.toml").write_text(SITE_TOML + TRUSTING)
    arguments = ("--config", tmp_path / "c.toml", "--history", history, "--no-pull", "--no-push")
    line = retrain(*arguments, "--outside-forecast")["roof"]
    assert result(line) in ("won", "kept")
    assert "no weather stage of its own" in line
    assert "weather" not in challenger(tmp_path)
