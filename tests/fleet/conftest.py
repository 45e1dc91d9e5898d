from contextlib import closing

import pytest

from support.brokers import Subscriber
from support.fleet import DAYS, KEY_FILE, Attended, Roof


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port, "sunahead/#") as subscribed:
        yield subscribed


@pytest.fixture
def roof(tmp_path, broker, subscriber):
    with closing(Roof(tmp_path, subscriber, broker.port)) as life:
        yield life


@pytest.fixture
def attended(tmp_path, broker, subscriber):
    with closing(Attended(lambda: Roof(tmp_path, subscriber, broker.port, days=DAYS))) as site:
        site.do(site.life.status)
        yield site


@pytest.fixture
def key(tmp_path):
    (path := tmp_path / "fleet.key").write_text(KEY_FILE)
    path.chmod(0o600)
    return path
