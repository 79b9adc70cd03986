"""Reads a trace in time order and in constant memory."""

import pickle
import re
import shlex
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from math import inf
from pathlib import Path
from statistics import median
from typing import Any

from tankfuse_core.probe.one_wire import NEAR, OneWireScreen
from tankfuse_host.errors import BadInput, shown, some_of
from tankfuse_host.files.dates import DayOrMonth, settle_order
from tankfuse_host.files.numbers import parse_number, parse_state, to_celsius
from tankfuse_host.files.table import Options, Table
from tankfuse_host.files.times import NeedsStart, TimeReader, iso
from tankfuse_host.files.trace.advice import as_flags, explained
from tankfuse_host.files.trace.choose import Column
from tankfuse_host.files.trace.cut import number_is_cut
from tankfuse_host.files.trace.header import Unclear
from tankfuse_host.files.trace.plan import Plan, Signals
from tankfuse_host.files.trace.series import Series
from tankfuse_host.files.trace.tags import Tags

Values = list[float | None]
TraceRow = tuple[float, str, Values]  # seconds since 1970, the same in ISO 8601, and °C for each column
FAULT_CELSIUS = 988.79  # what an open probe reads, which every method takes for a fault
_CANONICAL = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?Z", re.ASCII)
UNIT_WORDS = {"C": "°C", "F": "°F", "K": "kelvin"}
SPACINGS = 1000  # that the usual period is judged from
TOGETHER = 0.5  # of the quickest tag's period: tags that come this close make one row
STILL_ROWS = 10  # at one time, which no row that was logged twice explains


class Trace:
    """Opening it reads the times through, to settle their order and see whether the rows need sorting."""

    def __init__(
        self, path: Path, options: Options | None = None, name: str | None = None, signals: Signals = ()
    ) -> None:
        """Raises BadInput. `name` stands for the path in messages. `signals` are columns that are no probes, each
        as its option and what that says. Their values follow the probes' in each row.
        """
        options, self._signals = options or Options(), signals
        self._table = self._as_given = table = Table(path, options, name)
        self.name = table.name
        try:
            self._open(options)
        except Unclear as error:
            raise explained(error, table, options, self._attempt) from None
        self._rows.speak_up()

    def _attempt(self, options: Options) -> None:
        """Raises BadInput unless these options give readings, from most of the rows."""
        self._table = self._as_given.read_with(options)
        self._open(options)
        given = [any(value is not None for value in row[2]) for row in islice(self, SPACINGS)]
        if not any(given) or len(self._rows.skipped) > len(given):
            raise BadInput("too little is left")

    def _open(self, options: Options) -> None:
        self.rows, self.period, self.first, self.last = 0, 5.0, inf, -inf
        self._plan = plan = Plan(self._table, options, self._signals)
        self._options, self._rows = plan.options, plan.rows
        self.columns: list[Column] = plan.choice.columns
        self._number = parse_number if options.scale is None else partial(_scaled, options.scale)
        self._sorted, self._window, self._order_found = True, 0.0, ""
        self._survey()
        if self._clock.guessed:
            header, at = plan.header, plan.header.time[0]
            taken = f"the time is taken to be {header.column(at)}, in {self._clock.counted}"
            other = shlex.quote(f"{header.number(at)}:{self._clock.other_form}")
            plan.rows.warn(header.first_line, f"{taken}; if not, say what it is, as in --time {other}")

    @property
    def signals(self) -> list[Column]:
        return self._plan.columns[len(self.columns) :]

    @property
    def tanks(self) -> dict[str, list[Column]]:
        tanks: dict[str, list[Column]] = {}
        for column in self.columns:
            tanks.setdefault(column.tank, []).append(column)
        return tanks

    def __iter__(self) -> Iterator[TraceRow]:
        screens = [OneWireScreen() for _ in self.columns]
        rows = self._long_rows() if self._plan.unaligned else self._wide_rows()
        for seconds, stamp, values in rows if self._sorted else _sorted(rows):
            yield seconds, stamp, screened(screens, values)

    def check_cells(self) -> None:
        """Read it through, so that a bad cell shows now and not minutes into a slow run."""
        for _ in () if self._plan.unaligned else self._wide_rows():
            pass

    @property
    def warnings(self) -> list[str]:
        return [f"{self.name}: line {line}: {text}" for text, line in self._rows.warnings.items()]

    def understood(self) -> list[str]:
        """What was made of the file, for a person to check."""
        units = {UNIT_WORDS.get(column.series.unit or "", "°C, assumed") for column in self.columns}
        units = units - {"°C", "°C, assumed"} | {"°C, assumed for some"} if units >= {"°C", "°C, assumed"} else units
        lines = [f"{self.name}: probes {some_of([c.source for c in self.columns])}; in {' and '.join(sorted(units))}"]
        if left_out := [f"{s.label} ({why})" for s, why in self._plan.choice.left_out]:
            lines.append(f"  left out: {some_of(left_out)}")
        header = self._plan.header
        clock = " and ".join(map(header.column, header.time)) or "the count of rows"
        notes = [
            f"{self.rows} rows from {iso(self.first)} to {iso(self.last)}",
            f"time from {clock}" + (f", in {self._clock.counted}" if self._clock.counted else ""),
            self._order_found,
            self._clock.zone_name,
        ]
        if skipped := sorted(self._rows.skipped):
            notes.append(f"what cannot be read is left out, at line {some_of(list(map(str, skipped)))}")
        notes += [f"readings × {self._options.scale:g}"] if self._options.scale else []
        notes += [f"{self._rows.events} event rows left out"] * bool(self._rows.events)
        plan = self._plan.as_options() | {"date_order": self._options.date_order or ""}
        return [*lines, "  " + "; ".join(filter(None, notes)), f"  read as with {as_flags(plan)}"]

    def _times(self) -> TimeReader:
        self._clock = TimeReader(self._options, self._plan.header.time_notes, self._plan.time_form)
        return self._clock

    def _survey(self) -> None:
        patterned = isinstance(self._plan.time_form, str)
        stamps = [(0, "")] if patterned else ((line, stamp) for line, stamp, _ in self._rows)
        try:
            order, self._order_found, doubt = settle_order(self._table, self._options.date_order, stamps)
        except DayOrMonth as error:
            raise Unclear(str(error), self._plan.header.line, [{"date_order": "dmy"}, {"date_order": "mdy"}]) from None
        if doubt:
            self._rows.warn(self._plan.header.first_line, doubt)
        self._options = replace(self._options, date_order=order)
        if self._plan.unaligned:
            self._window = TOGETHER * self._quickest_tag()
        last, spacings, repeats = -1.0, list[float](), 0
        aligned = (row[:2] for row in self._timed())
        for line, seconds in ((0, row[0]) for row in self._long_rows()) if self._plan.unaligned else aligned:
            if seconds < last and self._sorted:
                self._sorted = False
                hint = "; if the clocks went back, add --timezone" if 3000 < last - seconds <= 3600 else ""
                self._rows.warn(line, f"the time steps back, so the rows are put in time order{hint}")
            repeats += seconds == last
            if self.rows and seconds != last and len(spacings) < SPACINGS:
                spacings.append(abs(seconds - last))
            self.rows, last = self.rows + 1, seconds
            self.first, self.last = min(self.first, seconds), max(self.last, seconds)
        if not self.rows:
            raise Unclear(f"{self.name}: no readings below the header", self._plan.header.line)
        if self.rows > STILL_ROWS and self.first == self.last:
            column = self._plan.header.column(self._plan.header.time[0])
            raise self._plan.no_time(f"{column} is taken for the time, but never changes", readable=True)
        if not self._sorted or 3 * repeats > self.rows:
            self._plan.refuse_hidden_key(((seconds, cells) for _, seconds, _, cells in self._timed()), repeats)
        if 2 * repeats >= self.rows > STILL_ROWS:
            advice = "if they are of different probes, or their time goes on in another column, the figures are wrong"
            self._rows.warn(self._plan.header.first_line, f"most rows have the time of the row before; {advice}")
        self.period = median(spacings or [self.period])

    def _timed(self) -> Iterator[tuple[int, float, str, list[str]]]:
        times = self._times()
        for line, stamp, cells in self._rows:
            if (seconds := self._seconds(times, line, stamp)) is not None:
                yield line, seconds, stamp, cells

    def _seconds(self, times: TimeReader, line: int, stamp: str) -> float | None:
        """None for a row that is left out."""
        try:
            return times.parse(stamp)
        except ValueError as error:
            if line > self._plan.header.first_line or (self._options.skip_bad and not isinstance(error, NeedsStart)):
                self._rows.refuse(line, times.complaint(stamp, error))
                return None
            raise self._plan.no_time(times.complaint(stamp, error), isinstance(error, NeedsStart)) from None

    def _wide_rows(self) -> Iterator[TraceRow]:
        plan, number = [(column.series.index, column.series.unit) for column in self.columns], self._number
        signals = self._plan.columns[len(plan) :]
        before: list[str] = []
        for line, seconds, stamp, cells in self._timed():
            if self._table.cut:
                self._empty_cut_number(line, cells, before)
            try:
                values = [number(cells[index], unit) if cells[index] else None for index, unit in plan]
            except ValueError:
                values = [self._reading(line, column, cells) for column in self.columns]
            before = cells
            values += [self._reading(line, column, cells) for column in signals]
            yield seconds, stamp if _CANONICAL.fullmatch(stamp) else iso(seconds), values

    def _empty_cut_number(self, line: int, cells: list[str], before: list[str]) -> None:
        end = max(column.series.index for column in self.columns)
        if before and len(cells) == end + 1 and number_is_cut(cells[end], before[end]):
            self._rows.warn(line, "the last number looks cut off, so it is left out")
            cells[end] = ""

    def _samples(self) -> Iterator[tuple[float, int, float | None]]:
        """Time, place among the columns, and °C, where each probe has times of its own."""
        return self._tagged_samples(self._plan.tags) if self._plan.tags else self._paired_samples()

    def _paired_samples(self) -> Iterator[tuple[float, int, float | None]]:
        clocks = [self._times() for _ in self._plan.columns][::-1]  # the last made speaks for the first column
        before: list[str] = []
        for line, first, cells in self._rows:
            if self._table.cut:
                self._empty_cut_number(line, cells, before)
            before = cells
            for place, (column, at) in enumerate(zip(self._plan.columns, self._plan.own_times, strict=True)):
                if cells[column.series.index]:
                    seconds = self._seconds(clocks[place], line, first if at is None else cells[at])
                    if seconds is not None:
                        yield seconds, place, self._reading(line, column, cells)

    def _tagged_samples(self, tags: Tags) -> Iterator[tuple[float, int, float | None]]:
        """Bad quality, or words, are a lost sample."""
        places: dict[tuple[str, ...], list[tuple[int, Series]]] = {}
        for place, column in enumerate(self._plan.columns):
            places.setdefault(column.series.key, []).append((place, column.series))
        before = ""
        for _, seconds, _, cells in self._timed():
            for place, series in places.get(tags.key(cells), ()):
                cell, cut = cells[series.index], self._table.cut and not any(cells[series.index + 1 :])
                try:
                    sound = tags.is_good(cells) and not (cut and number_is_cut(cell, before))
                    number = self._number if place < len(self.columns) else _signal
                    yield seconds, place, number(cell, tags.unit(cells) or series.unit) if sound else None
                except ValueError:
                    yield seconds, place, None
                before = cell

    def _quickest_tag(self) -> float:
        gaps: list[list[float]] = [[] for _ in self._plan.columns]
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
                yield start, iso(start), [row.get(at) for at in range(len(self._plan.columns))]
                row.clear()
            start, row[place] = start if row else seconds, celsius
        if row:
            yield start, iso(start), [row.get(at) for at in range(len(self._plan.columns))]

    def _reading(self, line: int, column: Column, cells: list[str]) -> float | None:
        try:
            cell = cells[column.series.index]
            return self._number(cell, column.series.unit) if column.tank else _signal(cell, column.series.stated_unit)
        except ValueError:
            what = f"{column.source}: {shown(cell)} is not a temperature"
            what = what if column.tank else f"--{column.name}: {shown(cell)} cannot be read"
            self._rows.refuse(line, f"{what}; empty the cell if it is a lost sample")
            return None


def _scaled(scale: float, cell: str, unit: str | None) -> float | None:
    number = parse_number(cell)
    return None if number is None else to_celsius(round(scale * number, 6), unit)


def _signal(cell: str, unit: str | None) -> float | None:
    return state if (state := parse_state(cell)) is not None else parse_number(cell.removesuffix("m").strip(), unit)


def screened(screens: list[OneWireScreen], values: Values) -> Values:
    """The same list, with a 1-Wire probe's codes made into faults."""
    for at, (screen, value) in enumerate(zip(screens, values, strict=False)):
        if value is not None and not screen.believes(value):
            borne_out = any(0 < abs((other or inf) - value) <= NEAR for other in values[: len(screens)])
            values[at] = value if borne_out else FAULT_CELSIUS
    return values


def _sorted(rows: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    """By their first item, in a temporary file, so that it takes no memory."""
    with closing(sqlite3.connect("")) as db:
        try:
            db.execute("CREATE TABLE rows (seconds, row)")
            db.executemany("INSERT INTO rows VALUES (?, ?)", ((row[0], pickle.dumps(row)) for row in rows))
            yield from (pickle.loads(row) for (row,) in db.execute("SELECT row FROM rows ORDER BY seconds, rowid"))
        except sqlite3.Error as error:
            raise OSError(f"cannot sort the rows ({error}); free some space, or set TMPDIR") from None
