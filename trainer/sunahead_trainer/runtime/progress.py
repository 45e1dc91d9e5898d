"""Progress bars, on standard error and only on a terminal."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

from rich.console import Console
from rich.progress import track

T = TypeVar("T")


class Progress(Protocol):
    """Iterates over the items, and may show how far it has got."""

    def __call__(self, items: Sequence[T], label: str) -> Iterable[T]: ...


def silent(items: Sequence[T], label: str) -> Iterable[T]:
    return items


def named_bars(items: Sequence[T], label: str) -> Iterable[T]:
    """Bars, each after a line that stays, and that is printed without a terminal too."""
    print(f"   {label} ...", flush=True)
    return bars(items, label)


def bars(items: Sequence[T], label: str) -> Iterable[T]:
    console = Console(stderr=True)
    return track(items, f"{label:<22}", console=console, transient=True, disable=not console.is_terminal)
