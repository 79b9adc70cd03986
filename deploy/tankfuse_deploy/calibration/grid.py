"""Resistance tables as makers print them: a grid with tens of degrees down the side, or numbers with no header."""

import logging
from collections.abc import Callable
from itertools import islice, pairwise

from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve
from tankfuse_deploy.calibration.platinum import believable
from tankfuse_host.errors import shown
from tankfuse_host.files.columns import MAX_ROWS
from tankfuse_host.files.headings import temperature_unit
from tankfuse_host.files.numbers import parse_number, to_celsius
from tankfuse_host.files.table import SAMPLE_LINES, Table

log = logging.getLogger("tankfuse")

Cell = tuple[float, float, int]  # temperature, ohms and line
Pairs = list[tuple[float, float]]
LEAST_ACROSS = 5
STEPS = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)  # degrees between a grid's columns


def read_grid(table: Table) -> list[Cell]:
    """The points under a header of evenly spaced degrees; nothing if the table is not of this kind."""
    steps: list[float] = []
    unit, points, unread = None, {}, []
    for count, (line, cells) in enumerate(table):
        numbers = [_number(cell) for cell in cells]
        across = [abs(number) for number in numbers[1:] if number is not None]
        if count >= (MAX_ROWS if steps else SAMPLE_LINES):
            if steps:
                raise table.error(line, f"more than {MAX_ROWS} rows")
            break
        if numbers[0] is None and _is_header(across):
            steps, unit = across, temperature_unit(cells[0]) or unit
        elif steps and numbers[0] is not None:
            ohms = numbers[1 : 1 + len(steps)]
            known = [(step, value) for step, value in zip(steps, ohms, strict=False) if value is not None]
            # Below zero most tables count downwards, and the resistances show whether this one does.
            side = -1 if known[1:] and (known[1][1] < known[0][1]) == (known[1][0] > known[0][0]) else 1
            for step, value, cell in zip(steps, ohms, cells[1:], strict=False):
                if value is not None:
                    points[round(to_celsius(numbers[0] + side * step, unit), 6)] = value, line
                elif cell.strip("-–— "):
                    raise table.error(line, f"{shown(cell)} is not a resistance")
        elif across:
            unread.append(line)
    if points:
        _say_unread(table, unread)
    return [(celsius, *points[celsius]) for celsius in sorted(points)]


def read_bare(table: Table, unit: str | None) -> list[Cell]:
    """The points of a table with no header, in the layout that puts most rows on a platinum curve, if any."""
    rows, unread = [], []
    for line, cells in islice(table, MAX_ROWS + 1):
        numbers = [_number(cell) for cell in cells if cell]
        if len(numbers) > 1 and None not in numbers:
            rows.append((line, [number or 0.0 for number in numbers]))
        elif any(number is not None for number in numbers):
            unread.append(line)
    if len(rows) > MAX_ROWS:
        raise table.error(rows[-1][0], f"more than {MAX_ROWS} rows")

    def is_platinum(pairs: Pairs) -> bool:
        return bool(pairs) and any(
            all(believable(rtd, to_celsius(t, unit), r) for t, r in pairs) for rtd in NOMINAL_OHMS
        )

    layouts: dict[str, Callable[[list[float]], Pairs]] = {
        "a temperature and then its resistance": lambda row: _pairs(row, 0),
        "a resistance and then its temperature": lambda row: _pairs(row, 1),
        "a temperature and then resistances in even steps from it": lambda row: _grid_row(row, unit),
    }
    fitting = {words: sum(is_platinum(layout(row)) for _, row in rows) for words, layout in layouts.items()}
    best = max(fitting, key=lambda words: fitting[words])
    if 2 * fitting[best] <= len(rows):
        return []
    log.warning("%s: by their values, its rows are taken as %s", table.name, best)
    _say_unread(table, unread + [line for line, row in rows if not layouts[best](row)])
    return sorted((t, ohms, line) for line, row in rows for t, ohms in layouts[best](row))


def _is_header(across: list[float]) -> bool:
    steps = {round(b - a, 6) for a, b in pairwise(across)}
    return len(across) >= LEAST_ACROSS and len(steps) == 1 and 0 not in steps and min(across) <= abs(min(steps))


def _pairs(row: list[float], temperature: int) -> Pairs:
    return [] if len(row) % 2 else list(zip(row[temperature::2], row[1 - temperature :: 2], strict=True))


def _grid_row(row: list[float], unit: str | None) -> Pairs:
    """The points in one row: the first is at the row's own temperature, and their spacing gives the step."""
    t, *ohms = row
    rtd = next((rtd for rtd in NOMINAL_OHMS if believable(rtd, to_celsius(t, unit), ohms[0])), None)
    if rtd is None:
        return []
    slope = Curve(NOMINAL_OHMS[rtd]).slope(to_celsius(t, unit)) * (to_celsius(1.0, unit) - to_celsius(0.0, unit))
    spacing = (ohms[-1] - ohms[0]) / max(len(ohms) - 1, 1) / slope
    step = min((side * step for step in STEPS for side in (1, -1)), key=lambda step: abs(step - spacing))
    return [(round(t + at * step, 6), value) for at, value in enumerate(ohms)]


def _say_unread(table: Table, lines: list[int]) -> None:
    if lines:
        listed = ", ".join(map(str, sorted(lines)[:12])) + ", …" * (len(lines) > 12)
        log.warning("%s: line %s: numbers in another layout than the rest, which are left out", table.name, listed)


def _number(cell: str) -> float | None:
    try:
        return parse_number(cell) if not temperature_unit(cell) else None
    except ValueError:
        return None
