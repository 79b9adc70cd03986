"""The rows of a table that hold readings, without its comments, events, totals and repeated headers."""

import logging
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.numbers import NO_VALUE
from tankfuse_host.files.table import SAMPLE_LINES, Row, Table, is_footer
from tankfuse_host.files.trace.cells import DATE, is_number, is_stamp, is_total
from tankfuse_host.files.trace.cut import Ending, line_is_cut
from tankfuse_host.files.trace.extras import Extra
from tankfuse_host.files.trace.header import Header, Unclear

log = logging.getLogger("tankfuse")
MOST_REMARKS = 10  # that are warned of
FIRST_LINES = 3
ENDINGS = 1000  # rows that a last line is compared with
DataRow = tuple[int, str, list[str]]  # line, time, cells


def lines_of(table: Table, header: Header) -> Iterator[Row]:
    """From the first of data on, less those of the file's other tables."""
    foreign = deque(sorted(span for section in header.others for span in section.spans))
    for row in table:
        while foreign and foreign[0][1] < row[0]:
            foreign.popleft()
        if row[0] >= header.first_line and not (foreign and foreign[0][0] <= row[0]):
            yield row


def first_rows(table: Table, header: Header) -> list[list[str]]:
    """Those of its usual width."""
    rows = [cells for _, cells in islice(lines_of(table, header), SAMPLE_LINES) if not is_total(cells)]
    rows = [cells for cells in rows if re.search(r"\d", "".join(cells[1:]) or cells[0])]
    widths = Counter(map(len, rows))
    return [cells for cells in rows if len(cells) == widths.most_common(1)[0][0]]


class Rows:
    """`needed` has the columns of the readings, once those are known, and `screen` empties those of bad quality.

    The `extras` follow each row's own cells.
    """

    def __init__(self, table: Table, header: Header, usual_width: int, extras: list[Extra], skip_bad: bool) -> None:
        self.table, self.header, self.extras = table, header, extras
        self.needed: Sequence[int] = ()
        self.screen: Callable[[list[str]], None] | None = None
        self.events = 0
        self.skipped: set[int] = set()  # lines that are wholly or partly unreadable; the first thousand
        self.warnings: dict[str, int] = {}  # with the line that each is about
        self.is_quiet = True  # until the layout is settled, since a warning about a wrong one would mislead
        self._usual_width, self._skip_bad = usual_width, skip_bad

    def __iter__(self) -> Iterator[DataRow]:
        table, header = self.table, self.header
        first, at, whole = header.first_line, min(header.time[:1], default=0), len(header.names)
        last_used = max((*header.time, header.milliseconds or 0, *self.needed))
        width = whole if self.extras or not self.needed else last_used + 1
        named = max([width, *(index + 1 for index, name in enumerate(header.names) if name or not header.line)])
        self.events, count, openings = 0, 0, {cells[0] for cells in header.above if cells[0][:1].isalpha()}
        day = ""
        above: deque[Ending] = deque(maxlen=ENDINGS)
        for line, cells in lines_of(table, header):
            stamp = cells[at] if at < len(cells) else ""
            odd = not stamp[:1].isdigit() or (at and (cells[0] in openings or is_total(cells)))
            if (odd and self._is_remark(line, stamp, cells)) or self._is_event(cells):
                continue
            is_short = len(cells) < width and line > first and self.needed
            if table.cut and (is_short or line_is_cut(cells, above, header.names)):
                self.warn(line, "the last line is cut off, so it is left out")
                continue
            above.append((len(cells), cells[-1]))
            if (len(cells) != width or width != self._usual_width) and not self._fit(line, cells, width, named):
                continue
            if self.extras:
                cells = cells[:whole] + [extra.cell(cells) for extra in self.extras]
            if self.screen:
                self.screen(cells)
            if header.calendar:
                stamp = header.calendar.stamp(cells)
            elif len(header.time) > 1:
                day = stamp or day  # some tables give the date only where it changes
                stamp = " ".join([day.removesuffix("T00:00:00"), *(cells[index] for index in header.time[1:])])
            elif not header.time:
                stamp, count = str(count), count + 1
            if header.milliseconds is not None and cells[header.milliseconds].strip("0").isdigit():
                stamp = re.sub(r"(?<=:\d\d:\d\d)(?![.,:\d])", f".{cells[header.milliseconds]:0>3}", stamp, count=1)
            yield line, stamp, cells

    def warn(self, line: int, text: str) -> None:
        if text not in self.warnings:
            self.warnings[text] = line
            if not self.is_quiet:
                log.warning("%s: line %d: %s", self.table.name, line, text)

    def speak_up(self) -> None:
        held, self.warnings, self.is_quiet = self.warnings, {}, False
        for text, line in held.items():
            self.warn(line, text)

    def refuse(self, line: int, cause: str) -> None:
        """Raises BadInput, unless what cannot be read is to be left out."""
        if not self._skip_bad:
            message = f"{self.table.name}: line {line}: {cause}, or add --skip-bad to leave it out"
            if self.is_quiet and line < self.header.first_line + FIRST_LINES:  # so soon, the layout may be to blame
                raise Unclear(message, self.header.line or line, [{"header_row": "0"}, {"skip_bad": "yes"}])
            raise BadInput(message)
        if len(self.skipped) < ENDINGS:
            self.skipped.add(line)

    def _fit(self, line: int, cells: list[str], width: int, named: int) -> bool:
        """Makes a short row up to the width. False if the row is to be left out."""
        table, header = self.table, self.header
        if extra := "".join(cells[max(named, len(header.names)) :]):
            if self.needed or re.search(r"\d", extra):  # otherwise an event, or else the next reading says so
                self.refuse(line, "more cells than the header has; with decimal commas, separate by semicolons")
            return False
        if len(cells) < named and table.spaced and self.needed:
            self.refuse(line, "a cell is missing, and spaces do not show which; write NaN for a lost sample")
            return False
        if table.cut and line > header.first_line and len(cells) < min(width, max(header.time, default=0) + 2):
            return False
        if len(cells) < self._usual_width and self.needed and not (table.ragged or table.cut):
            self.warn(line, "it has fewer cells than most rows; the last are taken to be the ones that are missing")
        cells += [""] * (width - len(cells))
        return True

    def _is_remark(self, line: int, stamp: str, cells: list[str]) -> bool:
        """A comment, the header again, or a line of words with no time on it."""
        if cells[0].startswith("#") or any(cells == row[: len(cells)] for row in self.header.above):
            return True
        numbers = [at for at, cell in enumerate(cells) if not stamp and (is_number(cell) or is_stamp(cell))]
        if len(numbers) == 1 and numbers[0] not in self.needed and re.fullmatch(r"\d+(\.0+)?", cells[numbers[0]]):
            return True  # a row that was numbered, and never filled
        if (is_footer(cells) and self.header.time) or not (DATE.search(stamp) or any(map(is_number, cells))):
            if len(self.warnings) < MOST_REMARKS:
                self.warn(line, f"{shown(next(filter(None, cells)))} is not a reading, so it is left out")
            return True
        return False

    def _is_event(self, cells: list[str]) -> bool:
        """A time, and words where the readings should be."""
        worded = False
        for index in self.needed:
            if cell := cells[index] if index < min(len(cells), len(self.header.names)) else "":
                if cell[0] in "0123456789-" or is_number(cell):
                    return False
                worded = worded or bool(re.search(r"[^\W\d]{2}", cell) and not NO_VALUE.fullmatch(cell.lower()))
        self.events += worded
        return worded
