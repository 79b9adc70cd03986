"""Which probes are in the liquid, by its level."""

from collections.abc import Sequence
from math import inf

SURFACE_SHARE, SURFACE_METRES = 0.015, 0.15  # of the depth, and at most: the layer in which waves reach a probe
RETURN = 1.5  # times that layer, by which the liquid must rise over a probe again, so that it does not flicker
SETTLED = 0.3  # of the tolerance: the most that a probe that has caught up moves against the tank, in one check
CHECK_SECONDS, CHECK_SHARE = 120.0, 0.25  # a check takes this long, or this share of its time under, if that is more
LONGEST_CATCHING_UP = 1800.0  # seconds, after which a probe that still moves is following the liquid


class Wetness:
    """A probe is `dry` while it is above the liquid or just under it, and then until it has caught up.

    One that is soon under again, and reads as it did, has nothing to catch up: that was a wave, or a false echo.
    """

    def __init__(self, heights: Sequence[float], depth: float, tolerance: float) -> None:
        self.dry = [False] * len(heights)
        self._heights, self._surface = heights, min(SURFACE_SHARE * depth, SURFACE_METRES)
        self._settled = SETTLED * tolerance
        self._checks: dict[int, tuple[float, float, float, float | None]] = {}  # when under; when, its °C, the tank's
        self._last_wet: dict[int, tuple[float, float]] = {}  # when, and its °C

    def is_empty(self, level: float) -> bool:
        return level <= min(self._heights) + (self._surface if all(self.dry) else 0.0)

    def follow(self, now: float, level: float, readings: Sequence[float | None], tank: float | None) -> None:
        """`readings` are those that are new, and `tank` is the last figure."""
        for i, (height, celsius) in enumerate(zip(self._heights, readings, strict=True)):
            if level - height < self._surface * (RETURN if self.dry[i] else 1.0):
                self.dry[i] = True
                self._checks.pop(i, None)
            elif celsius is not None:
                if self.dry[i]:
                    self.dry[i] = not (self._is_unmoved(i, now, celsius) or self._has_caught_up(i, now, celsius, tank))
                if not self.dry[i]:
                    self._last_wet[i] = now, celsius

    def _is_unmoved(self, i: int, now: float, celsius: float) -> bool:
        when, then = self._last_wet.get(i, (-inf, 0.0))
        return now - when <= CHECK_SECONDS and abs(celsius - then) < 2.0 * self._settled

    def _has_caught_up(self, i: int, now: float, celsius: float, tank: float | None) -> bool:
        under, when, then, tank_then = self._checks.setdefault(i, (now, now, celsius, tank))
        if now - when < max(CHECK_SECONDS, CHECK_SHARE * (when - under)):
            return False
        self._checks[i] = under, now, celsius, tank
        moved = celsius - then - (0.0 if tank is None or tank_then is None else tank - tank_then)
        return min(abs(moved), abs(celsius - then)) < self._settled or now - under >= LONGEST_CATCHING_UP


OVERTURN, FAR_COLDER = 4.0, 10.0  # tolerances: much colder, and more than wind or a real inversion explains
DENSEST, FREEZING = 4.0, -1.0  # °C: water is lighter on both sides of the first, and is ice below the second


def exposed(readings: Sequence[tuple[float, float | None, float]], tolerance: float) -> float | None:
    """The height from which probes read so much colder than the one below that liquid would overturn, if there is one.

    Each reading is a height, an angle and °C, from the lowest up.
    """
    warmest, found, around = -1e9, None, len({angle for _, angle, _ in readings} - {None}) > 1
    for at in range(len(readings) - 1, 0, -1):
        warmest, (height, _, below) = max(warmest, readings[at][2]), readings[at - 1]
        colder = (
            below - warmest if warmest < FREEZING else min(below - warmest, below - DENSEST - abs(warmest - DENSEST))
        )
        if colder > OVERTURN * tolerance and height < readings[at][0]:
            one_side = around and _widest_gap([angle for _, angle, _ in readings[at:] if angle is not None]) > 180.0
            found = readings[at][0] if not one_side or colder > FAR_COLDER * tolerance else found
    return found


def _widest_gap(angles: list[float]) -> float:
    angles = sorted(angles)
    return max(b - a for a, b in zip(angles, [*angles[1:], angles[0] + 360.0], strict=True)) if angles else 0.0
