"""Parse a cell that gives an offset from UTC."""

import re

from sunahead_trainer.importer.cells.timestamps import ZONE_HOURS

MAX_HOURS = 14
_HOURS_AND_MINUTES = re.compile(r"([+-]?\d\d?):(\d\d)|([+-](?:0\d|1[0-4]))(00|30|45)")


def offset_text(cell: str) -> str:
    """The offset written as +01:00, or "" if the cell is none. It may be UTC+1, +0100, CET, -7 or 7200."""
    minutes = _offset_minutes(cell.strip().lower())
    if minutes is None or minutes % 15 or abs(minutes) > MAX_HOURS * 60:
        return ""
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def _offset_minutes(text: str) -> int | None:
    if text in ZONE_HOURS:
        return ZONE_HOURS[text] * 60
    text = re.sub(r"^(utc|gmt)| |h$", "", text)
    if match := _HOURS_AND_MINUTES.fullmatch(text):
        hours, minutes = filter(None, match.groups())
        return (abs(int(hours)) * 60 + int(minutes)) * (-1 if hours[0] == "-" else 1)
    if not re.fullmatch(r"[+-]?\d{1,5}(\.\d+)?", text):
        return None
    # No zone is so near UTC that its minutes could be taken for hours, or its seconds for minutes.
    number = float(text)
    if abs(number) <= MAX_HOURS:
        return round(number * 60)
    return round(number if abs(number) <= MAX_HOURS * 60 else number / 60)
