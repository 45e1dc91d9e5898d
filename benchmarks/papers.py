"""Run `compare --paper` for each paper, and print its methods' RMSE over the seeds. See docs/figures.md.

    python benchmarks/papers.py --data FOLDER [--sites denmark] [--papers yadav-2019] [--seeds 5] [--days 60]

The power papers forecast an hour ahead. With --days, they get only that many days before the site's test period.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from cost import run_trainer
from data_folder import MeasuredSite, add_data_options, chosen_sites, require
from markdown_table import print_header, print_row

from sunahead.base.times import DAY, iso
from sunahead_trainer.fitting.presets import DAILY_PAPER, PAPERS

MANHATTAN = """
[site]
id = "manhattan"
latitude = 39.1
longitude = -96.6
timezone = "America/Chicago"
capacity_w = 1000
"""


def print_line_up(title: str, unit: float, folder: Path, *arguments: object) -> None:
    """`unit` is what the RMSE is divided by."""
    cost = run_trainer("compare", *arguments, "--out", folder / "page.html", "--table", folder / "scores.csv")
    scores = pd.read_csv(folder / "scores.csv").query("days == 'all'")
    print_header(f"{title}, in {cost.wall_seconds:.0f} s ({cost.cpu_seconds:.0f} s of a core)", "RMSE", "Range")
    for method, rmse in (scores.RMSE / unit).groupby(scores.method, sort=False):
        print_row(f"`{method}`", f"{rmse.mean():.3f}", f"{rmse.min():.3f} to {rmse.max():.3f}")


def history_arguments(site: MeasuredSite, days: int | None, folder: Path) -> list[object]:
    path = site.folder / "history.csv.gz"
    if days is None:
        return [path, "--config", site.config.path, "--from", iso(site.test_from)[:10]]
    rows = pd.read_csv(path, dtype=str)
    is_kept = rows.time.between(iso(site.test_from - days * DAY), iso(site.test_from), inclusive="left")
    rows[is_kept].to_csv(folder / "history.csv", index=False)
    return [folder / "history.csv", "--config", site.config.path]


def print_power_paper(paper: str, site: MeasuredSite, options: argparse.Namespace, folder: Path) -> None:
    flags = ["--paper", paper, "--seeds", options.seeds, "--horizons", 60]
    if paper == "seyedmahmoudian-2018":
        flags.append("--same-hour")
    history = history_arguments(site, options.days, folder)
    print_line_up(f"{site.name}, % of capacity", site.config.site.capacity_w / 100, folder, *history, *flags)


def print_daily_paper(options: argparse.Namespace, folder: Path) -> None:
    (folder / "site.toml").write_text(MANHATTAN)
    table = require(options.data / "daily" / "manhattan-kansas.csv")
    flags = (table, "--config", folder / "site.toml", "--paper", DAILY_PAPER, "--seeds", options.seeds)
    for inputs in ("temperatures", "extraterrestrial"):
        print_line_up(f"Manhattan, MJ/m2, from {inputs}", 1, folder, *flags, "--inputs", inputs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data_options(parser)
    parser.add_argument("--papers", type=lambda text: text.split(","), default=list(PAPERS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--days", type=int)
    options = parser.parse_args()
    options.sites = options.sites or "denmark"
    with tempfile.TemporaryDirectory() as temporary:
        for paper in options.papers:
            if paper == DAILY_PAPER:
                print_daily_paper(options, Path(temporary))
                continue
            for site in chosen_sites(options):
                print_power_paper(paper, site, options, Path(temporary))


if __name__ == "__main__":
    main()
