"""Open files as sheets: plain or gzipped text, each sheet of a workbook, and the same for all that a zip holds."""

import io
import zipfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import IO, Any, cast

from sunahead.base.errors import InputError, excerpt, printable, suggest
from sunahead_trainer.importer.errors import NoReadingsError
from sunahead_trainer.importer.files import limits
from sunahead_trainer.importer.files.folders import ListedFile, is_hidden
from sunahead_trainer.importer.files.packing import GZIP_ERRORS, unpacked
from sunahead_trainer.importer.files.text import blocks_of_lines
from sunahead_trainer.importer.files.workbook import open_workbook, worksheet_lines
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.runtime.progress import Progress, silent

MAX_ZIP_DEPTH = 2
PROGRESS_LABEL = "Reading files"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_ZIP_ENCRYPTED_FLAG = 1


@dataclass(frozen=True)
class Sheet:
    """The lines of a text file, or one sheet of a workbook as lines of CSV.

    `name` starts each message about it. `path` is that of its file, also inside a zip, and `title` is its own in a
    workbook. One that `is_optional` came among others in a folder, a zip or a workbook, and need hold no readings.
    """

    name: str
    path: str
    lines: Iterator[str]
    is_optional: bool
    title: str | None = None

    @property
    def is_workbook(self) -> bool:
        return self.title is not None


@dataclass(frozen=True)
class _OpenFile:
    """A file on the disk, or one inside `zip_depth` archives. `size` counts for the file on the disk."""

    name: str
    stream: IO[bytes]
    is_optional: bool
    size: limits.UnpackedSize
    zip_depth: int = 0

    def as_sheet(self, lines: Iterator[str]) -> Sheet:
        return Sheet(self.name, self.name, lines, self.is_optional)

    def as_refused_sheet(self, problem: str) -> Sheet:
        """A sheet that raises the error once it is read, so that the files after it can still be."""

        def lines() -> Iterator[str]:
            yield from ()
            raise NoReadingsError(f"{self.name}: {problem}")

        return self.as_sheet(lines())


def read_sheets(
    files: Sequence[ListedFile], options: ImportOptions, progress: Progress = silent
) -> Generator[Sheet, None, None]:
    """Each sheet in turn. Its lines can be read until the next is asked for."""
    file_progress, zip_progress = (progress, silent) if len(files) > 1 else (silent, progress)
    for path, is_found in file_progress(files, PROGRESS_LABEL):
        name = printable(str(path))
        with _read_errors(name), path.open("rb") as opened:
            stream: IO[bytes] = opened
            if not opened.seekable():  # a pipe, which could be read only once
                stream = io.BufferedReader(io.BytesIO(opened.read(limits.MAX_BYTES + 1)))
            size = limits.UnpackedSize(name)
            size.check(stream.seek(0, io.SEEK_END))
            stream.seek(0)
            yield from _sheets_in(_OpenFile(name, stream, is_found, size), options, zip_progress)


@contextmanager
def _read_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (*GZIP_ERRORS, zipfile.BadZipFile, NotImplementedError):
        raise InputError(f"{name}: the packed data is damaged or cut short; copy the file again") from None
    except UnicodeError as error:
        raise InputError(f"{name}: is not in that encoding ({error}); give another --encoding") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror}); give the path of a history") from None


def _sheets_in(file: _OpenFile, options: ImportOptions, progress: Progress) -> Iterator[Sheet]:
    stream = cast(IO[bytes], unpacked(cast("io.BufferedReader[Any]", file.stream)))
    is_gzip = stream is not file.stream
    if is_gzip:
        file.size.add_gzip(file.stream, stream)
    signature = stream.read(4)
    stream.seek(0)
    if signature == _OLD_EXCEL_SIGNATURE:
        yield file.as_refused_sheet("is an old or locked Excel file; save it as xlsx or CSV")
    elif signature in _ZIP_SIGNATURES:
        if is_gzip or file.zip_depth:  # a zip is read back and forth, which is slow in packed data
            stream = io.BytesIO(stream.read(limits.MAX_BYTES))
        yield from _sheets_in_zip(replace(file, stream=stream), options, progress)
    else:
        limits.count_lines(file.name, stream)
        with closing(_text_blocks(file.name, stream, options.encoding)) as blocks:
            yield file.as_sheet(chain.from_iterable(blocks))


def _text_blocks(name: str, stream: IO[bytes], encoding: str | None) -> Generator[list[str], None, None]:
    with _read_errors(name):
        yield from blocks_of_lines(name, stream, encoding)


def _sheets_in_zip(file: _OpenFile, options: ImportOptions, progress: Progress) -> Iterator[Sheet]:
    try:
        archive = zipfile.ZipFile(file.stream)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(f"{file.name}: is not a readable xlsx workbook or zip archive; copy the file again") from None
    parts = archive.infolist()
    is_workbook = any(part.filename.startswith("xl/") for part in parts)
    if is_workbook:
        limits.check_workbook_size(file.name, sum(part.file_size for part in parts))
    file.size.add_zip(archive)
    members = [part for part in parts if not part.is_dir() and not is_hidden(part.filename.split("/"))]
    if is_workbook:
        yield from _worksheets(file, options.sheet)
    elif {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):
        yield file.as_refused_sheet("is an office document, but not xlsx; save it as xlsx or CSV")
    elif any(part.flag_bits & _ZIP_ENCRYPTED_FLAG for part in parts):
        yield file.as_refused_sheet("has a password; unpack it, and give the folder")
    elif file.zip_depth >= MAX_ZIP_DEPTH:
        yield file.as_refused_sheet(f"lies inside {MAX_ZIP_DEPTH} archives, which is the limit; unpack them")
    elif not members:
        yield file.as_refused_sheet("is an archive with no files in it")
    else:
        for member in progress(sorted(members, key=lambda member: member.filename), PROGRESS_LABEL):
            name = f"{file.name}/{printable(member.filename[:200])}"
            with _read_errors(name), archive.open(member) as stream:
                yield from _sheets_in(_OpenFile(name, stream, True, file.size, file.zip_depth + 1), options, silent)


def _worksheets(file: _OpenFile, wanted: str | None) -> Iterator[Sheet]:
    with closing(open_workbook(file.name, file.stream)) as workbook:
        worksheets = {worksheet.title: worksheet for worksheet in workbook.worksheets}
        if not worksheets:
            yield file.as_refused_sheet("has no sheets")
        elif wanted is not None and wanted not in worksheets:
            yield file.as_refused_sheet(f"has no sheet {excerpt(wanted)}; {suggest(wanted, worksheets)}")
        has_several = len(worksheets) > 1
        for title, worksheet in worksheets.items():
            if wanted in (None, title):
                name = f"{file.name}, sheet {excerpt(title)}" if has_several else file.name
                is_optional = file.is_optional or (has_several and wanted is None)
                yield Sheet(name, file.name, worksheet_lines(file.name, worksheet), is_optional, title)
