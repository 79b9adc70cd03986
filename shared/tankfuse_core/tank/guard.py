"""The median rule, which bounds the harm when the rest of the estimator is wrong. It sees raw readings only.

The figure never stays further than the tolerance from the median of the voters' last readings (of an even
number, from the middle two) for more than three rounds. While fewer than half of the voters are broken,
that median lies between working probes.
"""

PATIENCE = 3  # rounds outside the limits that pass for spikes or noise
MARGIN = 0.9  # of the tolerance; the rest is for rounding on the way to the user


def middle_two(values: list[float]) -> tuple[float, float]:
    """The middle two values, or of an odd number the median twice. It sorts the list."""
    values.sort()
    return values[(len(values) - 1) // 2], values[len(values) // 2]


class Guard:
    def __init__(self, tolerance: float) -> None:
        self.holding = False  # the last figure had to be moved
        self._margin = MARGIN * tolerance
        self.outside = 0  # rounds in a row for which it has been outside the limits; it is then never `ok`

    def limit(self, figure: float, low: float, high: float) -> float:
        """The figure, moved if need be. `low` and `high` are the middle two readings."""
        low, high = low - self._margin, high + self._margin
        self.outside = 0 if low <= figure <= high else self.outside + 1
        self.holding = self.outside > PATIENCE
        return min(max(figure, low), high) if self.holding else figure
