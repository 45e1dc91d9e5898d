"""Photograph the page of a real agent on a generated site: for the README, or in each scene that needs a look.

python benchmarks/picture.py [--scenes FOLDER]
"""

import argparse
import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from playwright.sync_api import Browser

from sunahead.base.times import DAY, HOUR, from_iso
from sunahead_trainer.simulation.generated import generate, with_weather_forecast
from sunahead_trainer.simulation.open_meteo import OpenMeteoStandIn
from support.brokers import Broker
from support.needs import ROOT, eventually
from support.sites import SITE, changed
from support.web import ROW_SECONDS, ServingAgent, chromium

NOON = from_iso("2026-06-10T11:45")
BEFORE_CLOCKS_CHANGE = from_iso("2026-10-24T18:00")
ROOF = "[[array]]\ntilt_deg = 30\nazimuth_deg = 195\n"
SEED = 1


@contextmanager
def agent_at(time: int, played_days: float, days: int = 2, is_dead: bool = False) -> Iterator[ServingAgent]:
    """An agent that has a month of readings and a weather forecast, and that has lived through the last days."""
    start = time - int(played_days * DAY)
    series = with_weather_forecast(SITE, generate(SITE, time - 40 * DAY, 50, SEED, ROW_SECONDS))
    if is_dead:
        series = changed(series, series.start >= time - 3 * HOUR, power_w=0)
    now = [start]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Broker(folder))
        weather = stack.enter_context(closing(OpenMeteoStandIn(series, lambda: now[0])))
        more = f'{ROOF}[weather]\nurl = "{weather.url}"\n'
        site = stack.enter_context(closing(ServingAgent(folder, broker.port, start, series, more, days)))
        for now[0] in range(start, time + 1, HOUR):
            site.play(now[0])
            eventually(lambda: site.agent.step() or site.agent._fetcher.status().fetch == "ok")
        site.agent.publish_soon()
        site.agent.step()
        yield site


def photograph(browser: Browser, url: str, path: Path, width: int, theme: str, height: int | None = None) -> None:
    """The whole page, or its top."""
    with browser.new_page(viewport={"width": width, "height": height or 800}, color_scheme=theme) as page:
        page.goto(url)
        page.screenshot(path=path, full_page=not height)


def photograph_icon(browser: Browser, path: Path) -> None:
    """The page's icon, at the size in which Home Assistant wants an integration's."""
    with browser.new_page(viewport={"width": 256, "height": 256}) as page:
        page.goto((ROOT / "edge/sunahead/web/page/icon.svg").as_uri())
        page.screenshot(path=path, omit_background=True)


def photograph_scenes(browser: Browser, out: Path) -> None:
    def in_each_form(name: str, site: ServingAgent) -> None:
        for width in (375, 1280):
            for theme in ("light", "dark"):
                photograph(browser, site.url, out / f"{name}-{width}-{theme}.png", width, theme)

    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(Path(folder)) as broker,
        closing(ServingAgent(Path(folder), broker.port, NOON + 130)) as site,
    ):
        in_each_form("first-minute", site)
    with agent_at(NOON, played_days=3, days=7) as site:
        in_each_form("noon", site)
        site.play(NOON + 11 * HOUR)
        in_each_form("night", site)
    with agent_at(BEFORE_CLOCKS_CHANGE + 20 * HOUR, played_days=20 / 24, days=3) as site:
        in_each_form("25-hours", site)
    with agent_at(NOON + 2 * HOUR, played_days=0.25, is_dead=True) as site:
        in_each_form("alert", site)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenes", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    logging.disable()
    with chromium() as browser:
        if options.scenes:
            photograph_scenes(browser, options.scenes)
        else:
            with agent_at(NOON, played_days=1) as site:
                photograph(browser, site.url, ROOT / "docs" / "page.png", 1200, "light", height=560)
            photograph_icon(browser, ROOT / "custom_components/sunahead/brand/icon.png")


if __name__ == "__main__":
    main()
