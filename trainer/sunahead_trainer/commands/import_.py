"""`sunahead-trainer import`: turn a portal's or a logger's exports into a history."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sunahead.base.errors import InputError
from sunahead.base.files import atomic_write, check_output
from sunahead.base.quantities import COLUMNS
from sunahead.base.site import Site
from sunahead.config.file import load_config
from sunahead_trainer.commands.common import warning_lines
from sunahead_trainer.history.load import History, import_files
from sunahead_trainer.history.overview import Gaps, describe_values
from sunahead_trainer.history.write import write_series
from sunahead_trainer.importer.files.packing import GZIP_ERRORS, MAX_LINE_LENGTH, unpacked
from sunahead_trainer.importer.options import TIME, ImportOptions
from sunahead_trainer.runtime.progress import bars


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    files, out, report = arguments.files, arguments.out, arguments.report
    _check_outputs(files, config.path, out, report)
    ignored = [path for path in (config.path, out, report) if path]
    history = import_files(files, config.site, ImportOptions.of(arguments), bars, ignored)
    source = files[0] if len(files) == 1 else f"{len(files):,} files"
    print(f"Read {source}", *history.understood, *history.notes, sep="\n  ", flush=True)
    series = history.series
    with atomic_write(out) as file:
        write_series(file, series)
    written = replace(history, path=out)
    columns = (f"{name}: {describe_values(series, name)}" for name in series.columns)
    print(f"Wrote {written.summary()}", *columns, Gaps.of(config.site, series).summary(), sep="\n  ")
    if report:
        _write_report(report, config.site, written, files)
    for line in warning_lines(history):
        print(line)


def _check_outputs(files: list[Path], config_path: Path, out: Path, report: Path | None) -> None:
    check_output(out, *files, config_path)
    if out.suffix.lower() in (".xlsx", ".xls", ".zip"):
        raise InputError(f"{out}: a history is CSV; choose a name that ends in .csv or .csv.gz")
    # In a folder that is read, only what an earlier run could have written may be replaced.
    if _is_inside(out, files) and not _is_history(out):
        raise InputError(f"{out}: is also an input, and would be overwritten; choose another name")
    if report:
        check_output(report, *files, config_path, out)
        if report.suffix.lower() not in (".html", ".htm") and _is_inside(report, files):
            raise InputError(f"{report}: is also an input, and would be overwritten; choose a name that ends in .html")


def _is_inside(path: Path, folders: list[Path]) -> bool:
    parents = set(path.resolve().parents)
    return path.is_file() and any(folder.resolve() in parents for folder in folders)


def _is_history(path: Path) -> bool:
    with suppress(OSError, *GZIP_ERRORS), path.open("rb") as file:
        names = unpacked(file).readline(MAX_LINE_LENGTH).decode(errors="replace").strip().split(",")
        return set(names) <= {TIME, *COLUMNS}
    return False


def _write_report(path: Path, site: Site, history: History, files: list[Path]) -> None:
    from sunahead_trainer.report.import_page import render  # matplotlib is slow to load, and only this needs it

    page = render(site, history, folders={file.parent for file in files})
    with atomic_write(path) as out:
        out.write(page)
    print(f"Wrote {path}")
