"""What the fits share: the uncertainty of a linear least-squares solution, and the search for mistyped points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from tankfuse_deploy.calibration.points import Point
from tankfuse_deploy.calibration.student import t_quantile

Array = NDArray[np.float64]

SPAN_FOR_SLOPE = 5.0  # °C; over less, noise moves a slope more than probes differ
PRIOR_SCATTER = 0.015  # °C; counts as one more residual, so that an exact fit is not taken for a perfect one
BLIND_SCATTER = 0.02  # °C; assumed when there are no more points than coefficients
LEAST_RANGE = 2.0  # °C either side of a single point
LEAST_SLIP = 0.15  # °C; a point nearer than this to the others' curve is never called a mistake
WORST_RESIDUAL = 0.5  # °C


@dataclass(frozen=True)
class Fitted:
    """What every fit gives beside its coefficients."""

    free: tuple[str, ...]
    points: list[Point]
    residuals: list[float]  # °C that the calibrated probe reads too high
    rejected: list[Point]
    low: float
    high: float
    uncertainty: float  # °C at k = 2, the largest in the range
    reference_uncertainty: float


class Solution(ABC):
    """The fit of `count` coefficients to one set of points. A subclass then sets `residuals`, in °C."""

    residuals: Array
    least_scatter = 0.0  # °C that a point is known to have, whatever the residuals say

    def __init__(self, points: list[Point], count: int) -> None:
        self.t, self.count = np.array([point.reference for point in points]), count
        self.solver = np.linalg.pinv(self.basis(self.t))
        self.freedom = len(points) - count

    @abstractmethod
    def basis(self, t: Array) -> Array:
        """The design matrix's row: a column for each free coefficient."""

    @abstractmethod
    def error(self, point: Point) -> float:
        """°C by which the fit reads too high."""

    @abstractmethod
    def held_variance(self, t: Array) -> Array:
        """The variance, in °C², from coefficients kept at standard values that this probe may not have."""

    def leverage(self, t: Array) -> Array:
        """The variance of the fit at `t`, in units of one point's."""
        return ((self.basis(t) @ self.solver) ** 2).sum(axis=1)

    def scatter(self) -> float:
        return float(np.sqrt((np.sum(self.residuals**2) + PRIOR_SCATTER**2) / (self.freedom + 1)))

    def valid_range(self) -> tuple[float, float]:
        low, high = float(self.t.min()), float(self.t.max())
        return (min(low, high - LEAST_RANGE), max(high, low + LEAST_RANGE)) if self.count == 1 else (low, high)

    def uncertainty(self, of_reference: float) -> float:
        """The largest uncertainty in the valid range, in °C at k = 2. That of few residuals is widened."""
        grid = np.linspace(*self.valid_range(), 41)
        widening = t_quantile(self.freedom + 1, 0.977) / 2.0 if self.freedom else BLIND_SCATTER / PRIOR_SCATTER
        variance = max(widening * self.scatter(), self.least_scatter) ** 2 * self.leverage(grid) + self.held_variance(
            grid
        )
        return 2.0 * float(np.sqrt(variance.max() + (of_reference / 2) ** 2))


Solve = Callable[[list[Point], int | None], Solution]  # with so many coefficients, or as many as the points support


def without_outliers(points: list[Point], deviation: Callable[[Point], float], solve: Solve) -> list[Point]:
    """Fit the points, leaving out mistyped ones. `deviation` is a point's error with no calibration at all."""
    kept = points
    if len(kept) > 2:  # gross slips first, since they would change which coefficients are freed
        errors, t = np.array([deviation(point) for point in kept]), np.array([point.reference for point in kept])
        near = np.abs(errors - np.median(errors)) <= 0.5 + 0.03 * np.abs(t - np.median(t))
        if 2 * near.sum() > len(kept):
            kept = [point for point, keep in zip(kept, near, strict=True) if keep]
    for _ in range(len(kept) // 3):
        slips = _outliers(kept, 1, solve) or _outliers(kept, 2, solve)
        if not slips:
            break
        kept = [point for point in kept if point not in slips]
    return kept


def left_out(points: list[Point], kept: list[Point]) -> list[Point]:
    return sorted(set(points) - set(kept), key=lambda point: point.line)


def disagreement(points: list[Point], shape: str) -> ValueError:
    lines = ", ".join(str(point.line) for point in points[:12])
    return ValueError(f"lines {lines} do not lie on one {shape}, and no single point is to blame; repeat them")


def _outliers(points: list[Point], count: int, solve: Solve) -> tuple[Point, ...]:
    """The `count` points whose removal leaves the best fit, if the rest clearly disown them."""
    whole = solve(points, None)
    if whole.freedom < 2 * count:
        return ()
    suspects = [points[index] for index in np.argsort(-np.abs(whole.residuals))[:10]]
    trials = [(out, solve([p for p in points if p not in out], whole.count)) for out in combinations(suspects, count)]
    out, rest = min(trials, key=lambda trial: float(np.sum(trial[1].residuals ** 2)))
    sigmas = min(t_quantile(rest.freedom + 1, 1 - 0.001 / len(points) ** count), 10.0)
    t = np.array([point.reference for point in out])
    limits = np.maximum(
        sigmas * rest.scatter() * np.sqrt(1 + rest.leverage(t)), LEAST_SLIP + 2 * np.sqrt(rest.held_variance(t))
    )
    return out if (np.abs([rest.error(point) for point in out]) > limits).all() else ()
