"""The temperature between the probes, by ordinary kriging.

The field is a random walk in height, plus a part that goes round the wall and averages zero at every height.
Along one string, that is straight lines between the probes. How much goes round the wall is not known, so a
few proportions are tried side by side, and each counts by its evidence.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tankfuse_host.site.model import Place, Volumes

Array = NDArray[np.float64]

# Variances are in units of the walk's over the whole depth. `scale` turns them into °C².
SIDES = (0.002, 0.02, 0.2, 2.0)  # of the part that goes round the wall: from still air to a gale on a stirred tank
HARMONICS = (1.0, 0.25, 0.05)  # of that part, in waves of one, two and three to the circle: mostly one cold side
SIDE_DEPTHS = 2.0  # over which a cold side stays alike: the wind blows on the whole height of the wall
NUGGET = 0.002  # a probe's own error, so that two probes may share a place
LAYERS = 200  # over which the mean is taken
WALL_GRID, STRING_GRID = (24, 24), (96, 1)  # heights and angles at which the field is given


def _walk(a: Array, b: Array) -> Array:
    """A generalised covariance: it holds for the differences between places, which are all that kriging uses."""
    return 1.0 - 0.5 * np.abs(a[:, None] - b)


def _side(a: Array, b: Array) -> Array:
    """Rows are height and angle. A place with no angle is taken to see the mean of its height."""
    turn = a[:, None, 1] - b[:, 1]
    waves = sum(share * np.cos(k * turn) for k, share in enumerate(HARMONICS, 1))
    return np.nan_to_num(waves * np.exp(-np.abs(a[:, None, 0] - b[:, 0]) / SIDE_DEPTHS))


def _coordinates(places: Sequence[Place], depth: float) -> Array:
    return np.array([(p.height / depth, np.nan if p.angle is None else np.radians(p.angle)) for p in places])


def _centres(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def _volume_shares(volumes: Volumes, level: float, count: int) -> Array:
    """The share of the liquid in each of so many equal layers. Above its table, a tank goes on as it ends."""
    if volumes:
        heights, below = np.array(volumes).T
        edges, top = np.linspace(0.0, level, count + 1), (below[-1] - below[-2]) / (heights[-1] - heights[-2])
        layers = np.diff(np.interp(edges, heights, below) + top * np.maximum(edges - heights[-1], 0.0))
        if layers.sum() > 0.0:
            return layers / layers.sum()
    return np.full(count, 1.0 / count)


class Kriging:
    """The weights for one set of places and one level.

    Each array has a first axis for the proportion in SIDES, of which a string has one.

    `shares` weigh the probes in the liquid's mean, and `unseen` is the variance that they leave in it.
    The field is given at `heights` (metres) by `angles` (degrees).
    `volume` is each height's share of the liquid.
    """

    def __init__(self, places: tuple[Place, ...], depth: float, around: bool, level: float, volumes: Volumes) -> None:
        probes = _coordinates(places, depth)
        sides, height = np.array(SIDES if around else (0.0,))[:, None, None], probes[:, 0]
        covariance = _walk(height, height) + sides * _side(probes, probes) + NUGGET * np.eye(len(places))
        inverse = np.linalg.inv(covariance)
        sums = inverse.sum(axis=2)
        total = sums.sum(axis=1)
        constant = (sums / total[:, None])[:, None, :]  # the weights of the field's unknown constant
        self._precision = inverse - sums[:, :, None] * constant
        self._log_determinant = np.linalg.slogdet(covariance)[1] + np.log(total)
        self._probes, self._sides, self._constant, self._depth = probes, sides, constant, depth

        layers, volume = level / depth * _centres(LAYERS), _volume_shares(volumes, level, LAYERS)
        with_mean = volume @ _walk(layers, height)
        shares = np.maximum(with_mean @ self._precision + constant[:, 0], 0.0)  # so that the mean is among the readings
        self.shares = shares = shares / shares.sum(axis=1, keepdims=True)
        among = np.einsum("ki,kij,kj->k", shares, covariance, shares)
        self.unseen = volume @ _walk(layers, layers) @ volume - 2.0 * shares @ with_mean + among

        rows, columns = WALL_GRID if around else STRING_GRID
        self.heights, self.angles = level * _centres(rows), 360.0 * _centres(columns)
        self.volume = _volume_shares(volumes, level, rows)
        grid = np.stack(np.meshgrid(self.heights / depth, np.radians(self.angles), indexing="ij"), axis=-1).reshape(
            -1, 2
        )
        self._weights = self._weights_at(grid)

    def _weights_at(self, points: Array) -> Array:
        covariance = _walk(points[:, 0], self._probes[:, 0]) + self._sides * _side(points, self._probes)
        return covariance @ self._precision + self._constant

    def fit(self, celsius: Array) -> tuple[Array, Array]:
        """For each proportion: the scale that suits these readings best, and the log of its evidence."""
        centred, freedom = celsius - celsius[0], max(len(celsius) - 1, 1)
        scale = np.abs(self._precision @ centred @ centred) / freedom + 1e-6
        return scale, -0.5 * (freedom * np.log(scale) + self._log_determinant)

    def influence(self, celsius: Array, proportion: int) -> float:
        """The most °C by which the mean would move if any one reading were left out."""
        precision = self._precision[proportion]
        surprise = precision @ (celsius - celsius[0]) / np.maximum(precision.diagonal(), 1e-9)
        return float(np.abs(self.shares[proportion] * surprise).max())

    def imply(self, celsius: Array, place: Place) -> tuple[float, float]:
        """The °C that these readings imply at one more place, and the RMS of the part that goes round the wall."""
        scale, evidence = self.fit(celsius)
        chances = np.exp(evidence - evidence.max())
        chances /= chances.sum()
        implied = self._weights_at(_coordinates([place], self._depth))[:, 0] @ celsius
        return float(chances @ implied), float(chances @ np.sqrt(self._sides.ravel() * scale))

    def field(self, celsius: Array, proportion: int) -> Array:
        """Heights by angles. No part is said to be colder or hotter than some probe has read."""
        values = (self._weights[proportion] @ celsius).clip(celsius.min(), celsius.max())
        return values.reshape(len(self.heights), -1)


@lru_cache(maxsize=64)
def kriging(places: tuple[Place, ...], depth: float, level: float | None = None, volumes: Volumes = ()) -> Kriging:
    return Kriging(places, depth, len({place.angle for place in places} - {None}) > 1, level or depth, volumes)


def field_of(readings: list[tuple[Place, float]], depth: float, level: float | None) -> tuple[Kriging, Array]:
    """The field that one set of readings gives by itself, for a picture."""
    model, celsius = (
        kriging(tuple(place for place, _ in readings), depth, level),
        np.array([value for _, value in readings]),
    )
    return model, model.field(celsius, int(model.fit(celsius)[1].argmax()))
