"""Small tables whose columns are found by name, such as calibration points."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.headings import outside_brackets, temperature_unit, words
from tankfuse_host.files.numbers import parse_number, split_unit, unit_of
from tankfuse_host.files.output import from_text
from tankfuse_host.files.table import SAMPLE_LINES, Table, is_footer

log = logging.getLogger("tankfuse")

MAX_ROWS = 100000


@dataclass(frozen=True)
class Record:
    table: Table
    line: int
    cells: dict[str, str]
    units: dict[str, str | None]

    def text(self, column: str) -> str:
        return from_text(self.cells.get(column, ""))

    def number(self, column: str, unit: str | None = None) -> float | None:
        try:
            number = parse_number(self.cells.get(column, ""), self.units.get(column) or unit)
            return number and number * (1000 if self.units.get(column) == "kΩ" else 1)
        except ValueError:
            raise self.table.error(self.line, f"{column}: {shown(self.cells[column])} is not a number") from None


def has_header(table: Table, columns: dict[str, str], required: tuple[str, ...]) -> bool:
    return any(set(required) <= set(_names(cells, columns)) for _, cells in islice(table, SAMPLE_LINES))


def records(table: Table, columns: dict[str, str], required: tuple[str, ...]) -> Iterator[Record]:
    """`columns` has a pattern for each, which a heading's words must match unless it is the column's own name."""
    rows = iter(table)
    for line, header in islice(rows, SAMPLE_LINES):  # noqa: B007
        names = _names(header, columns)
        if set(required) <= set(names):
            break
    else:
        raise BadInput(f"{table.name}: no header row with the columns {' and '.join(required)}")
    for name in columns:
        if names.count(name) > 1:
            both = " and ".join(shown(cell) for cell, its in zip(header, names, strict=True) if its == name)
            raise table.error(line, f"two columns are both {name}: {both}; call the right one {name}")
    units = {name: _unit_in(cell) for name, cell in zip(names, header, strict=True) if name}
    for count, (line, cells) in enumerate(rows):
        named = {name: cell for name, cell in zip(names, cells, strict=False) if name}
        if count >= MAX_ROWS:
            raise table.error(line, f"more than {MAX_ROWS} rows")
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if is_footer(cells):
            log.warning("%s: line %d: %s is not a reading, so it is left out", table.name, line, shown(cells[0]))
        elif count == 0 and not any(re.search(r"\d", cell) for cell in cells):
            units |= {name: unit for name, cell in named.items() if (unit := unit_of(cell) or _unit_in(cell))}
        elif any(cells[len(header) :]):
            raise table.error(line, "more cells than the header has; with decimal commas, separate by semicolons")
        else:
            yield Record(table, line, named, units)


def _names(header: list[str], columns: dict[str, str]) -> list[str | None]:
    """A pattern's alternatives, parted by semicolons, are tried in turn until one finds a column."""
    names: list[str | None] = [None] * len(header)
    plain = [words(outside_brackets(split_unit(cell[:200])[0])) for cell in header]
    whole = [words(cell) for cell in header]
    for name in columns:
        names = [name if text == name else found for text, found in zip(plain, names, strict=True)]
    for name, patterns in columns.items():
        for pattern in patterns.split(";") if name not in names else ():
            matches = [not its and text and re.fullmatch(pattern, text) for text, its in zip(whole, names, strict=True)]
            if any(matches):
                names = [name if match else found for match, found in zip(matches, names, strict=True)]
                break
    return names


def _unit_in(text: str) -> str | None:
    return "kΩ" if re.search(r"\bk ?(ω|ohms?)\b", words(text)) else temperature_unit(text) if len(text) > 1 else None
