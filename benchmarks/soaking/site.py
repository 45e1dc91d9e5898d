"""A whole site on loopback: the agent's own process, three kinds of source, a weather service and a broker."""

import json
import math
import sqlite3
import subprocess
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
from processes import AGENT_PYTHON

from soaking.checker import MessageChecker
from soaking.relay import TcpRelay
from sunahead.base.times import DAY
from sunahead.solar import sun
from sunahead.storage.schema import FILE_NAME
from sunahead_trainer.simulation.devices import Pty
from sunahead_trainer.simulation.player import Lockstep
from support.brokers import Broker, Subscriber
from support.fleet import KEY, good_model
from support.modbus_tcp import TcpDevice
from support.needs import LONG_TIMEOUT_SECONDS, eventually
from support.sites import SITE, START, configured
from support.stepped import SETTINGS
from support.weather import ScriptedService, hourly_weather

SPARE_DAYS = 30  # the last fault may run on past the end
SOURCE_TOPIC = "garden/humidity"
REGISTERS = {1: {0: 17}}
MORE_SETTINGS = """
[[device]]
name = "thermometer"
protocol = "modbus"
port = "{modbus}"
poll_seconds = {poll}
registers.temp_air_c = {{ address = 0, type = "int16" }}
[[device]]
name = "hygrometer"
protocol = "mqtt"
topic = "{topic}"
quantity = "humidity_pct"
hold_seconds = 3600
[weather]
url = "{weather}"
[model]
path = "model.json"
trusted_keys = ["{key}"]
"""


class SoakedSite:
    """`time` is the true time. Each of the logger's samples carries the number of its true interval.

    `committed` marks the intervals that have ever been seen on disk.
    """

    def __init__(self, stack: ExitStack, folder: Path, days: int, row_seconds: int, issue_seconds: int) -> None:
        self.time = self._booted_at = START
        self.row_seconds = row_seconds
        self.rows_on_bad_pages = 0
        self._folder = folder
        self.committed = np.full((days + SPARE_DAYS) * DAY // row_seconds, False)
        broker = stack.enter_context(Broker(folder))
        self.subscriber = stack.enter_context(Subscriber(broker.port))
        self.checker = MessageChecker(self.subscriber, len(self.committed))
        self.relay = TcpRelay(broker.port)
        weather = hourly_weather(START - 3 * DAY, days + 2 * SPARE_DAYS)
        self.weather_service = stack.enter_context(ScriptedService(weather, lambda: self.time))
        self.thermometer = TcpDevice(REGISTERS)
        self.logger: Pty | None = Pty(folder / "tty")
        (folder / "model.json").write_text(good_model())
        more = MORE_SETTINGS.format(
            modbus=self.thermometer.url,
            poll=min(row_seconds // 3, 60),
            topic=SOURCE_TOPIC,
            weather=self.weather_service.url,
            key=KEY.public,
        )
        settings = SETTINGS.format(port=self.relay.port, average=row_seconds, issue=issue_seconds, more=more)
        self.config = configured(folder, settings)
        self.start()
        stack.callback(self.kill)

    @property
    def interval(self) -> int:
        return (self.time - START) // self.row_seconds

    @property
    def status(self) -> dict:
        return json.loads(self.checker.latest["status"])

    def start(self, clock_error_seconds: int = 0, synchronized_at: int = 0) -> None:
        socket = self._folder / "clock"
        self._clock = Lockstep(socket, math.inf)
        clock_settings = map(str, (self._booted_at, clock_error_seconds, synchronized_at))
        options = (f"--config={self.config.path}", f"--simulated-clock={socket}")
        command = [AGENT_PYTHON, "-P", Path(__file__).with_name("agent.py"), *clock_settings, "run", *options]
        with (self._folder / "agent.log").open("w") as log:
            self.agent = subprocess.Popen(command, stderr=log)
        self._clock.attach(self.time, keep_waiting=lambda: self.agent.poll() is None)

    def stop(self) -> None:
        self._clock.close()
        assert self.agent.wait(LONG_TIMEOUT_SECONDS) == 0
        self.note_committed()

    def kill(self) -> None:
        self.agent.kill()
        self.agent.wait()
        self._clock.close()

    def cut_power(self, rows: int) -> None:
        """Kill the agent, and boot the machine so many intervals later. The agent is left to be started."""
        self.note_committed()
        self.kill()
        self.time = self._booted_at = START + (self.interval + rows) * self.row_seconds

    def run(self, rows: int) -> None:
        for _ in range(rows):
            self.run_to_middle()
            self.run_to_end()

    def run_to_middle(self) -> None:
        """Go to the middle of the interval, where each source gives a sample."""
        number = self.interval
        middle = START + number * self.row_seconds + self.row_seconds // 2
        self._reach(max(middle, self.time))
        self.subscriber.client.publish(SOURCE_TOPIC, 50 + number % 40)
        if self.logger:
            power_w = 0 if sun.elevation_deg(SITE, self.time) < 0 else 500 + number * 7919 % 2000
            sample = {"P": power_w, "low": number % 1000, "high": number // 1000}
            self.logger.send(json.dumps(sample).encode() + b"\n")
        self._reach(self.time + 1)

    def run_to_end(self) -> None:
        self._reach(START + (self.interval + 1) * self.row_seconds)

    def wait_until(self, condition: Callable[[], object]) -> None:
        """Let the agent work, without its clock moving, until the condition holds."""
        eventually(lambda: self._reach(self.time) or condition())

    def wait_until_online(self) -> None:
        self.wait_until(lambda: self.checker.latest.get("availability") == b"online")

    def stored(self, columns: str) -> np.ndarray:
        """Those columns of each row that has one of the logger's samples. NULL is NaN."""
        uri = f"{(self.config.storage.directory / FILE_NAME).as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True)) as connection:
            rows = connection.execute(f"SELECT {columns} FROM readings WHERE ghi_wm2 IS NOT NULL").fetchall()
        return np.array(rows, dtype=float).reshape(-1, columns.count(",") + 1).T

    def stored_intervals(self) -> np.ndarray:
        return self.stored("ghi_wm2 + 1000 * poa_wm2")[0].astype(int)

    def note_committed(self) -> None:
        with suppress(sqlite3.DatabaseError):  # a page has been damaged, and the agent has yet to find it
            self.committed[self.stored_intervals()] = True

    def _reach(self, time: int) -> None:
        self.time = time
        self._clock.reach(time)
