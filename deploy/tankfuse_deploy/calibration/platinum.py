"""Whether points are those of a platinum probe, and the mistakes that people make with them."""

from statistics import median

from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS, NOMINAL_OHMS, Curve
from tankfuse_deploy.calibration.points import Point
from tankfuse_host.errors import BadInput
from tankfuse_host.files.numbers import to_celsius

BELIEVABLE = 5.0  # °C from the standard curve, with 1% of the temperature: far outside class C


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

    found = fitting([(p.reference, p.value) for p in points])
    if found and rtd in (None, found):
        return found
    if found:
        cause = f"the resistances are those of a {found}, not a {rtd}; use --rtd {found}"
    elif fitting([(p.value, p.reference) for p in points]):
        cause = "the reference and ohms columns are swapped; exchange their headings"
    elif fitting([(to_celsius(p.reference, "F"), p.value) for p in points]):
        cause = "the references are in °F (Fahrenheit), not °C; add --unit F"
    elif fitting([(to_celsius(p.reference, "K"), p.value) for p in points]):
        cause = "the references are in kelvin, not °C; add --unit K"
    else:
        typical = f"{median(p.value for p in points):g} Ω at {median(p.reference for p in points):g} °C"
        cause = f"{typical} is neither a pt100 nor a pt1000; check the points"
    raise BadInput(f"{where}: {cause} (from line {points[0].line})")
