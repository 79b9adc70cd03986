"""A resistance table as makers print it: tens of degrees down the side, and units along the top."""

from itertools import islice, pairwise

from tankfuse_host.errors import shown
from tankfuse_host.files.headings import temperature_unit
from tankfuse_host.files.numbers import parse_number, to_celsius
from tankfuse_host.files.table import SAMPLE_LINES, Table

MOST_ROWS = 200


def read_grid(table: Table) -> list[tuple[float, float, int]]:
    """Temperature, ohms and line; nothing if the table is not of this kind."""
    steps: list[float] = []
    unit, points = None, {}
    for count, (line, cells) in enumerate(islice(table, SAMPLE_LINES + MOST_ROWS)):
        numbers = [_number(cell) for cell in cells]
        across = [abs(number) for number in numbers[1:] if number is not None]
        if numbers[0] is None and len(across) >= 5 and not across[0] and len({b - a for a, b in pairwise(across)}) == 1:
            steps, unit = across, temperature_unit(cells[0]) or unit
        elif steps and numbers[0] is not None:
            ohms = numbers[1 : 1 + len(steps)]
            known = [value for value in ohms if value is not None]
            side = -1 if known[1:] and known[1] < known[0] else 1  # below zero, most tables count downwards
            for step, value, cell in zip(steps, ohms, cells[1:], strict=False):
                if value is not None:
                    points[to_celsius(numbers[0] + side * step, unit)] = value, line
                elif cell.strip("-–— "):
                    raise table.error(line, f"{shown(cell)} is not a resistance")
        elif not steps and count >= SAMPLE_LINES:
            break
    return [(celsius, *points[celsius]) for celsius in sorted(points)]


def _number(cell: str) -> float | None:
    try:
        return parse_number(cell) if not temperature_unit(cell) else None
    except ValueError:
        return None
