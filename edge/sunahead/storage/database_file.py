"""Open, check and migrate the SQLite file, and run statements on it."""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sunahead.base.errors import InputError
from sunahead.storage import schema
from sunahead.storage.errors import DamagedDatabaseError, LockedDatabaseError, StoreError, as_store_errors
from sunahead.storage.schema import FILE_NAME

LOCK_TIMEOUT_SECONDS = 2


class DatabaseFile:
    """One connection to the file, for one thread. A failure raises StoreError, and a newer schema InputError."""

    def __init__(self, directory: Path, *, read_only: bool = False) -> None:
        self.path = directory / FILE_NAME
        with as_store_errors(self.path):
            self.bytes_at_open = self.path.stat().st_size if self.path.exists() else 0
            if self.path.exists() and not self.bytes_at_open:
                raise DamagedDatabaseError(self.path, "is empty")
            if not read_only:
                directory.mkdir(parents=True, exist_ok=True)
                self._connect("mode=rwc", writable=True)
                return
            try:
                self._connect("mode=ro")
            except StoreError as error:
                has_log = self.path.with_name(f"{FILE_NAME}-wal").exists()
                if has_log or isinstance(error, DamagedDatabaseError | LockedDatabaseError):
                    raise
                self._connect("mode=ro&immutable=1")  # on a read-only disk, even reading needs this

    def close(self) -> None:
        with as_store_errors(self.path):
            self._connection.close()

    def verify(self) -> None:
        """Run SQLite's integrity check, which reads the whole file."""
        result = self._query("PRAGMA quick_check(1)")[0][0]
        if result != "ok":
            raise DamagedDatabaseError(self.path, " ".join(result.split()))

    def copy_to(self, directory: Path) -> None:
        with as_store_errors(directory / FILE_NAME), closing(sqlite3.connect(directory / FILE_NAME)) as copy:
            self._connection.backup(copy)

    def identity(self) -> int:
        """A random number that tells this database from one that has replaced it, or that has gained earlier rows."""
        return self._integer("PRAGMA application_id")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all the changes within it at once, or none. One within another is a part of that."""
        with as_store_errors(self.path):
            if self._connection.in_transaction:
                yield
                return
            with self._connection:
                self._connection.execute("BEGIN IMMEDIATE")
                yield

    def _change(self, query: str, *parameters: object) -> int:
        """Commit a change, and return the number of rows."""
        with self.transaction():
            return self._connection.execute(query, parameters).rowcount

    def _query(self, query: str, *parameters: object) -> list[tuple[Any, ...]]:
        with as_store_errors(self.path):
            return self._connection.execute(query, parameters).fetchall()

    def _integer(self, query: str, *parameters: object) -> int:
        """The single value that a query gives, with 0 for NULL."""
        (row,) = self._query(query, *parameters)
        self._require_numbers(row)
        return int(row[0] or 0)

    def _require_numbers(self, cells: Iterable[object]) -> None:
        if not all(cell is None or isinstance(cell, int | float) for cell in cells):
            raise DamagedDatabaseError(self.path, "holds something other than numbers")

    def _connect(self, options: str, writable: bool = False) -> None:
        uri = f"{self.path.absolute().as_uri()}?{options}"
        with as_store_errors(self.path):
            self._connection = sqlite3.connect(uri, uri=True, timeout=LOCK_TIMEOUT_SECONDS)
            self._connection.text_factory = bytes.decode  # the default's failure looks like a fault in the query
            try:
                version = self._checked_version(writable)
                self._query("PRAGMA cache_size = -256")
                if writable:
                    self._prepare_for_writing(version)
                self._table = schema.readings_table(self._connection)
            except BaseException:
                self._connection.close()
                if writable and not self.path.stat().st_size:
                    self.path.unlink()  # the disk is full, and next time an empty file would be taken for damage
                raise

    def _checked_version(self, writable: bool) -> int:
        version = self._integer("PRAGMA user_version")
        if version > len(schema.MIGRATIONS):
            raise InputError(f"{self.path}: has schema version {version}, from a newer Sunahead; upgrade this one")
        if not version and not writable:
            raise StoreError(self.path, "has not been set up")
        if not schema.has_schema(self._connection, version):
            raise DamagedDatabaseError(self.path, f"does not have the layout of schema version {version}")
        return version

    def _prepare_for_writing(self, version: int) -> None:
        self._query(f"PRAGMA page_size = {schema.PAGE_BYTES}")
        self._query("PRAGMA journal_mode = WAL")
        self._query("PRAGMA journal_size_limit = 2000000")
        self._query("PRAGMA synchronous = FULL")  # the power may go with the sun, every evening
        schema.migrate(self._connection, version, len(schema.MIGRATIONS))
        if not self.identity():
            self._renew_identity()

    def _renew_identity(self) -> None:
        identity = int.from_bytes(os.urandom(4)) >> 1 | 1  # 31 bits, and never 0
        self._query(f"PRAGMA application_id = {identity}")
