"""Reads and writes files of calibration points."""

import csv
import logging
import re
from itertools import islice
from math import ceil
from pathlib import Path

from tankfuse_deploy.calibration.grid import read_bare, read_grid
from tankfuse_deploy.calibration.points import Point
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.columns import Record, has_header, records
from tankfuse_host.files.numbers import to_celsius
from tankfuse_host.files.output import as_text, replacing
from tankfuse_host.files.table import SAMPLE_LINES, Options, Table

log = logging.getLogger("tankfuse")

_NOT_A_POINT = (
    r"(?!.*\b(?:uncert\w*|"
    r"\w*unsicher\w*|u|dev\w*|abweich\w*|error|diff\w*|delta|tol\w*|corr\w*|ambient|room|slope|sensit\w*|d [rt]|dr"
    r"|dt)\b)"
)
_OHMS = r"\bk?(?:ohms?|ω)\b|resist|widerstand|weerstand|сопротивл|电阻|抵抗"
_TEMPERATURE = r"temp|^t\b|темп|温度|\b(?:deg ?)?[cfk]$"
_REFERENCE = r"\b(?:ref\w*|standard|normal|true|actual|bezug\w*|etalon|patron)\b|标准"
_READ = r"\b(?:measured|actual|ist\w*|gemessen\w*|dut|uut|prufling|mesure\w*)\b"
OHMS_COLUMNS = {
    "time": "timestamp|date ?time",
    "date": "datum",
    "ohms": f"{_NOT_A_POINT}(?=.*(?:{_READ})).*(?:{_OHMS}).*;{_NOT_A_POINT}.*(?:{_OHMS}).*;r|rt|r t",
    "reference": f"{_NOT_A_POINT}(?!.*(?:{_OHMS}))(?=.*(?:{_REFERENCE})).*(?:{_TEMPERATURE}).*;"
    f"ref|referenz|referencia;{_NOT_A_POINT}.*(?:{_TEMPERATURE}).*",
    "probe": r"(?:probe|sensor|serial|sonde|fuhler)(?: (?:id|no|nr|name|number))?|s n",
    "serial": "serial (?:no|nr|number)|s n",
    "shown": "shown",
}
_INDICATED = r"\b(?:readings?|indicat\w*|measured|display\w*|anzeige\w*|ist\w*|gemessen\w*|dut|uut|prufling|as found)\b"
READING_COLUMNS = {"reading": f"{_NOT_A_POINT}(?!.*(?:{_OHMS}|{_REFERENCE})).*(?:{_INDICATED}).*"} | {
    name: pattern for name, pattern in OHMS_COLUMNS.items() if name != "ohms"
}
READING_COLUMNS["reference"] += f";{_NOT_A_POINT}.*(?:{_REFERENCE}|\\bsoll\\w*).*"
# The first whose header is found is used. `run` writes the first, for boards and other probes together.
LAYOUTS = ((OHMS_COLUMNS | {"reading": "reading"}, "ohms"), (OHMS_COLUMNS, "ohms"), (READING_COLUMNS, "reading"))
UNNAMED = "probe"
RESUME_DAYS = 14  # older points are last time's calibration, not this one's
MAX_POINTS = 2000  # for one probe


def read_points(path: Path, options: Options) -> dict[str, list[Point]]:
    table = Table(path, options)
    cells = read_grid(table)
    layout = next(((cols, value) for cols, value in LAYOUTS if has_header(table, cols, ("reference", value))), None)
    if cells or ((layout is None or _is_in_blocks(table)) and (cells := read_bare(table, options.unit))):
        probes = {UNNAMED: [Point(to_celsius(t, options.unit), ohms, line) for t, ohms, line in cells]}
    elif layout is None:
        wanted = "reference and ohms, or reference and reading"
        raise BadInput(f"{path}: no header row with the columns {wanted}; give them those headings")
    else:
        probes = {}
        for record in records(table, layout[0], ("reference", layout[1])):
            name = record.text("probe") or record.text("serial") or UNNAMED
            points = probes.setdefault(name, [])
            points.append(point := _point(record, options.unit))
            if point.is_reading != points[0].is_reading:
                raise table.error(record.line, f"{shown(name)} has both ohms and readings; give one kind for a probe")
    if not probes:
        raise BadInput(f"{path}: no points below the header")
    return {name: _thinned(path, points) for name, points in _one_spelling(path, probes).items()}


def write_points(path: Path, probes: dict[str, list[Point]]) -> None:
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["probe", "reference", "ohms", "time", "reading", "shown", "serial"])
        for name, points in probes.items():
            for point in points:
                ohms, reading = ("", f"{point.value:.4f}") if point.is_reading else (f"{point.value:.5f}", "")
                seen = "" if point.shown is None else f"{point.shown:.4f}"
                writer.writerow(
                    [as_text(name), f"{point.reference:.4f}", ohms, point.time, reading, seen, as_text(point.serial)]
                )


def _is_in_blocks(table: Table) -> bool:
    """Whether a header repeats itself, over lists that stand side by side."""
    rows = (cells for _, cells in islice(table, SAMPLE_LINES) if not any(re.match(r"[-+]?\d", cell) for cell in cells))
    headers = ([cell for cell in cells if cell] for cells in rows)
    return any(
        cells == cells[:size] * (len(cells) // size) for cells in headers for size in range(2, len(cells) // 2 + 1)
    )


def _point(record: Record, unit: str | None) -> Point:
    reference, ohms = record.number("reference", unit), record.number("ohms")
    value = record.number("reading", unit) if ohms is None else ohms
    if reference is None or value is None:
        lacking = "reference" if reference is None else "ohms" if "ohms" in record.units else "reading"
        raise record.table.error(record.line, f"{lacking} has no value; fill it in or remove the row")
    if ohms is not None and ohms < 10 and re.fullmatch(r"[1-4][.,]\d{3}", record.text("ohms")):
        cause = f"ohms: {shown(record.text('ohms'))} is in kΩ or has a thousands mark; write plain ohms"
        raise record.table.error(record.line, cause)
    seen, when = record.number("shown", unit), f"{record.text('date')} {record.text('time')}".strip()
    return Point(reference, value, record.line, when, ohms is None, seen, record.text("serial"))


def _one_spelling(path: Path, probes: dict[str, list[Point]]) -> dict[str, list[Point]]:
    """Names that differ only in case or spacing are one probe, unless both were read at the same temperature."""
    merged: dict[str, list[Point]] = {}
    usual: dict[str, str] = {}
    for name, points in sorted(probes.items(), key=lambda item: -len(item[1])):
        first = usual.setdefault("".join(name.casefold().split()), name)
        if first != name:
            kinds = {point.is_reading for point in merged[first] + points}
            apart = len(kinds) > 1 or {p.reference for p in merged[first]} >= {p.reference for p in points}
            taken = "as another probe than" if apart else "to be"
            log.warning("%s: line %d: %s is taken %s %s", path, points[0].line, shown(name), taken, shown(first))
            if not apart:
                merged[first] = sorted(merged[first] + points, key=lambda point: point.line)
                continue
        merged[name] = points
    return {name: merged[name] for name in probes if name in merged}


def _thinned(path: Path, points: list[Point]) -> list[Point]:
    if (stride := ceil(len(points) / MAX_POINTS)) == 1:
        return points
    log.warning(
        "%s: %d points are more than %d, so one in %d is used, over their whole range",
        path,
        len(points),
        MAX_POINTS,
        stride,
    )
    ordered = sorted(points, key=lambda point: point.reference)
    return [*ordered[:-1:stride], ordered[-1]]
