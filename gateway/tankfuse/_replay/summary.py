"""A few lines on each tank and each suspect probe."""

from collections import Counter
from collections.abc import Iterator
from math import inf
from statistics import median_low

from tankfuse._replay.layout import Figure, Layout
from tankfuse_host.errors import some_of

LASTING = ("stuck", "offset", "cold", "fault")
NO_SUSPECTS = "no suspect probes"
WILD_SHARE = 0.1  # of the rows: a probe with more outliers has more than spikes
WILD_NOISE = 4.0  # times its tank's median, and more than the tolerance


class Summary:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._sources = layout, layout.sources
        self._rows = 0
        self._members = {
            t.name: range(at.start, at.stop) for t, at in zip(layout.tanks, layout.member_figures, strict=True)
        }
        self._ranges = {at: [inf, -inf, 0.0, 0.0, 0] for at, name in enumerate(self._sources) if "/" not in name}
        self._counts: Counter[tuple[int, str]] = Counter()
        self._spans: dict[tuple[int, str], list[str]] = {}

    def add(self, stamp: str, figures: list[Figure]) -> None:
        self._rows += 1
        for at, figure in enumerate(figures):
            if figure[2] != "ok":
                self._counts[at, figure[2]] += 1
                self._spans.setdefault((at, figure[2]), [stamp, stamp])[1] = stamp
        for at, tally in self._ranges.items():
            celsius, sigma, _ = figures[at]
            if celsius is not None:
                tally[:] = (
                    min(tally[0], celsius),
                    max(tally[1], celsius),
                    tally[2] + celsius,
                    tally[3] + (sigma or 0),
                    tally[4] + 1,
                )

    def lines(self) -> Iterator[str]:
        for at, (low, high, total, sigmas, count) in self._ranges.items():
            figures = (
                f"mean {total / count:.2f} °C, {low:.2f} to {high:.2f}, sigma {sigmas / count:.3f}"
                if count
                else "no estimate"
            )
            if self._sources[at] == "plant" and not self._layout.has_plant:
                continue
            shares = [f", {s} in {self._share(at, s)}" for s in ("degraded", "stale") if self._counts[at, s]]
            yield f"{self._sources[at]}: {figures}{''.join(shares)}"
        suspects = sorted(key for key in self._counts if self._is_suspect(*key))
        for at, status in suspects:
            first, last = self._spans[at, status]
            yield f"suspect {self._sources[at]}: {status} in {self._share(at, status)}, between {first} and {last}"
        doubts = list(self._doubts())
        yield from doubts
        if not suspects and not doubts:
            yield NO_SUSPECTS
        for tank, names in self._layout.unjudged.items():
            if names:
                yield f"{tank}: a drift of {some_of(names)} could not have been named; see --stirred"
        for tank in sorted(self._layout.uneven):
            yield f"{tank}: its probes keep parting and rejoining; if they are at different heights, give --heights"

    def _doubts(self) -> Iterator[str]:
        for tank in self._layout.tanks:
            names = [f"{tank.name}/{member}" for member in tank.members]
            noises = {name: self._layout.learnt.get(name, {}).get("noise", 0.0) for name in names}
            for name, noise in noises.items():
                if noise > max(tank.tolerance, WILD_NOISE * median_low(noises.values())):
                    yield f"suspect {name}: its noise is {noise:.2f} °C"
            if rows := self._layout.false_levels[tank.name]:
                yield f"{tank.name}: in {rows} of {self._rows} rows its level does not fit a depth of {tank.depth:g} m"
            if rows := self._layout.disputed[tank.name]:
                yield f"{tank.name}: disputed in {rows} of {self._rows} rows; it cannot be told which probes are right"

    def _is_suspect(self, at: int, status: str) -> bool:
        if status == "outlier":  # in a dispute, either side may be held back
            disputed = self._layout.disputed[self._sources[at].partition("/")[0]]
            return self._counts[at, status] - disputed > max(WILD_SHARE * self._rows, 1 / WILD_SHARE)
        return status in LASTING or self._mostly_silent(at, status)

    def _mostly_silent(self, at: int, status: str) -> bool:
        """Compared with the best-heard probe of its tank, since tanks may be logged in turn."""
        if status != "silent":
            return False
        heard = (self._rows - self._counts[k, status] for k in self._members[self._sources[at].partition("/")[0]])
        return 2 * (self._rows - self._counts[at, status]) <= max(heard)

    def _share(self, at: int, status: str) -> str:
        return f"{self._counts[at, status]} of {self._rows} rows"
