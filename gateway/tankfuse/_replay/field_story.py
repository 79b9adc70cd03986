"""What a replay shows of a tank whose probes have places, in memory that does not grow with its length."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from tankfuse._replay.layout import GAP_PERIODS, TankLayout
from tankfuse_gateway.fusion.rounds import Zones
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import Place
from tankfuse_host.words import span_words

COLUMNS = 800  # of the picture, each an equal time
LAYERS = 24  # at least; a string's field has four times as many


@dataclass
class Side:
    """The cold or the hot side of the field. `sign` makes its extreme the greatest."""

    sign: int
    limit: float | None
    worst: float = -inf  # times the sign
    worst_at: Place | None = None
    worst_when: float = 0.0
    seconds: float = 0.0  # for which some part was past the limit
    bottom: float = inf  # metres, between which those parts were
    top: float = -inf


class FieldStory:
    def __init__(self, tank: TankLayout, first: float, last: float, period: float) -> None:
        self._depth, self._longest = tank.depth or 0.0, GAP_PERIODS * period
        self._heights = [place.height for place in tank.places.values()]
        self._sides = Side(-1, tank.low), Side(1, tank.high)
        self._edges = np.linspace(first, last + period, min(max(round((last - first) / period), 1), COLUMNS) + 1)
        self._sums, self._outside = (np.zeros((4 * LAYERS, len(self._edges) - 1)) for _ in range(2))
        self._counts, self._layers = (
            np.zeros_like(self._sums),
            (np.arange(4 * LAYERS) + 0.5) / (4 * LAYERS) * self._depth,
        )
        self._before, self._was_past = inf, [False, False]

    def add(self, when: float, zones: Zones | None, in_service: bool) -> None:
        seconds, self._before = when - self._before, when
        for side, was_past in zip(self._sides, self._was_past, strict=True):
            side.seconds += seconds if was_past and 0 < seconds <= self._longest else 0.0
        self._was_past = [False, False]
        if zones is None:
            return
        column = min(max(int(np.searchsorted(self._edges, when, "right")) - 1, 0), len(self._edges) - 2)
        rows = (self._layers / zones.level * len(zones.field)).astype(int)  # of the field, for each of the picture's
        wet, rows = rows < len(zones.field), rows.clip(0, len(zones.field) - 1)
        self._sums[:, column] += zones.field.mean(axis=1)[rows] * wet
        self._counts[:, column] += wet
        extremes = (zones.coldest, zones.coldest_at), (zones.hottest, zones.hottest_at)
        for at, (side, (celsius, place)) in enumerate(zip(self._sides, extremes, strict=True) if in_service else ()):
            if side.sign * celsius > side.worst:
                side.worst, side.worst_at, side.worst_when = side.sign * celsius, place, when
            if side.limit is not None and side.sign * (celsius - side.limit) > 0:
                past = ((side.sign * (zones.field - side.limit)).max(axis=1)[rows] > 0) & wet
                past[min(int(place.height / self._depth * len(past)), len(past) - 1)] = True
                layers, self._was_past[at] = np.flatnonzero(past), True
                side.bottom = min(side.bottom, layers[0] * self._depth / len(past))
                side.top = max(side.top, (layers[-1] + 1) * self._depth / len(past))
                self._outside[:, column] += past

    def lines(self) -> Iterator[str]:
        """How cold and how hot it was, and for how long and where it was out of range."""
        for side, (extreme, word) in zip(self._sides, (("Coldest", "below"), ("Hottest", "above")), strict=True):
            if side.worst_at:
                line = f"{extreme} {side.sign * side.worst:.2f} °C, {side.worst_at}, at {iso(round(side.worst_when))}."
                if side.bottom < side.top:
                    where = f"between {side.bottom:.3g} and {side.top:.3g} m up"
                    line += f" Part of it was {word} {side.limit:g} °C for {span_words(side.seconds)}, {where}."
                elif side.limit is not None:
                    line += f" No trusted probe ever read {word} {side.limit:g} °C."
                yield line

    def draw(self, axes: Any) -> None:
        """Height against time, on Matplotlib's axes. Round a wall, the colour is the mean at that height."""
        times = (1000 * self._edges).round().astype("datetime64[ms]")
        heights = np.linspace(0, self._depth, len(self._sums) + 1)
        celsius = np.ma.divide(self._sums, self._counts)
        mesh = axes.pcolormesh(times, heights, celsius, cmap="RdYlBu_r", rasterized=True)
        axes.figure.colorbar(mesh, cax=axes.inset_axes([1.02, 0, 0.015, 1]), label="°C")
        if self._outside.any():
            padded = np.pad(self._outside > 0, ((0, 1), (0, 1)), "edge").astype(float)
            axes.contourf(times, heights, padded, [0.5, 2], colors="none", hatches=["///"])
            axes.contour(times, heights, padded, [0.5], colors="k", linewidths=0.6)
            axes.set_title("hatched: outside the limits", loc="right", fontsize="small")
        axes.plot([0] * len(self._heights), self._heights, "k>", transform=axes.get_yaxis_transform(), clip_on=False)
        axes.set_ylabel("height (m)")
