"""The API of an agent, and the life of its server."""

import json
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sunahead.base.errors import InputError
from sunahead.base.times import DAY, HOUR, from_iso
from sunahead.web.routes import Routes
from sunahead_trainer.simulation.broker import HOST
from support.consumers import ObservedAgent, emhass_recipe, schema
from support.needs import TIMEOUT_SECONDS, eventually
from support.sites import configured
from support.web import ServingAgent

NOON = from_iso("2026-06-10T12:00")
TOPICS = ("forecast", "status", "evcc", "emhass")


@pytest.fixture
def site(tmp_path, broker):
    with closing(ServingAgent(tmp_path, broker.port, NOON)) as serving:
        yield serving


def test_each_route_has_what_its_topic_holds_even_without_the_broker(site, broker, subscriber):
    observed = ObservedAgent(site, subscriber)
    site.run(2)
    observed.settle()
    responses = {topic: site.request(f"/api/{topic}") for topic in TOPICS}
    assert {topic: each.body for topic, each in responses.items()} == {t: observed.sent(t)[-1] for t in TOPICS}
    assert {response.getheader("Content-Type") for response in responses.values()} == {"application/json"}
    schema("status").validate(observed.last("status"))

    broker.stop()
    eventually(lambda: site.connection.problem)
    site.run(2)
    assert json.loads(site.request("/api/forecast").body)["issued_at"] == "2026-06-10T13:00:00Z"
    assert b"The broker has a problem" in site.request().body


def test_a_route_never_lags_behind_its_topic(site, monkeypatch):
    """The client asks when the forecast is out, and the loop goes on only when the request has come."""
    routes, publish, asked = site.agent._web._routes, site.agent._consumers.publish, threading.Event()
    monkeypatch.setattr(site.agent._web._server, "_get", lambda path: asked.set() or routes.get(path))
    with ThreadPoolExecutor() as client:
        answers = []

        def ask_and_publish(*arguments):
            answers.append(client.submit(site.request, "/api/forecast"))
            assert asked.wait(TIMEOUT_SECONDS)
            publish(*arguments)

        monkeypatch.setattr(site.agent._consumers, "publish", ask_and_publish)
        site.clock.true_time += HOUR
        site.agent.step()
    assert json.loads(answers[0].result().body)["issued_at"] == "2026-06-10T13:00:00Z"


def test_a_consumer_that_is_off_the_broker_still_has_its_route(tmp_path, broker):
    with closing(ServingAgent(tmp_path, broker.port, NOON, more="[consumers]\nevcc = false")) as site:
        assert json.loads(site.request("/api/evcc").body)[0]["start"] == "2026-06-10T12:00:00Z"


def test_nothing_else_is_served_or_changed(site):
    paths = [
        "/api",
        "/api/",
        "/api/status/",
        "/api/readings",
        "/favicon.ico",
        "/page.css",
        "/../c.toml",
        "//etc/passwd",
    ]
    assert {site.request(path).status for path in paths} == {404}
    assert {site.request(path, method).status for path in ("/", "/x") for method in ("POST", "PUT", "OPTIONS")} == {405}


def test_there_is_nothing_to_serve_before_the_first_forecast():
    assert [Routes().get(path).status[:3] for path in ("/", "/api/emhass", "/x")] == ["503", "503", "404"]


def test_a_taken_port_is_named_costs_no_forecast_and_is_tried_again(site, subscriber, sunahead):
    observed = ObservedAgent(site, subscriber)
    site.stop()
    with socket.create_server((HOST, site.port)):
        site.start()
        site.run(1)
        (alert,) = observed.settle().last("status")["alerts"]
        assert alert["name"] == "web_problem"
        assert f"{HOST}:{site.port}: another program has that port" in alert["text"]
        assert observed.last("forecast")["issued_at"] == "2026-06-10T12:15:00Z"
        assert "to be fixed: web" in sunahead("check", "--config", site.config.path, "--only", "web", status=1)
    site.run(1)
    assert observed.settle().last("status")["alerts"] == json.loads(site.request("/api/status").body)["alerts"] == []
    assert f"the page is at {site.url}" in sunahead("check", "--config", site.config.path, "--only", "web")


def test_no_key_is_shown(tmp_path, broker):
    more = f'[weather]\nurl = "http://me:SECRET@{HOST}:{broker.port}/SECRET?apikey=SECRET"'
    with closing(ServingAgent(tmp_path, broker.port, NOON, more=more)) as site:
        eventually(lambda: site.agent.step() or b"outside_forecast_problem" in site.request().body)
        assert not any(b"SECRET" in site.request(path).body for path in ("/", *(f"/api/{each}" for each in TOPICS)))


def test_an_agent_without_a_page_does_not_load_one():
    program = "import sys, sunahead.commands.run; sys.exit('sunahead.web.server' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize(
    ("listen", "url"),
    [
        ("localhost:81", "http://127.0.0.1:81/"),
        ("0.0.0.0:81", "http://localhost:81/"),
        ("[::1]:81", "http://[::1]:81/"),
    ],
)
def test_listen_is_an_address_and_a_port(tmp_path, listen, url):
    assert configured(tmp_path, f'[web]\nlisten = "{listen}"').web.url == url
    assert configured(tmp_path, "[web]").web is None


@pytest.mark.parametrize(
    "listen", ["8080", '":8080"', '"pi:8080"', '"127.0.0.1"', '"127.0.0.1:0"', '"http://[::1]:80"']
)
def test_any_other_listen_is_refused_with_an_example(tmp_path, listen):
    with pytest.raises(InputError, match=r"\[web\]: listen is .*127\.0\.0\.1:8080"):
        configured(tmp_path, f"[web]\nlisten = {listen}")


@pytest.fixture
def emhass():
    """Stands in for its server, and keeps the bodies that are `posted`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.posted.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(201)
            self.end_headers()

    with HTTPServer((HOST, 0), Handler) as server:
        server.posted = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("source", ["mqtt", "http"])
@pytest.mark.parametrize(("age_seconds", "is_current"), [(0, True), (DAY + 4 * HOUR, False)])
def test_the_emhass_recipe_posts_only_a_current_forecast(
    tmp_path, broker, subscriber, emhass, source, age_seconds, is_current
):
    ports = {"broker_port": broker.port, "emhass_port": emhass.server_port}
    with closing(ServingAgent(tmp_path, broker.port, int(time.time()) - age_seconds)) as site:
        (payload,) = eventually(lambda: subscriber.on("emhass"))
        assert (emhass_recipe(source, web_port=site.port, **ports) == 0) == is_current
    assert emhass.posted == [payload.payload] * is_current


@pytest.mark.parametrize("source", ["mqtt", "http"])
def test_the_emhass_recipe_fails_without_an_agent(site, broker, subscriber, emhass, source):
    ObservedAgent(site, subscriber).settle()
    site.stop()
    subscriber.publish("sunahead/roof/emhass", b"", retain=True)
    assert emhass_recipe(source, broker.port, site.port, emhass.server_port, wait_seconds=1) != 0
    assert emhass.posted == []
    site.start()
