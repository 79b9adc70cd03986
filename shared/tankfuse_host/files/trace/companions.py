"""Columns that finish the time beside them: its milliseconds, AM or PM, and its zone."""

import re
from dataclasses import replace
from datetime import UTC

from tankfuse_host.files.headings import words
from tankfuse_host.files.trace.cells import is_number, is_stamp
from tankfuse_host.files.trace.header import Header
from tankfuse_host.files.zones import zone_in

_MILLISECONDS = re.compile(r"ms(?:ec)?|milli\w*")
_HALF_DAY = re.compile(r"[ap]\.?m\.?", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT)?[-+]\d\d:[0-5]\d|(?:UTC|GMT)[-+]\d{1,4}")
_OWN_ZONE = re.compile(r"\d(?:Z|[-+]\d\d:?\d\d| [A-Z]{3,4})$")
_ZONE_HEADING = re.compile(r"tz\b.*|(?:time ?)?zone|zeitzone|(?:utc|gmt) offset")


def with_companions(header: Header, rows: list[list[str]], zone_given: bool) -> tuple[Header, str | None]:
    """The header with these among its time's columns, and a warning if a zone is not understood."""
    if header.calendar or not (rows and any(is_stamp(rows[0][at]) for at in header.time if at < len(rows[0]))):
        return header, None

    def cells(at: int) -> set[str]:
        return {row[at] for row in rows if at < min(len(row), len(header.names))}

    after, width = max(header.time) + 1, len(header.names)
    is_headed_ms = after < width and _MILLISECONDS.fullmatch(words(header.names[after]))
    if is_headed_ms and all(re.fullmatch(r"\d{1,3}", cell) for cell in cells(after)):
        header, after = replace(header, milliseconds=after) if _share_seconds(rows) else header, after + 1
    if cells(after) and all(map(_HALF_DAY.fullmatch, cells(after))):
        header, after = replace(header, time=(*header.time, after)), after + 1
    headed = [at for at in range(width) if _ZONE_HEADING.fullmatch(words(header.names[at])) and at not in header.time]
    has_own = any(map(_OWN_ZONE.search, rows[0][max(header.time) :][:1]))
    for at in () if zone_given or has_own else (*headed, after):
        if cells(at) and all(map(_is_zone, cells(at))):
            return replace(header, time=(*header.time, at)), None
        if at in headed and cells(at) - {"", "UTC", "GMT", "Z"}:
            return header, f"the zone in {header.column(at)} is not understood; name it with --timezone"
    return header, None


def _is_zone(cell: str) -> bool:
    return bool(_OFFSET.fullmatch(cell) or (re.fullmatch(r"[A-Za-z/_]+", cell) and zone_in(cell) is not UTC))


def _share_seconds(rows: list[list[str]]) -> bool:
    """Whether any probe or tag has two rows in one second. If none has, the seconds are enough."""
    return len({tuple(cell for cell in row if not is_number(cell)) for row in rows}) < len(rows)
