"""Finds where a table's data begins, its headings, and its time."""

import re
from dataclasses import dataclass
from itertools import islice

from tankfuse_host.errors import BadInput
from tankfuse_host.files.dates import plain_stamp
from tankfuse_host.files.headings import is_other_unit, temperature_unit, words
from tankfuse_host.files.numbers import parse_number, unit_of
from tankfuse_host.files.table import SAMPLE_LINES, Row, Table
from tankfuse_host.files.trace.calendar import Calendar, find_calendar

HEADER_ROWS = 6  # at most
DATE = re.compile(r"\d+\s*[-/.年]\s*\w+\s*[-/.月]\s*\d+|\b[A-Za-z]{3,9}\.? \d{1,4}\b|^\d{8}(T|$)")
_CLOCK = re.compile(r"\d{1,2}:\d\d")
_TIME_WORDS = re.compile(
    r"(?:(?:unix|utc|local|elapsed|last|created) )?(?:time|date|timestamp|datetime|epoch|ts|elapsed|changed|updated"
    r"|zeit|uhrzeit"
    r"|zeitstempel|datum|heure|temps|horodatage|fecha|hora|tiempo|data(?= ?e? ora|$)|ora|tijd|tid|czas|время|дата|"
    r"时间|時間|日期|日時|時刻|시간|날짜)\b.*"
)


@dataclass(frozen=True)
class Header:
    line: int  # of the names; 0 if there are none
    names: list[str]
    notes: list[list[str]]  # for each column, its cells in the other header rows
    above: list[list[str]]  # every row before the data
    first_line: int  # of data
    time: tuple[int, ...]  # one column, a date's and a clock time's, or the calendar's
    calendar: Calendar | None = None

    @property
    def time_notes(self) -> str:
        """Wherever a zone or a unit of time may be written."""
        zones = [
            " ".join(cells) for cells in self.above if re.search(r"(?i)time ?zone|zeitzone|fuseau", " ".join(cells))
        ]
        columns = () if self.calendar else self.time
        return " ".join([*(text for at in columns for text in (self.names[at], *self.notes[at])), *zones])

    @property
    def unit(self) -> str | None:
        """One that the preamble gives for the whole file."""
        lines = [cells for cells in self.above if re.search(r"(?i)\b(units?|einheit|unit[ée]|scale)\b", cells[0])]
        texts = [text for cells in lines if sum(map(bool, cells)) < 3 for text in re.split("[:=]", ":".join(cells))]
        found = {unit for text in texts if (unit := temperature_unit(text.strip()))}
        return found.pop() if len(found) == 1 else None


def is_time_heading(cell: str) -> bool:
    return bool(_TIME_WORDS.fullmatch(words(cell)))


def is_stamp(cell: str) -> bool:
    cell = plain_stamp(cell)
    return bool(
        _CLOCK.match(cell)
        or ((DATE.search(cell) or " " not in cell) and re.search(r"\d[ T_,]+\d{1,2}[:.h]\d\d|\d{8}T\d", cell))
    )


def is_number(cell: str) -> bool:
    try:
        return parse_number(cell) is not None
    except ValueError:
        return False


def find_header(table: Table) -> Header:
    rows = list(islice(table, SAMPLE_LINES))
    start = _data_start(table, rows)
    first, above = rows[start][1], [cells for _, cells in rows[:start]]
    wide = [row for row in rows[:start] if sum(map(bool, row[1])) > 1 or (len(row[1]) > 1 and not row[1][0])]
    wide = [row for row in wide if not _is_comment(row[1])] or wide
    filled = max(at for at, cell in enumerate(first) if cell) + 1
    block: list[Row] = []
    for row in reversed(wide[-HEADER_ROWS:]):
        fits = len(row[1]) >= filled and (
            not block or len(block[0][1]) < filled or abs(len(row[1]) - len(block[0][1])) <= 1
        )
        if (
            not fits
            and not _is_units(row[1])
            and (block or any(map(is_stamp, row[1])) or not any(map(is_time_heading, row[1])))
        ):
            break
        block.insert(0, row)
    if not block:
        names = [""] * max(len(cells) for _, cells in rows[start:])
        return Header(0, names, [[] for _ in names], above, rows[start][0], _time_columns(names, first))
    at = _names_row([cells for _, cells in block])
    line, names = block[at]
    others = [cells for _, cells in block[at + 1 :]] + [cells for _, cells in block[:at] if _is_units(cells)]
    notes = [[cells[index] for cells in others if index < len(cells) and cells[index]] for index in range(len(names))]
    calendar = None if any(DATE.search(cell) for cell in first) else find_calendar(names)
    time = tuple(calendar.columns.values()) if calendar else _time_columns(names, first)
    return Header(line, names, notes, above, rows[start][0], time, calendar)


def _data_start(table: Table, rows: list[Row]) -> int:
    """The first of a run of rows with a time in one column and a number in another; or else of rows of numbers."""
    stamps = [next((at for at, cell in enumerate(cells[:16]) if is_stamp(cell)), -1) for _, cells in rows]
    for at, (_, cells) in enumerate(rows):
        run = len(set(stamps[at : at + 3])) == 1 and stamps[at] >= 0 and not _is_comment(cells)
        if run and any(map(is_number, cells)) and _starts_data(rows, at):
            while at and not _is_comment(rows[at - 1][1]) and _is_like(rows[at - 1][1], cells, stamps[at]):
                at, stamps[at - 1] = at - 1, stamps[at]
            numbered = next((n for n, row in enumerate(rows[:at]) if _is_data(row[1])), at)
            named = [n for n, row in enumerate(rows[:at]) if any(map(is_time_heading, row[1])) and len(row[1]) > 1]
            return numbered if named and named[0] < numbered else at
    start = next((at for at, (_, cells) in enumerate(rows) if _is_data(cells) and _starts_data(rows, at)), None)
    named = [at for at, (_, cells) in enumerate(rows[:-1]) if len(cells) > 1 and any(map(is_time_heading, cells))]
    if start is None and not named:
        raise BadInput(f"{table.name}: no readings; a trace has a header, a time column and a column for each probe")
    return named[0] + 1 if start is None else start


def _is_like(cells: list[str], data: list[str], time: int) -> bool:
    """A row of data too, though it has no reading."""
    return len(cells) > time and is_stamp(cells[time]) and (len(cells) == len(data) or cells[0][:1].isdigit())


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and cells[0] != "#" and not is_time_heading(cells[0])


def _is_data(cells: list[str]) -> bool:
    first = cells[0].lstrip("='\"")
    timed = first[:1].isdigit() or bool(
        DATE.search(first) and _CLOCK.search(" ".join(cells[:2])) and is_number(cells[-1])
    )
    return len(cells) > 1 and timed


def _starts_data(rows: list[Row], at: int) -> bool:
    """Not a line of the preamble that happens to hold a date or a number, above the real header."""

    def heads(cells: list[str]) -> bool:
        return len(cells) > 1 and any(map(is_time_heading, cells[:3])) and not any(map(is_stamp, cells))

    return any(heads(cells) for _, cells in rows[:at]) or not any(heads(cells) for _, cells in rows[at + 1 : at + 40])


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells[1:] if cell]
    units = [
        cell for cell in filled if unit_of(cell) or is_other_unit(cell) or (len(cell) < 6 and temperature_unit(cell))
    ]
    return bool(units) and (2 * len(units) >= len(filled) or len(units) == len(filled) - 1)


def _names_row(block: list[list[str]]) -> int:
    """Of the rows that are not units, the lowest that names the time and something else; failing that, the lowest."""
    plain = [at for at, cells in enumerate(block) if not _is_units(cells)] or [0]
    timed = [
        at
        for at in plain
        if any(map(is_time_heading, block[at])) and not all(map(is_time_heading, filter(None, block[at][1:])))
    ]
    return (timed or plain)[-1]


def _time_columns(names: list[str], first: list[str]) -> tuple[int, ...]:
    at, cells = 0, first[: len(names)]
    if not is_time_heading(names[0]) and not (is_stamp(first[0]) or (first[0][:1].isdigit() and DATE.search(first[0]))):
        named = [
            i
            for i, cell in enumerate(names)
            if is_time_heading(cell) and not re.search(r"/(?!\s*(?i:time|heure|hora|ora|zeit|uhrzeit))", cell[5:])
        ]
        dated = [i for i, cell in enumerate(cells) if is_stamp(cell) or (cell[:1].isdigit() and DATE.search(cell))]
        at = ([i for i in named if i in dated] or named or dated or [0])[0]
    pair = [plain_stamp(cell) for cell in first[at : at + 2]]
    if len(pair) == 2 and len(names) > at + 2:
        if _CLOCK.match(pair[1]) and not DATE.search(pair[1]) and not is_stamp(pair[0].removesuffix("T00:00:00")):
            return at, at + 1
        if _CLOCK.match(pair[0]) and DATE.search(pair[1]) and not DATE.search(pair[0]):
            return at + 1, at
    return (at,)
