"""The rows of a table that hold readings, without its comments, events, totals and repeated headers."""

import logging
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from tankfuse_host.errors import shown
from tankfuse_host.files.numbers import NO_VALUE
from tankfuse_host.files.table import Table, is_footer
from tankfuse_host.files.trace.cut import Ending, line_is_cut
from tankfuse_host.files.trace.header import DATE, Header, is_number

log = logging.getLogger("tankfuse")
MOST_WARNINGS = 10
ENDINGS = 1000  # rows that a last line is compared with
DataRow = tuple[int, str, list[str]]  # line, time, cells


class Rows:
    """`needed` has the columns of the readings, once those are known, and `screen` empties those of bad quality."""

    def __init__(self, table: Table, header: Header) -> None:
        self.table, self.header = table, header
        self.needed: Sequence[int] = ()
        self.screen: Callable[[list[str]], None] | None = None
        self.events = 0
        self._warned: set[str] = set()

    def __iter__(self) -> Iterator[DataRow]:
        table, header = self.table, self.header
        first, at = header.first_line, header.time[0]
        width = max(
            [len(header.names) if not self.needed else 0, *(index + 1 for index in (*header.time, *self.needed))]
        )
        named = max([width, *(index + 1 for index, name in enumerate(header.names) if name or not header.line)])
        self.events = 0
        above: deque[Ending] = deque(maxlen=ENDINGS)
        for line, cells in table:
            if line < first:
                continue
            stamp = cells[at] if at < len(cells) else ""
            if (not stamp[:1].isdigit() and self._is_remark(line, stamp, cells)) or self._is_event(cells):
                continue
            if table.cut and (
                line_is_cut(cells, above, header.names) or (len(cells) < width and line > first and self.needed)
            ):
                self.warn(line, "the last line is cut off, so it is left out")
                continue
            above.append((len(cells), cells[-1]))
            if len(cells) != width:
                if extra := "".join(cells[max(named, len(header.names)) :]):
                    if not self.needed and not re.search(r"\d", extra):  # an event, or else the next reading says so
                        continue
                    raise table.error(
                        line, "more cells than the header has; with decimal commas, separate by semicolons"
                    )
                if len(cells) < named and table.spaced and self.needed:
                    raise table.error(
                        line, "a cell is missing, and spaces do not show which; write NaN for a lost sample"
                    )
                if len(cells) < width and table.cut and line > first and len(cells) <= max(header.time) + 1:
                    continue
                cells += [""] * (width - len(cells))
            if self.screen:
                self.screen(cells)
            if header.calendar:
                stamp = header.calendar.stamp(cells)
            elif len(header.time) > 1:
                stamp = f"{stamp.removesuffix('T00:00:00')} {cells[header.time[1]]}"
            yield line, stamp, cells

    def warn(self, line: int, text: str) -> None:
        if text not in self._warned and len(self._warned) < MOST_WARNINGS:
            self._warned.add(text)
            log.warning("%s: line %d: %s", self.table.name, line, text)

    def _is_remark(self, line: int, stamp: str, cells: list[str]) -> bool:
        """A comment, the header again, or a line of words with no time on it."""
        if cells[0].startswith("#") or any(cells == row[: len(cells)] for row in self.header.above):
            return True
        if is_footer(cells) or not (DATE.search(stamp) or any(map(is_number, cells))):
            self.warn(line, f"{shown(next(filter(None, cells)))} is not a reading, so it is left out")
            return True
        return False

    def _is_event(self, cells: list[str]) -> bool:
        """A time, and words where the readings should be."""
        worded = False
        for index in self.needed:
            if cell := cells[index] if index < len(cells) else "":
                if cell[0] in "0123456789-" or is_number(cell):
                    return False
                worded = worded or bool(re.search(r"[^\W\d]{2}", cell) and not NO_VALUE.fullmatch(cell.lower()))
        self.events += worded
        return worded
