import re
import shlex
import signal
from html.parser import HTMLParser

import pandas as pd
import pytest

from sunahead.base.times import DAY
from sunahead_trainer.evaluation.metrics import METRICS
from sunahead_trainer.runtime.workers import WorkerPool
from sunahead_trainer.simulation.generated import generate
from support.sites import SITE, START, changed, save, without

FIGURES = {"Error by horizon", "Forecast against actual", "Band reliability", "Scatter", "Errors", "Taylor diagram"}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text())
        self.figures = {attributes["alt"] for tag, attributes in self.tags if tag == "img"}
        assert not {tag for tag, _ in self.tags} & {"script", "link", "a", "b"}
        assert all(attributes.get("src", "data:").startswith("data:") for _, attributes in self.tags)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def ranked(output):
    """The methods of the printed table that have no search, each with its validation skill."""
    return re.findall(r"^ *(\S+:least-squares) +([-+][\d.]+)", output, re.MULTILINE)


@pytest.fixture
def compare(trainer, site_folder, tmp_path):
    def call(history, methods, *options, status=0):
        budget = ("--evaluations", 20, "--members", 5, "--seeds", 2, "--out", tmp_path / "c.html")
        config = ("--config", site_folder / "site.toml")
        return trainer("compare", history, *config, "--methods", methods, *budget, *options, status=status)

    return call


def test_a_comparison(compare, trainer, series, tmp_path, monkeypatch):
    history = save(without(series, "ghi_wm2", "temp_air_c", "temp_module_c"), tmp_path / "h.csv")
    output = compare(history, "polynomial:de,anfis:gwo,musg:anfis,seyedmahmoudian-2018")
    sheet = pd.read_csv(tmp_path / "c-scores.csv")
    runs = {"anfis:gwo": 2, "anfis:musg": 2, "polynomial:de": 2, "persistence": 1, "CLIPER": 1}
    assert sheet.groupby("method").run.max().to_dict() == runs
    assert (sheet.groupby(["horizon_minutes", "days"])["count"].nunique() == 1).all()
    assert set(sheet.days) > {"all", "partly cloudy"}
    assert "Left out: the history has none of poa_wm2, ghi_wm2" in output
    assert output.count(" 580 ") == 2  # 29 rule bases in all, twenty evaluations: the same for both

    page = Page(tmp_path / "c.html")
    assert page.figures == FIGURES | {"Spread over seeds", "Convergence"}
    assert all(metric.name in page.text for metric in METRICS)

    monkeypatch.chdir(tmp_path)
    *_, announcement, command = output.splitlines()
    first = announcement.split()[2]
    assert first.startswith("anfis")
    assert first in trainer(*shlex.split(command)[1:])


def test_the_ranking_knows_nothing_of_the_test_days_or_of_the_cores(compare, series, tmp_path):
    def ranking(history, jobs):
        output = compare(
            save(history, tmp_path / "h.csv"), "polynomial:least-squares,rbfnn", "--from", "2026-05-21", "--jobs", jobs
        )
        return ranked(output)

    dimmed = changed(series, series.start >= START + 50 * DAY, power_w=series["power_w"] / 3)
    ours = ranking(series, 1)
    assert len(ours) == 2
    assert ours == ranking(dimmed, 2)


class KillsItsWorker:
    """A job that sends SIGKILL to the process that unpickles it."""

    def __reduce__(self):
        return signal.raise_signal, (signal.SIGKILL,)


def test_a_run_that_kills_two_workers_is_left_out_and_the_ranking_stays_fair(compare, series, tmp_path, monkeypatch):
    def ranking():
        output = compare(history, "polynomial:least-squares,rbfnn")
        return output, ranked(output)

    history = save(series, tmp_path / "h.csv")
    _, ((best, best_skill), (second, second_skill)) = ranking()
    assert float(best_skill) < 2 * float(second_skill)  # so a sum over seeds would put the second first

    submit = WorkerPool.submit

    def submit_fatal(pool, function, recipe):
        is_fatal = (recipe.label, recipe.seed) == (best, 1)
        return submit(pool, function, KillsItsWorker() if is_fatal else recipe)

    monkeypatch.setattr(WorkerPool, "submit", submit_fatal)
    output, rows = ranking()
    assert f"Left out: {best} with seed 1: its worker died twice" in output
    assert [label for label, _ in rows] == [best, second]
    runs = pd.read_csv(tmp_path / "c-scores.csv").groupby("method").run.max()
    assert (runs[best], runs[second]) == (1, 2)

    monkeypatch.setattr(WorkerPool, "submit", lambda pool, function, _: submit(pool, function, KillsItsWorker()))
    assert "died twice" in compare(history, "rbfnn", "--seeds", 1, status=1)


def test_daily_methods_are_compared_with_each_other_only(compare, tmp_path):
    history = save(generate(SITE, START, 120, row_seconds=3600), tmp_path / "h.csv")
    assert "Hargreaves-Samani" in compare(history, "tao-2021,tao-2021:dragonfly")
    assert "Taylor diagram" in Page(tmp_path / "c.html").figures
    assert "only with itself" in compare(history, "tao-2021,anfis", status=2)


@pytest.mark.parametrize(
    ("methods", "options", "expected"),
    [
        ("anfis:svr", [], "put a comma between methods"),
        ("anfis:gwoo", [], 'did you mean "gwo"?'),
        ("anfis", ["--from", "2026-04-05"], "has 4 usable days before the test"),
        ("anfis", ["--from", "2027-01-01"], "and 0 in it"),
    ],
)
def test_a_wrong_comparison_explains_itself(compare, site_folder, methods, options, expected):
    assert expected in compare(site_folder / "history.csv", methods, *options, status=2)


def test_a_backtests_page_keeps_the_users_text_as_text(trainer, site_folder, tmp_path):
    header, *rows = (site_folder / "history.csv").read_text().splitlines()
    (history := tmp_path / "<b>&h.csv").write_text(
        "\n".join([header + ",<script>alert(1)</script>", *(row + ",1" for row in rows)])
    )
    options = ("--config", site_folder / "site.toml", "--model", "starter", "--from", "2026-05-21")
    trainer("backtest", history, *options, "--out", tmp_path / "f.csv", "--report", tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert page.figures == FIGURES
    assert "<b>&h.csv" in page.text
    assert "<script>alert(1)</script>" in page.text
    assert str(tmp_path) not in page.text
