"""Reads a trace in time order and in constant memory."""

import pickle
import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from math import inf
from pathlib import Path
from statistics import median
from typing import Any

from tankfuse_core.probe.one_wire import OneWireScreen
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.dates import settle_order
from tankfuse_host.files.numbers import parse_number
from tankfuse_host.files.output import from_text
from tankfuse_host.files.table import Options, Table
from tankfuse_host.files.text import composed
from tankfuse_host.files.times import TimeReader, iso
from tankfuse_host.files.trace.choose import Column, choose
from tankfuse_host.files.trace.cut import number_is_cut
from tankfuse_host.files.trace.header import DATE, find_header
from tankfuse_host.files.trace.quality import screen_for
from tankfuse_host.files.trace.rows import DataRow, Rows
from tankfuse_host.files.trace.series import SAMPLE, Series, pass_on_units
from tankfuse_host.files.trace.tags import Tags, long_shape

Values = list[float | None]
TraceRow = tuple[float, str, Values]  # seconds since 1970, the same in ISO 8601, and °C for each column
FAULT_CELSIUS = 988.79  # what an open probe reads, which every method takes for a fault
_CANONICAL = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?Z", re.ASCII)
SPACINGS = 1000  # that the usual period is judged from
TOGETHER = 0.5  # of the quickest tag's period: tags that come this close make one row
MOST_NAMED = 12
STILL_ROWS = 10  # at one time, which no row that was logged twice explains


class Trace:
    """Opening it reads the times through, to settle their order and see whether the rows need sorting."""

    def __init__(self, path: Path, options: Options | None = None) -> None:
        self.name = str(path)
        self.rows, self.period, self.first, self.last = 0, 5.0, inf, -inf
        self._options = options = options or Options()
        self._table = table = Table(path, options)
        self._header = header = find_header(table)
        self._rows = rows = Rows(table, header)
        sample = list(islice(rows, SAMPLE))
        if not sample:
            raise BadInput(f"{self.name}: no readings below the header")
        series = [
            Series(
                at + 1,
                at,
                composed(from_text(name)),
                list(header.notes[at]),
                cells=[row[2][at] for row in sample if row[2][at]],
            )
            for at, name in enumerate(header.names)
            if at not in header.time
        ]
        shape = long_shape(series, sample)
        if not shape:
            pass_on_units(series)
        tags = Tags(rows, shape, series) if shape else None
        self._tags = tags if tags and not tags.lone else None
        where = f"{self.name}: line {header.line or header.first_line}" + ("" if header.line else ": no header")
        self._choice = choose(
            where, self._tags.series if self._tags else series, options.columns, options.unit or header.unit
        )
        self.columns: list[Column] = self._choice.columns
        self._own_times = [] if self._tags else _own_times(self.columns, series, sample)
        rows.screen = None if self._tags else screen_for([column.series for column in self.columns], series)
        self._unaligned = bool(self._tags or self._own_times)
        rows.needed = () if self._unaligned else [column.series.index for column in self.columns]
        self._sorted, self._window, self._order_found = True, 0.0, ""
        self._survey()

    @property
    def tanks(self) -> dict[str, list[Column]]:
        tanks: dict[str, list[Column]] = {}
        for column in self.columns:
            tanks.setdefault(column.tank, []).append(column)
        return tanks

    def __iter__(self) -> Iterator[TraceRow]:
        screens = [OneWireScreen() for _ in self.columns]
        for seconds, stamp, values in self._in_time_order():
            for at, value in enumerate(values):
                if value is not None and not screens[at].believes(value):
                    values[at] = FAULT_CELSIUS
            yield seconds, stamp, values

    def check_cells(self) -> None:
        """Read it through, so that a bad cell shows now and not minutes into a slow run."""
        for _ in () if self._unaligned else self._wide_rows():
            pass

    def understood(self) -> list[str]:
        """What was made of the file, for a person to check."""
        units = {
            "°C" if c.series.unit == "C" else {"F": "°F", "K": "kelvin"}.get(c.series.unit or "", "°C, assumed")
            for c in self.columns
        }
        lines = [f"{self.name}: probes {_listed([c.source for c in self.columns])}; in {' and '.join(sorted(units))}"]
        if left_out := [f"{shown(s.heading or s.number, 30)} ({why})" for s, why in self._choice.left_out]:
            lines.append(f"  left out: {_listed(left_out)}")
        notes = [
            f"{self.rows} rows from {iso(self.first)} to {iso(self.last)}",
            self._order_found,
            self._times().zone_name,
        ]
        notes += [f"{self._rows.events} event rows left out"] * bool(self._rows.events)
        return [*lines, "  " + "; ".join(filter(None, notes))]

    def _times(self) -> TimeReader:
        return TimeReader(self._options, self._header.time_notes)

    def _survey(self) -> None:
        order, self._order_found, doubt = settle_order(
            self._table, self._options.date_order, ((line, stamp) for line, stamp, _ in self._rows)
        )
        if doubt:
            self._rows.warn(self._header.first_line, doubt)
        self._options = replace(self._options, date_order=order)
        if self._unaligned:
            self._window = TOGETHER * self._quickest_tag()
        last, spacings = -1.0, list[float]()
        for line, seconds in (
            ((0, row[0]) for row in self._long_rows()) if self._unaligned else (row[:2] for row in self._timed())
        ):
            if seconds < last and self._sorted:
                self._sorted = False
                hint = "; if the clocks went back, add --timezone" if 3000 < last - seconds <= 3600 else ""
                self._rows.warn(line, f"the time steps back, so the rows are put in time order{hint}")
            if self.rows and seconds != last and len(spacings) < SPACINGS:
                spacings.append(abs(seconds - last))
            self.rows, last, self.first, self.last = (
                self.rows + 1,
                seconds,
                min(self.first, seconds),
                max(self.last, seconds),
            )
        if not self.rows:
            raise BadInput(f"{self.name}: no readings below the header")
        if self.rows > STILL_ROWS and self.first == self.last:
            name = shown(self._header.names[self._header.time[0]] or self._header.time[0] + 1)
            raise self._table.error(self._header.first_line, f"column {name} is taken for the time, but never changes")
        self.period = median(spacings or [self.period])

    def _timed(self) -> Iterator[tuple[int, float, str, list[str]]]:
        times = self._times()
        for line, stamp, cells in self._rows:
            yield line, self._seconds(times, line, stamp), stamp, cells

    def _seconds(self, times: TimeReader, line: int, stamp: str) -> float:
        try:
            return times.parse(stamp)
        except ValueError as error:
            raise self._table.error(line, times.complaint(stamp, error)) from None

    def _in_time_order(self) -> Iterator[TraceRow]:
        if self._unaligned:
            return self._long_rows()
        return self._wide_rows() if self._sorted else _sorted(self._wide_rows())

    def _wide_rows(self) -> Iterator[TraceRow]:
        plan = [(column.series.index, column.series.unit) for column in self.columns]
        before: list[str] = []
        for line, seconds, stamp, cells in self._timed():
            if self._table.cut:
                self._empty_cut_number(line, cells, before)
            try:
                values = [parse_number(cells[index], unit) if cells[index] else None for index, unit in plan]
            except ValueError:
                raise self._bad_cell(line, cells) from None
            before = cells
            yield seconds, stamp if _CANONICAL.fullmatch(stamp) else iso(seconds), values

    def _empty_cut_number(self, line: int, cells: list[str], before: list[str]) -> None:
        end = max(column.series.index for column in self.columns)
        if before and len(cells) == end + 1 and number_is_cut(cells[end], before[end]):
            self._rows.warn(line, "the last number looks cut off, so it is left out")
            cells[end] = ""

    def _samples(self) -> Iterator[tuple[float, int, float | None]]:
        """Time, place among the columns, and °C, where each probe has times of its own."""
        return self._tagged_samples(self._tags) if self._tags else self._paired_samples()

    def _paired_samples(self) -> Iterator[tuple[float, int, float | None]]:
        clocks = [self._times() for _ in self.columns]
        before: list[str] = []
        for line, first, cells in self._rows:
            if self._table.cut:
                self._empty_cut_number(line, cells, before)
            before = cells
            for place, (column, at) in enumerate(zip(self.columns, self._own_times, strict=True)):
                if cell := cells[column.series.index]:
                    seconds = self._seconds(clocks[place], line, first if at is None else cells[at])
                    try:
                        yield seconds, place, parse_number(cell, column.series.unit)
                    except ValueError:
                        raise self._bad_cell(line, cells) from None

    def _tagged_samples(self, tags: Tags) -> Iterator[tuple[float, int, float | None]]:
        """Bad quality, or words, are a lost sample."""
        places: dict[tuple[str, ...], list[tuple[int, Series]]] = {}
        for place, column in enumerate(self.columns):
            places.setdefault(column.series.key, []).append((place, column.series))
        before = ""
        for _, seconds, _, cells in self._timed():
            for place, series in places.get(tags.key(cells), ()):
                cell, cut = cells[series.index], self._table.cut and not any(cells[series.index + 1 :])
                try:
                    sound = tags.is_good(cells) and not (cut and number_is_cut(cell, before))
                    yield seconds, place, parse_number(cell, tags.unit(cells) or series.unit) if sound else None
                except ValueError:
                    yield seconds, place, None
                before = cell

    def _quickest_tag(self) -> float:
        gaps: list[list[float]] = [[] for _ in self.columns]
        last: dict[int, float] = {}
        for seconds, place, _ in self._samples():
            if len(gaps[place]) < SPACINGS // 10 and (gap := abs(seconds - last.get(place, seconds))):
                gaps[place].append(gap)
            last[place] = seconds
        return min([median(some) for some in gaps if some], default=0.0)

    def _long_rows(self) -> Iterator[TraceRow]:
        start, row = 0.0, dict[int, float | None]()
        for seconds, place, celsius in _sorted(self._samples()):
            if row and seconds > start and (place in row or seconds - start >= self._window):
                yield start, iso(start), [row.get(at) for at in range(len(self.columns))]
                row.clear()
            start, row[place] = start if row else seconds, celsius
        if row:
            yield start, iso(start), [row.get(at) for at in range(len(self.columns))]

    def _bad_cell(self, line: int, cells: list[str]) -> BadInput:
        for column in self.columns:
            try:
                parse_number(cells[column.series.index])
            except ValueError:
                break
        cause = f"{shown(cells[column.series.index])} is not a temperature; leave the cell empty for a lost sample"
        return self._table.error(line, f"{column.source}: {cause}")


def _own_times(columns: list[Column], series: list[Series], sample: list[DataRow]) -> list[int | None]:
    """A trend's export has a time before each value. For each probe that column, or None for the table's first."""
    values = min((s.index for s in series if s.has_readings()), default=0)
    clocks = [
        s.index
        for s in series
        if s.index > values and s.no_values() == "another time" and any(DATE.search(cell) for cell in s.cells[:5])
        if 2 * len(set(s.cells)) > len(s.cells)
    ]
    own = [max((at for at in clocks if at < column.series.index), default=None) for column in columns]
    return own if any(cells[at] != stamp for at in set(own) if at for _, stamp, cells in sample) else []


def _sorted(rows: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    """By their first item, in a temporary file, so that it takes no memory."""
    with closing(sqlite3.connect("")) as db:
        try:
            db.execute("CREATE TABLE rows (seconds, row)")
            db.executemany("INSERT INTO rows VALUES (?, ?)", ((row[0], pickle.dumps(row)) for row in rows))
            yield from (pickle.loads(row) for (row,) in db.execute("SELECT row FROM rows ORDER BY seconds, rowid"))
        except sqlite3.Error as error:
            raise OSError(f"cannot sort the rows ({error}); free some space, or set TMPDIR") from None


def _listed(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else "")
