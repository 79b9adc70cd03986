"""Tells probes that are in different places from one that is broken: a broken one does not keep coming back."""

from math import exp

MEMORY_SECONDS = 3 * 86400.0  # long enough for layers that form once a day
RISES, CLEARS = 1.9, 0.7  # recent rejoinings: two within hours, or one a day for three days


class Unevenness:
    """`count` is of the times that the probes have parted and rejoined, each fading with age."""

    def __init__(self) -> None:
        self.count, self.uneven = 0.0, False
        self._parted = False

    def follow(self, seconds: float, parted: bool, all_agree: bool) -> None:
        if self._parted and all_agree:
            self.count, self._parted = self.count + 1.0, False
        self._parted = self._parted or parted
        if self.count:
            self.count *= exp(-seconds / MEMORY_SECONDS)
            self.uneven = self.count > (CLEARS if self.uneven else RISES)
