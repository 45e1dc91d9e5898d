"""Measure the agent's memory, CPU time and writes, with a default model and a month of one-minute history.

    python benchmarks/footprint.py [plain | everything] [--seconds 60] [--weewx FOLDER_WITH_WEEWXD]

The agent runs under the Python that SUNAHEAD_AGENT_PYTHON names, or else under this one. `make footprint` names one
with only the agent installed, as on a site: the tests' environment also has dnspython, which paho loads if it can.

`plain` has no TLS. It runs in real time, beside WeeWX if that is given, on two ptys that each send a line every two
seconds, and then through a simulated day. `everything` is a simulated day with TLS, all consumers, seven days of
weather fetched over TLS, learning and a pushed model. The default is both. It ends with an error if either goes over
its memory limit.
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
import trustme
from processes import AGENT_PYTHON, cpu_seconds, peak_mib, proc_number, resident_mib

from sunahead.base.clock import ClockState
from sunahead.base.quantities import FORECAST_COLUMNS, FORECAST_GHI
from sunahead.base.records import encode_json
from sunahead.base.series import OverlapMeans, Series
from sunahead.base.times import DAY, HOUR, MINUTE, floor
from sunahead.config.file import Config, load_config
from sunahead.config.models import load_models
from sunahead.forecast.forecaster import Forecaster
from sunahead.outputs import payloads
from sunahead.outputs.consumers.catalogue import CONSUMERS
from sunahead.updates import trust
from sunahead.web.settings import WebSettings
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.fleet import keys
from sunahead_trainer.history.load import History
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.simulation.broker import HOST, free_port
from sunahead_trainer.simulation.devices import SimulatedDevices
from sunahead_trainer.simulation.generated import generate, with_weather_forecast
from sunahead_trainer.simulation.open_meteo import OpenMeteoStandIn
from sunahead_trainer.simulation.player import Lockstep, play
from sunahead_trainer.training.power import train
from support.brokers import MOSQUITTO, Broker, Subscriber
from support.fleet import fill_store
from support.needs import eventually
from support.sites import SITE, configured, open_store
from support.weather import server_tls
from support.web import request

PLAIN_LIMIT_MIB = 55
EVERYTHING_LIMIT_MIB = 62
NOW = floor(time.time(), HOUR)
TRAINING_DAYS = 60
STORED_DAYS = 31
SETTLING_SECONDS = 10
# A model learns only from whole days after its training, so the first simulated midnight must have one behind it.
SIMULATED_FROM = NOW + DAY
PUSH_HOUR = 12


def start(stack: ExitStack, *command: str | Path) -> subprocess.Popen:
    # In a session of its own, because WeeWX passes SIGTERM on to its whole process group.
    process = subprocess.Popen(command, start_new_session=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    stack.enter_context(process)
    stack.callback(process.terminate)
    return process


def start_agent(stack: ExitStack, config: Config, *options: str | Path) -> subprocess.Popen:
    return start(stack, AGENT_PYTHON, "-m", "sunahead", "run", "--config", config.path, *options)


def start_simulated_agent(stack: ExitStack, config: Config, series: Series) -> tuple[int, Lockstep]:
    """Store the readings up to the simulated day, and return the agent's process id and clock once it has caught up."""
    fill_store(config.storage.directory, series.between(NOW, SIMULATED_FROM))
    socket = config.path.with_name("clock")
    clock = stack.enter_context(closing(Lockstep(socket, math.inf)))
    process = start_agent(stack, config, "--simulated-clock", socket)
    clock.attach(SIMULATED_FROM, keep_waiting=lambda: process.poll() is None)
    for second in range(1, 5):
        clock.reach(SIMULATED_FROM + second)
    return process.pid, clock


def play_day(series: Series, devices: SimulatedDevices, clock: Lockstep) -> Iterator[int]:
    for moment in play(SITE, series, SIMULATED_FROM, SIMULATED_FROM + DAY, MINUTE, devices, clock):
        time.sleep(0.01)  # for the broker's answer, which in real time is long in before the next commit
        yield moment


def train_model(config: Config, series: Series, seed: int = 0) -> str:
    recipe = make_recipe(seed=seed, outside_forecast=FORECAST_GHI in series.columns)
    return train(config, History(config.path, series, ()), NOW, recipe, silent).text


def install(
    stack: ExitStack, base: Config, series: Series, home_assistant: bool, weather_url: str | None = None
) -> tuple[Config, SimulatedDevices]:
    """Give an agent its model, its stored readings, its devices and its config, in the folder of the base config."""
    folder = base.path.parent
    model_path = folder / "model.json"
    model_path.write_text(train_model(base, series))
    fill_store(folder, series.between(NOW - STORED_DAYS * DAY, NOW))
    devices = stack.enter_context(closing(SimulatedDevices(folder, series.columns)))
    text = devices.agent_config(replace(base, model_path=model_path), weather_url)
    if home_assistant:
        text = text.replace("home_assistant = false", "home_assistant = true")
    (folder / "agent.toml").write_text(text)
    return load_config(folder / "agent.toml"), devices


def seconds_to_first_forecast(config: Config, subscriber: Subscriber) -> float:
    with ExitStack() as stack:
        seen = len(subscriber.on("forecast"))
        began = time.monotonic()
        start_agent(stack, config)
        eventually(lambda: len(subscriber.on("forecast")) > seen, 120)
        return time.monotonic() - began


def run_in_real_time(
    config: Config, devices: SimulatedDevices, values: Mapping[str, float], seconds: int, weewx: Path | None
) -> None:
    with ExitStack() as stack:
        pids = {"Sunahead": start_agent(stack, config).pid}
        if weewx:
            home = config.path.with_name("weewx")
            create = ["station", "create", str(home), "--driver=weewx.drivers.simulator", "--no-prompt"]
            subprocess.run([weewx / "weectl", *create], check=True, capture_output=True)
            pids["WeeWX"] = start(stack, weewx / "weewxd", "--config", home / "weewx.conf").pid
        time.sleep(SETTLING_SECONDS)
        cpu_before = {name: cpu_seconds(pid) for name, pid in pids.items()}
        began = time.monotonic()
        while time.monotonic() - began < seconds:
            devices.send(values, sun_is_down=False)
            time.sleep(2)
        elapsed = time.monotonic() - began
        for name, pid in pids.items():
            core_pct = 100 * (cpu_seconds(pid) - cpu_before[name]) / elapsed
            print(f"{name}: {peak_mib(pid):.1f} MiB at peak and {core_pct:.2f} % of a core, over {seconds} s")


def time_forecasts(config: Config, series: Series, since: int) -> None:
    """Time the way from a new reading to the encoded payload, for each minute of a day."""
    model = load_models(config).power
    assert model
    milliseconds = []
    with closing(open_store(config, ClockState(0, 0, trusted=True))) as store:
        hours = np.arange(since - 3 * DAY, since + 9 * DAY, HOUR)
        columns = {name: OverlapMeans(series, series[name])(hours, hours + HOUR) for name in FORECAST_COLUMNS}
        forecaster = Forecaster(SITE, model, store, Series(hours, hours + HOUR, columns))
        store.update(since, 0)
        forecaster.issue(since, config.step_seconds, MINUTE)
        for reading in series.between(since, since + DAY):
            store.add(reading, reading.end - since)
            store.update(reading.end, reading.end - since)
            began = time.thread_time()
            forecast = forecaster.issue(reading.end, config.step_seconds, MINUTE, config.forecast_days)
            encode_json(payloads.forecast(SITE, forecast, MINUTE))
            milliseconds.append(1000 * (time.thread_time() - began))
    slow = statistics.quantiles(milliseconds, n=100)[-1]
    mean = statistics.mean(milliseconds)
    print(f"A forecast of {config.forecast_days} days: {mean:.1f} ms on average, {slow:.1f} ms at the 99th percentile")


def measure_plain(folder: Path, series: Series, seconds: int, weewx: Path | None) -> float:
    """Print the figures without TLS, and return the peak memory."""
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(folder))
        subscriber = stack.enter_context(Subscriber(broker.port))
        base = configured(folder, f'[mqtt]\nhost = "{HOST}"\nport = {broker.port}')
        config, devices = install(stack, base, series, home_assistant=False)
        seconds_to_first_forecast(config, subscriber)  # to compile the modules
        starts = [seconds_to_first_forecast(config, subscriber) for _ in range(5)]
        print(f"Start to first forecast: {statistics.median(starts):.2f} s, the slowest of five {max(starts):.2f} s")
        run_in_real_time(config, devices, next(iter(series)).values, seconds, weewx)

        pid, clock = start_simulated_agent(stack, config, series)
        bytes_before = proc_number(pid, "io", "write_bytes")
        for _ in play_day(series, devices, clock):
            pass
        written_mb = (proc_number(pid, "io", "write_bytes") - bytes_before) / 1e6
        peak = peak_mib(pid)
    print(f"A simulated day without TLS: {peak:.1f} MiB at peak (limit {PLAIN_LIMIT_MIB}), {written_mb:.1f} MB written")
    print(f"Size of learned.bin: {(folder / 'learned.bin').stat().st_size / 1e6:.1f} MB")
    time_forecasts(config, series, SIMULATED_FROM + DAY)
    return peak


def broker_with_tls(folder: Path, tls_port: int) -> Broker:
    """A broker with a second listener, for TLS. Its certificate authority is written to ca.pem."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    pem = folder / "broker.pem"
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(pem)
    return Broker(folder, f"allow_anonymous true\nlistener {tls_port} {HOST}\ncertfile {pem}\nkeyfile {pem}\n")


def require_everything_ran(subscriber: Subscriber, model_id: str) -> None:
    forecasts = [forecast for forecast in subscriber.payloads("forecast") if forecast["model"] == model_id]
    learned_days = [status["learning"]["days"] for status in subscriber.payloads("status")]
    has_run = {
        "the model": bool(forecasts),
        "the weather forecast": any(forecast["basis"]["outside_forecast"] == "used" for forecast in forecasts),
        "learning": any(learned_days),
        **{name: all(subscriber.on(feed.topic) for feed in feeds) for name, feeds in CONSUMERS.items()},
    }
    if idle := [name for name in has_run if not has_run[name]]:
        sys.exit(f"The run with everything on went without: {', '.join(idle)}")


def measure_everything(folder: Path, series: Series, is_pushed: bool) -> float:
    """Print the figures with everything on, and return the peak memory."""
    series = with_weather_forecast(SITE, series)
    key = keys.create(folder / "key")
    tls_port = free_port()
    mqtt = f'[mqtt]\nhost = "{HOST}"\nport = {tls_port}\ntls = true\nca_file = "ca.pem"'
    with ExitStack() as stack:
        broker = stack.enter_context(broker_with_tls(folder, tls_port))
        subscriber = stack.enter_context(Subscriber(broker.port))
        tls = server_tls(folder / "weather-ca.pem")
        os.environ["SSL_CERT_FILE"] = str(folder / "weather-ca.pem")
        service = stack.enter_context(closing(OpenMeteoStandIn(series, lambda: SIMULATED_FROM + DAY / 2, tls)))
        base = configured(folder, f'[forecast]\ndays = 7\n[model]\ntrusted_keys = ["{key.public}"]\n{mqtt}')
        base = replace(base, web=WebSettings(HOST, free_port()))
        config, devices = install(stack, base, series, home_assistant=True, weather_url=service.url)
        pushed = train_model(base, series, seed=1)
        update = key.sign(trust.bytes_to_sign(SITE.id, 1, model_text=pushed))
        seconds_to_first_forecast(config, subscriber)  # to compile the modules
        subprocess.run([AGENT_PYTHON, "-c", "import nacl.signing"], check=True)  # and those that a push loads

        pid, clock = start_simulated_agent(stack, config, series)
        hourly_mib = []
        bytes_before = proc_number(pid, "io", "write_bytes")
        for moment in play_day(series, devices, clock):
            if moment % HOUR == 0:
                assert request(config.web.port).status == 200
                hourly_mib.append(resident_mib(pid))
            if is_pushed and moment == SIMULATED_FROM + PUSH_HOUR * HOUR:
                subscriber.client.publish(config.topic("model/set"), update, qos=1)
        written_mb = (proc_number(pid, "io", "write_bytes") - bytes_before) / 1e6
        peak = peak_mib(pid)
        require_everything_ran(subscriber, json.loads(pushed if is_pushed else config.model_path.read_text())["id"])
    day = "A simulated day with everything on" + (" and a push" if is_pushed else "")
    print(f"{day}: {peak:.1f} MiB at peak (limit {EVERYTHING_LIMIT_MIB}), {written_mb:.1f} MB written")
    if is_pushed:
        before_push, after_push = hourly_mib[PUSH_HOUR - 1 : PUSH_HOUR + 1]
        print(f"Extra memory an hour after the push: {after_push - before_push:.1f} MiB")
    else:
        time_forecasts(config, series, SIMULATED_FROM + DAY)
    return peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("plain", "everything"), nargs="?")
    parser.add_argument("--seconds", type=int, default=60, help="of real time")
    parser.add_argument("--weewx", type=lambda text: Path(text).absolute(), metavar="FOLDER")
    options = parser.parse_args()
    if options.part != "plain" and not MOSQUITTO:
        sys.exit("TLS needs Mosquitto; install it, or measure only `plain`")
    series = generate(SITE, NOW - TRAINING_DAYS * DAY, TRAINING_DAYS + 12)
    excess_mib = []
    # Not /tmp, which may be in memory, where writes are not counted.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as temporary:
        # pip compiles what it installs. In a checkout, a first start has to stand in for that.
        os.environ.update(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=f"{temporary}/compiled")
        if options.part != "everything":
            folder = Path(tempfile.mkdtemp(dir=temporary))
            excess_mib.append(measure_plain(folder, series, options.seconds, options.weewx) - PLAIN_LIMIT_MIB)
        if options.part != "plain":
            for is_pushed in (False, True):
                folder = Path(tempfile.mkdtemp(dir=temporary))
                excess_mib.append(measure_everything(folder, series, is_pushed) - EVERYTHING_LIMIT_MIB)
    if max(excess_mib) > 0:
        sys.exit(f"A memory limit was exceeded by {max(excess_mib):.1f} MiB")


if __name__ == "__main__":
    main()
