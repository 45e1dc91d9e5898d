"""A whole site on loopback for the demo: a real agent, its devices, a broker and a stand-in for Open-Meteo."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sunahead.base.errors import SunaheadError
from sunahead.base.quantities import FORECAST_GHI
from sunahead.base.series import Series
from sunahead.base.times import DAY
from sunahead.clearsky import climatology
from sunahead.config.file import Config, load_config
from sunahead.storage.database import Database
from sunahead.storage.stored_reading import StoredReading
from sunahead_trainer.simulation.broker import embedded_broker
from sunahead_trainer.simulation.devices import SimulatedDevices
from sunahead_trainer.simulation.open_meteo import OpenMeteoStandIn
from sunahead_trainer.simulation.player import Lockstep, play


@dataclass
class DemoSite:
    """`config` is the agent's own, and `time` is on its clock."""

    config: Config
    series: Series
    time: int
    devices: SimulatedDevices
    clock: Lockstep

    @property
    def url(self) -> str:
        assert self.config.web
        return self.config.web.url

    def play(self, until: int) -> Iterator[int]:
        """Send the series on, and yield the time after each step."""
        config = self.config
        for moment in play(
            config.site, self.series, self.time, until, config.average_seconds, self.devices, self.clock
        ):
            self.time = moment
            yield moment


@contextmanager
def demo_site(config: Config, series: Series, midnight: int, folder: Path, speed: float) -> Iterator[DemoSite]:
    """A site at midnight, as if its agent had been running for weeks."""
    earlier = series.between(midnight - (climatology.DAYS + 1) * DAY, midnight)
    with closing(Database(folder)) as database:
        database.add(StoredReading(reading, sent=True) for reading in earlier)
    with ExitStack() as stack:
        stack.enter_context(embedded_broker(config.broker.port))
        devices = stack.enter_context(closing(SimulatedDevices(folder, series.columns)))
        weather_url = None
        if has_weather_after(series, midnight):
            weather_url = stack.enter_context(closing(OpenMeteoStandIn(series, lambda: midnight + DAY / 2))).url
        (folder / "agent.toml").write_text(devices.agent_config(config, weather_url), encoding="utf-8")
        clock = stack.enter_context(closing(Lockstep(folder / "clock", speed)))
        agent = stack.enter_context(_running_agent(folder))
        clock.attach(midnight, keep_waiting=lambda: agent.poll() is None)
        yield DemoSite(load_config(folder / "agent.toml"), series, midnight, devices, clock)


def has_weather_after(series: Series, time: int) -> bool:
    return not np.isnan(series.between(time, time + DAY)[FORECAST_GHI]).all()


@contextmanager
def _running_agent(folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Run an agent on the simulated clock. Its log is added to any SunaheadError that is raised meanwhile."""
    command = [sys.executable, "-m", "sunahead", "run", "--config", str(folder / "agent.toml")]
    command += ["--simulated-clock", str(folder / "clock")]
    log_path = folder / "agent.log"
    with log_path.open("w") as log, subprocess.Popen(command, stderr=log) as agent:
        try:
            yield agent
        except SunaheadError as error:
            raise SunaheadError(f"{error}. Its log:\n{log_path.read_text()}") from None
        finally:
            agent.terminate()
