"""Damaged databases are kept, in the folders `damaged-1`, `damaged-2` and so on."""

from contextlib import suppress
from pathlib import Path

from sunahead.base.errors import SunaheadError
from sunahead.base.files import make_folder
from sunahead.storage.schema import FILE_NAME

PREFIX = "damaged-"


def set_aside_database(directory: Path) -> None:
    """Move the database and its write-ahead log to a new folder. On a read-only disk they stay where they are."""
    folders = set_aside_folders(directory)
    number = _number(folders[-1]) if folders else 1
    held = (directory / f"{PREFIX}{number}").glob("*")
    if not all(path.match(f"{FILE_NAME}-*") for path in held):  # or else a power cut came in the middle of a move
        number += 1
    folder = directory / f"{PREFIX}{number}"
    with suppress(OSError, SunaheadError):
        make_folder(folder)
        for path in sorted(directory.glob(f"{FILE_NAME}*"), reverse=True):  # the log first
            path.rename(folder / path.name)


def set_aside_folders(directory: Path) -> list[Path]:
    """The folders that hold damaged databases, oldest first."""
    with suppress(OSError):
        return sorted((folder for folder in directory.glob(f"{PREFIX}*") if folder.is_dir()), key=_number)
    return []


def _number(folder: Path) -> int:
    digits = folder.name.removeprefix(PREFIX)
    return int(digits) if digits.isdecimal() else 0
