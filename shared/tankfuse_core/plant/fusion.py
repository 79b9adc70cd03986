"""The gateway's two fusions: a tank's probes with its analysers, and the tanks into the plant."""

from math import sqrt

from tankfuse_core.plant.sici import Sici
from tankfuse_core.probe.reading import Reading
from tankfuse_core.status import DEGRADED, OK, STALE

CONSISTENCY_SIGMAS = 3.0
MIN_VARIANCE = 1e-8  # °C²; SICI divides by variances


class Estimate:
    """A temperature with its variance and status. With STALE, `celsius` and `variance` have no meaning."""

    __slots__ = ("celsius", "status", "variance")

    def __init__(self, status: int, celsius: float = 0.0, variance: float = 0.0) -> None:
        self.status = status
        self.celsius = celsius
        self.variance = variance


def probe_sigma(reading: Reading, status: int) -> float:
    """The sigma of a probe's filtered value, which at the start of a move has yet to follow a sound reading."""
    noise = 4.0 * reading.variance if reading.status == OK else 0.0
    trail = (reading.celsius - reading.estimate) ** 2 - noise if status == OK else 0.0
    return sqrt(reading.estimate_variance + max(trail, 0.0))


def consistent(a: Estimate, b: Estimate, tolerance: float) -> bool:
    """Whether two instruments in different places can be reading the same tank."""
    return abs(a.celsius - b.celsius) <= tolerance + CONSISTENCY_SIGMAS * sqrt(a.variance + b.variance)


def fuse_views(views: list[Estimate], tolerance: float) -> Estimate:
    """Fuse views of one tank by minimum variance. The first that is fresh gates the others."""
    fresh = [view for view in views if view.status != STALE]
    if not fresh:
        return Estimate(STALE)
    sici = Sici(minimum_variance=True)
    status = OK if len(fresh) == len(views) else DEGRADED
    for view in fresh:
        if consistent(fresh[0], view, tolerance):
            sici.add(view.celsius, max(view.variance, MIN_VARIANCE))
            status = max(status, view.status)
        else:
            status = DEGRADED
    return Estimate(status, sici.celsius, sici.variance)


def fuse_tanks(tanks: list[Estimate], weights: list[float], minimum_variance: bool = False) -> Estimate:
    """The plant figure. A tank of weight 0 is left out."""
    sici = Sici(minimum_variance)
    status = OK
    for tank, weight in zip(tanks, weights):
        if not weight:
            continue
        if tank.status != OK:
            status = DEGRADED
        if tank.status != STALE:
            sici.add(tank.celsius, max(tank.variance, MIN_VARIANCE), weight)
    return Estimate(status, sici.celsius, sici.variance) if sici.weight else Estimate(STALE)
