"""Song 2017: a Lainiotis filter at each sensor, and fast covariance intersection above."""

from collections.abc import Iterable, Iterator

import numpy as np

from tankfuse._methods import heat
from tankfuse._methods.frame import Pair, figure, run_tanks
from tankfuse._methods.heat import Array
from tankfuse._replay.layout import Figure, Layout, Step, TankLayout
from tankfuse_core.probe.noise import HaarNoise
from tankfuse_host.files.trace import Values

PRIOR_WORKING = 2 / 3
FLOOR = 1e-6  # or a model's probability locks at 0, and a sensor can never change its mind

State = tuple[Array, Array]


class Lainiotis:
    """Eq. 10-13: one Kalman filter for a sensor that measures the first state (θ = 1), and one for a
    sensor that gives only noise (θ = 0), weighted by their probabilities.
    """

    def __init__(self, x: Array, p: Array) -> None:
        self.working = PRIOR_WORKING
        self._on, self._off = (x, p), (x, p)

    def predict(self, f: Array, q: Array) -> None:
        self._on, self._off = ((f @ x, f @ p @ f.T + q) for x, p in (self._on, self._off))

    def update(self, y: float, variance: float) -> None:
        x, p = self._on
        s, error = p[0, 0] + variance, y - x[0]
        self._on = x + p[0] / s * error, p - np.outer(p[0], p[0]) / s
        prior = min(max(self.working, FLOOR), 1 - FLOOR)
        odds = np.log(prior / (1 - prior)) + 0.5 * (y * y / variance - error * error / s + np.log(variance / s))
        self.working = float(0.5 + 0.5 * np.tanh(odds / 2))

    def state(self, plain: bool = False) -> State:
        """`plain` gives the ordinary Kalman filter, which takes the sensor to be working."""
        w = 1.0 if plain else self.working
        return w * self._on[0] + (1 - w) * self._off[0], w * self._on[1] + (1 - w) * self._off[1]


def fast_intersection(states: list[State]) -> State:
    """Eq. 3-5 and 7-9. Whatever arrives is fused, so a failed link is only a shorter list."""
    if len(states) == 1:
        return states[0]
    informations = np.linalg.inv([p for _, p in states])
    total = informations.sum(axis=0)
    shares = np.linalg.solve(total, informations)  # determinants relative to the total's, which cannot overflow
    weights = np.maximum(1 - np.linalg.det(np.eye(len(total)) - shares) + np.linalg.det(shares), 0)
    weights /= weights.sum()
    covariance = np.linalg.inv(np.tensordot(weights, informations, 1))
    return covariance @ np.einsum("k,kij,kj->i", weights, informations, np.array([x for x, _ in states])), covariance


class LainiotisTank:
    def __init__(self, tank: TankLayout) -> None:
        self._filters: dict[int, Lainiotis] = {}
        self._noises = [HaarNoise() for _ in tank.members]

    def __call__(self, seconds: float, values: Values) -> tuple[list[Figure | None], Pair | None]:
        f, q = heat.transition(seconds), heat.process_noise(seconds)
        for running in self._filters.values():
            running.predict(f, q)
        figures: list[Figure | None] = []
        states = []
        for at, value in enumerate(values):
            if value is None:
                figures.append(None)
                continue
            variance = self._noises[at].update(value)
            if at not in self._filters:
                self._filters[at] = Lainiotis(*heat.first_state(value, 100.0))
            self._filters[at].update(value, variance)
            states.append(self._filters[at].state())
            figures.append(figure(_pair(states[-1])) if self._filters[at].working > 0.5 else None)
        return figures, _pair(fast_intersection(states)) if any(figures) else None


def _pair(state: State) -> Pair:
    return float(state[0][0]), float(state[1][0, 0])


def _fuse_plant(pairs: list[Pair]) -> Pair:
    return _pair(fast_intersection([(np.array([celsius]), np.array([[variance]])) for celsius, variance in pairs]))


def run(layout: Layout, steps: Iterable[Step]) -> Iterator[list[Figure]]:
    return run_tanks(layout, steps, LainiotisTank, _fuse_plant)
