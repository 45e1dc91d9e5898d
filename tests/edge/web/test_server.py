"""No client can hold up another."""

import socket
from contextlib import ExitStack, closing

import pytest

from sunahead.web import server
from sunahead.web.exchange import HttpResponse
from sunahead.web.settings import WebSettings
from sunahead_trainer.simulation.broker import HOST
from support.brokers import reserve_port
from support.needs import TIMEOUT_SECONDS
from support.web import request

LARGE = bytes(range(256)) * 40_000


@pytest.fixture
def port(monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTION_SECONDS", 10 * TIMEOUT_SECONDS)
    port, reservation = reserve_port()
    bodies = {"/": b"small", "/large": LARGE}
    with (
        reservation,
        closing(server.WebServer(WebSettings(HOST, port), lambda path: HttpResponse(bodies[path], "a/b"))),
    ):
        yield port


@pytest.fixture
def connect(port):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(socket.create_connection((HOST, port), TIMEOUT_SECONDS))


@pytest.mark.parametrize(
    "sent", [b"", b"GET / HT", b"GET /large HTTP/1.1\r\n\r\n"], ids=["idle", "slow", "not reading"]
)
def test_stalled_clients_block_nobody_and_the_oldest_give_way(port, connect, monkeypatch, sent):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 4)
    stalled = [connect()]
    for _ in range(10):
        stalled.append(connect())
        stalled[-1].sendall(sent)
    assert request(port).body == b"small"
    assert stalled[0].recv(1) == b""


def test_a_connection_has_a_time_limit(connect, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTION_SECONDS", 0.01)
    assert connect().recv(1) == b""


def test_a_large_body_arrives_whole(port):
    assert request(port, "/large").body == LARGE


def test_a_refusal_reaches_a_client_that_is_still_sending(port):
    response = request(port, method="POST", body=bytes(1_000_000))
    assert (response.status, response.getheader("Allow")) == (405, "GET, HEAD")


def test_a_client_that_hangs_up_in_the_middle_harms_nothing(port, connect):
    client = connect()
    client.sendall(b"GET /large HTTP/1.1\r\n\r\n")
    assert client.recv(12) == b"HTTP/1.1 200"
    client.close()
    assert request(port).body == b"small"
