"""Calibration points, and the mistakes that people make with them."""

import re
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS, NOMINAL_OHMS, Curve
from tankfuse_deploy.calibration.grid import read_grid
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.columns import records
from tankfuse_host.files.numbers import to_celsius
from tankfuse_host.files.table import Options, Table

_NOT_A_POINT = (
    r"(?!.*\b(?:uncert\w*|"
    r"\w*unsicher\w*|u|dev\w*|abweich\w*|error|diff\w*|delta|tol\w*|corr\w*|ambient|room|slope|sensit\w*|d [rt]|dr"
    r"|dt)\b)"
)
_OHMS = r"\bk?(?:ohms?|ω)\b|resist|widerstand|weerstand|сопротивл|电阻|抵抗"
_TEMPERATURE = r"temp|^t\b|темп|温度|\b(?:deg ?)?[cfk]$"
_REFERENCE = r"\b(?:ref\w*|standard|normal|true|actual|bezug\w*|etalon|patron)\b|标准"
_READ = r"\b(?:measured|actual|ist\w*|gemessen\w*|dut|uut|prufling|mesure\w*)\b"
COLUMNS = {
    "time": "timestamp|date ?time",
    "ohms": f"{_NOT_A_POINT}(?=.*(?:{_READ})).*(?:{_OHMS}).*;{_NOT_A_POINT}.*(?:{_OHMS}).*;r|rt|r t",
    "reference": f"{_NOT_A_POINT}(?!.*(?:{_OHMS}))(?=.*(?:{_REFERENCE})).*(?:{_TEMPERATURE}).*;"
    f"ref|referenz|referencia;{_NOT_A_POINT}.*(?:{_TEMPERATURE}).*",
    "probe": r"(?:probe|sensor|serial|sonde|fuhler)(?: (?:id|no|nr|name|number))?|s n",
}
MAX_POINTS = 2000  # for one probe
BELIEVABLE = 5.0  # °C from the standard curve, with 1% of the temperature: far outside class C


@dataclass(frozen=True)
class Point:
    reference: float
    ohms: float
    line: int = 0
    time: str = ""


def read_points(path: Path, options: Options) -> dict[str, list[Point]]:
    table = Table(path, options)
    probes: dict[str, list[Point]] = {}
    if grid := read_grid(table):
        return {"probe": [Point(to_celsius(t, options.unit), ohms, line) for t, ohms, line in grid][:MAX_POINTS]}
    for record in records(table, COLUMNS, ("reference", "ohms")):
        reference, ohms = record.number("reference", options.unit), record.number("ohms")
        if reference is None or ohms is None:
            raise table.error(
                record.line,
                f"{'reference' if reference is None else 'ohms'} has no value; fill it in or remove the row",
            )
        if re.fullmatch(r"[1-4][.,]\d{3}", record.text("ohms")) and ohms < 10:
            raise table.error(
                record.line, f"ohms: {shown(record.text('ohms'))} is in kΩ or has a thousands mark; write plain ohms"
            )
        points = probes.setdefault(record.text("probe") or "probe", [])
        points.append(Point(reference, ohms, record.line, record.text("time")))
        if len(points) > MAX_POINTS:
            raise table.error(record.line, f"more than {MAX_POINTS} points for one probe; average them first")
    if not probes:
        raise BadInput(f"{path}: no points below the header")
    return probes


def deviation(rtd: str, reference: float, ohms: float) -> float:
    """Roughly what the probe reads too high on the standard curve, in °C. Infinite for nonsense."""
    if not MIN_CELSIUS <= reference <= MAX_CELSIUS:
        return float("inf")
    curve = Curve(NOMINAL_OHMS[rtd])
    return (ohms - curve.ohms(reference)) / curve.slope(reference)


def believable(rtd: str, reference: float, ohms: float) -> bool:
    return abs(deviation(rtd, reference, ohms)) <= BELIEVABLE + 0.01 * abs(reference)


def probe_type(where: str, points: list[Point], rtd: str | None) -> str:
    """The probe's type, if most points agree with it. Otherwise says what has gone wrong."""

    def fitting(pairs: list[tuple[float, float]]) -> str | None:
        return next((t for t in NOMINAL_OHMS if 2 * sum(believable(t, *pair) for pair in pairs) > len(pairs)), None)

    found = fitting([(p.reference, p.ohms) for p in points])
    if found and rtd in (None, found):
        return found
    if found:
        cause = f"the resistances are those of a {found}, not a {rtd}; use --rtd {found}"
    elif fitting([(p.ohms, p.reference) for p in points]):
        cause = "the reference and ohms columns are swapped; exchange their headings"
    elif fitting([(to_celsius(p.reference, "F"), p.ohms) for p in points]):
        cause = "the references are in °F (Fahrenheit), not °C; add --unit F"
    elif fitting([(to_celsius(p.reference, "K"), p.ohms) for p in points]):
        cause = "the references are in kelvin, not °C; add --unit K"
    else:
        typical = f"{median(p.ohms for p in points):g} Ω at {median(p.reference for p in points):g} °C"
        cause = f"{typical} is neither a pt100 nor a pt1000; check the points"
    raise BadInput(f"{where}: {cause} (from line {points[0].line})")
