"""What the commands print, and how they read a history."""

from pathlib import Path

from rich.console import Console

from sunahead.site import Site
from sunahead_trainer.history.load import History, load


def console() -> Console:
    """Users' file and column names are printed as they are, never read as markup."""
    return Console(markup=False, emoji=False, highlight=False)


def read_history(path: Path, site: Site) -> History:
    history = load(path, site)
    print(history.summary())
    for note in history.notes:
        print(f"  {note}")
    return history
