"""How much a file may hold. The limits are checked before it is parsed, since unpacking is far quicker."""

import io
import zipfile
from typing import IO

import numpy as np

from sunahead.base.errors import InputError

MAX_BYTES = 2**30
MAX_WORKBOOK_BYTES = 2**28
MAX_LINES = 20_000_000
MAX_FILES = 100_000
BLOCK_SIZE = 2**20
# Enough of a gzip file to tell how well the rest is packed.
GZIP_SAMPLE_BYTES = 2**26


class UnpackedSize:
    """What one file has unpacked to so far, with all the archives and workbooks inside it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._bytes = 0

    def check(self, more_bytes: int) -> None:
        _check_size(self._name, self._bytes + more_bytes, MAX_BYTES)

    def add_zip(self, archive: zipfile.ZipFile) -> None:
        """Count the sizes that its parts declare. None is unpacked past that size."""
        parts = archive.infolist()
        check_file_count(self._name, len(parts))
        if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
            raise InputError(f"{self._name}: is packed by an unusual method; unpack it, and give the folder")
        self._add(sum(part.file_size for part in parts))

    def add_gzip(self, packed: IO[bytes], unpacked: IO[bytes]) -> None:
        """Unpack it once to count. One that is far too large is refused from its start."""
        position = packed.tell()
        packed_size = packed.seek(-4, io.SEEK_END) + 4
        declared_size = int.from_bytes(packed.read(4), "little")
        packed.seek(position)
        size = 0
        while block := unpacked.read(BLOCK_SIZE):
            size += len(block)
            if size >= GZIP_SAMPLE_BYTES:
                # The size that gzip declares may be false, so it can only halve the estimate.
                estimated_size = size * packed_size // packed.tell()
                self.check(max(min(estimated_size, declared_size), estimated_size // 2))
            self.check(size)
        self._add(size)
        unpacked.seek(0)

    def _add(self, size: int) -> None:
        self.check(size)
        self._bytes += size


def check_workbook_size(name: str, size: int) -> None:
    _check_size(name, size, MAX_WORKBOOK_BYTES)


def check_file_count(name: str, count: int) -> None:
    if count > MAX_FILES:
        raise InputError(f"{name}: holds over {MAX_FILES:,} files, which is the limit; import them in parts")


def check_line_count(name: str, lines: int) -> None:
    if lines > MAX_LINES:
        raise InputError(f"{name}: has over {MAX_LINES:,} lines, which is the limit; use fewer years or longer rows")


def count_lines(name: str, stream: IO[bytes]) -> None:
    """Refuse text with too many lines, and otherwise go back to its start."""
    lines = 0
    while block := stream.read(BLOCK_SIZE):
        lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))) or block.count(b"\r")
        check_line_count(name, lines)
    stream.seek(0)


def _check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name}: holds over {limit // 2**20:,} MiB once unpacked, which is the limit; "
            "export fewer years or columns, or split it into several files"
        )
