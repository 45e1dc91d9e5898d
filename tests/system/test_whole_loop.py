"""Train, play a history over ptys into the agent, and compare what a subscriber gets with the backtest."""

import re
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pandas as pd
import pytest

from sunahead.base.times import DAY, from_iso, iso
from sunahead.config.file import load_config
from sunahead.storage.database import Database
from sunahead.storage.stored_reading import StoredReading
from sunahead_trainer.commands import main
from sunahead_trainer.history.load import load_history
from support.brokers import Subscriber
from support.needs import LONG_TIMEOUT_SECONDS, TIMEOUT_SECONDS, eventually, reference_site
from support.sites import SITE_TOML, running, running_agent, save, simulation


@pytest.fixture(scope="module")
def bangkok(tmp_path_factory):
    site, model = reference_site("bangkok"), tmp_path_factory.mktemp("bangkok") / "model.json"
    day = (site / "test_from").read_text().strip()
    start, place = from_iso(day), load_config(site / "site.toml").site
    series = load_history(site / "history.csv.gz", place).series.between(start - 60 * DAY, start + 3 * DAY)
    history = save(series, model.with_name("h.csv"))
    arguments = ["train", history, "--config", site / "site.toml", "--until", day, "--out", model]
    assert main.main([str(argument) for argument in arguments]) == 0
    return site, model, start, series


@pytest.mark.parametrize("days_in_store", [0, 30])
def test_the_agent_equals_the_backtest_on_three_real_days(bangkok, broker, trainer, tmp_path, days_in_store):
    site, model, start, series = bangkok
    end, config = start + 3 * DAY, tmp_path / "c.toml"
    config.write_text(
        (site / "site.toml").read_text()
        + f'\nissue_every_seconds = 900\n[model]\npath = "{model}"\n[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}'
    )
    series = series.between(start - days_in_store * DAY, end)
    common = (save(series, tmp_path / "h.csv"), "--config", config, "--from", iso(start)[:10])
    horizons = "15,30,45,60,120,240,600,1440"
    trainer("backtest", *common, "--model", model, "--horizons", horizons, "--out", tmp_path / "f.csv")

    with ExitStack() as stack:
        subscriber = stack.enter_context(Subscriber(broker.port))
        simulator, command = stack.enter_context(simulation(*common, "--speed", "max", "--dir", tmp_path / "sim"))
        with closing(Database(tmp_path / "sim")) as database:
            database.add(StoredReading(reading, sent=True) for reading in series.between(0, start))
        agent = stack.enter_context(running_agent(*command[1:]))
        assert agent.wait(LONG_TIMEOUT_SECONDS) == simulator.wait(TIMEOUT_SECONDS) == 0
        eventually(lambda: "offline" in subscriber.texts("availability"))

    forecasts = subscriber.payloads("forecast")
    assert [forecast["issued_at"] for forecast in forecasts] == [iso(time) for time in range(start, end + 1, 900)]
    heard = pd.json_normalize(forecasts, "slots", "issued_at").set_index(["issued_at", "start"])
    expected = pd.read_csv(tmp_path / "f.csv").query(f"issued_at >= '{iso(start)}'").set_index(["issued_at", "start"])
    difference = (heard.loc[expected.index, expected.columns] - expected).abs().to_numpy()
    print(f"{len(expected)} forecasts; the largest difference is {difference.max():.2f} W")
    assert (expected.power_w > 0).sum() > 800
    assert difference.max() <= 0.001 * 8000

    states = [status["devices"]["logger"]["state"] for status in subscriber.payloads("status")]
    assert min(states.count("asleep"), states.count("ok")) > 100
    assert {r["power_w"] for r in subscriber.payloads("readings") if "T17:" in r["start"]} == {0}


def test_simulate_in_real_time(series, site_folder, broker, tmp_path):
    config = tmp_path / "c.toml"
    config.write_text(SITE_TOML + f'[readings]\naverage_seconds = 1\n[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}')

    def is_of_its_time_of_day(reading):
        """Only one that straddles two rows is not. The history's second day is played if midnight has passed."""
        row = from_iso(reading["start"]) % DAY // 300
        return reading["temp_air_c"] in series["temp_air_c"][[row, row + 288]]

    began = int(time.time())
    with ExitStack() as stack:
        subscriber = stack.enter_context(Subscriber(broker.port, "sunahead-simulated/roof/#"))
        _, command = stack.enter_context(
            simulation(site_folder / "history.csv", "--config", config, "--dir", tmp_path / "s")
        )
        stack.enter_context(running(*command))
        reading = eventually(lambda: [*filter(is_of_its_time_of_day, subscriber.payloads("readings"))])[0]
    assert began <= from_iso(reading["start"]) <= time.time()


def test_a_simulation_in_real_time_sends_every_few_seconds(site_folder, trainer, monkeypatch):
    moments, sent_at = [], []

    def send(*_):
        sent_at.append(moments[-1])
        if len(sent_at) == 30:
            raise KeyboardInterrupt

    monkeypatch.setattr("sunahead_trainer.commands.simulate.RealTime", lambda _: SimpleNamespace(reach=moments.append))
    monkeypatch.setattr("sunahead_trainer.commands.simulate.SimulatedDevices.send", send)
    trainer("simulate", site_folder / "history.csv", "--config", site_folder / "site.toml")
    assert sent_at[-1] - sent_at[0] == 29 * 4


def test_simulate_keeps_out_of_a_folder_in_use(trainer, site_folder):
    arguments = (site_folder / "history.csv", "--config", site_folder / "site.toml", "--dir", site_folder)
    assert "holds other files" in trainer("simulate", *arguments, status=2)


@pytest.mark.parametrize("own", [False, True])
def test_the_demo(site_folder, tmp_path, own):
    arguments = [site_folder / "history.csv", "--config", site_folder / "site.toml"] * own
    command = [sys.executable, "-m", "sunahead_trainer", "demo", *arguments]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=LONG_TIMEOUT_SECONDS)
    assert (result.returncode, result.stderr) == (0, "")
    assert ("generated" in result.stdout) != own
    assert re.search(r"Fitting anfis \.\.\..*Its page is at http://127\.0\.0\.1:\d+/", result.stdout, re.DOTALL)
    assert "received 97 scheduled forecasts" in result.stdout
    pushed, first = re.search(r"accepted it: (\w{8}) took over from (\S+)\.", result.stdout).groups()
    assert f"{first} from 00:00, then {pushed} from 09:00" in result.stdout
    assert min(result.stdout.count(mark) for mark in "━░●") > 10
    assert not list(tmp_path.iterdir())
    if not own:
        told, _, untold = map(
            float, re.search(r"said (\S+) kWh, and (\S+) kWh came.* (\S+) kWh", result.stdout).groups()
        )
        assert told < 0.4 * untold
