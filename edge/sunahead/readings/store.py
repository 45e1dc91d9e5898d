"""The readings on disk, in SQLite."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sunahead.errors import InputError, SunaheadError
from sunahead.quantities import QUANTITIES
from sunahead.readings.series import Reading, Series

FILE_NAME = "sunahead.db"
# Step n takes a database from schema version n to n + 1. A step that has been released is never edited.
MIGRATIONS = (
    """
    CREATE TABLE readings (
        start_s INTEGER NOT NULL, end_s INTEGER PRIMARY KEY,
        power_w REAL, ghi_wm2 REAL, poa_wm2 REAL, temp_air_c REAL, temp_module_c REAL,
        humidity_pct REAL, wind_speed_ms REAL, wind_direction_deg REAL, pressure_hpa REAL
    );
    """,
)
_COLUMNS = ", ".join(("start_s", "end_s", *QUANTITIES))


class StoreError(SunaheadError):
    pass


class Store:
    def __init__(self, directory: Path, *, read_only: bool = False) -> None:
        self.path = directory / FILE_NAME
        try:
            if not read_only:
                directory.mkdir(parents=True, exist_ok=True)
            elif not self.path.exists():
                raise InputError(f"{self.path}: does not exist; run the agent first, or correct [storage] directory")
        except OSError as error:
            remedy = "run as a user who may, or change [storage] directory"
            raise InputError(f"{directory}: cannot be used ({error.strerror}); {remedy}") from None
        with self._explaining():
            self._db = sqlite3.connect(f"{self.path.absolute().as_uri()}?mode={'ro' if read_only else 'rwc'}", uri=True)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > len(MIGRATIONS):
                self._db.close()
                raise InputError(f"{self.path}: has schema version {version}, from a newer Sunahead; upgrade this one")
            if not read_only:
                self._prepare(version)

    def close(self) -> None:
        self._db.close()

    def add(self, readings: Iterable[Reading]) -> None:
        """Commit readings. An interval that is already there keeps its values, and gains any that it lacked."""
        rows = ((r.start, r.end, *(r.values.get(name) for name in QUANTITIES)) for r in readings)
        slots = ", ".join("?" * (2 + len(QUANTITIES)))
        merge = ", ".join(f"{name} = coalesce({name}, excluded.{name})" for name in QUANTITIES)
        with self._explaining(), self._db:
            self._db.executemany(
                f"INSERT INTO readings ({_COLUMNS}) VALUES ({slots}) ON CONFLICT (end_s) DO UPDATE SET {merge}", rows
            )

    def between(self, after: int, until: int) -> Series:
        parts = [np.empty((0, 2 + len(QUANTITIES)))]
        with self._explaining():
            query = f"SELECT {_COLUMNS} FROM readings WHERE end_s > ? AND end_s <= ? ORDER BY end_s"
            cursor = self._db.execute(query, (after, until))
            while rows := cursor.fetchmany(512):
                parts.append(np.array(rows, dtype=np.float64))
        start, end, *columns = np.concatenate(parts).T
        return Series(start.astype(np.int64), end.astype(np.int64), dict(zip(QUANTITIES, columns, strict=True)))

    def quantities(self) -> list[str]:
        """Those that have ever had a value."""
        with self._explaining():
            counts = self._db.execute(f"SELECT {', '.join(f'count({q})' for q in QUANTITIES)} FROM readings").fetchone()
        return [name for name, count in zip(QUANTITIES, counts, strict=True) if count]

    def __iter__(self) -> Iterator[Reading]:
        with self._explaining():
            for start, end, *values in self._db.execute(f"SELECT {_COLUMNS} FROM readings ORDER BY end_s"):
                yield Reading(start, end, {q: v for q, v in zip(QUANTITIES, values, strict=True) if v is not None})

    def _prepare(self, version: int) -> None:
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")  # the power may go with the sun, every evening
        for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
            self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            remedy = "check its permissions and the free space, or move it aside if it is damaged"
            raise StoreError(f"{self.path}: {error}; {remedy}") from None
