"""The database's table and indexes, and the migrations that create them."""

import math
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from sunahead.base.times import DAY

FILE_NAME = "sunahead.db"
PAGE_BYTES = 1024  # each commit rewrites whole pages, and SD cards wear
MAX_STORED_SECONDS = 2**35  # wide, since a row of any wrong clock is kept

# Step n takes a database from schema version n to n + 1. A step that has been released is never edited.
MIGRATIONS = (
    """
    CREATE TABLE readings (
        seq INTEGER PRIMARY KEY, sent INTEGER NOT NULL,
        boot INTEGER, clock_offset REAL, night_zero INTEGER NOT NULL, start_s INTEGER NOT NULL, end_s INTEGER NOT NULL,
        power_w REAL, ghi_wm2 REAL, poa_wm2 REAL, temp_air_c REAL, temp_module_c REAL,
        humidity_pct REAL, wind_speed_ms REAL, wind_direction_deg REAL, pressure_hpa REAL,
        forecast_ghi_wm2 REAL, forecast_temp_air_c REAL, curtailed REAL
    );
    CREATE INDEX by_time ON readings (end_s);
    CREATE INDEX outbox ON readings (seq) WHERE NOT sent;
    CREATE INDEX doubtful ON readings (boot) WHERE boot IS NOT NULL;
    """,
    """
    ALTER TABLE readings ADD COLUMN forecast_direct_wm2 REAL;
    ALTER TABLE readings ADD COLUMN forecast_cloud_pct REAL;
    ALTER TABLE readings ADD COLUMN forecast_humidity_pct REAL;
    ALTER TABLE readings ADD COLUMN forecast_rain_mm_h REAL;
    ALTER TABLE readings ADD COLUMN forecast_wind_speed_ms REAL;
    ALTER TABLE readings ADD COLUMN forecast_snow_depth_cm REAL;
    """,
    """
    ALTER TABLE readings ADD COLUMN missed_s INTEGER;
    CREATE TABLE redating (boot INTEGER PRIMARY KEY, clock_offset REAL NOT NULL, trusted INTEGER NOT NULL);
    """,
)


def migrate(connection: sqlite3.Connection, from_version: int, to_version: int) -> None:
    for version in range(from_version, to_version):
        connection.executescript(f"BEGIN; {MIGRATIONS[version]} PRAGMA user_version = {version + 1}; COMMIT;")


def _columns_at(version: int) -> tuple[str, ...]:
    with closing(sqlite3.connect(":memory:")) as reference:
        migrate(reference, 0, version)
        return tuple(name for (name,) in reference.execute("SELECT name FROM pragma_table_info('readings')"))


# The columns in the order in which a row is stored. One that an earlier version stored lacks the last ones.
ROW_COLUMNS = _columns_at(len(MIGRATIONS))
ROW_WIDTHS = {len(_columns_at(version + 1)) for version in range(len(MIGRATIONS))}


def is_sound(row: Sequence[Any]) -> bool:
    """Whether Sunahead can have stored these `ROW_COLUMNS`."""
    _, sent, boot, clock_offset, night_zero, start, end = row[:7]
    try:
        return (
            math.isfinite(sum(filter(None, row)))
            and sent in (0, 1)
            and night_zero in (0, 1)
            and (boot is None or (type(boot) is int and abs(clock_offset) < MAX_STORED_SECONDS))
            and type(start) is type(end) is int
            and abs(start) < MAX_STORED_SECONDS
            and 0 < end - start <= DAY
        )
    except TypeError:  # text, or a NULL where there must be a number
        return False


def has_schema(connection: sqlite3.Connection, version: int) -> bool:
    """Whether every table, index and column of a schema version is there. Version 0 is an empty database.

    From version 1 on, extra ones are allowed: `ANALYZE` and backup tools add their own.
    """
    if version <= 0:
        return version == 0 and not _schema_names(connection)
    with closing(sqlite3.connect(":memory:")) as reference:
        migrate(reference, 0, version)
        return _schema_names(reference) <= _schema_names(connection)


def readings_table(connection: sqlite3.Connection) -> str:
    """The readings table as a FROM clause, with NULL for any column that it does not have yet.

    A database that is opened only for reading cannot be migrated, and must still be read whole.
    """
    names = _schema_names(connection)
    nulls = [f"NULL AS {name}" for name in ROW_COLUMNS if ("column", name) not in names]
    return f"(SELECT {', '.join(nulls)}), readings" if nulls else "readings"


def _schema_names(connection: sqlite3.Connection) -> set[tuple[str, str]]:
    query = "SELECT type, name FROM sqlite_master UNION ALL SELECT 'column', name FROM pragma_table_info('readings')"
    return set(connection.execute(query))
