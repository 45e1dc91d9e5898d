"""Tables in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

from sunahead_trainer.report.tables import Grid


def console() -> Console:
    """Users' file and column names are printed as they are, never read as markup."""
    return Console(markup=False, emoji=False, highlight=False)


def show(grid: Grid, title: str) -> None:
    table = Table(title=title, caption=grid.caption, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(grid.corner, overflow="fold")
    for column in grid.columns:
        table.add_column(column.header, justify="right", no_wrap=True)
    for row, label in enumerate(grid.labels):
        table.add_row(label, *(column.text(row) for column in grid.columns))
    screen = console()
    if not screen.is_terminal:  # a log or a pipe has no edge to fold at
        screen.width = 200
    screen.print(table)
