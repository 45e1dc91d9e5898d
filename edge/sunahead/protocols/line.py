"""The `line` protocol: one sample for each line of JSON, CSV or key/value text."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import excerpt, suggest
from sunahead.protocols.cells import NAMED_FORMATS, Cells, decode_cells
from sunahead.protocols.contract import Event, Fault, StreamedProtocol, excerpt_bytes
from sunahead.protocols.keys import MessageField, read_fields
from sunahead.protocols.splitting import LineSplitter, Overflow

FORMATS = ("json", "csv", "keyvalue")
MAX_LINE_BYTES = 4096
MAX_COLUMNS = 1000


@dataclass(frozen=True)
class LineProtocol(StreamedProtocol):
    """A logger that prints lines of text, unasked or on receiving `poll`."""

    KEYS = ("format", "fields", "scale", "offset", "poll", "columns", "separator")

    format: str
    fields: Mapping[str, MessageField]
    poll: bytes = b""
    columns: tuple[str, ...] = ()
    separator: str = ","

    @classmethod
    def from_config(cls, table: CheckedMapping) -> Self:
        line_format = table.choice("format", FORMATS, default="json")
        if line_format != "csv" and ("columns" in table or "separator" in table):
            table.fail('columns and separator need format = "csv"; set that, or remove them')
        separator = table.text("separator", ",")
        if len(separator) != 1 or separator in '\r\n"':
            table.fail(f'separator must be one character, such as ";", not {excerpt(separator)}')
        columns = table.texts("columns", default=[])
        key_of = partial(_read_column, columns) if line_format == "csv" else CheckedMapping.text
        fields = read_fields(table, key_of, '{ power_w = "P" }')
        return cls(line_format, fields, table.text("poll", "").encode(), columns, separator)

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self.fields)

    def parser(self) -> "LineParser":
        return LineParser(self)


def _read_column(columns: tuple[str, ...], fields: CheckedMapping, measure: str) -> str:
    """Read a CSV field's position from 1, which is given as that or as a name in `columns`."""
    column = fields.values[measure]
    if not isinstance(column, str):
        return str(fields.integer(measure, 1, len(columns) or MAX_COLUMNS))
    if not columns:
        fields.fail(f"{measure} names a column; list the names in columns = [...], or give its position from 1")
    if column not in columns:
        fields.fail(f"{measure}: {excerpt(column)} is not in columns; {suggest(column, columns)}")
    return str(columns.index(column) + 1)


class LineParser:
    """Parses a logger's lines, and skips any whose start may have been missed."""

    def __init__(self, protocol: LineProtocol) -> None:
        self._protocol = protocol
        self._splitter = LineSplitter(MAX_LINE_BYTES)
        # The tail of a JSON line cannot pass for a whole one. In the other formats, 4.5 may be the end of 1234.5.
        self._skips_first_line = protocol.format != "json"
        self._skipping = self._skips_first_line

    def feed(self, data: bytes) -> list[Event]:
        events: list[Event] = []
        for line in self._splitter.feed(data):
            if self._skipping:
                self._skipping = isinstance(line, Overflow)  # until the next line end
            elif isinstance(line, Overflow):
                events.append(Fault("line_too_long", f"no line end in {MAX_LINE_BYTES} bytes; check the baud rate"))
                self._skipping = True
            elif line.strip():
                events += self._parse_line(line)
        return events

    def discard_unfinished(self) -> None:
        if self._splitter.unfinished:
            self._splitter.clear()
            self._skipping = self._skips_first_line

    def request(self) -> bytes:
        if self._protocol.poll and self._splitter.unfinished:
            self.discard_unfinished()  # the last reply was cut off
        elif self._protocol.poll:
            self._skipping = False  # the reply will be received from its start
        return self._protocol.poll

    def _parse_line(self, line: bytes) -> list[Event]:
        protocol = self._protocol
        text = line.decode("utf-8", "replace").strip(" \0\ufeff")
        try:
            cells = _split_cells(protocol, text)
        except (ValueError, csv.Error):
            is_text = text.replace("\t", "").isprintable() and "\ufffd" not in text
            cause = "format" if is_text else "baud and parity"
            detail = f"{excerpt_bytes(line)} is not the configured {protocol.format}; check the {cause}"
            return [Fault("unreadable_line", detail)]

        if not any(field.key in cells for field in protocol.fields.values()):
            return [Fault("no_fields", f"{excerpt(text)} has none of the configured fields")]
        return decode_cells(cells, protocol.fields)


def _split_cells(protocol: LineProtocol, text: str) -> Cells:
    if protocol.format == "csv":
        return _csv_cells(protocol, text)
    return NAMED_FORMATS[protocol.format](text, [field.key for field in protocol.fields.values()])


def _csv_cells(protocol: LineProtocol, text: str) -> Cells:
    cells = next(csv.reader([text], delimiter=protocol.separator, skipinitialspace=True), [])
    min_cells = max(int(field.key) for field in protocol.fields.values())
    if (protocol.columns and len(cells) != len(protocol.columns)) or len(cells) < min_cells:
        raise ValueError(text)
    if protocol.separator == ";":  # the convention wherever the decimal mark is a comma
        cells = [cell.replace(",", ".") for cell in cells]
    return {str(position): cell for position, cell in enumerate(cells, start=1)}
