"""An agent of today, started on the storage directory that a release left."""

import sqlite3
from contextlib import closing

import pytest

from released.samples import agent_on, differences, rows_of, summary, use_learning


@pytest.mark.parametrize("name", ["pushed", "starter", "learn-false"])
def test_it_keeps_its_model_and_its_learning_and_forecasts_the_same(samples, config, broker, expected, name):
    use_learning(samples, name)
    was = expected["learning"][name]
    if was["forecast"]["basis"]["outside_forecast"] == "not_trained":  # it ignored the weather, which today is used
        (samples / "storage" / "outlook.json").unlink()
        was = {
            **was,
            "forecast": {**was["forecast"], "basis": was["forecast"]["basis"] | {"outside_forecast": "stale"}},
        }
    with closing(sqlite3.connect(samples / "storage" / "sunahead.db")) as database, database:
        # It took curtailed power for a gap. Today the available power is estimated from it.
        database.execute("UPDATE readings SET power_w = NULL WHERE curtailed > 0")
    with agent_on(samples, broker.port, expected["time"]) as agent:
        status, forecast = agent.wait_for("status"), agent.wait_for("forecast")
    assert differences(status, was["status"]) == []
    assert differences(status["accuracy"], was["accuracy"], tolerance=0.011) == []
    assert differences(forecast, was["forecast"], tolerance=0.05) == []
    slots = [[slot[key] for key in ("start", "power_w", "p10_w", "p90_w")] for slot in forecast["slots"]]
    assert differences(slots, was["slots"], tolerance=1) == []


def test_it_keeps_its_rows(agent, samples, config, sunahead, expected):
    assert agent.wait_for("status")["store"]["set_aside"] == []
    sunahead("export", "--config", config, "--out", samples / "exported.csv")
    rows = rows_of(samples / "exported.csv")
    assert summary(rows) == expected["database"]["history"]
    assert rows == rows_of(samples / "history.csv.gz")


def test_its_rows_are_exported_before_any_agent_has_upgraded_the_database(samples, config, sunahead):
    sunahead("export", "--config", config, "--out", samples / "exported.csv")
    assert rows_of(samples / "exported.csv") == rows_of(samples / "history.csv.gz")


def test_it_sends_the_rows_that_were_unsent_and_no_others(agent, expected):
    unsent = expected["database"]["unsent"]
    agent.wait_for("readings", lambda reading: reading["end"] == unsent[-1]["end"])
    assert differences(agent.subscriber.payloads("roof/readings"), unsent) == []


def test_it_keeps_the_ledger_and_the_pushed_file(agent, samples, expected):
    assert differences(agent.wait_for("model/state"), expected["ledger"]) == []
    answer = agent.ask("model/get", "model/file")
    assert answer["text"] == (samples / "storage" / "models" / f"{expected['ledger']['active']}.json").read_text()


def test_the_copy_stands_in_for_a_damaged_ledger(samples, config, broker, expected):
    (samples / "storage" / "models" / "ledger.json").write_text("{")
    with agent_on(samples, broker.port, expected["time"]) as agent:
        assert differences(agent.wait_for("model/state"), expected["ledger"]) == []


def test_it_keeps_the_weather_forecast(agent, expected):
    assert differences(agent.wait_for("status")["outside_forecast"], expected["weather"]["status"]) == []
    assert differences(agent.next_reading(), expected["weather"]["next_reading"]) == []
