"""Small tables whose columns are found by name, such as calibration points."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from tankfuse_host.errors import BadInput, shown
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
            return parse_number(self.cells.get(column, ""), self.units.get(column) or unit)
        except ValueError:
            raise self.table.error(self.line, f"{column}: {shown(self.cells[column])} is not a number") from None


def records(table: Table, columns: dict[str, tuple[str, ...]], required: tuple[str, ...]) -> Iterator[Record]:
    """`columns` gives each column's other accepted headings."""
    known = {heading: name for name, others in columns.items() for heading in (name, *others)}
    rows = iter(table)
    for line, header in islice(rows, SAMPLE_LINES):  # noqa: B007
        names = [known.get(_plain(cell)) for cell in header]
        if set(required) <= set(names):
            break
    else:
        raise BadInput(f"{table.name}: no header row with the columns {' and '.join(required)}")
    for name in columns:
        if names.count(name) > 1:
            raise table.error(line, f"two columns are both {name}; remove or rename one")
    units = {name: split_unit(cell)[1] for name, cell in zip(names, header, strict=True) if name}
    for count, (line, cells) in enumerate(rows):
        named = {name: cell for name, cell in zip(names, cells, strict=False) if name}
        if count >= MAX_ROWS:
            raise table.error(line, f"more than {MAX_ROWS} rows")
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if is_footer(cells):
            log.warning("%s: line %d: %s is not a reading, so it is left out", table.name, line, shown(cells[0]))
        elif count == 0 and not any(re.search(r"\d", cell) for cell in cells):
            units |= {name: unit_of(cell) for name, cell in named.items() if unit_of(cell)}
        elif any(cells[len(header) :]):
            raise table.error(line, "more cells than the header has; with decimal commas, separate by semicolons")
        else:
            yield Record(table, line, named, units)


def _plain(heading: str) -> str:
    name = re.sub(r"[(\[][^()\[\]]*[)\]]$", "", split_unit(heading[:200])[0])
    return re.sub(r"[\s_#-]+", " ", name).strip().casefold()
