"""Decode a text file into lines."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from sunahead_trainer.importer.errors import NoReadingsError
from sunahead_trainer.importer.files.limits import BLOCK_SIZE, check_line_count
from sunahead_trainer.importer.files.packing import MAX_LINE_LENGTH

# Stands in a line for a run of unwritten bytes, which a power cut leaves: zeros, or 0xFF on raw flash.
HOLE = "\0"
_UNWRITTEN_FLASH = "\xff" * 4
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def blocks_of_lines(name: str, stream: IO[bytes], encoding: str | None) -> Iterator[list[str]]:
    head = stream.read(256)
    stream.seek(0)
    count = 0
    unfinished = ""
    with io.TextIOWrapper(stream, encoding or _guess_encoding(head), "sunahead-cp1252") as text:
        while block := text.read(BLOCK_SIZE):
            if count == 0 and HOLE in block[:256] and re.search("[\x01-\x08]", block[:256]):
                raise _not_text_error(name, 1)
            lines = list(io.StringIO(_with_holes_marked(unfinished + block.replace("\ufeff", ""))))
            if max(map(len, lines), default=0) >= MAX_LINE_LENGTH:
                raise _not_text_error(name, count + 1 + lines.index(max(lines, key=len)))
            unfinished = lines.pop() if lines and not lines[-1].endswith("\n") else ""
            count += len(lines)
            check_line_count(name, count)
            yield lines
    if last_line := unfinished.rstrip("\x1a"):  # DOS ended a file with Ctrl-Z
        yield [last_line]


def _not_text_error(name: str, line: int) -> NoReadingsError:
    return NoReadingsError(f"{name}: line {line}: is not CSV text; save the history as CSV in UTF-8")


def _with_holes_marked(text: str) -> str:
    if HOLE in text or _UNWRITTEN_FLASH in text:
        return re.sub(f"(?:{HOLE}+|{_UNWRITTEN_FLASH}+)+", HOLE, text)
    return text


def _guess_encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte is zero.
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 3 > 4 * min(even_zeros, odd_zeros):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8-sig"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Decode invalid bytes as cp1252. Digits are alike in all code pages, so a wrong guess can only garble a name."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("sunahead-cp1252", _as_cp1252)
