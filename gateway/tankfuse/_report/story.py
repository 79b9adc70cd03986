"""Gathers what a replay shows of each tank and probe, in memory that does not grow with its length."""

from collections import Counter
from dataclasses import dataclass, field
from math import inf

from tankfuse._replay.layout import GAP_PERIODS, Figure, TankLayout
from tankfuse._replay.summary import LASTING
from tankfuse._report.thinning import Thinned
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_host.files.trace import Values

MOST_EPISODES = 300  # listed for one probe; any more are counted
SILENT_ROWS = 12  # of its tank's, without a reading, before a probe's silence is an episode


@dataclass
class Episode:
    status: str
    first: float
    last: float
    rows: int = 0
    gap: float | None = None  # the largest, in °C above the tank


@dataclass
class ProbeStory:
    name: str
    episodes: list[Episode] = field(default_factory=list)
    count: int = 0  # of episodes
    seconds_aside: float = 0.0
    current: Episode | None = None
    _silence: Episode | None = None
    _silent_seconds: float = 0.0

    def add(self, when: float, seconds: float, status: str, gap: float | None) -> None:
        if status == "silent":
            self._silence = self._silence or Episode(status, when, when)
            self._silence.rows += 1
            self._silent_seconds += seconds
            if self._silence.rows < SILENT_ROWS:
                return
            start = self._silence.first
        else:
            self._silence, start = None, when
        seconds, self._silent_seconds = self._silent_seconds + seconds * (status != "silent"), 0.0
        if status not in (*LASTING, "silent"):
            self.current = None
            return
        if self.current is None or self.current.status != status:
            self.current = Episode(status, start, when)
            self.count += 1
            self.episodes += [self.current] * (self.count <= MOST_EPISODES)
        self.current.last = when
        self.seconds_aside += seconds
        if gap is not None and abs(gap) >= abs(self.current.gap or 0.0):
            self.current.gap = gap


class TankStory:
    """`seconds` is by the figure's place: within, above, below or none. `chart` has figure, sigma and probes."""

    def __init__(self, layout: TankLayout, stride: int, period: float) -> None:
        self.layout = layout
        self.probes = [ProbeStory(name) for name in layout.members]
        self.chart = Thinned(2 + len(layout.members), stride)
        self.seconds: Counter[str] = Counter()
        self.low, self.high = inf, -inf
        self._longest, self._before = GAP_PERIODS * period, inf
        self._place, self._heard = "none", inf

    def add(self, when: float, values: Values, figures: list[Figure]) -> None:
        """`figures` are the probes' and then the tank's."""
        celsius, sigma, _ = figures[-1]
        sound = [value if value is not None and MIN_CELSIUS <= value <= MAX_CELSIUS else None for value in values]
        sound = [None if figure[2] == "fault" else value for value, figure in zip(sound, figures, strict=False)]
        seconds, self._before = max(when - self._before, 0.0), when
        self.seconds[self._place if seconds <= self._longest else "none"] += seconds  # type: ignore[assignment]
        if seconds > self._longest:  # so that the chart draws no line across the gap
            self.chart.add(when - seconds / 2, [None] * len(self.chart.series))
        self.chart.add(when, [celsius, sigma, *sound])
        low, high = self.layout.low, self.layout.high
        if celsius is None:
            self._place = "none"
        else:
            self.low, self.high = min(self.low, celsius), max(self.high, celsius)
            above, below = high is not None and celsius > high, low is not None and celsius < low
            self._place = "above" if above else "below" if below else "within"
        if any(value is not None for value in values):  # tanks may be logged in turn
            seconds, self._heard = min(max(when - self._heard, 0.0), self._longest), when
            for probe, value, figure in zip(self.probes, sound, figures, strict=False):
                probe.add(when, seconds, figure[2], None if value is None or celsius is None else value - celsius)
