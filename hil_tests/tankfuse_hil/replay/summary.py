"""A few lines on each tank and each suspect probe."""

from collections import Counter
from collections.abc import Iterator
from math import inf

from tankfuse_hil.replay.layout import Figure, Layout

LASTING = ("stuck", "offset", "cold", "fault")


class Summary:
    def __init__(self, layout: Layout) -> None:
        self._sources, self._uneven = layout.sources, layout.uneven
        self._rows = 0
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
            shares = [f", {s} in {self._share(at, s)}" for s in ("degraded", "stale") if self._counts[at, s]]
            yield f"{self._sources[at]}: {figures}{''.join(shares)}"
        suspects = sorted(key for key in self._counts if key[1] in LASTING or self._mostly_silent(*key))
        for at, status in suspects:
            first, last = self._spans[at, status]
            yield f"suspect {self._sources[at]}: {status} in {self._share(at, status)}, between {first} and {last}"
        if not suspects:
            yield "no suspect probes"
        for tank in sorted(self._uneven):
            yield f"{tank}: its probes keep parting and rejoining; if they are at different heights, give --heights"

    def _mostly_silent(self, at: int, status: str) -> bool:
        """Compared with the best-heard probe of its tank, since tanks may be logged in turn."""
        tank = self._sources[at].partition("/")[0] + "/"
        heard = [
            self._rows - self._counts[k, "silent"] for k, name in enumerate(self._sources) if name.startswith(tank)
        ]
        return status == "silent" and 2 * (self._rows - self._counts[at, status]) <= max(heard)

    def _share(self, at: int, status: str) -> str:
        return f"{self._counts[at, status]} of {self._rows} rows"
