"""Thins series for a chart, and keeps their peaks."""

from math import inf

Series = list[float | None]


class Thinned:
    """Each run of `stride` rows becomes two points: every series' least and greatest, in the order they came."""

    def __init__(self, count: int, stride: int) -> None:
        self.times: list[float] = []
        self.series: list[Series] = [[] for _ in range(count)]
        self._stride = stride
        self._first = self._last = inf
        self._rows = 0
        self._ends: list[list[float]] = []  # least, greatest, and the row of each
        self._begin()

    def add(self, seconds: float, values: Series) -> None:
        self._first, self._last = min(self._first, seconds), seconds
        self._rows += 1
        for ends, value in zip(self._ends, values, strict=True):
            if value is not None:
                if value < ends[0]:
                    ends[0], ends[2] = value, self._rows
                if value > ends[1]:
                    ends[1], ends[3] = value, self._rows
        if self._rows == self._stride:
            self.finish()

    def finish(self) -> None:
        points = min(self._rows, 2)
        self.times += [self._first, self._last][:points]
        for series, (low, high, low_at, high_at) in zip(self.series, self._ends, strict=True):
            pair = (low, high) if low_at <= high_at else (high, low)
            series += [round(value, 3) if low <= high else None for value in pair[:points]]
        self._begin()

    def _begin(self) -> None:
        self._first, self._last, self._rows = inf, inf, 0
        self._ends = [[inf, -inf, 0, 0] for _ in self.series]
