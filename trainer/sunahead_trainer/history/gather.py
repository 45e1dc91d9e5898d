"""Read every sheet of the user's files, as a history of our own or as an export."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

from sunahead.base.errors import InputError
from sunahead.base.site import Site
from sunahead_trainer.history.native import is_native, parse_native, read_native
from sunahead_trainer.importer.errors import NoReadingsError, NoRowsError, too_few_rows_error
from sunahead_trainer.importer.export import ImportedSheet, parse_export, read_export
from sunahead_trainer.importer.files.folders import ListedFile
from sunahead_trainer.importer.files.limits import check_line_count
from sunahead_trainer.importer.files.sheets import Sheet, read_sheets
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.importer.tables.pooling import pool_key, without_overlaps
from sunahead_trainer.importer.tables.reader import RowReader
from sunahead_trainer.importer.tables.table import ParsedTable
from sunahead_trainer.runtime.heap import trim_heap
from sunahead_trainer.runtime.progress import Progress

MAX_ERRORS_SHOWN = 5


@dataclass
class _Pool:
    """Short tables that wait to be read as one. `position` is that of the first among all the sheets."""

    position: int
    is_optional: bool = True
    tables: list[ParsedTable] = field(default_factory=list)


class SheetGatherer:
    """`left_out` has an error for each sheet that holds no readings, and need not. Any other is raised."""

    def __init__(self, site: Site, options: ImportOptions, needed: Sequence[str]) -> None:
        self._site = site
        self._options = options
        self._needed = needed
        self._pools: dict[Hashable, _Pool] = {}
        self._imported: list[tuple[int, ImportedSheet]] = []
        self._row_count = 0
        self.left_out: list[NoReadingsError] = []

    def read(self, files: Sequence[ListedFile], progress: Progress) -> list[ImportedSheet]:
        """What the sheets hold, in their order."""
        for position, sheet in enumerate(read_sheets(files, self._options, progress)):
            try:
                self._add(position, sheet)
            except NoReadingsError as error:
                self._leave_out(error, sheet.is_optional)
        while self._pools:
            self._import_pool(self._pools.pop(next(iter(self._pools))))
        if not self._imported:
            raise InputError("\n".join(map(str, self.left_out[:MAX_ERRORS_SHOWN])))
        in_order = [imported for _, imported in sorted(self._imported, key=lambda pair: pair[0])]
        self._imported.clear()
        trim_heap()
        return in_order

    def _add(self, position: int, sheet: Sheet) -> None:
        reader = RowReader(sheet)
        if is_native(reader.header.headings, self._options):
            table = parse_native(reader, self._site, self._options, self._needed)
        else:
            table = parse_export(reader, self._site, self._options)
        if not len(table):
            raise too_few_rows_error(sheet.name, 0)
        self._row_count += len(table)
        check_line_count(f"{sheet.name}, with the files before it", self._row_count)
        key = pool_key(table)
        if key is None:
            self._import(position, table, self._options, sheet.is_optional)
            return
        pool = self._pools.setdefault(key, _Pool(position))
        pool.tables.append(table)
        pool.is_optional &= sheet.is_optional

    def _import_pool(self, pool: _Pool) -> None:
        options = self._options
        groups = without_overlaps(pool.tables)
        pool.tables.clear()
        while groups:
            table = ParsedTable.concatenate(groups.pop(0))
            trim_heap()
            try:
                imported = self._import(pool.position, table, options, pool.is_optional)
                options = replace(options, date_order=options.date_order or imported.date_order)
            except NoReadingsError as error:
                self._leave_out(error, pool.is_optional)

    def _import(self, position: int, table: ParsedTable, options: ImportOptions, is_optional: bool) -> ImportedSheet:
        read = read_native if is_native(table.form.headings, options) else read_export
        imported = replace(read(table, self._site, options), is_optional=is_optional)
        self._imported.append((position, imported))
        return imported

    def _leave_out(self, error: NoReadingsError, is_optional: bool) -> None:
        if not is_optional and not isinstance(error, NoRowsError):
            raise error
        self.left_out.append(error.with_traceback(None))  # whose frames would keep the sheet's rows
