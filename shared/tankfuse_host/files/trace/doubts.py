"""What the values of the chosen probes give reason to doubt, whatever their headings say."""

import re
from collections.abc import Iterator
from math import isfinite
from statistics import median

from tankfuse_core.probe.rtd import MAX_CELSIUS
from tankfuse_host.errors import BadInput, shown, some_of
from tankfuse_host.files.numbers import to_celsius
from tankfuse_host.files.table import Options
from tankfuse_host.files.trace.header import Unclear
from tankfuse_host.files.trace.series import Series

HOT_FOR_WHOLE = 150.0  # °C; whole numbers above this are more often tenths of a degree
FEWEST = 6  # values that can show a column to stand still
_SCALE = re.compile(
    r"(?i)(\bm)°[CF]|\b0[.,](0*1) ?(?:°|deg)|(?:[x×*]|1/|[CF] ?/) ?1(0+)\b|\b(deci|centi|milli)[- ]?(?:deg|°|cel)"
)


def doubts_of(probes: list[Series], options: Options, where: str, line: int) -> Iterator[str]:
    """Raises Unclear if a heading says that its whole numbers are fractions of a degree."""
    read = [series for series in probes if series.numbers]
    if options.scale is not None:
        if not (isfinite(options.scale) and options.scale):
            raise BadInput("--scale: give a number to multiply by, such as 0.1")
    elif whole := [s for s in read if not re.search(r"\d[.,]\d", "".join(s.cells))]:
        for series in whole:
            if scale := _scale_in(" ".join([series.heading, *series.notes])):
                cause = "is in fractions of a degree; give them with --scale, or --scale 1 if not"
                raise Unclear(f"{where}: {shown(series.heading)} {cause}", line, [{"scale": scale}])
        if large := [s for s in whole if _level(s) > HOT_FOR_WHOLE]:
            yield f"{_names(large)}: large whole numbers; if they are tenths of a degree, add --scale 0.1"
    if read and options.scale is None and all(_level(series) > MAX_CELSIUS for series in read):
        yield f"{_names(read)}: above {MAX_CELSIUS:g} °C, the most that a platinum probe reads, so taken for faults"
    still = [s for s in read if len(s.numbers) >= FEWEST and _is_still(s)]
    if still and len(still) < len(read) and options.columns is None:
        yield f"{_names(still)}: round values that hardly change; if that is a setpoint, leave it out with --columns"


def _level(series: Series) -> float:
    return to_celsius(median(series.numbers), series.unit)


def _is_still(series: Series) -> bool:
    values = set(series.numbers)
    return len(values) <= max(len(series.numbers) // 100, 1) and all(2 * value == int(2 * value) for value in values)


def _scale_in(heading: str) -> str | None:
    if not (match := _SCALE.search(heading)):
        return None
    prefix = "milli" if match[1] else (match[4] or "").lower()
    places = len(match[2] or match[3] or "") or ["deci", "centi", "milli"].index(prefix) + 1
    return f"{10.0**-places:g}"


def _names(some: list[Series]) -> str:
    return some_of([series.label for series in some])
