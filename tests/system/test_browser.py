"""The page of a real agent process, in headless Chromium."""

import json
import time
from contextlib import closing, contextmanager

import pytest
from playwright.sync_api import expect

from sunahead.base.times import DAY, floor
from sunahead_trainer.simulation.broker import HOST
from sunahead_trainer.simulation.devices import Pty
from sunahead_trainer.simulation.generated import generate
from support.brokers import Subscriber, reserve_port
from support.fleet import fill_store
from support.needs import TIMEOUT_SECONDS, eventually
from support.sites import SITE, configured, running_agent
from support.web import chromium

NAME = '<img src=x onerror="alert(1)"><b>&amp;' + "W" * 25
SETTINGS = """
[forecast]
days = 7
issue_every_seconds = 1
[model]
learn = false
[mqtt]
host = "127.0.0.1"
port = {broker_port}
[web]
listen = "127.0.0.1:{web_port}"
[[device]]
name = {name}
port = "tty"
fields = {{ temp_air_c = "T" }}
[[device]]
name = "<i>unplugged</i>"
port = "<script>alert(2)</script>"
fields = {{ power_w = "P" }}
"""
expect.set_options(timeout=1000 * TIMEOUT_SECONDS)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def agent(tmp_path_factory, shared_broker):
    folder = tmp_path_factory.mktemp("page")
    port, reservation = reserve_port()
    config = configured(folder, SETTINGS.format(broker_port=shared_broker.port, web_port=port, name=json.dumps(NAME)))
    fill_store(config.storage.directory, generate(SITE, floor(time.time(), 900) - 3 * DAY, 3, row_seconds=900))
    with (
        reservation,
        closing(Pty(folder / "tty")) as pty,
        Subscriber(shared_broker.port, "sunahead/roof/status") as subscriber,
        running_agent("run", "--config", config.path) as process,
    ):
        eventually(lambda: pty.send(b'{"T": 21.5}\n') or "21.5" in "".join(subscriber.texts("status")[:-1]))
        process.url, process.pty = f"http://{HOST}:{port}/", pty
        yield process


@contextmanager
def visit(browser, agent, width, **options):
    """The page, which must log nothing, open no dialog and ask for nothing but itself."""
    complaints, requested = [], set()
    with browser.new_page(viewport={"width": width, "height": 800}, **options) as page:
        page.set_default_timeout(1000 * TIMEOUT_SECONDS)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: complaints.append(str(what)))
        page.on("request", lambda request: requested.add(request.url))
        page.goto(agent.url)
        yield page
    assert (complaints, requested) == ([], {agent.url})


@pytest.mark.parametrize(("width", "theme"), [(375, "light"), (375, "dark"), (1280, "light"), (1280, "dark")])
def test_the_page_fits_and_shows_markup_as_text(browser, agent, width, theme):
    with visit(browser, agent, width, color_scheme=theme) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("h3").all_inner_texts() == [NAME, "<i>unplugged</i>"]
        assert "<i>unplugged</i>: no_port" in page.locator(".alert").inner_text()
        assert page.locator("main :is(img, b, i, script)").count() == 0
        assert page.locator("svg.chart").count() == 8
        red = page.evaluate("parseInt(getComputedStyle(document.body).backgroundColor.slice(4))")
        assert (red < 128) == (theme == "dark")


def test_the_charts_and_their_values_are_there_without_scripts(browser, agent):
    with visit(browser, agent, 375, java_script_enabled=False) as page:
        tomorrow = page.locator(".day").nth(1)
        assert tomorrow.locator("path.forecast").bounding_box()["height"] > 20
        assert any("likely" in text for text in tomorrow.locator(".readout title").all_text_contents())


@pytest.mark.parametrize(("width", "action"), [(1280, "hover"), (375, "tap")])
def test_pointing_at_a_chart_shows_its_values(browser, agent, width, action):
    with visit(browser, agent, width, has_touch=True) as page:
        chart = page.locator(".day .chart").nth(1)
        chart.scroll_into_view_if_needed()
        page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")  # the scroll
        getattr(chart, action)()
        expect(page.locator(".tooltip")).to_contain_text("Forecast: ")
        box = page.locator(".tooltip").bounding_box()
        assert 0 <= box["x"] <= width - box["width"]


def test_the_page_refreshes_itself_and_says_when_it_cannot(browser, agent):
    with visit(browser, agent, 1280) as page:
        page.clock.install()
        page.reload()

        def shows_new_value():
            agent.pty.send(b'{"T": -3.5}\n')
            page.evaluate("refresh()")
            return "-3.5 °C" in page.locator("main").inner_text()

        eventually(shows_new_value)
        page.evaluate("window.fetch = () => Promise.reject(); undefined")
        page.clock.fast_forward(20_000)
        expect(page.locator(".unanswered")).to_be_visible()
