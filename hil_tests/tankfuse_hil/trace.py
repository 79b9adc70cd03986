"""Reads a trace in time order and in constant memory, however it was saved."""

import logging
import pickle
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from statistics import median

from tankfuse_hil.trace_header import Column, find_header
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.numbers import parse_number
from tankfuse_host.files.table import Options, Table, is_footer
from tankfuse_host.files.times import AmbiguousDate, TimeReader, iso

log = logging.getLogger("tankfuse")

Values = list[float | None]
TraceRow = tuple[float, str, Values]  # seconds since 1970, the same in ISO 8601, and °C for each column
_CANONICAL = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?Z", re.ASCII)
SPACINGS = 1000  # that the usual period is judged from


class Trace:
    """Opening it reads the times once, to settle the day order and see whether it needs sorting."""

    def __init__(self, path: Path, options: Options | None = None) -> None:
        self._options = options or Options()
        self._table = Table(path, self._options)
        self._header = find_header(self._table, self._options.unit)
        self.name = str(path)
        self.columns: list[Column] = self._header.columns
        self.rows = 0
        self.period = 5.0
        self._sorted = True
        self._warned: set[str] = set()
        self._survey()

    @property
    def tanks(self) -> dict[str, list[Column]]:
        tanks: dict[str, list[Column]] = {}
        for column in self.columns:
            tanks.setdefault(column.tank, []).append(column)
        return tanks

    def __iter__(self) -> Iterator[TraceRow]:
        if self._sorted:
            yield from self._in_file_order()
            return
        with closing(sqlite3.connect("")) as db:  # a temporary file, so that sorting takes no memory
            db.execute("CREATE TABLE rows (seconds, row)")
            db.executemany(
                "INSERT INTO rows VALUES (?, ?)", ((row[0], pickle.dumps(row)) for row in self._in_file_order())
            )
            yield from (pickle.loads(row) for (row,) in db.execute("SELECT row FROM rows ORDER BY seconds, rowid"))

    def check_cells(self) -> None:
        """Read it through, so that a bad cell shows now and not minutes into a slow run."""
        for _ in self._in_file_order():
            pass

    def _survey(self) -> None:
        times = TimeReader(self._options)
        doubt, last = None, -1.0
        spacings: list[float] = []
        for line, stamp, _ in self._data(times):
            try:
                seconds = times.parse(stamp)
            except AmbiguousDate:
                doubt = doubt or self._table.error(line, times.complaint(stamp, True))
                continue
            except ValueError:
                raise self._table.error(line, times.complaint(stamp, False)) from None
            if seconds < last and self._sorted and not doubt:
                self._sorted = False
                hint = "; if the clocks went back, add --timezone" if 3000 < last - seconds <= 3600 else ""
                self._warn(line, f"the time steps back, so the rows are put in time order{hint}")
            if self.rows and seconds != last and len(spacings) < SPACINGS:
                spacings.append(abs(seconds - last))
            self.rows, last = self.rows + 1, seconds
        if doubt and times.order is None:
            raise doubt
        self._options = replace(self._options, date_order=times.order)
        if doubt:
            self.rows = 0
            self._survey()
        elif not self.rows:
            raise BadInput(f"{self.name}: no readings below the header")
        elif spacings:
            self.period = median(spacings)

    def _data(self, times: TimeReader) -> Iterator[tuple[int, str, list[str]]]:
        table, header = self._table, self._header
        first, width, at = header.first_line, header.width, header.time[0]
        for line, cells in table:
            if line < first:
                continue
            if len(cells) != width:
                if any(cells[width:]):
                    raise table.error(
                        line, "more cells than the header has; with decimal commas, separate by semicolons"
                    )
                if len(cells) < width and table.cut and line > first and cells[0][:1].isdigit():
                    self._warn(line, "the last line is cut off, so it is left out")
                    continue
                if len(cells) < width and table.spaced and cells[0][:1].isdigit():
                    raise table.error(
                        line, "a cell is missing, and spaces do not show which; write NaN for a lost sample"
                    )
                cells += [""] * (width - len(cells))
            stamp = cells[at]
            if not stamp[:1].isdigit() and self._is_remark(line, cells):
                continue
            if len(header.time) > 1:
                stamp = f"{stamp.removesuffix('T00:00:00')} {cells[header.time[1]]}"
            yield line, stamp, cells

    def _is_remark(self, line: int, cells: list[str]) -> bool:
        """A comment, the header again, or a line of words with no reading on it."""
        if cells[0].startswith("#") or cells == self._header.cells[: len(cells)]:
            return True
        if is_footer(cells):
            self._warn(line, f"{shown(cells[0])} is not a reading, so it is left out")
            return True
        return False

    def _in_file_order(self) -> Iterator[TraceRow]:
        times = TimeReader(self._options)
        plan = [(column.index, column.unit) for column in self.columns]
        before: list[str] = []
        for line, stamp, cells in self._data(times):
            seconds = times.parse(stamp)
            if self._table.cut and before and _is_cut(cells[self._header.width - 1], before[self._header.width - 1]):
                self._warn(line, "the last number looks cut off, so it is left out")
                cells[self._header.width - 1] = ""
            try:
                values = [parse_number(cells[index], unit) if cells[index] else None for index, unit in plan]
            except ValueError:
                raise self._bad_cell(line, cells) from None
            before = cells
            yield seconds, stamp if _CANONICAL.fullmatch(stamp) else iso(seconds), values

    def _bad_cell(self, line: int, cells: list[str]) -> BadInput:
        for column in self.columns:
            try:
                parse_number(cells[column.index])
            except ValueError:
                break
        cause = f"{shown(cells[column.index])} is not a temperature; leave the cell empty for a lost sample"
        return self._table.error(line, f"{column.source}: {cause}")

    def _warn(self, line: int, text: str) -> None:
        if text not in self._warned and len(self._warned) < 10:
            self._warned.add(text)
            log.warning("%s: line %d: %s", self.name, line, text)


def _is_cut(cell: str, above: str) -> bool:
    """Whether the last cell of a file with no final line end has lost digits that matter."""
    if not re.fullmatch(r"-?\d*[.,]?", cell) or not cell or not re.fullmatch(r"-?\d+([.,]\d+)?", above):
        return False
    return not cell[-1].isdigit() or len(cell) < len(re.split("[.,]", above)[0]) or bool(re.search(r"[.,]\d\d", above))
