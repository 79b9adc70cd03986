"""Zhang 2020's compound Kalman smoothing filter. Its least-squares curve is `tankfuse calibrate fit`."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat

import numpy as np
import pywt

from tankfuse._methods.frame import Pair, figure, run_tanks, weighted_mean
from tankfuse._replay.layout import Figure, Layout, Step, TankLayout
from tankfuse_core.probe.rtd import CODE_VARIANCE, MAX_CELSIUS, MIN_CELSIUS
from tankfuse_host.files.trace import Values

WINDOW = 32  # samples; the paper's 30 s at one a second, rounded so that every level halves exactly
LEVELS = 2
FIRST_GUESS = 0.04  # °C², until there are details to measure
PROCESS_NOISE = 2e-5  # °C² a second; assumed
REACH = 8  # samples that the smoother averages on each side; assumed

Filtered = tuple[Step | None, Sequence[Pair | None]]


def wavelet_variance(samples: Sequence[float]) -> float:
    """Eq. 15, squared: the median absolute detail of all levels ÷ 0.6745."""
    usable = len(samples) // 2**LEVELS * 2**LEVELS
    if usable < 8:
        return FIRST_GUESS
    details = np.concatenate(pywt.wavedec(np.array(samples)[-usable:], "haar", level=LEVELS)[1:])
    return max(float(np.median(np.abs(details)) / 0.6745) ** 2, CODE_VARIANCE)


class Kalman:
    """Eq. 4-10 with F = H = 1. The noise is measured as it goes, unless it is `fixed`."""

    def __init__(self, fixed: float | None = None) -> None:
        self._fixed = fixed
        self._window: deque[float] = deque(maxlen=WINDOW)
        self._x, self._p = 0.0, 1e12

    def step(self, seconds: float, celsius: float | None) -> Pair | None:
        self._p += PROCESS_NOISE * seconds
        if celsius is None or not MIN_CELSIUS <= celsius <= MAX_CELSIUS:
            return None
        self._window.append(celsius)
        r = self._fixed or wavelet_variance(self._window)
        gain = self._p / (self._p + r)
        self._x, self._p = self._x + gain * (celsius - self._x), gain * r
        return self._x, self._p


def smoothed(filters: list[Kalman], steps: Iterable[Step]) -> Iterator[tuple[Step, list[Pair | None]]]:
    """Each row with its probes' smoothed estimates: the mean of the filter's over the rows around it."""
    padding: Filtered = (None, [None] * len(filters))
    filtered: Iterator[Filtered] = (
        (step, [f.step(step[0], v) for f, v in zip(filters, step[1], strict=True)]) for step in steps
    )
    window: deque[Filtered] = deque(repeat(padding, 2 * REACH), maxlen=2 * REACH + 1)
    for row in chain(filtered, repeat(padding, REACH)):
        window.append(row)
        step, centre = window[REACH]
        if step:
            around = [[pairs[at] for _, pairs in window] for at in range(len(filters))]
            means = [[pair[0] for pair in column if pair] for column in around]
            yield step, [pair and (sum(mean) / len(mean), pair[1]) for pair, mean in zip(centre, means, strict=True)]


def run(layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
    """The paper has one sensor. A tank here is the weighted mean of its probes."""
    current: list[Pair | None] = []

    def rows() -> Iterator[Step]:
        for step, pairs in smoothed([Kalman() for tank in layout.tanks for _ in tank.members], steps):
            current[:] = pairs
            yield step

    class CksfTank:
        def __init__(self, tank: TankLayout) -> None:
            self._columns = tank.columns

        def __call__(self, _seconds: float, _values: Values) -> tuple[list[Figure | None], Pair | None]:
            pairs = current[self._columns]
            return [pair and figure(pair) for pair in pairs], weighted_mean([p for p in pairs if p]) if any(
                pairs
            ) else None

    return run_tanks(layout, rows(), CksfTank, weighted_mean)
