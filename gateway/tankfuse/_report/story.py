"""Gathers what a replay shows of each tank and probe, in memory that does not grow with its length."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import inf
from statistics import median

from tankfuse._replay.layout import GAP_PERIODS, Figure, TankLayout
from tankfuse._replay.summary import LASTING
from tankfuse._report.thinning import Thinned
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_core.tank.motion import LONGEST_LAG
from tankfuse_gateway.fusion.drift import STEP, Advice, Ledger
from tankfuse_gateway.report.findings import MOST_EPISODES, Episode, ProbeFindings, TankFindings
from tankfuse_gateway.report.page import WHY
from tankfuse_host.files.trace import Values

LASTING_ROWS, HYSTERESIS = 3, 0.2  # past a limit, that make an episode; °C
ANALYSER_ADVICE = Advice("unknown", "An analyser is not compared with the probes over months.")
SILENT_ROWS = 12  # of its tank's, without a reading, before a probe's silence is an episode
BRIEF_ROWS, OFTEN = 12, 3  # an episode of fewer rows that has ended is not worth a visit, unless there are so many
SAMPLES = 64  # kept of an episode, evenly spread


@dataclass
class Spell:
    """A run of rows in which a probe had one status."""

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
    episodes: list[Spell] = field(default_factory=list)
    count: int = 0  # of episodes
    seconds_aside: float = 0.0
    current: Spell | None = None
    _silence: Spell | None = None
    _silent_seconds: float = 0.0

    @property
    def headline(self) -> Spell | None:
        """The episode to tell of first: one that has not ended, or else the longest. None if none matters."""
        lasting = [e for e in self.episodes if e.rows >= BRIEF_ROWS and not e.is_lag()]
        if self.current and not self.current.is_lag():
            return self.current
        often = [episode for episode in self.episodes if not episode.is_lag()] if not lasting else []
        return max(lasting or (often if len(often) >= OFTEN else []), key=lambda episode: episode.rows, default=None)

    def described(self, spell: Spell) -> Episode:
        times = spell.first, spell.last, spell is self.current
        return Episode(spell.status, self.name, *times, WHY[spell.status], spell.gap, spell.is_lag())

    def add(self, when: float, seconds: float, status: str, tank: float | None, gap: float | None) -> None:
        if status == "silent":
            self._silence = self._silence or Spell(status, when, when)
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
            self.current = Spell(status, start, when, self._silence.rows - 1 if self._silence else 0)
            self.count += 1
            self.episodes += [self.current] * (self.count <= MOST_EPISODES)
        self.current.add(when, tank, gap)
        self.seconds_aside += seconds


class TankStory:
    """Each row's figure stands until the next, unless that is long in coming. `chart` has figure, sigma and probes."""

    def __init__(self, layout: TankLayout, stride: int, period: float) -> None:
        self.layout, self._period = layout, period
        self._probes = [ProbeStory(name) for name in layout.members]
        self._chart = Thinned(2 + len(layout.members), stride)
        probes = [ProbeFindings(name, str(layout.places.get(at, ""))) for at, name in enumerate(layout.members)]
        self._findings = TankFindings(layout.name, layout.low, layout.high, layout.tolerance, probes)
        self._longest, self._before, self._heard = GAP_PERIODS * period, inf, inf
        self._standing: tuple[float, bool] | None = None  # the last figure, and whether the tank was running
        self._excursion: Episode | None = None
        self._worst, self._excursion_rows = 0.0, 0
        self._compared = [at for at in range(len(probes)) if at not in layout.analysers]
        self._ledger = Ledger(len(self._compared), layout.tolerance, layout.stirred or not layout.places)
        self._step, self._sums = 0.0, [[0.0, 0] for _ in self._compared]

    def add(self, when: float, values: Values, figures: list[Figure], running: bool) -> None:
        """`figures` are the probes' and then the tank's."""
        celsius, sigma, _ = figures[-1]
        sound = [value if value is not None and MIN_CELSIUS <= value <= MAX_CELSIUS else None for value in values]
        sound = [None if figure[2] == "fault" else value for value, figure in zip(sound, figures, strict=False)]
        seconds, self._before = max(when - self._before, 0.0), when
        self._count(seconds if seconds <= self._longest else self._period)
        self._standing = None if celsius is None else (celsius, running)
        if seconds > self._longest:  # so that the chart draws no line across the gap
            self._chart.add(when - seconds / 2, [None] * len(self._chart.series))
        self._chart.add(when, [celsius, sigma, *sound])
        if celsius is not None:
            self._follow_limits(when, celsius, running)
        self._compare(when, figures)
        if any(value is not None for value in values):  # tanks may be logged in turn
            seconds, self._heard = min(max(when - self._heard, 0.0), self._longest), when
            for probe, value, figure in zip(self._probes, sound, figures, strict=False):
                probe.add(
                    when, seconds, figure[2], celsius, None if value is None or celsius is None else value - celsius
                )

    def finish(self, calibration_days: int) -> TankFindings:
        findings = self._findings
        self._count(self._period)
        self._compare(inf, [])
        self._chart.finish()
        findings.chart = {"times": self._chart.times, "series": self._chart.series}
        advice = dict(
            zip(self._compared, self._ledger.advise([()] * len(self._compared), calibration_days), strict=True)
        )
        for at, (story, probe) in enumerate(zip(self._probes, findings.probes, strict=True)):
            probe.advice = advice.get(at, ANALYSER_ADVICE)
            if story.current:
                probe.advice = probe.advice.given(story.current.status, story.current.gap)
            probe.episodes, probe.seconds_aside = story.count, story.seconds_aside
            findings.episodes += [story.described(spell) for spell in story.episodes]
            probe.headline = story.described(headline) if (headline := story.headline) else None
        findings.episodes.sort(key=lambda episode: episode.first)
        return findings

    def _count(self, seconds: float) -> None:
        if self._standing:
            celsius, running = self._standing
            self._findings.add(seconds, celsius, celsius, celsius, float(running))

    def _follow_limits(self, when: float, celsius: float, running: bool) -> None:
        """An episode ends once the figure is back inside by the usual hysteresis, and counts if it has lasted."""
        episode, past = self._excursion, None
        for kind, side, limit in (("high", 1, self.layout.high), ("low", -1, self.layout.low)) if running else ():
            if limit is not None and side * (celsius - limit) > (
                -HYSTERESIS if episode and episode.kind == kind else 0.0
            ):
                past = kind, side, limit
        if episode and not (past and past[0] == episode.kind):
            episode.last, episode.ongoing, episode = when, False, None
        if past and not episode:
            episode, self._worst, self._excursion_rows = Episode(past[0], None, when, when, ongoing=True), celsius, 0
        if past and episode:
            kind, side, limit = past
            self._worst, self._excursion_rows = side * max(side * celsius, side * self._worst), self._excursion_rows + 1
            episode.last = when
            episode.words = (
                f"{'above' if side > 0 else 'below'} the {kind} limit of {limit:g} °C; at worst {self._worst:.2f} °C"
            )
            if self._excursion_rows == LASTING_ROWS and len(self._findings.episodes) < MOST_EPISODES:
                self._findings.episodes.append(episode)
        self._excursion = episode

    def _compare(self, when: float, figures: list[Figure]) -> None:
        """Gather each probe's mean over the ledger's steps, as the gateway's history does."""
        if when >= self._step + STEP:
            self._ledger.add(self._step, [total / count if count else None for total, count in self._sums])
            self._step, self._sums = when - when % STEP, [[0.0, 0] for _ in self._compared]
        for sums, at in zip(self._sums, self._compared, strict=True) if figures else ():
            if (celsius := figures[at][0]) is not None and figures[at][2] != "dry":
                sums[0] += celsius
                sums[1] += 1
