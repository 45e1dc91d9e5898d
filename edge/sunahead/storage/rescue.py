"""Read all of a storage directory's rows from outside the agent, even while its database is damaged."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from sunahead.base.site import Site
from sunahead.storage.database import Database
from sunahead.storage.errors import DamagedDatabaseError
from sunahead.storage.redating import Redating
from sunahead.storage.salvage import Salvage, salvages_in


@contextmanager
def readable_database(site: Site, directory: Path, warn: Callable[[str], None]) -> Iterator[Database]:
    """The directory's database, or a temporary copy in which the agent's work of salvaging and re-dating is finished.

    Nothing in the directory is changed. `warn` is told what each salvage has kept and lost.
    """
    # Before the database is read, so that a running agent cannot finish in between.
    salvages = [salvage for salvage in salvages_in(directory) if not salvage.is_done]
    database = _sound_database(directory)
    if database and not salvages and not database.noted_clock():
        with closing(database):
            yield database
        return
    with TemporaryDirectory(dir=os.environ.get("TMPDIR", "/var/tmp")) as temporary:  # /tmp may be in memory
        if database:
            with closing(database):
                database.copy_to(Path(temporary))
        else:
            salvages = [Salvage(each.folder, resumes=False) for each in salvages] + [Salvage(directory, resumes=False)]
        with closing(Database(Path(temporary), leaves_room=True)) as copy:
            for salvage in reversed(salvages):
                while not salvage.is_done:
                    salvage.step(copy)
                warn(replace(salvage.status(is_running=False), folder=str(salvage.folder)).text)
            if clock_state := copy.noted_clock():
                redating = Redating(site, clock_state)
                while redating.is_pending:
                    redating.step(copy)
            yield copy


def _sound_database(directory: Path) -> Database | None:
    with suppress(DamagedDatabaseError):
        database = Database(directory, read_only=True)
        try:
            database.verify()
            row_id = 0
            while row_id := database.verify_after(row_id):
                pass
        except BaseException:
            database.close()
            raise
        return database
    return None
