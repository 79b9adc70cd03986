"""A tank's recent figures, thinned for the dashboard."""

from array import array
from math import isnan, nan, sqrt

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import STALE

STEP_SECONDS = 15.0
POINTS = 480  # two hours, or more at a long period


class Trend:
    def __init__(self) -> None:
        self._values = array("d")  # time, °C and sigma in turn

    def add(self, wall: float, estimate: Estimate) -> None:
        values = self._values
        if values and wall < values[-3] - STEP_SECONDS:  # the clock has been set back
            del values[:]
        if not values or wall - values[-3] >= STEP_SECONDS - 0.5:
            values.extend(
                (wall, nan, nan) if estimate.status == STALE else (wall, estimate.celsius, sqrt(estimate.variance))
            )
            del values[: -3 * POINTS]

    def points(self) -> list[list[float | None]]:
        values = [None if isnan(value) else round(value, 3) for value in self._values.tolist()]
        return [values[at : at + 3] for at in range(0, len(values), 3)]
