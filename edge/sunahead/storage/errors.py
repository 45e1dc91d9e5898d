"""Failures of the database, sorted by what is to blame: the file, its surroundings, or Sunahead itself."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sunahead.base.errors import SunaheadError


class StoreError(SunaheadError):
    """The database cannot be used. Unless a subclass says otherwise, the disk is to blame."""

    remedy = "check the permissions and the free space"

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(f"{path}: {problem}; {self.remedy}")


class DamagedDatabaseError(StoreError):
    """The file is corrupt, or is not Sunahead's. No other error is a reason to set it aside."""

    remedy = "the agent sets it aside and salvages its rows"


class LockedDatabaseError(StoreError):
    """Another connection holds a lock."""

    remedy = "close the other program that is using it"


class QueryError(StoreError):
    """Sunahead asked for something impossible, as with bad SQL, a bad argument or a call from a second thread."""

    remedy = "this is a fault in Sunahead, not in the file: please report it"


@contextmanager
def as_store_errors(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with the database at `path` into the fitting StoreError."""
    try:
        yield
    except OSError as error:
        raise StoreError(path, error.strerror or str(error)) from None
    except UnicodeDecodeError:
        raise DamagedDatabaseError(path, "holds text that is not UTF-8") from None
    except (sqlite3.Error, ValueError, TypeError, OverflowError) as error:
        raise _classify(error)(path, str(error)) from None


def _classify(error: Exception) -> type[StoreError]:
    if str(error) == "unsupported file format":  # a corrupt header, for which SQLite has no code of its own
        return DamagedDatabaseError
    # An error raised by Python has no code. The low byte of SQLite's is the primary code.
    match getattr(error, "sqlite_errorcode", sqlite3.SQLITE_MISUSE) & 0xFF:
        case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
            return DamagedDatabaseError
        case sqlite3.SQLITE_BUSY:
            return LockedDatabaseError
        case sqlite3.SQLITE_ERROR | sqlite3.SQLITE_MISUSE | sqlite3.SQLITE_CONSTRAINT | sqlite3.SQLITE_MISMATCH:
            return QueryError
    return StoreError
