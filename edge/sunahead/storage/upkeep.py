"""The work on the database that is too long for one iteration of the agent's loop, and is done a batch at a time."""

import logging
import math
import shutil
from pathlib import Path

from sunahead.base.clock import ClockState
from sunahead.base.site import Site
from sunahead.base.times import DAY, MINUTE
from sunahead.storage.database import Database
from sunahead.storage.errors import as_store_errors
from sunahead.storage.redating import Redating
from sunahead.storage.salvage import Salvage, SalvageStatus, salvages_in
from sunahead.storage.schema import FILE_NAME
from sunahead.storage.set_aside import set_aside_folders

log = logging.getLogger(__name__)

# A salvage leaves this much of the disk for new readings.
MIN_SALVAGE_FREE_BYTES = 32 * 1024 * 1024
SALVAGE_RETRY_SECONDS = 5 * MINUTE
# Verifying a larger file at once would delay the first forecast.
MAX_VERIFIED_BYTES = 16 * 1024 * 1024
VERIFY_EVERY_SECONDS = 7 * DAY


class Upkeep:
    """Re-dates rows, or else salvages damaged databases, or else looks for damage. It raises StoreError."""

    def __init__(self, site: Site, directory: Path, clock_state: ClockState) -> None:
        self._directory = directory
        self._clock_state = clock_state
        self.redating = Redating(site, clock_state)
        self._salvages: list[Salvage] = []
        self._salvage_at = self._verify_at = -math.inf  # on the monotonic clock
        self._is_salvaging = False
        self._verified_row_id = 0

    @property
    def is_rewriting(self) -> bool:
        """Whether earlier rows are being moved or brought back."""
        return self.redating.is_pending or self._is_salvaging

    def follow(self, clock_state: ClockState) -> None:
        self._clock_state = clock_state
        self.redating.follow(clock_state)

    def start(self, database: Database) -> None:
        """Begin on a database that has just been opened."""
        self._verified_row_id = 0
        if database.bytes_at_open <= MAX_VERIFIED_BYTES:
            database.verify()
            self._verified_row_id = database.newest_row_id()
        self.redating.follow(self._clock_state)

    def find_salvages(self) -> None:
        self.close()
        self._salvages = salvages_in(self._directory)
        self._salvage_at = -math.inf
        self._is_salvaging = bool(self._unfinished)

    def forget_unfinished(self) -> None:
        """The database is damaged, so what an unfinished salvage has copied into it must be copied again."""
        for salvage in salvages_in(self._directory):
            if not salvage.is_done:
                salvage.forget()

    def is_salvage_due(self, monotonic: float) -> bool:
        return bool(self._unfinished) and monotonic >= self._salvage_at

    def step(self, database: Database, monotonic: float) -> bool:
        """Do one batch, and return whether rows may have changed."""
        if self.redating.is_pending:
            self.redating.step(database)
            return True
        if self.is_salvage_due(monotonic):
            return self._salvage(self._unfinished[-1], database, monotonic)
        if monotonic >= self._verify_at:
            self._verified_row_id = database.verify_after(self._verified_row_id)
            if not self._verified_row_id:
                self._verify_at = monotonic + VERIFY_EVERY_SECONDS
        return False

    def status(self, can_write: bool) -> tuple[SalvageStatus, ...]:
        """Without the folders that have since been removed."""
        is_running = self._is_salvaging and can_write
        folders = set_aside_folders(self._directory)
        return tuple(salvage.status(is_running) for salvage in self._salvages if salvage.folder in folders)

    def close(self) -> None:
        for salvage in self._salvages:
            salvage.close()

    @property
    def _unfinished(self) -> list[Salvage]:
        return [salvage for salvage in self._salvages if not salvage.is_done]

    def _make_room(self) -> bool:
        """Whether a salvage may write. Rather than let it wait, delete the files that have been salvaged before."""
        finished = [salvage for salvage in self._salvages if salvage.is_done]
        with as_store_errors(self._directory):
            while shutil.disk_usage(self._directory).free < MIN_SALVAGE_FREE_BYTES:
                if not finished:
                    return False
                for path in finished.pop(0).folder.glob(f"{FILE_NAME}*"):
                    path.unlink()
                    log.warning("deleted %s, whose rows were salvaged, to make room on the disk", path)
        return True

    def _salvage(self, salvage: Salvage, database: Database, monotonic: float) -> bool:
        was_salvaging = self._is_salvaging
        self._is_salvaging = False  # unless this step works
        self._salvage_at = monotonic + SALVAGE_RETRY_SECONDS
        if self._make_room():
            salvage.step(database)
            salvage.save()
            self._salvage_at = monotonic
            self._is_salvaging = bool(self._unfinished)
        elif not was_salvaging:
            return False
        if salvage.is_done or not self._is_salvaging:
            log.warning("%s", salvage.status(is_running=False).text)
            self.redating.follow(self._clock_state)  # some of the rows may be this boot's
        return True
