"""Progress bars, on standard error and only on a terminal."""

from collections.abc import Iterable, Iterator, Sequence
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


def bars_or_lines(items: Sequence[T], label: str) -> Iterator[T]:
    """Bars on a terminal, and elsewhere a printed line after each tenth, for work that takes minutes."""
    is_terminal = Console(stderr=True).is_terminal
    for done, item in enumerate(bars(items, label), start=1):
        yield item
        if not is_terminal and 10 * done // len(items) > 10 * (done - 1) // len(items):
            print(f"  {label}: {done} of {len(items)} done", flush=True)


def bars(items: Sequence[T], label: str) -> Iterable[T]:
    console = Console(stderr=True)
    return track(items, f"{label:<22}", console=console, transient=True, disable=not console.is_terminal)
