"""An agent with a page, a client for its API, and a browser."""

import http.client
import json
import select
import shutil
from contextlib import closing, contextmanager

from playwright.sync_api import sync_playwright

from sunahead.base.times import DAY, floor
from sunahead.solar import sun
from sunahead_trainer.simulation.broker import HOST
from support.brokers import reserve_port
from support.fleet import fill_store
from support.needs import TIMEOUT_SECONDS, skip_missing
from support.sites import SITE
from support.stepped import SteppedAgent

ROW_SECONDS = 900
CHROMIUM_FLAGS = ["--disable-gpu", "--disable-quic"]


class ServingAgent(SteppedAgent):
    """An agent in this process that serves its page. Its store holds `series` up to the start."""

    def __init__(self, folder, broker_port, start, series=None, more="", days=2):
        self.port, self._reservation = reserve_port()
        self.url = f"http://{HOST}:{self.port}/"
        self.series = series
        if series:
            fill_store(folder / "state ?#", series.between(start - 31 * DAY, start))
        web = f'{more}\n[web]\nlisten = "{HOST}:{self.port}"\n'
        forecast = f"{ROW_SECONDS}\ndays = {days}"
        super().__init__(folder, broker_port, start, average=ROW_SECONDS, issue=forecast, more=web)

    def play(self, until):
        """Let the logger send the series."""
        for reading in self.series.between(floor(self.clock.true_time, ROW_SECONDS), until):
            self.clock.true_time = reading.end - 5
            if not sun.is_down(SITE, reading.start, reading.end):
                sample = {"P": reading.values["power_w"], "low": reading.values["ghi_wm2"]}
                self.pty.send(json.dumps(sample).encode() + b"\n")
                assert select.select(self.agent._sources.open_ports, [], [], TIMEOUT_SECONDS)[0]
                self.agent.step()
            self.clock.true_time = reading.end
            self.agent.step()

    def request(self, path="/", method="GET", body=None):
        return request(self.port, path, method, body)

    def close(self):
        super().close()
        self._reservation.close()


def request(port, path="/", method="GET", body=None):
    """The response, with what was read of it as `body`."""
    with closing(http.client.HTTPConnection(HOST, port, timeout=TIMEOUT_SECONDS)) as connection:
        connection.request(method, path, body)
        response = connection.getresponse()
        response.body = response.read()
        return response


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or skip_missing("Chromium")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS) as browser:
        yield browser
