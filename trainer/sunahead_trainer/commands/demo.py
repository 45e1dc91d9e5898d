"""`sunahead-trainer demo`: train, play a day into a real agent, push the model to it, and draw the result."""

import math
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
from rich.live import Live

from sunahead.base.errors import InputError, SunaheadError
from sunahead.base.series import Series
from sunahead.base.times import DAY, HOUR, MINUTE, from_iso
from sunahead.base.units import format_energy
from sunahead.commands import chart
from sunahead.config.file import Config, load_config
from sunahead.forecast.forecaster import Forecaster
from sunahead.models.model import Model
from sunahead.mqtt.connector import Connector
from sunahead.mqtt.message import Message
from sunahead.mqtt.session import BrokerSession
from sunahead.mqtt.settings import BrokerSettings
from sunahead.web.settings import WebSettings
from sunahead_trainer.commands.common import read_history
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.fleet import keys
from sunahead_trainer.fleet.pushing import push
from sunahead_trainer.fleet.remote import RemoteSite
from sunahead_trainer.history.load import History
from sunahead_trainer.report import tables, terminal
from sunahead_trainer.runtime.progress import named_bars
from sunahead_trainer.simulation.broker import HOST, free_port
from sunahead_trainer.simulation.demo_site import DemoSite, demo_site, has_weather_after
from sunahead_trainer.simulation.generated import generate, with_weather_forecast
from sunahead_trainer.simulation.viewer import Viewer
from sunahead_trainer.training.power import MIN_DAYS, productive_days, train

GENERATED_SITE = """
[site]
id = "demo"
latitude = 47.4
longitude = 8.5
timezone = "Europe/Zurich"
capacity_w = 5000

[[array]]
tilt_deg = 30
azimuth_deg = 195

[forecast]
days = 4
"""
GENERATED_FROM = "2026-02-01"
GENERATED_DAYS = 120
# The days after the one that is played, for the weather forecast. The first is overcast.
COMING_DAYS = 5
# On a terminal the day takes 15 seconds, to be watched.
WATCHABLE_SPEED = DAY / 15
TIMEOUT_SECONDS = 30
PUSH_HOUR = 9
# With --stay, the page is left at this hour of the next day.
STAY_HOUR = 13
# A day counts as whole if the history reaches this hour of solar time.
DAY_END_HOUR = 20


def run(arguments: Namespace) -> None:
    if bool(arguments.history) != bool(arguments.config):
        raise InputError("a demo on your own data needs both: sunahead-trainer demo HISTORY --config FILE")
    with tempfile.TemporaryDirectory(prefix="sunahead-") as name:
        folder = Path(name)
        config, history = _users_site(arguments) if arguments.history else _generated_site(folder, arguments.seed)
        midnight = _last_full_day(config, history, coming_days=0 if arguments.history else COMING_DAYS)
        print(f"\n1. Training on the days before {datetime.fromtimestamp(midnight, config.site.timezone):%Y-%m-%d}\n")
        recipe = make_recipe(seed=arguments.seed, outside_forecast=not arguments.history)
        trained = train(config, history, midnight, recipe, named_bars)
        print()
        terminal.show(tables.of_scores(trained.scores), "Validation on the last fifth of those days")

        key = keys.create(folder / "demo.key")
        config = replace(
            config,
            model_path=None,
            trusted_keys=(key.public,),
            radiation_model_path=None,
            broker=BrokerSettings(HOST, free_port()),
            web=WebSettings(HOST, free_port()),
            issue_every_seconds=config.step_seconds,
            average_seconds=MINUTE,
        )
        print("\n2. Playing that day over two serial ports into the agent, and subscribing to it over MQTT.")
        print(f"   It starts on the starter model. At {PUSH_HOUR}:00 the new one is signed and pushed to it.")
        speed = WATCHABLE_SPEED if terminal.console().is_terminal else math.inf
        with demo_site(config, history.series, midnight, folder, speed) as site:
            print(f"   Its page is at {site.url}\n", flush=True)
            viewer = _play_day(site, lambda remote: push(remote, key, trained.text))
            _show_coming_days(config, trained.model, history.series, viewer)
            if arguments.stay and sys.stdin.isatty() and sys.stdout.isatty():
                _stay(site)
    if not arguments.history:
        print("\nThe site was generated, so this says nothing of real accuracy. For your own:")
        print("  sunahead-trainer demo history.csv --config site.toml")


def _users_site(arguments: Namespace) -> tuple[Config, History]:
    config = load_config(arguments.config)
    return config, read_history(arguments.history, config.site, arguments)


def _generated_site(folder: Path, seed: int) -> tuple[Config, History]:
    (folder / "site.toml").write_text(GENERATED_SITE)
    config = load_config(folder / "site.toml")
    print(f"Sunahead demo on a generated site: a 5 kW roof under {GENERATED_DAYS} days of made-up weather.")
    start = from_iso(GENERATED_FROM)
    dark_day = config.site.local_midnight(start + GENERATED_DAYS * DAY)
    series = generate(config.site, start, GENERATED_DAYS + COMING_DAYS, seed, overcast_day=dark_day)
    series = with_weather_forecast(config.site, series)
    return config, History(Path("generated"), series, ())


def _last_full_day(config: Config, history: History, coming_days: int) -> int:
    """The local midnight at which the last whole day begins that has so many more after it."""
    days = productive_days(config.site, history.series)
    finished = days[days + DAY_END_HOUR * HOUR <= history.series.end[-1] - coming_days * DAY]
    if len(finished) <= MIN_DAYS:
        raise InputError(
            f"{history.path}: has {len(finished)} whole days of power, and the demo needs {MIN_DAYS + 1}; "
            "give a longer history, or none for a generated site"
        )
    return config.site.local_midnight(int(finished[-1]) + 12 * HOUR)


def _play_day(site: DemoSite, push_model: Callable[[RemoteSite], str | None]) -> Viewer:
    config = site.config
    midnight = site.time
    end = config.site.local_midnight(midnight, days_later=1)
    screen = terminal.console()
    viewer = Viewer(config, site.series, midnight, end)
    with closing(BrokerSession(Connector(config.broker))) as subscriber:
        _subscribe_to_forecasts(subscriber, config, viewer)
        with Live(console=screen, auto_refresh=False, transient=True) as live:
            for moment in site.play(end):
                if moment == midnight + PUSH_HOUR * HOUR:
                    with closing(RemoteSite(config, TIMEOUT_SECONDS)) as remote:
                        detail = push_model(remote)
                    screen.print(f"The agent checked the signature and accepted it: {detail}.\n", soft_wrap=True)
                if moment % config.step_seconds == 0:
                    live.update(viewer.render(moment, screen.width), refresh=True)
        if not subscriber.connection.wait_until(lambda: viewer.is_complete, TIMEOUT_SECONDS):
            raise SunaheadError("the forecasts did not reach the subscriber")
    screen.print(viewer.render(end, screen.width))
    print(viewer.summary())
    return viewer


def _stay(site: DemoSite) -> None:
    print(f"\nThe agent goes on into the next day. See its page at {site.url}")
    for _ in site.play(min(site.time + STAY_HOUR * HOUR, int(site.series.end[-1]))):
        pass
    with suppress(EOFError, KeyboardInterrupt):
        input("Its clock now stands still. Press Enter to end the demo. ")


def _show_coming_days(config: Config, model: Model, series: Series, viewer: Viewer) -> None:
    """Show the agent's last word on the coming days, if it had a weather forecast for them."""
    site = config.site
    issued, days = viewer.evening_forecast
    tomorrow = site.local_midnight(issued, days_later=1)
    if not has_weather_after(series, tomorrow):
        return
    print("\n3. The agent also fetched a weather forecast, from a stand-in for Open-Meteo on this machine.")
    print("   This is what it said of each day, that evening:\n")
    labels = [f"{day.day:%a %d %b}" for day in days]
    energy_kwh = np.array([[day.kwh, day.p10_kwh, day.p90_kwh] for day in days])
    print(*chart.draw_days(labels, energy_kwh, terminal.console().width), sep="\n")

    no_weather = Series.of_rows([])
    local_kwh = Forecaster(site, model, series, no_weather).issue(issued, config.step_seconds, MINUTE).tomorrow_kwh
    rows = series.between(tomorrow, site.local_midnight(issued, days_later=2))
    true_kwh = np.nansum(rows["power_w"] * (rows.end - rows.start)) / HOUR / 1000
    said, local, true = map(format_energy, (days[1].kwh, local_kwh, true_kwh))
    print(f"\nFor tomorrow it said {said}, and {true} came. Without the weather forecast it would have said {local}.")


def _subscribe_to_forecasts(session: BrokerSession, config: Config, viewer: Viewer) -> None:
    """Subscribe, and return only when the broker has done so, or the first forecasts could be missed."""
    session.connection.subscribe(config.topic("forecast"), viewer.receive)
    # A broker takes subscriptions in order, so a message on a later one proves this one.
    echo_topic = config.topic("demo/ready")
    session.subscribe([echo_topic])
    session.publish(Message(echo_topic, b"ready", retain=True))
    if not session.connection.wait_until(lambda: echo_topic in session.latest, TIMEOUT_SECONDS):
        raise SunaheadError("the demo's broker did not take the subscription")
