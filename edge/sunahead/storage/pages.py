"""Read a damaged SQLite file a page at a time, without SQLite, which finds a row only through the pages above it.

The layout is that of SQLite's "Database File Format". No row of ours is long enough to need an overflow page.
"""

import errno
import os
import struct
from contextlib import ExitStack, suppress
from pathlib import Path

from sunahead.storage.schema import PAGE_BYTES

# What a page is, by its first byte.
TABLE_LEAF, INDEX_LEAF, TABLE_INTERIOR, INDEX_INTERIOR = 13, 10, 5, 2
FILE_MAGIC = b"SQLite format 3\0"
LEAF_HEADER_BYTES = 8
LOG_HEADER_BYTES = 32
FRAME_HEADER_BYTES = 24
MAX_LOG_FRAMES = 100_000
MAX_PAGES = 2**24
# A record's header gives each value a type. These are the lengths of the integers among them.
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FLOAT = 7

Cells = list[int | float | None]


class PageFile:
    """The pages of a database, numbered from 1 to `count`, with the changes in its write-ahead log. Raises OSError."""

    def __init__(self, path: Path) -> None:
        with ExitStack() as stack:
            self._file = stack.enter_context(path.open("rb", buffering=0)).fileno()
            self._page_bytes = PAGE_BYTES
            self._log_offsets: dict[int, int] = {}
            header = _read(self._file, 0, 100)
            if header.startswith(FILE_MAGIC) and int.from_bytes(header[16:18]) in [2**n for n in range(9, 16)]:
                self._page_bytes = int.from_bytes(header[16:18])
            with suppress(FileNotFoundError):
                self._log = stack.enter_context(path.with_name(f"{path.name}-wal").open("rb", buffering=0)).fileno()
                self._read_log()
            self.count = max([-(-os.fstat(self._file).st_size // self._page_bytes), *self._log_offsets])
            self._is_free = bytearray(self.count + 1)
            self.missing = 0  # pages that the header counts, but that have been cut off
            if (first_page := self.page(1)).startswith(FILE_MAGIC):
                stated_count, first_trunk = struct.unpack_from(">II", first_page, 28)
                self.missing = max(stated_count - self.count, 0) if stated_count < MAX_PAGES else 0
                self._read_free_list(first_trunk)
            self.close = stack.pop_all().close

    def page(self, number: int) -> bytes:
        """A page's bytes, with zeros for any that cannot be read."""
        if number in self._log_offsets:
            return _read(self._log, self._log_offsets[number], self._page_bytes)
        return _read(self._file, (number - 1) * self._page_bytes, self._page_bytes)

    def is_free(self, number: int) -> bool:
        """Whether a page is out of use. It may still hold rows that were deleted, or an earlier version of a row."""
        return bool(self._is_free[number])

    def _read_log(self) -> None:
        """Find the last committed version of each page. A frame with another salt is left from an earlier log."""
        salt = _read(self._log, 16, 8)
        frame_bytes = FRAME_HEADER_BYTES + self._page_bytes
        offsets = range(LOG_HEADER_BYTES, os.fstat(self._log).st_size - frame_bytes + 1, frame_bytes)
        uncommitted = {}
        for offset in offsets[:MAX_LOG_FRAMES]:
            number, is_commit, frame_salt = struct.unpack(">II8s", _read(self._log, offset, 16))
            if frame_salt == salt and 0 < number < MAX_PAGES:
                uncommitted[number] = offset + FRAME_HEADER_BYTES
                if is_commit:
                    self._log_offsets |= uncommitted
                    uncommitted.clear()

    def _read_free_list(self, trunk: int) -> None:
        """Each trunk page names the next, and some free pages. Stop at one that cannot be a trunk."""
        while 1 < trunk <= self.count and not self._is_free[trunk]:
            next_trunk, length, *numbers = struct.unpack(f">{self._page_bytes // 4}I", self.page(trunk))
            if length > len(numbers) or not all(1 < number <= self.count for number in numbers[:length]):
                return
            for number in (trunk, *numbers[:length]):
                self._is_free[number] = True
            trunk = next_trunk


def cell_offsets(page: bytes) -> tuple[int, ...]:
    """Where each entry of a leaf begins, in the order of their keys. Raises ValueError if the page is not sound."""
    count = int.from_bytes(page[3:5])
    is_known = page[0] in (TABLE_LEAF, INDEX_LEAF, TABLE_INTERIOR, INDEX_INTERIOR)
    if not is_known or LEAF_HEADER_BYTES + 2 * count > len(page):
        raise ValueError("not a page of a table or an index")
    if page[0] in (TABLE_INTERIOR, INDEX_INTERIOR):
        return ()
    return struct.unpack_from(f">{count}H", page, LEAF_HEADER_BYTES)


def leaf_entry(page: bytes, offset: int) -> tuple[int, Cells] | None:
    """The row id and the values of an entry in a leaf, or None unless it is a whole record of numbers."""
    try:
        length, position = _varint(page, offset)
        if page[0] == TABLE_LEAF:
            row_id, position = _varint(page, position)
            return row_id, _record(page[position : position + length], length)
        *keys, last = _record(page[position : position + length], length)
    except (ValueError, LookupError, struct.error):
        return None
    return (last, keys) if isinstance(last, int) else None


def _record(data: bytes, length: int) -> Cells:
    """A header of types, which for numbers take a byte each, and then the values."""
    cells: Cells = []
    position = data[0]
    for kind in data[1:position]:
        if kind in _CONSTANTS:
            cells.append(_CONSTANTS[kind])
        elif kind == _FLOAT:
            cells += struct.unpack_from(">d", data, position)
            position += 8
        else:
            start = position
            position += _INTEGER_BYTES[kind]
            cells.append(int.from_bytes(data[start:position], signed=True))
    if not position == length == len(data):
        raise ValueError("the values do not fill the record")
    return cells


def _varint(data: bytes, position: int) -> tuple[int, int]:
    """An integer of seven bits a byte, and the position after it."""
    value = 0
    for after, byte in enumerate(data[position : position + 8], start=position + 1):
        value = value << 7 | byte & 0x7F
        if byte < 0x80:
            return value, after
    raise ValueError("too long for a length or a row id")


def _read(descriptor: int, offset: int, length: int) -> bytes:
    try:
        return os.pread(descriptor, length, offset).ljust(length, b"\0")
    except OSError as error:
        if error.errno not in (errno.EIO, errno.EBADMSG):  # a bad sector, or a checksum that the file system refuses
            raise
        return bytes(length)
