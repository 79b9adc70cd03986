"""What a report says. A recording and the history both feed it the same stretches of figures, and episodes."""

from collections import Counter
from dataclasses import dataclass, field
from math import inf
from typing import Any

from tankfuse_gateway.fusion.drift import BLIND_SPOT, UNKNOWN, Advice
from tankfuse_host.files.times import iso

FORMAT = 1
MOST_EPISODES = 300  # listed for one probe or tank; any more are counted
MOST_ALARMS = 10


@dataclass
class Episode:
    """A time for which a tank was in alarm, or one of its probes was set aside, faulty or silent."""

    kind: str  # the probe's status, or the last part of the alarm's key
    probe: str | None
    first: float
    last: float
    ongoing: bool = False
    words: str = ""
    gap: float | None = None  # the probe's typical °C above the tank
    is_lag: bool = False  # it was only ahead of the others or behind them
    taken_out: bool = False  # it ended only because of maintenance
    acknowledged_by: str | None = None
    note: str = ""

    def as_json(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "probe": self.probe,
            "from": iso(self.first),
            "to": None if self.ongoing else iso(self.last),
            "seconds": round(self.last - self.first),
            "detail": self.words,
            "gap": None if self.gap is None else round(self.gap, 3),
            "acknowledged_by": self.acknowledged_by,
            "note": self.note,
        }


@dataclass
class ProbeFindings:
    name: str
    place: str = ""
    learnt: dict[str, float] = field(default_factory=dict)
    advice: Advice = UNKNOWN
    episodes: int = 0
    seconds_aside: float = 0.0
    headline: Episode | None = None  # if it deserves a visit for that alone

    def as_json(self) -> dict[str, Any]:
        return {key: getattr(self.advice, key) for key in ("deviation", "drift", "due", "advice", "reason")}


@dataclass
class TankFindings:
    """`seconds` is by where the figure was: within, above or below its limits, or idle while it was not running."""

    name: str
    low: float | None
    high: float | None
    tolerance: float
    probes: list[ProbeFindings]
    episodes: list[Episode] = field(default_factory=list)
    maintenance: list[dict[str, str]] = field(default_factory=list)  # lines of the log
    remarks: list[str] = field(default_factory=list)
    zones: list[str] = field(default_factory=list)  # of its coldest and hottest parts
    picture: str = ""  # of its field, as a URL
    chart: dict[str, Any] = field(default_factory=dict)
    seconds: Counter[str] = field(default_factory=Counter)
    lowest: float = inf
    highest: float = -inf
    _total: float = 0.0  # °C seconds

    def add(self, seconds: float, low: float, mean: float, high: float, running: float = 1.0) -> None:
        """Take a stretch of figures, for that share of which the tank was running."""
        above = 0.0 if self.high is None else _share_above(self.high, low, mean, high)
        below = 0.0 if self.low is None else _share_above(-self.low, -high, -mean, -low)
        for place, share in (("above", above), ("below", below), ("within", 1.0 - above - below)):
            self.seconds[place] += seconds * running * share  # type: ignore[assignment]
        self.seconds["idle"] += seconds * (1.0 - running)  # type: ignore[assignment]
        if running:
            self.lowest, self.highest, self._total = (
                min(self.lowest, low),
                max(self.highest, high),
                self._total + mean * seconds * running,
            )

    @property
    def in_service(self) -> float:
        return self.seconds.total() - self.seconds["idle"]

    @property
    def mean(self) -> float | None:
        return self._total / self.in_service if self.in_service > 1e-6 else None

    @property
    def within(self) -> float | None:
        """The share of the time that it was measured and running, if it has limits."""
        return None if self.mean is None or self.low is self.high is None else self.seconds["within"] / self.in_service


def _share_above(limit: float, low: float, mean: float, high: float) -> float:
    """Of a stretch whose figures are taken to be spread evenly on each side of their mean."""
    if not low <= limit < high:
        return float(limit < low)
    upper = (mean - low) / (high - low)  # the share above the mean, which keeps that right
    return (
        upper * (high - limit) / (high - mean) if limit >= mean else 1.0 - (1.0 - upper) * (limit - low) / (mean - low)
    )


@dataclass
class Findings:
    title: str
    since: float
    until: float
    tanks: list[TankFindings]
    notes: list[str] = field(default_factory=list)  # on where the figures come from
    doubts: list[list[str]] = field(default_factory=list)  # about the figures as a whole: a finding, then what to do
    alarms: Counter[str] = field(default_factory=Counter)  # how often each rose
    degrees: str = "C"

    def measured(self, tank: TankFindings) -> float:
        """The share of the span for which a tank had a figure."""
        return min(tank.seconds.total() / max(self.until - self.since, 1e-6), 1.0)

    def as_json(self) -> dict[str, Any]:
        return {
            "version": FORMAT,
            "since": iso(self.since),
            "until": iso(self.until),
            "tanks": {tank.name: self._of_tank(tank) for tank in self.tanks},
            "alarms": [{"key": key, "rose": count} for key, count in self.alarms.most_common(MOST_ALARMS)],
            "caveat": BLIND_SPOT,
        }

    def _of_tank(self, tank: TankFindings) -> dict[str, Any]:
        ends = (None, None) if tank.mean is None else (tank.lowest, tank.highest)
        numbers = dict(
            zip(
                ("mean", "within", "measured", "lowest", "highest"),
                (tank.mean, tank.within, self.measured(tank), *ends),
                strict=True,
            )
        )
        return {key: None if number is None else round(number, 4) for key, number in numbers.items()} | {
            "episodes": [episode.as_json() for episode in tank.episodes],
            "maintenance": [
                {key: line[key] for key in ("time", "source", "message", "by", "note")} for line in tank.maintenance
            ],
            "probes": {probe.name: probe.as_json() for probe in tank.probes},
        }
