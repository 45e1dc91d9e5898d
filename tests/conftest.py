from contextlib import closing

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from sunahead.commands import main
from sunahead.config.file import load_config
from sunahead_trainer.commands import main as trainer_cli
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.history.load import load_history
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.simulation.generated import generate
from sunahead_trainer.training.power import train
from support.brokers import Broker, Subscriber
from support.fleet import DAYS, KEY_FILE, BackgroundAgent, TrustingAgent
from support.needs import TIMEOUT_SECONDS, eventually
from support.sites import BROKER_TIMEOUTS, SITE, SITE_TOML, START, TRAINED_UNTIL, save

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=150)
settings.load_profile("seeded")
threadpool_limits(1)


@pytest.fixture(autouse=True)
def _long_broker_timeouts(monkeypatch):
    """No test may depend on how soon a working broker answers. One that is about a timeout sets its own."""
    for name in (*BROKER_TIMEOUTS, "sunahead.mqtt.session.TIMEOUT_SECONDS", "sunahead.commands.watch.TIMEOUT_SECONDS"):
        monkeypatch.setattr(name, TIMEOUT_SECONDS)


@pytest.fixture(scope="session")
def series():
    return generate(SITE, START, days=60, row_seconds=300)


@pytest.fixture(scope="session")
def site_folder(tmp_path_factory, series):
    """Holds site.toml and history.csv."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "site.toml").write_text(SITE_TOML)
    save(series, folder / "history.csv")
    return folder


@pytest.fixture(scope="session")
def trained(site_folder):
    """Also adds model.json to the site's folder."""
    history = load_history(site_folder / "history.csv", SITE)
    result = train(load_config(site_folder / "site.toml"), history, TRAINED_UNTIL, make_recipe(), silent)
    (site_folder / "model.json").write_text(result.text)
    return result


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def shared_broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker")) as started:
        yield started


def _caller(main, capsys):
    def call(*arguments, status=0):
        """Standard output, or standard error if the command is expected to fail."""
        try:
            result = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            result = stop.code
        output = capsys.readouterr()
        assert result == status, output.err
        return output.err if status else output.out

    return call


@pytest.fixture
def sunahead(capsys):
    return _caller(main.main, capsys)


@pytest.fixture
def trainer(capsys):
    return _caller(trainer_cli.main, capsys)


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port, "sunahead/#") as subscribed:
        yield subscribed


@pytest.fixture
def roof(tmp_path, broker, subscriber):
    with closing(TrustingAgent(tmp_path, subscriber, broker.port)) as stepped:
        eventually(lambda: subscriber.on("availability"))  # which follows its subscriptions
        yield stepped


@pytest.fixture
def background(tmp_path, broker, subscriber):
    with closing(BackgroundAgent(lambda: TrustingAgent(tmp_path, subscriber, broker.port, days=DAYS))) as site:
        site.do(site.stepped.status)
        yield site


@pytest.fixture
def key(tmp_path):
    (path := tmp_path / "fleet.key").write_text(KEY_FILE)
    path.chmod(0o600)
    return path
