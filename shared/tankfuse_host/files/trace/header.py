"""Finds where a table's data begins, its headings, and its time."""

import re
from collections import deque
from dataclasses import dataclass, replace

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.dates import plain_stamp
from tankfuse_host.files.headings import is_other_unit, mark_for, outside_brackets, temperature_unit, words
from tankfuse_host.files.numbers import unit_of
from tankfuse_host.files.table import ANY, SAMPLE_LINES, Row, Table
from tankfuse_host.files.trace.calendar import Calendar, find_calendar
from tankfuse_host.files.trace.cells import CLOCK, DATE, is_comment, is_number, is_stamp, is_time_heading, stamp_column
from tankfuse_host.files.trace.sections import LEAST_ROWS, Section, find_sections

HEADER_ROWS = 6  # at most
_RATE = re.compile(r"/(?!\s*(?i:time|heure|hora|ora|zeit|uhrzeit))")  # a slash that is not that of Date/Time


class Unclear(BadInput):
    """The layout cannot be settled, so the refusal is to show the file. `choices` are options that may settle it."""

    def __init__(self, message: str, line: int, choices: list[dict[str, str]] | None = None) -> None:
        super().__init__(message)
        self.line, self.choices = line, choices or [{}]


@dataclass(frozen=True)
class Header:
    line: int  # of the names; 0 if there are none
    names: list[str]
    notes: list[list[str]]  # for each column, its cells in the other header rows
    above: list[list[str]]  # the last rows before the data
    first_line: int  # of data
    time: tuple[int, ...]  # one column, a date's and a clock time's, or the calendar's; none if rows are just counted
    calendar: Calendar | None = None
    milliseconds: int | None = None  # a column that has the time's
    undated: tuple[int, ...] = ()  # lines above `first_line` that have readings but no time
    others: tuple[Section, ...] = ()  # the file's other tables

    def number(self, at: int) -> str:
        """As --time takes it: marked, if a heading is that number too."""
        return f"{mark_for(at + 1, self.names)}{at + 1}"

    def column(self, at: int) -> str:
        return f"column {shown(self.names[at], 30) if self.names[at] else at + 1}"

    @property
    def top_line(self) -> int:
        """The one that a message about the whole table names."""
        return self.line or self.first_line

    @property
    def time_notes(self) -> str:
        """Wherever a zone or a unit of time may be written."""
        zones = [line for line in map(" ".join, self.above) if re.search(r"(?i)time ?zone|zeitzone|fuseau", line)]
        columns = () if self.calendar else self.time
        return " ".join([*(text for at in columns for text in (self.names[at], *self.notes[at])), *zones])

    @property
    def unit(self) -> str | None:
        """One that the preamble gives for the whole file."""
        lines = [cells for cells in self.above if re.search(r"(?i)\b(units?|einheit|unit[ée]|scale)\b", cells[0])]
        texts = [text for cells in lines if sum(map(bool, cells)) < 3 for text in re.split("[:=]", ":".join(cells))]
        texts += [its[1] for row in self.above for cell in row if (its := re.fullmatch(r"(?i)units? ?[:=](.+)", cell))]
        texts += [cell for cells in self.above[-1:] if self.line and all(map(unit_of, cells)) for cell in cells]
        found = {unit for text in texts if (unit := temperature_unit(text.strip()))}
        return found.pop() if len(found) == 1 else None


def find_header(table: Table, given: int | None) -> Header:
    """Of the table that has the most readings, or the one below the line that is `given`. Raises Unclear."""
    sections = find_sections(table)
    main = _below(table, sections, given) if given else max(sections, key=lambda section: section.weight, default=None)
    rows = _rows_around(table, given or 0, main)
    if given:
        header = _named_by(table, rows, given)
    else:
        floor = next((at for at, row in enumerate(rows) if main and main.heading and row[0] >= main.heading[0]), 0)
        start, dated = (floor + at for at in _data_start(table, rows[floor:]))
        form = len(rows[start][1]), stamp_column(rows[start][1])
        if main and main.heading and main.form == form and form[1] >= 0:
            start = dated = min(start, next(at for at, row in enumerate(rows) if row[0] >= main.first_line))
        header = _guessed(rows, start, dated, headed=given is None)
        header = replace(header, first_line=rows[dated][0], undated=tuple(line for line, _ in rows[start:dated]))
    others = tuple(section for section in sections if section is not main and section.heading)
    rivals = [s for s in others if main and s.form == main.form and s.rows >= LEAST_ROWS and s.heading]
    if rivals and given is None:
        lines = sorted(section.heading[0] for section in (*rivals, main) if section and section.heading)
        cause = f"it has {len(rivals) + 1} tables with different headings, at lines {', '.join(map(str, lines[:20]))}"
        choices = [{"header_row": str(line)} for line in lines]
        raise Unclear(f"{table.name}: {cause}; choose one with --header-row", lines[0], choices)
    return replace(header, others=others)


def _below(table: Table, sections: list[Section], line: int) -> Section | None:
    if line < 0:
        raise Unclear(f"{table.name}: --header-row is a line's number, or 0 if there is no header", 1)
    below = [(first, section) for section in sections for first, last in section.spans if last > line]
    return min(below, key=lambda pair: pair[0])[1] if below else None


def _rows_around(table: Table, line: int, main: Section | None) -> list[Row]:
    """Those above its first row of data, which hold the header, and as many from there on."""
    above: deque[Row] = deque(maxlen=SAMPLE_LINES)
    below: list[Row] = []
    for row in table:
        (above if row[0] < max(line, main.first_line if main else 0) else below).append(row)
        if len(below) == SAMPLE_LINES:
            break
    return [*above, *below]


def _named_by(table: Table, rows: list[Row], line: int) -> Header:
    at = next((at for at, row in enumerate(rows[:-1]) if row[0] == line), None)
    start = at is not None and next((n for n in range(at + 1, len(rows)) if _has_reading(rows[n][1])), None)
    if at is None or not start:
        raise Unclear(f"{table.name}: --header-row: line {line} is empty, or has no readings below it", line)
    if _is_undated(rows[start:]):
        start = next((n for n in range(start, len(rows)) if stamp_column(rows[n][1]) >= 0), start)
    units = [cells for _, cells in rows[max(at - HEADER_ROWS, 0) : at] if _is_units_above(cells)]
    below = [cells for _, cells in rows[at + 1 : start] if not _has_reading(cells)]
    return _with_names(rows, rows[at], below + units, start)


def _has_reading(cells: list[str]) -> bool:
    return not is_comment(cells) and (stamp_column(cells) >= 0 or any(map(is_number, cells)))


def _is_undated(rows: list[Row]) -> bool:
    """Whether they begin with a few that lack the clock time which the rest have."""
    dated = [stamp_column(cells) >= 0 for _, cells in rows]
    return not dated[0] and 2 * sum(dated) > len(dated)


def _guessed(rows: list[Row], start: int, dated: int, headed: bool) -> Header:
    first = rows[dated][1]
    wide = [row for row in rows[:start] if sum(map(bool, row[1])) > 1 or (len(row[1]) > 1 and not row[1][0])]
    wide = [row for row in wide if not is_comment(row[1]) or _is_units(row[1])] or wide
    filled = max(at for at, cell in enumerate(first) if cell) + 1
    block: list[Row] = []
    for row in reversed(wide[-HEADER_ROWS:]):
        width, below = len(row[1]), len(block[0][1]) if block else 0
        fits = width >= filled and (below < filled or abs(width - below) <= 1)
        names_time = not block and any(map(is_time_heading, row[1])) and not any(map(is_stamp, row[1]))
        if not (fits or names_time or _is_units(row[1])):
            break
        block.insert(0, row)
    if not headed or all(len(cells) < filled and _is_units(cells) for _, cells in block):
        names = [""] * max(len(cells) for _, cells in rows[start:])
        return _with_names(rows, (0, names), [], dated)
    at = _names_row([cells for _, cells in block])
    others = [cells for _, cells in block[at + 1 :]] + [cells for _, cells in block[:at] if _is_units_above(cells)]
    return _with_names(rows, block[at], others, dated)


def _with_names(rows: list[Row], row: Row, others: list[list[str]], start: int) -> Header:
    (line, names), (first_line, first) = row, rows[start]
    others = [_in_place(cells, names, first) for cells in others]
    notes = [[cells[index] for cells in others if index < len(cells) and cells[index]] for index in range(len(names))]
    calendar = None if any(DATE.search(cell) for cell in first) else find_calendar(names)
    time = tuple(calendar.columns.values()) if calendar else _time_columns(names, first)
    return Header(line, names, notes, [cells for _, cells in rows[:start]], first_line, time, calendar)


def _in_place(cells: list[str], names: list[str], data: list[str]) -> list[str]:
    """A short row of units, with those of the first columns put back as blanks, which spaces cannot show."""
    if len(cells) == sum(map(is_number, data)) and (unit_of(cells[0]) or is_other_unit(cells[0])):
        units = iter(cells)
        return [next(units) if is_number(cell) else "" for cell in data]
    return [""] * (len(names) - len(cells)) * (_is_bracketed(cells) and not is_time_heading(names[0])) + cells


def _is_bracketed(cells: list[str]) -> bool:
    return all(cell and not outside_brackets(cell) for cell in cells)


def _data_start(table: Table, rows: list[Row]) -> tuple[int, int]:
    """The first of a run of rows with a time in one column and a number in another; or else of rows of numbers.

    Also the first of them that has its time, since a logger may write some before its clock is set.
    """
    stamps = [stamp_column(cells) for _, cells in rows]
    for at, (_, cells) in enumerate(rows):
        run = len(set(stamps[at : at + 3])) == 1 and stamps[at] >= 0 and not is_comment(cells)
        if run and any(map(is_number, cells)) and _starts_data(rows, at):
            while at and not is_comment(rows[at - 1][1]) and _is_like(rows[at - 1][1], cells, stamps[at]):
                at, stamps[at - 1] = at - 1, stamps[at]
            numbered = next((n for n, row in enumerate(rows[:at]) if _is_data(row[1])), at)
            named = [n for n, row in enumerate(rows[:at]) if any(map(is_time_heading, row[1])) and len(row[1]) > 1]
            if not (named and named[0] < numbered):
                return at, at
            return numbered, at if _is_undated(rows[numbered:]) and not _has_date(rows[numbered][1]) else numbered
    start = next((at for at, (_, cells) in enumerate(rows) if _is_data(cells) and _starts_data(rows, at)), None)
    named = [at for at, (_, cells) in enumerate(rows[:-1]) if len(cells) > 1 and any(map(is_time_heading, cells))]
    if start is None and named:
        start = named[0] + 1
    for least in (2, 1) if start is None else ():
        if numbered_rows := [at for at, (_, cells) in enumerate(rows) if sum(map(is_number, cells)) >= least]:
            return numbered_rows[0], numbered_rows[0]
    if start is None:
        cause = "no readings; a trace has a header, a time column and a column for each probe"
        raise Unclear(f"{table.name}: {cause}", rows[0][0] if rows else 1, [{"separator": ANY}])
    return start, start


def _has_date(cells: list[str]) -> bool:
    """A date alone is how some loggers write midnight."""
    return any(DATE.search(cell) for cell in cells[:16])


def _is_like(cells: list[str], data: list[str], time: int) -> bool:
    """A row of data too, though it has no reading."""
    return len(cells) > time and is_stamp(cells[time]) and (len(cells) == len(data) or cells[0][:1].isdigit())


def _is_data(cells: list[str]) -> bool:
    first = cells[0].lstrip("='\"") or (cells[1] if all(map(is_number, cells[1:])) and "." in cells[-1] else "")
    dated = DATE.search(first) and CLOCK.search(" ".join(cells[:2])) and is_number(cells[-1])
    return len(cells) > 1 and bool(first[:1].isdigit() or dated)


def _starts_data(rows: list[Row], at: int) -> bool:
    """Not a line of the preamble that happens to hold a date or a number, above the real header."""

    def heads(cells: list[str]) -> bool:
        return len(cells) > 1 and any(map(is_time_heading, cells[:3])) and not any(map(is_stamp, cells))

    return any(heads(cells) for _, cells in rows[:at]) or not any(heads(cells) for _, cells in rows[at + 1 : at + 40])


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells[1:] if cell]
    units = [it for it in filled if unit_of(it) or is_other_unit(it) or (len(it) < 6 and temperature_unit(it))]
    mostly = bool(units) and (2 * len(units) >= len(filled) or len(units) == len(filled) - 1)
    return mostly or (_is_bracketed(cells) and any(map(unit_of, cells)))


def _is_units_above(cells: list[str]) -> bool:
    """Above the names, a row that begins with a number is from a table of channels."""
    return _is_units(cells) and not any(map(is_number, cells))


def _names_row(block: list[list[str]]) -> int:
    """Of the rows that are not units, the lowest that names the time and something else; failing that, the lowest."""
    plain = [at for at, cells in enumerate(block) if not _is_units(cells)] or [0]
    plain = [at for at in plain if stamp_column(block[at]) < 0] or plain
    timed = [at for at in plain if any(map(is_time_heading, block[at]))]
    timed = [at for at in timed if not all(map(is_time_heading, filter(None, block[at][1:])))]
    timed = [at for at in timed if not any(len(cell) > 1 and unit_of(cell) for cell in block[at])] or timed
    lowest = [cell for cell in block[plain[-1]] if cell]
    if not timed and not block[plain[-1]][0] and len(set(lowest)) < len(lowest):  # as in Value, Setpoint, Value
        return next((at for at in reversed(plain) if all(block[at])), plain[-1])
    return (timed or plain)[-1]


def _time_columns(names: list[str], first: list[str]) -> tuple[int, ...]:
    cells = first[: len(names)]
    at = 0 if names[0] else next((i for i, cell in enumerate(cells) if cell), 0)
    if not is_time_heading(names[0]) and not (is_stamp(first[0]) or (first[0][:1].isdigit() and DATE.search(first[0]))):
        named = [i for i, name in enumerate(names) if is_time_heading(name) and not _RATE.search(name[5:])]
        dated = [i for i, cell in enumerate(cells) if is_stamp(cell) or (cell[:1].isdigit() and DATE.search(cell))]
        at = ([i for i in named if i in dated] or named or dated or [at])[0]
    pair = [plain_stamp(cell) for cell in first[at : at + 2]]
    if len(pair) == 2 and len(names) > max(at + 1, 2):
        if CLOCK.match(pair[1]) and not DATE.search(pair[1]) and not is_stamp(pair[0].removesuffix("T00:00:00")):
            return at, at + 1
        if CLOCK.match(pair[0]) and DATE.search(pair[1]) and not DATE.search(pair[0]):
            return at + 1, at
    plain = [
        i
        for i, name in enumerate(names[: len(cells)])
        if is_time_heading(name) and " " not in words(outside_brackets(name))
    ]
    days = [i for i in plain if DATE.search(cells[i]) or re.fullmatch(r"[34]\d{4}(\.0+)?", cells[i])]
    days = [i for i in days if not is_stamp(cells[i].removesuffix("T00:00:00"))]
    clocks = [i for i in plain if CLOCK.match(cells[i]) and not DATE.search(cells[i])]
    return (days[0], clocks[0]) if days and clocks and at in (days[0], clocks[0]) else (at,)
