"""The fit for a probe that gives a temperature: true = gain × reading + offset. docs/calibration.md has the method."""

from dataclasses import dataclass
from math import sqrt
from statistics import median

import numpy as np

from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_deploy.calibration.least_squares import (
    SPAN_FOR_SLOPE,
    WORST_RESIDUAL,
    Array,
    Fitted,
    Solution,
    disagreement,
    left_out,
    without_outliers,
)
from tankfuse_deploy.calibration.points import Point
from tankfuse_gateway.tanks.calibration_book import FURTHEST_GAIN
from tankfuse_host.files.numbers import to_celsius

GAIN_SPREAD = 0.006  # sigma between probes that are up to 1% off
STEPS = (0.1, 0.0625)  # °C, in which displays and DS18B20s count
BELIEVABLE = 10.0  # °C from the reference, with 2% of the temperature


@dataclass(frozen=True)
class LineFit(Fitted):
    gain: float
    offset: float
    rtd = None  # as in a Record of a probe that gives °C


class LineSolution(Solution):
    """A fitted line: the reading's error against the reference, which is the better known of the two."""

    def __init__(self, points: list[Point], count: int | None = None) -> None:
        references, readings = np.array([(point.reference, point.value) for point in points]).T
        super().__init__(points, count or (2 if np.ptp(references) >= SPAN_FOR_SLOPE else 1))
        self.at_zero, self.slope = [*(self.solver @ (readings - references)).tolist(), 0.0][:2]
        self.residuals = np.array([self.error(point) for point in points])
        step = next((step for step in STEPS if np.allclose(readings / step, np.round(readings / step), 0, 1e-6)), 0.0)
        self.least_scatter = step / sqrt(12)

    def basis(self, t: Array) -> Array:
        return np.column_stack([np.ones_like(t), t])[:, : self.count]

    def error(self, point: Point) -> float:
        return point.value - point.reference - self.at_zero - self.slope * point.reference

    def held_variance(self, t: Array) -> Array:
        return (GAIN_SPREAD * (t - self.t.mean()) * (self.count == 1)) ** 2


def fit_line(points: list[Point], reference_uncertainty: float) -> LineFit:
    """Fit a gain and offset. Raises ValueError if the points do not describe a working thermometer."""
    kept = [point for point in points if _believable(point.reference, point.value)]
    if 2 * len(kept) <= len(points):
        raise ValueError(f"{_mistake(points)} (from line {points[0].line})")
    kept = without_outliers(kept, lambda point: point.value - point.reference, LineSolution)
    solution = LineSolution(kept)
    if abs(solution.slope) > FURTHEST_GAIN / 2:
        raise ValueError(
            f"its reading moves {1 + solution.slope:.2f} °C for each degree of the reference; "
            "check the points, and the probe's scale or range"
        )
    gain = 1 / (1 + solution.slope)
    residuals = (gain * solution.residuals).tolist()
    if max(map(abs, residuals)) > WORST_RESIDUAL:
        raise disagreement(kept, "straight line")
    (low, high), uncertainty = solution.valid_range(), solution.uncertainty(reference_uncertainty)
    rejected, free = left_out(points, kept), ("offset", "gain")[: solution.count]
    offset = -gain * solution.at_zero
    return LineFit(free, kept, residuals, rejected, low, high, uncertainty, reference_uncertainty, gain, offset)


def _believable(reference: float, reading: float) -> bool:
    return MIN_CELSIUS <= reference <= MAX_CELSIUS and abs(reading - reference) <= BELIEVABLE + 0.02 * abs(reference)


def _mistake(points: list[Point]) -> str:
    for unit, words in (("F", "°F"), ("K", "kelvin")):
        for column, pairs in (
            ("reading", [(p.reference, to_celsius(p.value, unit)) for p in points]),
            ("reference", [(to_celsius(p.reference, unit), p.value) for p in points]),
        ):
            if 2 * sum(_believable(*pair) for pair in pairs) > len(pairs):
                return f'the {column}s are in {words}, not °C; head their column "{column} ({unit})"'
    typical = f"a reading of {median(p.value for p in points):g} at {median(p.reference for p in points):g} °C"
    return f'{typical} is too far off to calibrate; if these are resistances, head their column "ohms"'
