"""The least-squares Callendar-Van Dusen fit, with its uncertainty. docs/calibration.md has the method."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tankfuse_core.probe.rtd import IEC_A, IEC_B, IEC_C, NOMINAL_OHMS, Curve, plausible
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
from tankfuse_deploy.calibration.platinum import believable, deviation
from tankfuse_deploy.calibration.points import Point

NAMES = ("R0", "A", "B", "C")
STANDARD = np.array([1.0, IEC_A, IEC_B, IEC_C])
SPREAD = np.array([0.0, 0.0025, 0.03, 0.3])  # relative sigma between probes; A's fills class B at 2 sigma
SPAN_FOR_B = 35.0  # °C; over less, noise moves the coefficient more than probes differ
COLD_FOR_C = -35.0  # °C; above this, C's whole effect is under 0.007 °C
CLASSES = {"AA": (0.1, 0.0017), "A": (0.15, 0.002), "B": (0.3, 0.005), "C": (0.6, 0.01)}  # °C, and °C per °C


@dataclass(frozen=True)
class Fit(Fitted):
    rtd: str
    curve: Curve
    tolerance_class: str


class CurveSolution(Solution):
    """A fitted curve, in ohms ÷ nominal. It is linear in R0 and in R0 times each free coefficient."""

    def __init__(self, rtd: str, points: list[Point], count: int | None = None) -> None:
        super().__init__(points, count or _supported(np.array([point.reference for point in points])))
        self.nominal = NOMINAL_OHMS[rtd]
        weights = self.solver @ (np.array([point.value for point in points]) / self.nominal)
        relative = np.ones(4)
        relative[1 : self.count] = weights[1:] / weights[0]
        self.curve = Curve(float(weights[0] * self.nominal), *(STANDARD * relative)[1:].tolist())
        self.residuals = np.array([self.error(point) for point in points])

    def basis(self, t: Array) -> Array:
        terms = _terms(t)
        return np.column_stack([terms[:, 0] + terms[:, self.count :].sum(axis=1), terms[:, 1 : self.count]])

    def error(self, point: Point) -> float:
        return (point.value - self.curve.ohms(point.reference)) / Curve(self.nominal).slope(point.reference)

    def held_variance(self, t: Array) -> Array:
        missed = _terms(t) - self.basis(t) @ self.solver @ _terms(self.t)
        return ((missed * SPREAD / IEC_A) ** 2).sum(axis=1)


def fit_curve(rtd: str, points: list[Point], reference_uncertainty: float) -> Fit:
    """Fit a Callendar-Van Dusen curve. Raises ValueError if the points do not describe a platinum probe."""
    kept = [point for point in points if believable(rtd, point.reference, point.value)]
    kept = without_outliers(kept, lambda p: deviation(rtd, p.reference, p.value), partial(CurveSolution, rtd))
    solution = CurveSolution(rtd, kept)
    while solution.count > 2 and not plausible(solution.curve, solution.nominal):
        solution = CurveSolution(rtd, kept, solution.count - 1)
    curve = solution.curve
    residuals = [curve.celsius(p.value) - p.reference for p in kept] if plausible(curve, solution.nominal) else []
    if not residuals or max(map(abs, residuals)) > WORST_RESIDUAL:
        raise disagreement(kept, "platinum curve")
    (low, high), uncertainty = solution.valid_range(), solution.uncertainty(reference_uncertainty)
    rejected, grade = left_out(points, kept), tolerance_class(rtd, curve, low, high)
    free = NAMES[: solution.count]
    return Fit(free, kept, residuals, rejected, low, high, uncertainty, reference_uncertainty, rtd, curve, grade)


def tolerance_class(rtd: str, curve: Curve, low: float, high: float) -> str:
    grid = np.linspace(low, high, 41)
    errors = np.abs([deviation(rtd, t, curve.ohms(t)) for t in grid])
    return next(
        (name for name, (fixed, slope) in CLASSES.items() if (errors <= fixed + slope * np.abs(grid)).all()), "none"
    )


def _terms(t: Array) -> Array:
    return STANDARD * np.column_stack([np.ones_like(t), t, t * t, np.where(t < 0, (t - 100) * t**3, 0.0)])


def _supported(t: Array) -> int:
    """How many of R0, A, B and C these temperatures can fix."""
    span = np.ptp(t)
    if span < SPAN_FOR_SLOPE:
        return 1
    if span < SPAN_FOR_B or not (np.minimum(t - t.min(), t.max() - t) > 0.1 * span).any():
        return 2
    distinct, last = 0, -np.inf
    for celsius in np.sort(t):  # repeats of one point count once, however finely a table steps
        if celsius - last > 2.0:
            distinct, last = distinct + 1, celsius
    return 4 if t.min() <= COLD_FOR_C and distinct >= 4 else 3
