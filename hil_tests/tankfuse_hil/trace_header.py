"""Finds a trace's header, time column, probe columns and units."""

import logging
import re
import unicodedata
from dataclasses import dataclass
from itertools import islice

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.numbers import parse_number, split_unit, unit_of
from tankfuse_host.files.output import from_text
from tankfuse_host.files.table import SAMPLE_LINES, Row, Table
from tankfuse_host.files.text import printable

log = logging.getLogger("tankfuse")

DEFAULT_TANK = "tank"
MAX_NAME = 200
COUNTERS = {"", "#", "no", "no.", "nr", "nr.", "n", "id", "row", "index", "record", "sample", "unnamed: 0"}
_DATE = re.compile(r"\d+\s*[-/.年]\s*\w+\s*[-/.月]\s*\d+|\b[A-Za-z]{3,9}\.? \d{1,4}\b|^\d{8}(T|$)")
_CLOCK = re.compile(r"\d{1,2}:\d\d")
_TIME_HEADING = re.compile(r"(time|date|timestamp|datetime|epoch)\b.*", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    index: int
    tank: str
    name: str
    unit: str | None

    @property
    def source(self) -> str:
        return f"{self.tank}/{self.name}"


@dataclass(frozen=True)
class Header:
    cells: list[str]
    first_line: int  # of data
    time: tuple[int, ...]  # one column, or a date's and a clock time's
    columns: list[Column]  # grouped by tank
    width: int


def find_header(table: Table, unit: str | None) -> Header:
    rows = list(islice(table, SAMPLE_LINES))
    start = next((at for at, (_, cells) in enumerate(rows) if _is_data(cells) and _starts_data(rows, at)), None)
    if start is None:
        named = [
            at for at, (_, cells) in enumerate(rows[:-1]) if len(cells) > 1 and any(map(_TIME_HEADING.fullmatch, cells))
        ]
        if not named:
            raise BadInput(
                f"{table.name}: no readings; a trace has a header, a time column and a column for each probe"
            )
        start = named[0] + 1
    above = [row for row in rows[:start] if sum(map(bool, row[1])) > 1 or (len(row[1]) > 1 and not row[1][0])]
    if len(above) > 1:
        above = [row for row in above if not _is_comment(row[1])] or above
    units: list[str] = above.pop()[1] if len(above) > 1 and _is_units(above[-1][1], above[-2][1]) else []
    if not above:
        raise table.error(rows[start][0], "no header above this row; add one, such as time,tank1/p1,tank1/p2")
    line, cells = above[-1]
    sample = [row[1] for row in rows[start:]]
    time = _time_columns(cells, sample[0])
    columns, remarks = [], 0
    for index, cell in enumerate(cells):
        if index in time or (index < time[0] and cell.lower() in COUNTERS):
            continue
        name, its_unit = split_unit(unicodedata.normalize("NFC", from_text(cell[: MAX_NAME + 20])))
        if not cell:
            if any(index < len(row) and row[index] for row in sample):
                raise table.error(line, f"column {index + 1} has values but no name; name it TANK/PROBE")
            continue
        filled = [row[index] for row in sample if index < len(row) and row[index]]
        if (
            "/" not in cell
            and filled
            and not any(map(_is_value, filled))
            and not any(text[0].isdigit() for text in filled)
        ):
            log.warning("%s: column %s holds words, not temperatures, so it is left out", table.name, shown(cell))
            remarks = index
            continue
        tank, slash, probe = (part.strip() for part in (name or cell).partition("/"))
        if len(cell) > MAX_NAME or not printable(cell) or (slash and not (tank and probe)):
            raise table.error(
                line, f"{shown(cell)} cannot name a probe; use TANK/PROBE, in {MAX_NAME} characters at most"
            )
        its_unit = its_unit or (unit_of(units[index]) if index < len(units) else None) or unit
        columns.append(Column(index, tank if slash else DEFAULT_TANK, probe if slash else tank, its_unit))
    _check(table, line, columns)
    order = {tank: at for at, tank in enumerate(dict.fromkeys(column.tank for column in columns))}
    width = max(*time, columns[-1].index, remarks) + 1
    return Header(cells, rows[start][0], time, sorted(columns, key=lambda column: order[column.tank]), width)


def _check(table: Table, line: int, columns: list[Column]) -> None:
    if not columns:
        raise table.error(line, "no probe columns follow the time")
    seen = set()
    for column in columns:
        if column.source in seen:
            raise table.error(line, f"two columns are both {shown(column.source)}; rename one")
        if column.tank == "plant":
            raise table.error(line, '"plant" names all tanks together; call the tank something else')
        seen.add(column.source)


def _is_value(cell: str) -> bool:
    try:
        parse_number(cell)
    except ValueError:
        return False
    return True


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and cells[0] != "#" and not _TIME_HEADING.fullmatch(cells[0].lstrip("# "))


def _is_data(cells: list[str]) -> bool:
    first = cells[0].lstrip("='\"")
    timed = first[:1].isdigit() or bool(
        _DATE.search(first) and _CLOCK.search(" ".join(cells[:2])) and _is_value(cells[-1])
    )
    return len(cells) > 1 and timed and not first.startswith("#")


def _starts_data(rows: list[Row], at: int) -> bool:
    """Not a title that happens to begin with a date, above the real header."""
    return not any(len(cells) > 1 and _TIME_HEADING.fullmatch(cells[0]) for _, cells in rows[at + 1 : at + 4]) or any(
        _TIME_HEADING.fullmatch(cells[0]) for _, cells in rows[:at]
    )


def _is_units(cells: list[str], above: list[str]) -> bool:
    under_header = len(above) == len(cells) and any(map(_TIME_HEADING.fullmatch, above))
    if under_header and len(set(cells[1:])) == 1 and len(cells) > 2:
        return True  # the same word under every heading
    units = [cell for cell in cells[1:] if unit_of(cell)]
    others = [cell for cell in cells[2:] if cell and not unit_of(cell)]
    return bool(units) and not others and abs(len(above) - len(cells)) <= 1 and sum(map(bool, above)) >= len(units)


def _time_columns(header: list[str], first: list[str]) -> tuple[int, ...]:
    headings = [cell.lower() for cell in header]
    at = 0
    if not _TIME_HEADING.fullmatch(headings[0]) and not (_DATE.search(first[0]) or _CLOCK.search(first[0])):
        named = [i for i, cell in enumerate(headings) if _TIME_HEADING.fullmatch(cell) and "/" not in cell[5:]]
        dated = [i for i, cell in enumerate(first[: len(header)]) if _DATE.search(cell)]
        at = (named or dated or [0])[0]
    pair = first[at : at + 2]
    if len(pair) == 2 and len(header) > at + 2:
        if _CLOCK.match(pair[1]):
            return at, at + 1
        if _CLOCK.match(pair[0]) and _DATE.search(pair[1]):
            return at + 1, at
    return (at,)
