"""What fusion is told of a tank, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import DEGRADED, FAULT, OK, OUTLIER, PROBE_STATUS, SILENT, STALE
from tankfuse_core.tank.filter import FRESH_PERIODS
from tankfuse_host.site.model import Place, Volumes
from tankfuse_host.words import PROBE_STATES

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

FRESH_SLACK = 1.0  # seconds beyond FRESH_PERIODS for which a reading stands, for one retry by radio
LEAST_SHARE = 0.01
NO_ESTIMATE = Estimate(STALE)
STATUS_WORDS = ["" if status == "ok" else PROBE_STATES[status] for status in PROBE_STATUS]


def fresh_seconds(period: float) -> float:
    return FRESH_PERIODS * period + FRESH_SLACK


@dataclass(frozen=True)
class ProbeSpec:
    name: str
    every: float | None = None  # its longest usual wait between readings, in seconds; otherwise that is learnt
    place: Place | None = None


@dataclass(frozen=True)
class TankSpec:
    probes: tuple[ProbeSpec, ...]
    tolerance: float
    period: float  # seconds from one round to the next
    depth: float | None = None  # metres of liquid when it is full, if the probes have places
    volumes: Volumes = ()
    stirred: bool = False
    gauged: bool = False  # it has a level
    level_every: float | None = None


@dataclass(slots=True)
class Zones:
    """The extremes of a tank whose probes have places, and its field: °C in cells, heights by angles, up to `level`."""

    coldest: float
    hottest: float
    coldest_at: Place
    hottest_at: Place
    field: "NDArray[np.float64]"
    volume: "NDArray[np.float64]"  # each height's share of the liquid
    level: float
    aside: Sequence[tuple[float, Place]] = ()  # the readings of the probes that are set aside as hot or cold

    def heed_aside(self, low: float | None, high: float | None) -> None:
        """A probe that is set aside may be right. So one that reads past a limit counts among the extremes."""
        for celsius, place in self.aside:
            if high is not None and celsius > max(high, self.hottest):
                self.hottest, self.hottest_at = celsius, place
            if low is not None and celsius < min(low, self.coldest):
                self.coldest, self.coldest_at = celsius, place

    def within(self, low: float | None, high: float | None) -> float:
        """The share of the liquid that is between these limits. Any that is not counts for at least LEAST_SHARE."""
        outside = 0.0
        for side, limit, extreme in ((-1, low, self.coldest), (1, high, self.hottest)):
            if limit is not None and side * (extreme - limit) > 0:
                outside += max(float(self.volume @ (side * (self.field - limit) > 0).mean(axis=1)), LEAST_SHARE)
        return max(1.0 - outside, 0.0)


@dataclass(slots=True)
class ProbeState:
    """`reading` is given only in the round that it came, and `last` for as long as it stands. `celsius` is filtered."""

    status: int
    reading: float | None = None
    last: float | None = None
    celsius: float | None = None
    sigma: float | None = None
    detail: str = STATUS_WORDS[SILENT]
    age: float = 0.0  # seconds since `last`, if that is from an earlier round
    overdue: bool = False

    def take_status(self, status: int) -> None:
        """A head's, for the reading that it gave or did not give."""
        if status == SILENT:
            self.last = self.celsius = self.sigma = None
        if status != FAULT:
            self.status, self.detail = status, STATUS_WORDS[status]


@dataclass(slots=True)
class Round:
    when: float
    estimate: Estimate
    probes: list[ProbeState]  # empty if a head's list of probes is not the site's
    middle: tuple[float, float] | None = None  # the middle two of the voters' last readings, for the guard
    span: tuple[float, float] | None = None  # the least and the greatest of them
    disputed: bool = False  # it cannot be told which probes are right
    age: float = 0.0  # seconds since the last reading that the figure rests on
    zones: Zones | None = None
    overdue: bool = False  # so is every reading that it rests on
    reason: str = ""  # for which it is not `ok`, if that is the level
    empty: bool | None = None  # no probe is under the liquid
    all_dry: bool = False  # or none has caught up with it yet
    from_head: bool = False  # the figure is a head's own
    test: bool = False
    undated: bool = False

    def doubt_time(self) -> None:
        """Its figures were right once, but perhaps not at `when`, so none of them is `ok`."""
        self.undated = True
        if self.estimate.status == OK:
            self.estimate = Estimate(DEGRADED, self.estimate.celsius, self.estimate.variance)
        for probe in self.probes:
            if probe.status == OK:
                probe.status, probe.detail = OUTLIER, "measured earlier than this, before its head lost power"
