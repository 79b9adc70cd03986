"""Settles what is where in a file: its table, its time, and which of its columns or tags are probes."""

import re
from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice, pairwise

from tankfuse_host.errors import some_of
from tankfuse_host.files.numbers import parse_number
from tankfuse_host.files.output import from_text
from tankfuse_host.files.table import ANY, Options, Table
from tankfuse_host.files.text import composed
from tankfuse_host.files.trace.cells import DATE, is_number, is_stamp, is_time_heading
from tankfuse_host.files.trace.choose import Choice, Column, Undecided, choose, named_series, numbered
from tankfuse_host.files.trace.companions import with_companions
from tankfuse_host.files.trace.doubts import doubts_of
from tankfuse_host.files.trace.extras import joined, listed
from tankfuse_host.files.trace.header import Header, Unclear, find_header
from tankfuse_host.files.trace.keys import hidden_key
from tankfuse_host.files.trace.quality import screen_for
from tankfuse_host.files.trace.rows import DataRow, Rows, first_rows
from tankfuse_host.files.trace.sections import LEAST_ROWS
from tankfuse_host.files.trace.series import SAMPLE, Series, pass_on_units
from tankfuse_host.files.trace.tags import Tags, long_shape
from tankfuse_host.files.trace.time_option import with_time, with_zone_from_time
from tankfuse_host.files.trace.widths import widened

Signals = Sequence[tuple[str, str]]


class Plan:
    """Raises Unclear or BadInput. `own_times` and `tags` are for a table in which each probe has its own times."""

    def __init__(self, table: Table, options: Options, signals: Signals = ()) -> None:
        self.name, self._table = table.name, table
        self.options, self._asked = options, options.columns
        self.rows = rows = self._find_rows()
        options, header, sample = self.options, rows.header, list(islice(rows, SAMPLE))
        if not sample:
            raise Unclear(f"{self.name}: no readings below the header", header.line, self._other_shapes())
        if not options.time and _is_no_time(header, [stamp for _, stamp, _ in sample]):
            raise self.no_time("nothing shows which column is the time", readable=True)
        names = [*header.names, *(extra.name for extra in rows.extras)]
        notes = [*header.notes, *(header.notes[extra.source] for extra in rows.extras)]
        taken_apart = {at for extra in rows.extras for at in (extra.source, extra.fraction or extra.source)}
        series = [
            Series(at + 1, at, composed(from_text(name)), list(notes[at]), cells=[r[2][at] for r in sample if r[2][at]])
            for at, name in enumerate(names)
            if at not in (*header.time, header.milliseconds, *taken_apart)
        ]
        for unused in [s for s in series if s.has_no_sensor()]:  # it may get a sensor further down
            later = (cells[unused.index] for _, _, cells in rows if cells[unused.index] not in ("", unused.cells[0]))
            series[series.index(unused)] = replace(unused, cells=[*islice(later, SAMPLE)] or unused.cells)
        key = named_series(self.name, series, "key", options.key) if options.key else None
        shape = None if options.wide else long_shape(series, sample, key)
        in_column = None if shape else pass_on_units(series)
        self._unit = options.unit or header.unit or in_column
        tags = Tags(rows, shape, series) if shape else None
        self.tags = tags if tags and not tags.lone else None
        every, where = self.tags.series if self.tags else series, f"{self.name}: line {header.top_line}"
        others = [Column(named_series(where, every, option, wanted), "", option) for option, wanted in signals]
        self.choice = self._choose([s for s in every if all(s is not other.series for other in others)])
        self.columns = self.choice.columns + others
        self.own_times = [] if self.tags or options.time else _own_times(self.columns, series, sample)
        rows.screen = None if self.tags else screen_for([column.series for column in self.columns], series)
        self.unaligned = bool(self.tags or self.own_times)
        rows.needed = () if self.unaligned else [column.series.index for column in self.choice.columns]
        self._warn_of_guesses()

    def no_time(self, cause: str, needs_start: bool = False, readable: bool = False) -> Unclear:
        """It offers a start; or else other columns that rise, to leave out bad rows, or to count the rows.

        `readable` says that the column taken for the time can be read, but is no time.
        """
        header, sample = self.header, first_rows(self._table, self.header)
        others = [at for at in range(len(sample[0]) if sample else 0) if at not in header.time[:1]][: len(header.names)]
        choices = [{"time": header.number(at)} for at in others if _rises(sample, at)][:2]
        choices += [{"skip_bad": "yes"}] * (not readable) + [{"time": "row:1s"}]
        if needs_start and not self.options.start:
            choices = [{"start": "2000-01-01T00:00:00Z"}]
        elif header.time and not (needs_start or readable):
            cause += f"; say how it is written, as in --time '{header.number(header.time[0])}:%d/%m/%y %H:%M'"
        line = header.top_line
        return Unclear(f"{self.name}: line {header.first_line}: {cause}", line, self._other_shapes() or choices)

    def as_options(self) -> dict[str, str]:
        """What was settled, as the options that say so."""
        header, options = self.header, self.options
        time = options.time or ("" if header.calendar else "+".join(map(header.number, header.time[:2])))
        columns = self._asked or ",".join(numbered([column.series for column in self.choice.columns]))
        return {"header_row": str(header.line), "time": time, "key": options.key or "", "columns": columns}

    def refuse_hidden_key(self, rows: Iterable[tuple[float, list[str]]], repeats: int) -> None:
        """Raises Unclear if a column shows why the times repeat or step back: the rows are of several probes."""
        if self.unaligned or self.options.wide:
            return
        if key := hidden_key([series for series, _ in self.choice.left_out], rows, repeats):
            cause = f"the same times come again for each value of {key.label}, so its rows may be of different probes"
            choices = [{"key": f"{key.mark}{key.number}"}, {"wide": "yes"}]
            raise Unclear(f"{self.name}: line {self.header.top_line}: {cause}", self.header.top_line, choices)

    def _other_shapes(self) -> list[dict[str, str]]:
        """If the times run along its header, or its readings are among words."""
        if sum(map(is_stamp, self.header.names[:8])) > 2:
            return [{"transpose": "yes"}]
        first = next(iter(first_rows(self._table, self.header)), [])
        return [{"separator": ANY}] * any(re.search(r"[^\W\d]\w*\W?[:=] ?-?\d+\.\d", cell) for cell in first)

    def _find_rows(self) -> Rows:
        table, options = self._table, self.options
        header, self.time_form = find_header(table, options.header_row), None
        sample = first_rows(table, header)
        header, warning = widened(table, header, sample, options.columns is not None)
        self.options = options = with_zone_from_time(options, header)
        if options.time:
            header, self.time_form = with_time(self.name, header, options.time)
        zone_warning = None
        if not isinstance(self.time_form, str):
            header, zone_warning = with_companions(header, sample, bool(options.timezone))
        extras = listed(header.names, sample)
        if options.columns:
            joins, wanted = joined(header.names, options.columns, len(header.names) + len(extras) + 1)
            extras, warning = extras + joins, None if joins else warning
            self.options = replace(options, columns=wanted)
        self.header = header
        rows = Rows(table, header, len(sample[0]) if sample else 0, extras, bool(options.skip_bad))
        for text in filter(None, (warning, zone_warning)):
            rows.warn(header.first_line, text)
        return rows

    def _choose(self, series: list[Series]) -> Choice:
        header, line = self.header, self.header.top_line
        where = f"{self.name}: line {line}" + ("" if header.line else ": no header")
        try:
            return choose(where, series, self.options.columns, self._unit)
        except Undecided as error:
            choices = [{"columns": ",".join(numbered(group))} for group in error.candidates]
            choices = choices or [{"time": "row:1s"}] * (not series and bool(header.time))
            raise Unclear(f"{where}: {error}", line, self._other_shapes() + choices) from None

    def _warn_of_guesses(self) -> None:
        header, warn = self.header, self.rows.warn
        if header.undated:
            count = len(header.undated)
            warn(header.undated[0], f"{count} rows before the first date have no time, so they are left out")
        others = [s for s in header.others if s.times >= LEAST_ROWS or s.first_line > header.first_line]
        if lines := [s.heading[0] for s in sorted(others, key=lambda s: -s.weight) if s.heading]:
            tables = f"other tables, at lines {some_of([*map(str, lines)])}, are" if lines[1:] else "another table is"
            warn(lines[0], f"{tables} left out; --header-row {lines[0]} chooses it")
        line, probes = header.top_line, [column.series for column in self.choice.columns]
        for doubt in doubts_of(probes, self.options, f"{self.name}: line {line}", line):
            warn(line, doubt)
        if self.tags and re.search(r"(?:^|,)\s*#?\d+(?:[-,=]|$)", self.options.columns or ""):
            warn(line, "it has a row for each tag, so --columns counts tags; to count the file's columns, add --wide")
        if rivals := self.choice.rivals:
            option = f"--columns {','.join(numbered(rivals))}"
            warn(line, f"{some_of([s.label for s in rivals])}: left out; if they are the probes, add {option}")
        if unlabelled := self.choice.unlabelled:
            names = some_of([s.label for s in unlabelled])
            warn(line, f"{names}: taken for temperatures by their values alone; if not, choose with --columns")


def _is_no_time(header: Header, stamps: list[str]) -> bool:
    """A column of numbers that nothing calls a time, and that goes up and down as a reading does."""
    if len(header.time) != 1 or is_time_heading(header.names[header.time[0]]) or not all(map(is_number, stamps)):
        return False
    steps = [b - a for a, b in pairwise(parse_number(stamp) or 0.0 for stamp in stamps)]
    return min(sum(step > 0 for step in steps), sum(step < 0 for step in steps)) > max(len(steps) // 8, 1)


def _year(stamp: str) -> int:
    """0 unless it is written in full."""
    return int(found[0]) if (found := re.search(r"\b\d{4}\b", stamp[:20])) else 0


def _rises(rows: list[list[str]], at: int) -> bool:
    cells = [row[at] for row in rows]
    numbers = [parse_number(cell) or 0.0 for cell in cells if is_number(cell)]
    counts = {b - a for a, b in pairwise(numbers)} == {1}
    rises = all(map(is_stamp, cells)) or (len(numbers) == len(cells) and numbers == sorted(numbers))
    return rises and len(set(cells)) > 1 and not counts


def _own_times(columns: list[Column], series: list[Series], sample: list[DataRow]) -> list[int | None]:
    """A trend's export has a time before each value. For each probe that column, or None for the table's first."""
    values = min((s.index for s in series if s.has_readings()), default=0)
    clocks = [
        s.index
        for s in series
        if s.index > values and s.no_values() == "another time" and any(DATE.search(cell) for cell in s.cells[:5])
        if 2 * len(set(s.cells)) > len(s.cells) and abs(_year(s.cells[0]) - _year(sample[0][1])) <= 1
    ]
    own = [[None, *clocks[: bisect(clocks, column.series.index)][-1:]][-1] for column in columns]
    return own if any(cells[at] != stamp for at in set(own) if at for _, stamp, cells in sample) else []
