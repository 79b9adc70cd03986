"""Finds columns that are plainly not one tank, such as a liquid and a motor, or layers that were given no heights."""

from collections.abc import Iterator
from itertools import pairwise

from tankfuse._replay.layout import Figure, Layout, TankLayout, example_heights, regrouped
from tankfuse_host.files.trace import Trace

APART = 4.0  # tolerances from the coldest probe to the hottest
ALWAYS, MOSTLY = 0.9, 0.5  # shares of the rows; the second is enough if it cannot be told which probes are right
FEWEST_ROWS = 3


class TankApart:
    def __init__(self, tank: TankLayout) -> None:
        self.tank, self.rows, self.rows_apart = tank, 0, 0
        self._last: dict[int, float] = {}
        self._sums: dict[int, tuple[float, int]] = {}  # of each probe, in the rows that were apart

    def add(self, figures: list[Figure]) -> None:
        last = self._last
        for at, (celsius, _, status) in enumerate(figures):
            if celsius is not None and status != "stuck":
                last[at] = celsius
            elif status != "silent":
                last.pop(at, None)
        if len(last) > 1:
            self.rows += 1
            if max(last.values()) - min(last.values()) > APART * self.tank.tolerance:
                self.rows_apart += 1
                for at, celsius in last.items():
                    total, count = self._sums.get(at, (0.0, 0))
                    self._sums[at] = total + celsius, count + 1

    def is_plain(self, disputed: int) -> bool:
        share = MOSTLY if disputed >= MOSTLY * self.rows else ALWAYS
        return self.rows >= FEWEST_ROWS and self.rows_apart >= share * self.rows

    def groups(self) -> list[dict[int, float]]:
        """Each probe's mean by its place in the tank, parted at the widest gap and any that is nearly as wide."""
        means = sorted((total / count, at) for at, (total, count) in self._sums.items())
        widest = max(b[0] - a[0] for a, b in pairwise(means))
        groups = [{means[0][1]: means[0][0]}]
        for (below, _), (mean, at) in pairwise(means):
            if mean - below >= min(widest, APART * self.tank.tolerance):
                groups.append({})
            groups[-1][at] = mean
        return sorted(groups, key=lambda group: (-len(group), min(group)))


class Apart:
    def __init__(self, trace: Trace, layout: Layout) -> None:
        self._trace, self._layout = trace, layout
        tanks = zip(layout.member_figures, layout.tanks, strict=True)
        self._tanks = [(members, TankApart(tank)) for members, tank in tanks if not tank.places]

    def add(self, figures: list[Figure]) -> None:
        for members, its in self._tanks:
            its.add(figures[members])

    def findings(self) -> Iterator[list[str]]:
        """For each such tank: what was found, and then what to do."""
        for _, its in self._tanks:
            if its.is_plain(self._layout.disputed[its.tank.name]):
                yield self._words(its.tank, its.groups())

    def _words(self, tank: TankLayout, groups: list[dict[int, float]]) -> list[str]:
        columns = self._trace.tanks[tank.name]
        levels = "; ".join(
            f"{', '.join(tank.members[at] for at in sorted(group))} near {sum(group.values()) / len(group):.1f} °C"
            for group in groups
        )
        unheard = [column for at, column in enumerate(columns) if not any(at in group for group in groups)]
        first, *rest = [[columns[at] for at in group] for group in groups]
        heights = example_heights(len(columns) - len(tank.analysers))
        return [
            f"{tank.name}: these columns are not one tank at one temperature, so do not rely on its figure: {levels}",
            f"If they are different things, add {regrouped(self._trace, tank.name, [first + unheard, *rest])}",
            f"If they are at different heights in one tank, give those in metres, as in: {heights}",
            "If they do share one liquid, a probe is wrong",
        ]
