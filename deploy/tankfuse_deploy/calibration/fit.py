"""The least-squares Callendar-Van Dusen fit, with its uncertainty. docs/calibration.md has the method."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from tankfuse_core.probe.rtd import IEC_A, IEC_B, IEC_C, NOMINAL_OHMS, Curve, plausible
from tankfuse_deploy.calibration.points import Point, believable, deviation
from tankfuse_deploy.calibration.student import t_quantile

Array = NDArray[np.float64]

NAMES = ("R0", "A", "B", "C")
STANDARD = np.array([1.0, IEC_A, IEC_B, IEC_C])
SPREAD = np.array([0.0, 0.0025, 0.03, 0.3])  # relative sigma between probes; A's fills class B at 2 sigma
SPAN_FOR_A, SPAN_FOR_B = 5.0, 35.0  # °C; over less, noise moves the coefficient more than probes differ
COLD_FOR_C = -35.0  # °C; above this, C's whole effect is under 0.007 °C
PRIOR_SCATTER = 0.015  # °C; counts as one more residual, so that an exact fit is not taken for a perfect one
BLIND_SCATTER = 0.02  # °C; assumed when there are no more points than coefficients
LEAST_RANGE = 2.0  # °C either side of a single point
LEAST_SLIP = 0.15  # °C; a point nearer than this to the others' curve is never called a mistake
WORST_RESIDUAL = 0.5  # °C
CLASSES = {"AA": (0.1, 0.0017), "A": (0.15, 0.002), "B": (0.3, 0.005), "C": (0.6, 0.01)}  # °C, and °C per °C


@dataclass(frozen=True)
class Fit:
    rtd: str
    curve: Curve
    free: tuple[str, ...]
    points: list[Point]
    residuals: list[float]  # °C that the fitted curve reads too high
    rejected: list[Point]
    low: float
    high: float
    uncertainty: float  # °C at k = 2, the largest in the range
    reference_uncertainty: float
    tolerance_class: str

    @property
    def max_error(self) -> float:
        return max(map(abs, self.residuals), default=0.0)


class Solution:
    """The fit of one set of points, in ohms ÷ nominal. Linear in R0 and in R0 times each free coefficient."""

    def __init__(self, rtd: str, points: list[Point], count: int | None = None) -> None:
        self.nominal = NOMINAL_OHMS[rtd]
        self.t = np.array([point.reference for point in points])
        self.count = count or _supported(self.t)
        self.design = self.basis(self.t)
        self.solver = np.linalg.pinv(self.design)
        weights = self.solver @ (np.array([point.ohms for point in points]) / self.nominal)
        relative = np.ones(4)
        relative[1 : self.count] = weights[1:] / weights[0]
        self.curve = Curve(float(weights[0] * self.nominal), *(STANDARD * relative)[1:].tolist())
        self.residuals = np.array([self.error(point) for point in points])
        self.freedom = len(points) - self.count

    def basis(self, t: Array) -> Array:
        terms = _terms(t)
        return np.column_stack([terms[:, 0] + terms[:, self.count :].sum(axis=1), terms[:, 1 : self.count]])

    def error(self, point: Point) -> float:
        return (point.ohms - self.curve.ohms(point.reference)) / Curve(self.nominal).slope(point.reference)

    def leverage(self, t: Array) -> Array:
        """The variance of the curve at `t`, in units of one point's."""
        return ((self.basis(t) @ self.solver) ** 2).sum(axis=1)

    def held_variance(self, t: Array) -> Array:
        """°C² from the coefficients that were kept at their standard values, which this probe may not have."""
        missed = _terms(t) - self.basis(t) @ self.solver @ _terms(self.t)
        return ((missed * SPREAD / IEC_A) ** 2).sum(axis=1)


def fit_curve(rtd: str, points: list[Point], reference_uncertainty: float) -> Fit:
    """Raises ValueError if the points do not describe a platinum probe."""
    kept = _without_slips(rtd, points)
    solution = Solution(rtd, kept)
    while solution.count > 2 and not plausible(solution.curve, solution.nominal):
        solution = Solution(rtd, kept, solution.count - 1)
    residuals = (
        [solution.curve.celsius(p.ohms) - p.reference for p in kept]
        if plausible(solution.curve, solution.nominal)
        else []
    )
    if not residuals or max(map(abs, residuals)) > WORST_RESIDUAL:
        lines = ", ".join(str(point.line) for point in kept[:12])
        raise ValueError(
            f"lines {lines} do not lie on one platinum curve, and no single point is to blame; repeat them"
        )

    low, high = float(solution.t.min()), float(solution.t.max())
    if solution.count == 1:
        low, high = min(low, high - LEAST_RANGE), max(high, low + LEAST_RANGE)
    grid = np.linspace(low, high, 41)
    freedom = solution.freedom + 1
    scatter = (np.sum(solution.residuals**2) + PRIOR_SCATTER**2) / freedom
    widening = (
        t_quantile(freedom, 0.977) / 2.0 if solution.freedom else BLIND_SCATTER / PRIOR_SCATTER
    )  # few residuals say little
    variance = (
        widening**2 * scatter * solution.leverage(grid)
        + solution.held_variance(grid)
        + (reference_uncertainty / 2) ** 2
    )
    grade = tolerance_class(rtd, solution.curve, low, high)
    rejected = [point for point in points if point not in kept]
    uncertainty = 2.0 * float(np.sqrt(variance.max()))
    free = NAMES[: solution.count]
    return Fit(
        rtd, solution.curve, free, kept, residuals, rejected, low, high, uncertainty, reference_uncertainty, grade
    )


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
    if span < SPAN_FOR_A:
        return 1
    if span < SPAN_FOR_B or not (np.minimum(t - t.min(), t.max() - t) > 0.1 * span).any():
        return 2
    distinct, last = 0, -np.inf
    for celsius in np.sort(t):  # repeats of one point count once, however finely a table steps
        if celsius - last > 2.0:
            distinct, last = distinct + 1, celsius
    return 4 if t.min() <= COLD_FOR_C and distinct >= 4 else 3


def _without_slips(rtd: str, points: list[Point]) -> list[Point]:
    kept = [point for point in points if believable(rtd, point.reference, point.ohms)]
    if len(kept) > 2:  # gross slips first, since they would change which coefficients are freed
        errors = np.array([deviation(rtd, point.reference, point.ohms) for point in kept])
        t = np.array([point.reference for point in kept])
        near = np.abs(errors - np.median(errors)) <= 0.5 + 0.03 * np.abs(t - np.median(t))
        if 2 * near.sum() > len(kept):
            kept = [point for point, keep in zip(kept, near, strict=True) if keep]
    for _ in range(len(kept) // 3):
        slips = _slips(rtd, kept, 1) or _slips(rtd, kept, 2)
        if not slips:
            break
        kept = [point for point in kept if point not in slips]
    return kept


def _slips(rtd: str, points: list[Point], count: int) -> tuple[Point, ...]:
    """The `count` points whose removal leaves the best fit, if the rest clearly disown them."""
    whole = Solution(rtd, points)
    if whole.freedom < 2 * count:
        return ()
    suspects = [points[index] for index in np.argsort(-np.abs(whole.residuals))[:10]]
    trials = [
        (out, Solution(rtd, [p for p in points if p not in out], whole.count)) for out in combinations(suspects, count)
    ]
    out, rest = min(trials, key=lambda trial: float(np.sum(trial[1].residuals ** 2)))
    scatter = np.sqrt((np.sum(rest.residuals**2) + PRIOR_SCATTER**2) / (rest.freedom + 1))
    sigmas = min(t_quantile(rest.freedom + 1, 1 - 0.001 / len(points) ** count), 10.0)
    t = np.array([point.reference for point in out])
    limits = np.maximum(
        sigmas * scatter * np.sqrt(1 + rest.leverage(t)), LEAST_SLIP + 2 * np.sqrt(rest.held_variance(t))
    )
    return out if (np.abs([rest.error(point) for point in out]) > limits).all() else ()
