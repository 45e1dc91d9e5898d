"""Large databases, made quickly, and damage to them."""

import sqlite3
from contextlib import closing

from sunahead.base.times import DAY
from sunahead.storage.database import Database
from sunahead.storage.schema import FILE_NAME, PAGE_BYTES


def fill_minutes(directory, until, rows, sent=True, unsynced_clock=None):
    """Add minute rows that end by a time. Power follows the day, and `pressure_hpa` tells the rows apart."""
    Database(directory).close()
    boot, offset = (unsynced_clock.boot, unsynced_clock.offset) if unsynced_clock else (None, None)
    with closing(sqlite3.connect(directory / FILE_NAME)) as connection, connection:
        connection.execute(
            f"""WITH RECURSIVE minutes(n, t) AS (SELECT 0, ? UNION ALL SELECT n + 1, t + 60 FROM minutes LIMIT ?),
                light(n, t, sun) AS (SELECT n, t, max(0, 1 - abs(t % {DAY} - 44000) / 21000.0) FROM minutes)
                INSERT INTO readings
                    (sent, boot, clock_offset, night_zero, start_s, end_s, power_w, ghi_wm2, pressure_hpa)
                SELECT ?, ?, ?, 0, t, t + 60, round(sun * (3000 + n * 7919 % 500), 1), round(sun * 800, 1),
                    900 + n % 1000000 / 10000.0 FROM light""",
            (until - 60 * rows, rows, sent, boot, offset),
        )


def query(directory, text):
    with closing(sqlite3.connect(directory / FILE_NAME)) as connection:
        return connection.execute(text).fetchall()


def pages_of(directory, name, kind):
    """The "leaf" or "internal" pages of a table or index, from its root and left to right, with their entry counts."""
    return query(directory, f"SELECT pageno, ncell FROM dbstat WHERE name = '{name}' AND pagetype = '{kind}'")


def overwrite_page(directory, number, content=bytes(PAGE_BYTES)):
    with (directory / FILE_NAME).open("r+b") as file:
        file.seek((number - 1) * PAGE_BYTES)
        file.write(content)


def finish_upkeep(store, now=0, monotonic=0):
    """Update a store until it has salvaged and re-dated all that it can, and return the number of updates."""
    store.update(now, monotonic)
    updates = 1
    while store.is_rewriting:
        store.update(now, monotonic)
        updates += 1
    return updates
