"""Parts a file into its tables. A table is a run of like rows, and a header that differs begins another."""

from dataclasses import dataclass, field

from tankfuse_host.files.headings import words
from tankfuse_host.files.table import Row, Table
from tankfuse_host.files.trace.cells import is_comment, is_number, is_time_heading, is_total, stamp_column

MOST_SECTIONS = 1000
END = 1 << 62  # as a line: whatever follows the last table goes with it
LEAST_ROWS = 3  # fewer are lines of a preamble or a summary
Form = tuple[int, int]  # of a row: how many cells it has, and which is a time


@dataclass(eq=False)
class Section:
    heading: Row | None  # the last row of names above it
    form: Form
    first_line: int
    numbers: int  # in its first row
    spans: list[list[int]] = field(default_factory=list)  # first and last lines; another table may lie between two
    rows: int = 0
    times: int = 0  # rows whose time, or else first cell, is not that of the row before
    _time: str | None = None

    @property
    def weight(self) -> int:
        """Its readings, roughly. A clock time is better evidence than a number."""
        return self.times * (self.numbers + 2) if self.form[1] >= 0 else self.times * (self.numbers - 1) + self.rows

    def add(self, line: int, cells: list[str], resumed_at: int | None) -> None:
        if resumed_at is not None:
            self.spans.append([resumed_at, line])
        self.spans[-1][1], self.rows = line, self.rows + 1
        time = cells[max(self.form[1], 0)] if self.form[1] < len(cells) else None
        self.times, self._time = self.times + (not time or time != self._time), time

    def is_renamed_by(self, heading: list[str]) -> bool:
        """Whether this is another header for rows of the same form, and not a remark among them."""
        own = self.heading[1] if self.heading else []
        at = max(self.form[1], 0)
        return any(map(is_time_heading, heading[:16])) or (len(heading) == len(own) and heading[at] == own[at])


def find_sections(table: Table) -> list[Section]:
    """In the order of their first rows. A header that is repeated goes on with its table."""
    sections: list[Section] = []
    current: Section | None = None
    headings: list[Row] = []  # since the last row of data
    top = 1
    for line, cells in table:
        section = current
        if cells[0] in ("#", "*") and table.spaced:  # a comment, in which a number means nothing
            continue
        if headings or not (current and _goes_on(current, cells)):
            form, numbers = (len(cells), stamp_column(cells)), sum(map(is_number, cells[:64]))
            if is_heading := _is_heading(cells, form, numbers):
                headings = [*headings[-5:], (line, cells)]
            if is_heading or is_comment(cells) or is_total(cells) or numbers + (form[1] >= 0) < 2:
                continue
            section = _section_for(sections, current, headings, form) or Section(_names(headings), form, line, numbers)
            if not section.rows:
                sections.append(section)
            if len(sections) > MOST_SECTIONS:
                raise table.error(line, f"more than {MOST_SECTIONS} tables in one file; split it")
        assert section
        section.add(line, cells, None if section is current else top)
        current, headings, top = section, [], line + 1
    if current:
        current.spans[-1][1] = END
    return sections


def _goes_on(section: Section, cells: list[str]) -> bool:
    width, time = section.form
    return len(cells) == width and (cells[time] if time >= 0 else cells[0] or cells[1])[:1].isdigit()


def _is_heading(cells: list[str], form: Form, numbers: int) -> bool:
    named = not numbers or (any(map(is_time_heading, cells[:16])) and not cells[0][:1].isdigit())
    return named and form[1] < 0 and sum(map(bool, cells)) > 1 and not is_comment(cells)


def _names(headings: list[Row]) -> Row | None:
    timed = [row for row in headings if any(map(is_time_heading, row[1][:16]))]
    return timed[-1] if timed else max(headings[:-3:-1], key=lambda row: sum(map(bool, row[1])), default=None)


def _section_for(sections: list[Section], current: Section | None, headings: list[Row], form: Form) -> Section | None:
    """The table that a row of this form goes on with, below these rows of names; None if it begins one."""
    heading = _names(headings)
    if heading:
        names = [words(cell) for cell in heading[1] if cell]
        for known in sections:
            if known.heading and names == [words(cell) for cell in known.heading[1] if cell]:
                return known
        if current and current.form == form and form[1] >= 0 and not current.heading and current.rows >= LEAST_ROWS:
            return current
        if current is None or current.form != form or (current.rows < LEAST_ROWS and not current.heading):
            fits = len(heading[1]) >= form[0] - 1 or any(map(is_time_heading, heading[1][:16]))
            return None if fits else current
        is_preamble = current.rows < LEAST_ROWS and sum(map(bool, heading[1])) >= form[0]
        return None if is_preamble or current.is_renamed_by(heading[1]) else current
    if current and current.form != form:
        return next((known for known in sections if known.form == form and known.rows >= LEAST_ROWS), current)
    return current
