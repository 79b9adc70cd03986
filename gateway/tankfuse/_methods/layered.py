"""Zhang 2019: an iterated EKF with multiple fading factors at each sensor, fused in three levels."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tankfuse._methods import heat
from tankfuse._methods.frame import Pair, figure, run_tanks, weighted_mean
from tankfuse._replay.layout import Figure, Layout, Step, TankLayout
from tankfuse_core.probe.noise import HaarNoise
from tankfuse_core.probe.rtd import CODE_VARIANCE, Curve
from tankfuse_host.files.trace import Values

FORGETTING = 0.9  # b; the paper allows 0.7 to 0.95
ITERATIONS = 3
CURVE = Curve(1000.0)  # the paper's PT1000 is the nonlinear measurement


class FadingMean:
    """The weighted fading memory of eq. 28-32."""

    def __init__(self) -> None:
        self.value = 0.0
        self._power = 1.0

    def add(self, sample: float) -> float:
        self._power *= FORGETTING
        self.value += (1 - FORGETTING) / (1 - self._power) * (sample - self.value)
        return self.value


class IteratedEkf:
    """Eq. 10-27, iterated in the Gauss-Newton form. One iteration and no fading is the plain EKF."""

    def __init__(self, celsius: float, variance: float, iterations: int = ITERATIONS, fading: bool = True) -> None:
        self.x, self.p = heat.first_state(celsius, variance)
        self._iterations, self._fading = iterations, fading
        self._innovations = FadingMean()

    def step(self, seconds: float, celsius: float | None, variance: float) -> None:
        f, q = heat.transition(seconds), heat.process_noise(seconds)
        prior, j = f @ self.x, f @ self.p @ f.T
        if celsius is None:
            self.x, self.p = prior, j + q
            return
        ohms, r = CURVE.ohms(celsius), variance * CURVE.slope(celsius) ** 2
        if self._fading:  # eq. 24-26: a factor for the measured state, and 1 for the other
            h = CURVE.slope(prior[0])
            c = self._innovations.add((ohms - CURVE.ohms(prior[0])) ** 2) - h * h * q[0, 0] - r
            j = heat.faded(j, np.array([max(1.0, c / (h * h * j[0, 0])), 1.0]))
        p, x = j + q, prior
        for _ in range(self._iterations):
            h = CURVE.slope(x[0])
            gain = p[:, 0] * h / (h * h * p[0, 0] + r)
            x = prior + gain * (ohms - CURVE.ohms(x[0]) - h * (prior[0] - x[0]))
        self.x, self.p = x, p - h * np.outer(gain, p[0])

    @property
    def pair(self) -> Pair:
        return float(self.x[0]), max(float(self.p[0, 0]), 1e-12)


def levels(count: int) -> dict[int, list[int]]:
    """Each fusing sensor's lower sensors, bottom level first.

    Of nine, 0-3 are level three, 4-7 level two and 8 level one. Each level-two sensor takes two
    neighbours on the ring below, so every level-three sensor is shared. Other counts split alike.
    """
    third = (count - 1) // 2
    second = range(third, count - 1)
    lower = {sensor: sorted({k % third, (k + 1) % third}) if third else [] for k, sensor in enumerate(second)}
    return lower | {count - 1: list(second)}


class Network:
    """After each step `local` holds each sensor's own estimate and `fused` each fusing sensor's result.

    The paper weights by each sensor's mean square deviation without saying from what. Here it is
    from the median of the sensors, in the same fading memory, so a damaged sensor loses its weight.
    """

    def __init__(self, count: int) -> None:
        self.local: list[Pair | None] = []
        self.fused: dict[int, Pair] = {}
        self._levels = levels(count)
        self._filters: dict[int, IteratedEkf] = {}
        self._deviations = [FadingMean() for _ in range(count)]

    def step(self, seconds: float, values: Values, variances: Sequence[float]) -> Pair | None:
        for at, value in enumerate(values):
            if at in self._filters:
                self._filters[at].step(seconds, value, variances[at])
            elif value is not None:
                self._filters[at] = IteratedEkf(value, variances[at])
        self.local = [None if value is None else self._filters[at].pair for at, value in enumerate(values)]
        reports = {at: pair for at, pair in enumerate(self.local) if pair}
        if not reports:
            return None
        centre = float(np.median([celsius for celsius, _ in reports.values()]))
        for at, (celsius, variance) in reports.items():
            reports[at] = celsius, variance + self._deviations[at].add((celsius - centre) ** 2)
        self.fused = {}
        for sensor, lower in self._levels.items():
            if group := [reports[at] for at in (sensor, *lower) if at in reports]:
                reports[sensor] = self.fused[sensor] = _fuse(group)
        return reports[len(values) - 1]


def _fuse(group: list[Pair]) -> Pair:
    """Eq. 33-42: update by each lower sensor in turn, then weight the stages by 1/σ²."""
    psi, pp = group[0]
    stages = [(psi, pp)]
    for celsius, variance in group[1:]:
        gain = pp / (pp + variance)
        psi, pp = psi + gain * (celsius - psi), pp - gain * pp
        stages.append((psi, pp))
    return weighted_mean(stages)[0], pp


class LayeredTank:
    def __init__(self, tank: TankLayout) -> None:
        self._network = Network(len(tank.members))
        self._noises = [HaarNoise() for _ in tank.members]

    def __call__(self, seconds: float, values: Values) -> tuple[list[Figure | None], Pair | None]:
        variances = [
            CODE_VARIANCE if v is None else noise.update(v) for noise, v in zip(self._noises, values, strict=True)
        ]
        fused = self._network.step(seconds, values, variances)
        return [pair and figure(pair) for pair in self._network.local], fused


def run(layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
    return run_tanks(layout, steps, LayeredTank, weighted_mean)
