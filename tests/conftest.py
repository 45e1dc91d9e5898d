import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from sunahead import cli, config
from sunahead_trainer import cli as trainer_cli
from sunahead_trainer.fitting.recipe import choose
from sunahead_trainer.history.load import load
from sunahead_trainer.progress import silent
from sunahead_trainer.simulation.generated import generate
from sunahead_trainer.training import train
from support.brokers import Broker
from support.sites import SITE, SITE_TOML, START, TRAINED_UNTIL, save

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=150)
settings.load_profile("seeded")
threadpool_limits(1)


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
    history = load(site_folder / "history.csv", SITE)
    result = train(config.load(site_folder / "site.toml"), history, TRAINED_UNTIL, choose(), silent)
    (site_folder / "model.json").write_text(result.text)
    return result


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as started:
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
    return _caller(cli.main, capsys)


@pytest.fixture
def trainer(capsys):
    return _caller(trainer_cli.main, capsys)
