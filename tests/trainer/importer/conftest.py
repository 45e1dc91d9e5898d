"""Fixtures that run `import` on a file's contents."""

from pathlib import Path

import pytest

from sunahead.base.times import DAY
from sunahead.config.file import load_config
from sunahead_trainer.history.load import import_files
from sunahead_trainer.simulation.generated import generate
from support.sites import SITE, SITE_TOML, START


@pytest.fixture
def run_import(trainer, tmp_path):
    """Imports contents or paths. Returns the written history and what was printed, or only a refusal's message."""

    def call(*contents, flags="", status=0, config=SITE_TOML):
        (tmp_path / "site.toml").write_text(config)
        out = tmp_path / "out.csv"
        out.write_text("old")
        paths = [each if isinstance(each, Path) else tmp_path / f"{number}.csv" for number, each in enumerate(contents)]
        for path, content in zip(paths, contents, strict=True):
            if content is not path:
                path.write_bytes(content.encode() if isinstance(content, str) else content)
        flags = flags.split() if isinstance(flags, str) else flags
        text = trainer("import", *paths, "--config", tmp_path / "site.toml", "--out", out, *flags, status=status)
        if status:
            assert out.read_text() == "old"
            return text
        return import_files([out], load_config(tmp_path / "site.toml").site).series, text

    return call


@pytest.fixture(scope="module")
def days():
    return generate(SITE, START + 50 * DAY, days=12, row_seconds=1800)
