"""Yang 2020 as published: a fading UKF at each probe, SOFE or batch fusion in each tank, SICI for the plant."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from tankfuse._methods import heat
from tankfuse._methods.frame import Pair, figure, run_tanks
from tankfuse._methods.heat import Array
from tankfuse._replay.layout import Figure, Layout, Step, TankLayout
from tankfuse_core.plant.sici import Sici
from tankfuse_core.probe.noise import HaarNoise
from tankfuse_core.tank.sofe import Sofe
from tankfuse_host.files.trace import Values

# The paper gives none of these three.
CHI_SQUARE = 6.635  # one degree of freedom, α = 0.01
THRESHOLD_BELOW = 1.0  # °C from the setpoint, or from the tank's last figure, down to ψ_th
XI = 0.05
WEIGHTS = np.array([1 / 3, 1 / 6, 1 / 6, 1 / 6, 1 / 6])  # eq. 12, with n + σ = 3


def _sigma_points(x: Array, p: Array) -> Array:
    root = np.linalg.cholesky(3.0 * p + 1e-18 * np.eye(2)).T
    return np.concatenate([x[None], x + root, x - root])


class MatrixUkf:
    """Eq. 8-29. Λ is the least that passes the chi-square test, and so falls on the measured state."""

    def __init__(self, celsius: float, variance: float, fading: bool = True) -> None:
        self.x, self.p = heat.first_state(celsius, variance)
        self._fading = fading

    def predict(self, seconds: float) -> None:
        points = _sigma_points(self.x, self.p) @ heat.transition(seconds).T
        self.x = WEIGHTS @ points
        self.p = (WEIGHTS * (points - self.x).T) @ (points - self.x) + heat.process_noise(seconds)

    def update(self, celsius: float, variance: float) -> None:
        excess = (celsius - self.x[0]) ** 2 / CHI_SQUARE - variance
        if self._fading and excess > self.p[0, 0]:
            self.p = heat.faded(self.p, np.array([excess / self.p[0, 0], 1.0]))
        points = _sigma_points(self.x, self.p)
        predicted = WEIGHTS @ points[:, 0]
        spread = points[:, 0] - predicted
        p_zz = WEIGHTS @ spread**2 + variance
        gain = (WEIGHTS * spread) @ (points - self.x) / p_zz
        self.x = self.x + gain * (celsius - predicted)
        self.p = self.p - p_zz * np.outer(gain, gain)

    @property
    def pair(self) -> Pair:
        return float(self.x[0]), float(self.p[0, 0])


def sofe(pairs: list[Pair], threshold: float) -> Pair:
    """Eq. 30-31, with ξ on the cold reading only."""
    fusion = Sofe()
    for celsius, variance in pairs:
        fusion.add(celsius, variance, XI if celsius < threshold else 1.0)
    return fusion.celsius, 1.0 / fusion.information


def batch_fusion(pairs: list[Pair]) -> Pair:
    """The general weighted batch, (HᵀR⁻¹H)⁻¹ HᵀR⁻¹z, by elimination on [R | H z].

    It is in plain Python, like SOFE, because at this size numpy would time only its own overhead.
    """
    count = len(pairs)
    rows = [[0.0] * count + [1.0, celsius] for celsius, _ in pairs]
    for at, pair in enumerate(pairs):
        rows[at][at] = pair[1]
    information = total = 0.0
    for at, pivot in enumerate(rows):
        weight = pivot[count] / pivot[at]
        information += weight * pivot[count]
        total += weight * pivot[-1]
        for below in range(at + 1, count):
            row, factor = rows[below], pivot[below] / pivot[at]
            for column in range(below, count + 2):  # R is symmetric, so its upper triangle is enough
                row[column] -= factor * pivot[column]
    return total / information, 1.0 / information


def sici(pairs: list[Pair]) -> Pair:
    """Eq. 32-35, with the θ of least variance."""
    fusion = Sici(minimum_variance=True)
    for celsius, variance in pairs:
        fusion.add(celsius, variance)
    return fusion.celsius, fusion.variance


class Cluster:
    """The paper takes each probe's noise as known. A trace does not say, so it is estimated."""

    def __init__(self, tank: TankLayout, sequential: bool) -> None:
        self._filters: list[MatrixUkf | None] = [None] * len(tank.members)
        self._noises = [HaarNoise() for _ in tank.members]
        self._setpoint, self._sequential = tank.setpoint, sequential
        self._last = -np.inf

    def __call__(self, seconds: float, values: Values) -> tuple[list[Figure | None], Pair | None]:
        threshold = (self._last if self._setpoint is None else self._setpoint) - THRESHOLD_BELOW
        found = [self._filter(at, seconds, value) for at, value in enumerate(values)]
        pairs = [pair for pair in found if pair]
        fused = (sofe(pairs, threshold) if self._sequential else batch_fusion(pairs)) if pairs else None
        self._last = fused[0] if fused else self._last
        return [p and figure(p, "cold" if self._sequential and p[0] < threshold else "ok") for p in found], fused

    def _filter(self, at: int, seconds: float, value: float | None) -> Pair | None:
        ukf = self._filters[at]
        if ukf:
            ukf.predict(seconds)
        if value is None:
            return None
        variance = self._noises[at].update(value)
        if ukf:
            ukf.update(value, variance)
        else:
            ukf = self._filters[at] = MatrixUkf(value, variance)
        return ukf.pair


def sofe_sici(layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
    return run_tanks(layout, steps, partial(Cluster, sequential=True), sici)


def batch(layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
    return run_tanks(layout, steps, partial(Cluster, sequential=False), batch_fusion)
