"""Copy the readable rows of a damaged database into a sound one, a few pages at a time. The damaged file is only read.

A survey first finds the newest row. The copy starts there and works back, so that the forecast soon has its recent
days, and a disk that fills up holds the rows that matter most. Rows keep their order, below those stored since.
"""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

from sunahead.base.errors import SunaheadError
from sunahead.base.records import from_json
from sunahead.base.state_file import StateFile
from sunahead.storage import schema
from sunahead.storage.database import Database
from sunahead.storage.errors import StoreError, as_store_errors
from sunahead.storage.pages import TABLE_LEAF, Cells, PageFile, cell_offsets, leaf_entry
from sunahead.storage.set_aside import set_aside_folders

FILE_NAME = "salvage.json"
VERSION = 1
SURVEY_PAGES = 1024
COPY_PAGES = 64
MIN_TRACELESS_PAGES = 4  # so many can hold the newest rows, and their entries in the indexes too


@dataclass(frozen=True)
class SalvageStatus:
    """An entry of `store.salvage` in the `status` payload. `state` is running, waiting or done."""

    folder: str = ""
    state: Literal["running", "waiting", "done"] = "done"
    kept_rows: int = 0
    lost_rows: int = 0
    bad_pages: int = 0

    @property
    def text(self) -> str:
        outcome = {
            "running": "and more are being read",
            "waiting": "and the rest wait until the disk can take them",
            "done": f"and {self.lost_rows:,} seem to be lost (bad pages: {self.bad_pages:,})",
        }
        if self.state == "done" and not self.kept_rows:
            return f"{self.folder} holds a damaged database in which no row can be read; all that it had are lost"
        return f"{self.folder} holds a damaged database; {self.kept_rows:,} rows are salvaged, {outcome[self.state]}"


@dataclass
class SalvageProgress:
    """What is known of a damaged file, and how far the copy has come. The field names are keys in salvage.json."""

    lowest_id: int  # of any row that the table or an index names
    highest_id: int
    newest_id: int  # of the rows that can be read
    newest_page: int
    most_rows_a_page: int
    bad_pages: int
    id_shift: int | None
    copied_pages: int
    kept_rows: int
    bad_rows: int
    is_done: bool
    unused_ids: int = 0  # between the rows of sound pages, as an earlier loss leaves them
    sound_leaves: int = 0  # of the table and its indexes
    bad_last_pages: int = 0  # after the newest row that can be read, or cut off

    @classmethod
    def at_start(cls) -> "SalvageProgress":
        return cls(0, 0, 0, 0, 0, 0, None, 0, 0, 0, is_done=False)

    @property
    def lost_rows(self) -> int:
        """The ids that no row was found for, as far as the damage can explain them: pruning leaves gaps too.

        If the end of the file is gone, the newest ids have left no trace. Its pages then count as usual ones.
        """
        missing_ids = self.highest_id - max(self.lowest_id, 1) + 1 - self.unused_ids - self.kept_rows
        counted = max(min(missing_ids, self.bad_rows + self.bad_pages * self.most_rows_a_page), 0)
        estimated = self.bad_last_pages * self.kept_rows // max(self.sound_leaves, 1)
        return max(counted, estimated) if self.bad_last_pages >= MIN_TRACELESS_PAGES else counted


class Salvage:
    """The salvage of the database in one folder. It goes on from the last `save`, and copies no row twice."""

    def __init__(self, folder: Path, resumes: bool = True) -> None:
        self.folder = folder
        self._file = StateFile(folder / FILE_NAME, VERSION)
        self._pages: PageFile | None = None
        self._surveyed_pages = 0
        self._progress = SalvageProgress.at_start()
        if resumes:
            with suppress(SunaheadError):
                self._progress = self._file.read(lambda content, _: _progress_of(content)) or self._progress

    @property
    def is_done(self) -> bool:
        return self._progress.is_done

    def status(self, is_running: bool) -> SalvageStatus:
        progress = self._progress
        if progress.is_done:
            return SalvageStatus(self.folder.name, "done", progress.kept_rows, progress.lost_rows, progress.bad_pages)
        state: Literal["running", "waiting"] = "running" if is_running else "waiting"
        return SalvageStatus(self.folder.name, state, progress.kept_rows, 0, progress.bad_pages)

    def step(self, database: Database) -> None:
        """Survey or copy some pages. A step that raises StoreError can be tried again."""
        path = self.folder / schema.FILE_NAME
        with as_store_errors(path):
            if self._pages is None and path.exists():
                self._pages = PageFile(path)
            if self._pages is None:
                self._progress.is_done = True
            elif self._progress.id_shift is None:
                self._survey(self._pages, database)
            else:
                self._copy(self._pages, database, self._progress.id_shift)
        if self.is_done:
            self.close()

    def save(self) -> None:
        """Record the progress, unless it is still the survey's. Raises StoreError."""
        if self._progress.id_shift is not None and self.folder.exists():
            try:
                self._file.write(asdict(self._progress))
            except SunaheadError:
                raise StoreError(self._file.path, "cannot be written") from None

    def forget(self) -> None:
        """Have the next salvage of this folder start anew, because the database that it copied into has gone."""
        with suppress(OSError):
            self._file.path.unlink()

    def close(self) -> None:
        if self._pages:
            self._pages.close()
        self._pages = None

    def _survey(self, pages: PageFile, database: Database) -> None:
        for _ in range(min(SURVEY_PAGES, pages.count - self._surveyed_pages)):
            self._survey_page(pages, pages.count - self._surveyed_pages)
            self._surveyed_pages += 1
        if self._surveyed_pages == pages.count:
            self._progress.id_shift = database.oldest_row_id() - 1 - self._progress.newest_id
            self._progress.bad_pages += pages.missing
            self._progress.bad_last_pages += pages.missing

    def _survey_page(self, pages: PageFile, number: int) -> None:
        """Look at the first and last entry of a page."""
        progress = self._progress
        if number == 1 or pages.is_free(number):
            return
        page = pages.page(number)
        try:
            offsets = cell_offsets(page)
        except ValueError:
            progress.bad_pages += 1
            return
        entries = [leaf_entry(page, offset) for offset in offsets[:1] + offsets[-1:]]
        if page[0] == TABLE_LEAF:
            entries = [_sound_row(entry) for entry in entries]
        row_ids = [entry[0] for entry in entries if entry]
        if not row_ids:
            return
        progress.sound_leaves += 1
        progress.lowest_id = min(*row_ids, progress.lowest_id or row_ids[0])
        progress.highest_id = max(*row_ids, progress.highest_id)
        if page[0] == TABLE_LEAF:
            progress.most_rows_a_page = max(progress.most_rows_a_page, len(offsets))
            unused_ids = row_ids[-1] - row_ids[0] + 1 - len(offsets)
            progress.unused_ids += max(unused_ids, 0)
            if not unused_ids and row_ids[-1] > progress.newest_id:  # a damaged id would not fit the count
                progress.newest_id = row_ids[-1]
                progress.newest_page = number
                progress.bad_last_pages = progress.bad_pages  # the survey goes backwards

    def _copy(self, pages: PageFile, database: Database, id_shift: int) -> None:
        progress = self._progress
        copied_pages = min(progress.copied_pages + COPY_PAGES, pages.count)
        # Freed pages are used again, so the rows go round the file.
        numbers = [(progress.newest_page - 1 - n) % pages.count + 1 for n in range(progress.copied_pages, copied_pages)]
        found = [row for number in reversed(numbers) for row in _rows_on(pages, number)]
        rows = [row for row in found if row]
        with_room = range(1 - id_shift, progress.newest_id + 1)
        placed = [(row_id + id_shift, *cells) for row_id, cells in rows if row_id in with_room]
        unplaced = [(None, *cells) for row_id, cells in rows if row_id not in with_room]
        database.add_salvaged(placed + unplaced)
        self._progress = replace(
            progress,
            copied_pages=copied_pages,
            kept_rows=progress.kept_rows + len(rows),
            bad_rows=progress.bad_rows + len(found) - len(rows),
            is_done=copied_pages == pages.count,
        )


def salvages_in(directory: Path) -> list[Salvage]:
    """One for each database that was set aside, oldest first."""
    return [Salvage(folder) for folder in set_aside_folders(directory)]


def _progress_of(content: object) -> SalvageProgress:
    progress = from_json(SalvageProgress, content)
    if progress.id_shift is None or abs(progress.id_shift) > 2**56 or progress.copied_pages < 0:
        raise ValueError("out of range")
    return progress


def _rows_on(pages: PageFile, number: int) -> list[tuple[int, Cells] | None]:
    """The rows on a page, with None for each that is damaged."""
    page = pages.page(number)
    if page[0] == TABLE_LEAF and not pages.is_free(number):
        with suppress(ValueError):
            return [_sound_row(leaf_entry(page, offset)) for offset in cell_offsets(page)]
    return []


def _sound_row(entry: tuple[int, Cells] | None) -> tuple[int, Cells] | None:
    """A row's id and its other cells, with NULL for columns that were added after it was stored."""
    if entry is None or len(entry[1]) not in schema.ROW_WIDTHS:
        return None
    row_id, cells = entry
    row = [row_id, *cells[1:]] + [None] * (len(schema.ROW_COLUMNS) - len(cells))
    return (row_id, row[1:]) if schema.is_sound(row) else None
