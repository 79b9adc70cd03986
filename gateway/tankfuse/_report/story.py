"""Gathers what a replay shows of each tank and probe, in memory that does not grow with its length."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf
from statistics import median

from tankfuse._replay.layout import GAP_PERIODS, Figure, TankLayout
from tankfuse._replay.summary import LASTING
from tankfuse._report.thinning import Thinned
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_core.tank.motion import LONGEST_LAG
from tankfuse_host.files.trace import Values

MOST_EPISODES = 300  # listed for one probe; any more are counted
SILENT_ROWS = 12  # of its tank's, without a reading, before a probe's silence is an episode
BRIEF_ROWS, OFTEN = 12, 3  # an episode of fewer rows that has ended is not worth a visit, unless there are so many
SAMPLES = 64  # kept of an episode, evenly spread


@dataclass
class Episode:
    status: str
    first: float
    last: float
    rows: int = 0
    _samples: list[tuple[float, float, float]] = field(default_factory=list)  # time, the tank, and the probe less that
    _stride: int = 1

    def add(self, when: float, tank: float | None, gap: float | None) -> None:
        if tank is not None and gap is not None and self.rows % self._stride == 0:
            self._samples.append((when, tank, gap))
            if len(self._samples) == SAMPLES:
                self._samples, self._stride = self._samples[::2], 2 * self._stride
        self.last, self.rows = when, self.rows + 1

    @property
    def gap(self) -> float | None:
        """Its typical °C above the tank."""
        return median(gap for _, _, gap in self._samples) if self._samples else None

    def is_lag(self) -> bool:
        """Whether the tank moved so fast that a quicker or slower probe would be as far off."""
        paces = [abs(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(self._samples) if b[0] > a[0]]
        net = abs(self._samples[-1][1] - self._samples[0][1]) / (self.last - self.first) if paces else 0.0
        return self.status in ("offset", "cold") and abs(self.gap or 0.0) < LONGEST_LAG * min(
            median(paces or [0.0]), net
        )


@dataclass
class ProbeStory:
    name: str
    episodes: list[Episode] = field(default_factory=list)
    count: int = 0  # of episodes
    seconds_aside: float = 0.0
    current: Episode | None = None
    _silence: Episode | None = None
    _silent_seconds: float = 0.0

    @property
    def headline(self) -> Episode | None:
        """The episode to tell of first: one that has not ended, or else the longest. None if none matters."""
        lasting = [e for e in self.episodes if e.rows >= BRIEF_ROWS and not e.is_lag()]
        if self.current and not self.current.is_lag():
            return self.current
        often = [episode for episode in self.episodes if not episode.is_lag()] if not lasting else []
        return max(lasting or (often if len(often) >= OFTEN else []), key=lambda episode: episode.rows, default=None)

    def add(self, when: float, seconds: float, status: str, tank: float | None, gap: float | None) -> None:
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
            self.current = Episode(status, start, when, self._silence.rows - 1 if self._silence else 0)
            self.count += 1
            self.episodes += [self.current] * (self.count <= MOST_EPISODES)
        self.current.add(when, tank, gap)
        self.seconds_aside += seconds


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
                probe.add(
                    when, seconds, figure[2], celsius, None if value is None or celsius is None else value - celsius
                )
