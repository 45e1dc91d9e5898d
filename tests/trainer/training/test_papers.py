"""`compare --paper` repeats each paper's experiment."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_trainer.evaluation.comparison import MethodResult
from sunahead_trainer.evaluation.ranking import verdict
from sunahead_trainer.fitting import presets
from sunahead_trainer.fitting.method_words import parse_method, train_flags
from sunahead_trainer.report.tables import ReportColumn
from sunahead_trainer.simulation.generated import generate
from sunahead_trainer.training.line_ups import LINE_UPS
from support.sites import SITE, START, save

METHOD_COUNTS = {"abdullah-2019": 9, "seyedmahmoudian-2018": 3, "sumega-2020": 8, "yadav-2019": 3, "tao-2021": 8}


@pytest.fixture
def compare(trainer, site_folder, tmp_path, monkeypatch):
    """Runs on a few days with one lead, in this process. Returns what was printed, and the table of scores."""
    for name, preset in presets.PAPERS.items():
        monkeypatch.setitem(presets.PAPERS, name, replace(preset, leads={60: (60, 60)}))
    monkeypatch.setattr("sunahead_trainer.commands.common.write_page", lambda *_: None)

    def call(paper, *options, status=0):
        history = save(generate(SITE, START, 80 if paper == "tao-2021" else 19, row_seconds=3600), tmp_path / "h.csv")
        flags = ("--config", site_folder / "site.toml", "--out", tmp_path / "c.html", "--jobs", 1, "--seeds", 1)
        output = trainer("compare", history, "--paper", paper, *flags, *options, status=status)
        return output if status else (output, pd.read_csv(tmp_path / "c-scores.csv"))

    return call


@pytest.mark.parametrize("paper", METHOD_COUNTS)
def test_a_paper_s_line_up_is_run_and_its_train_line_makes_what_was_ranked(
    compare, trainer, tmp_path, monkeypatch, paper
):
    output, sheet = compare(paper, "--evaluations", 12, "--members", 4, "--seed", 3)
    methods = set(sheet.method)
    assert sum(method.startswith(paper) for method in methods) == METHOD_COUNTS[paper]
    assert ("Hargreaves-Samani" if paper == "tao-2021" else "persistence") in methods
    if paper == "sumega-2020":  # even with so few rows that all are fitted
        rmse = sheet[sheet.days == "all"].set_index("method").RMSE
        assert rmse["sumega-2020:svr:untuned"] != rmse["sumega-2020:svr:untuned:no-bias-correction"]
    table = output.partition(f"The table of {paper}")[2]
    assert all(metric in table for metric in LINE_UPS[paper].metrics)
    assert f"{METHOD_COUNTS[paper]} of {METHOD_COUNTS[paper]} done" in output

    monkeypatch.chdir(tmp_path)
    *_, announcement, command = output.splitlines()
    assert f", {announcement.split()[2]}, " in trainer(*shlex.split(command)[1:])
    record = json.loads((tmp_path / "model.json").read_text())["training"]
    assert (record["seed"], record["settings"]["evaluations"], record["settings"]["members"]) == (3, 12, 4)


def test_at_the_paper_s_budget_the_three_swarms_agree_and_same_hour_weather_wins_nothing(compare):
    output, sheet = compare("seyedmahmoudian-2018", "--horizons", 60, "--same-hour")
    rmse = sheet[(sheet.days == "all") & sheet.method.str.startswith("seyed")].set_index("method").RMSE
    same_hour = rmse.pop("seyedmahmoudian-2018:polynomial:depso:same-hour")
    assert rmse.max() < 1.002 * rmse.min()
    assert same_hour < rmse.min() / 2
    assert "300,300" in output
    assert "same-hour (no forecast)" in output
    assert "same-hour" not in output.partition("There is no winner")[2]
    assert "There is no winner" in output


def test_a_budget_that_equals_the_usual_default_still_overrides_the_paper_s(compare):
    output, _ = compare("tao-2021", "--methods", "pso", "--evaluations", 450)
    assert output.splitlines()[-1].endswith("pso --evaluations 450")


@pytest.mark.parametrize(
    ("paper", "options", "expected"),
    [
        ("yadav", [], 'did you mean "yadav-2019"?'),
        ("yadav-2019", ["--classes", 3], "--classes applies to none"),
        ("yadav-2019", ["--same-hour"], "all plain weather"),
        ("yadav-2019", ["--methods", "rules=99"], "from 1 to 12"),
        ("sumega-2020", ["--methods", "svr:hard-classes"], "does not apply to svr"),
    ],
)
def test_a_wrong_line_up_explains_itself(compare, paper, options, expected):
    assert expected in compare(paper, *options, status=2)


def test_a_flag_goes_to_the_methods_that_it_suits(compare):
    output, _ = compare(
        "tao-2021", "--methods", "hybrid,pso:rules=2", "--tuned", "both", "--rules", 3, "--evaluations", 30
    )
    assert output.splitlines()[-1].endswith(
        ("hybrid --evaluations 30 --rules 3", "pso --evaluations 30 --rules 2 --tuned both")
    )


def test_each_of_sumega_s_variants_is_a_word_and_a_flag():
    recipe = parse_method("sumega-2020:hard-classes:no-bias-correction:classes=2:inputs=weather+production")
    assert parse_method(recipe.label) == recipe
    assert train_flags(recipe)[6:] == [
        "--classes",
        "2",
        "--no-soft-classes",
        "--no-bias-correction",
        "--inputs",
        "weather,production",
    ]
    assert parse_method("sumega-2020:svr").settings.evaluations == 15 * 51


@pytest.mark.parametrize("skill", [-3, 3])
def test_a_winner_that_loses_to_persistence_is_marked(skill):
    assert ("Persistence did better" in verdict([MethodResult("a", [], validation_skills=[skill])])) == (skill < 0)


@pytest.mark.parametrize(
    ("second", "expected"), [([4, 5.5], "no winner"), ([4, 4.99], "no winner"), ([3, 4], "a did best")]
)
def test_no_winner_is_called_inside_the_range_of_the_seeds(second, expected):
    methods = [MethodResult(label, [], validation_skills=skills) for label, skills in (("a", [5, 7]), ("b", second))]
    assert expected in verdict(methods)
    column = ReportColumn("", [6, np.mean(second)], "{:.1f}", 100, [[5, 7], second], shows_ranges=True)
    assert column.text(0) == "6.0\n(5.0 to 7.0)"
    assert column.is_best(0) == (max(second) < 5)
