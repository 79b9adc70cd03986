"""Which probes to pull: each one's deviation from its peers, followed over months. docs/methods.md gives the method.

It is a function of the probes' two-hour means, apart from the estimator, and changes no figure.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, groupby
from math import inf, sqrt
from statistics import median, pstdev

from tankfuse_host.files.times import iso
from tankfuse_host.words import PROBE_STATES

STEP, DAY, MONTH_DAYS = 7200, 86400, 30.0
KEPT_DAYS, BLOCK_DAYS = 400, 14  # in the ledger; over which the tank's most even state is found
# In tolerances:
STEADY = 2.0  # the most that the tank may have moved since the step before
EVEN, EVEN_SLACK = 1.5, 0.4  # the widest spread of an even tank; and beyond the least in its block
FURTHEST = 4.0  # from its peers, beyond which a probe is in another place, or is the judge's business
LEAST_DRIFT, LEAST_MOVE = 0.06, 0.1  # a month, and in all, that count as drifting
LEAST_POINTS, LEAST_DAYS = 6, 21  # of comparison, before anything is said
LATELY_DAYS, LATELY_POINTS = 75, 12  # behind the drift: so many days, or more if they hold fewer points
STALE_DAYS = 45  # without a comparison, after which the last says nothing of now
LONGEST_DAYS, CHANGE_SIGMAS = 180, 2.5  # the drift is of so many days, unless that of late is so far from it
SIGMAS = 4.0  # of its own uncertainty, that a drift must be
SET_ASIDE = ("stuck", "offset", "cold")
BLIND_SPOT = "Probes are only compared with each other, so it cannot be seen if they all drift together."
Means = Sequence[float | None]


@dataclass(frozen=True)
class Advice:
    """`deviation` is in °C above its peers, and `drift` in °C a month. `trend` has a time and a deviation each day."""

    advice: str
    reason: str
    deviation: float | None = None
    drift: float | None = None
    due: str | None = None
    trend: Sequence[tuple[float, float]] = field(default=(), repr=False)

    @property
    def is_to_pull(self) -> bool:
        return self.advice in ("check", "replace")

    def given(self, status: str, above_tank: float | None) -> "Advice":
        """The advice for a probe that has this status now, and reads so far above its tank.

        One that is set aside needs no months.
        """
        if status not in SET_ASIDE or self.advice == "replace":
            return self
        reason = f"It {PROBE_STATES[status].replace('stuck', 'is stuck').replace('; ', ', and is ')}: check it now."
        deviation = self.deviation if above_tank is None else round(above_tank, 3)
        return Advice("check", reason, deviation, self.drift, self.due, self.trend)


UNKNOWN = Advice("unknown", "It has not been compared with its peers yet.")


class Ledger:
    """One tank's probes: for each day, each one's median distance from the others while the tank was even and steady.

    In a tank that is not meant to be `mixed`, all but one must agree for that. Otherwise most must.
    """

    def __init__(self, count: int, tolerance: float, mixed: bool) -> None:
        self._count, self._tolerance, self._mixed = count, tolerance, mixed
        self._days: deque[tuple[int, list[float | None]]] = deque(maxlen=KEPT_DAYS)
        self._block: list[tuple[int, float, list[float | None]]] = []  # each step's day, spread and deviations
        self._before: float | None = None
        self._today = 0

    def add(self, start: float, means: Means) -> None:
        """Take the probes' means over the next step, in order of time."""
        values, tolerance = [mean for mean in means if mean is not None], self._tolerance
        if len(values) < 2:
            return
        centre, before, self._today = median(values), self._before, int(start // DAY)
        self._before, sizes = centre, sorted(values, key=lambda value: abs(value - centre))
        near = [value for value in sizes if abs(value - centre) <= FURTHEST * tolerance]
        core = sizes[: len(sizes) // 2 + 1 if self._mixed else max(len(sizes) - 1, 2)]
        even = max(core) - min(core) <= EVEN * tolerance * (1 + (len(sizes) == 2)) and (self._mixed or near == sizes)
        if even and (before is None or abs(centre - before) <= STEADY * tolerance):
            if self._block and self._block[0][0] // BLOCK_DAYS != self._today // BLOCK_DAYS:
                self._days.extend(self._days_of_block())
                self._block = []
            deviations = [mean - centre if mean is not None and mean in near else None for mean in means]
            self._block.append((self._today, max(near) - min(near), deviations))

    def advise(self, fresh_starts: Sequence[Sequence[float]], interval_days: int) -> list[Advice]:
        """`fresh_starts` has the times at which each probe was calibrated or replaced."""
        starts = [sorted({int(when // DAY) for when in times}) for times in fresh_starts]
        return [self._advise(points, interval_days) for points in self._series(starts)]

    def _days_of_block(self) -> list[tuple[int, list[float | None]]]:
        widest = min((spread for _, spread, _ in self._block), default=0.0) + EVEN_SLACK * self._tolerance
        days = []
        for day, steps in groupby((step for step in self._block if step[1] <= widest), lambda step: step[0]):
            columns = (
                [value for value in column if value is not None] for column in zip(*(s[2] for s in steps), strict=True)
            )
            days.append((day, [median(column) if column else None for column in columns]))
        return days

    def _series(self, starts: list[list[int]]) -> list[list[tuple[int, float, float]]]:
        """Since each probe's last fresh start: the day, its deviation, and how far it has moved.

        Moves are from the median probe's move, so a peer that is replaced shifts nobody else's.
        """
        series: list[list[tuple[int, float, float]]] = [[] for _ in range(self._count)]
        zeros: dict[int, float] = {}
        today: list[float | None] = [None] * self._count  # so that a fresh start since the last comparison counts
        for day, deviations in [*self._days, *self._days_of_block(), (self._today, today)]:
            for probe, days in enumerate(starts):
                if days and days[0] <= day:
                    series[probe], deviations = (
                        [],
                        [None if day in days and at == probe else d for at, d in enumerate(deviations)],
                    )
                    starts[probe] = [later for later in days if later > day]
                    zeros.pop(probe, None)
            known = {probe: deviation for probe, deviation in enumerate(deviations) if deviation is not None}
            common = median([known[probe] - zeros[probe] for probe in known.keys() & zeros.keys()] or [0.0])
            scale = 2.0 if self._count == 2 else 1.0  # of two, each is as far from the other as twice from their middle
            for probe, deviation in known.items() if len(known) >= min(self._count, 3) else ():
                moved = deviation - common - zeros.setdefault(probe, deviation - common)
                series[probe].append((day, scale * deviation, scale * moved))
        return [[] if later else points for points, later in zip(series, starts, strict=True)]

    def _advise(self, points: list[tuple[int, float, float]], interval_days: int) -> Advice:
        tolerance, trend = self._tolerance, [(float(day * DAY + DAY // 2), round(size, 3)) for day, size, _ in points]
        if why := self._why_unknown(points):
            return Advice("unknown", why, trend=trend)
        lately = [point for point in points if point[0] > points[-1][0] - LATELY_DAYS]
        lately = max(lately, points[-LATELY_POINTS:], key=len)
        longer = [point for point in points if point[0] > points[-1][0] - LONGEST_DAYS]
        (drift, doubt), (steady, its_doubt) = _slope(lately), _slope(max(longer, lately, key=len))
        if abs(drift - steady) < CHANGE_SIGMAS * doubt and len(longer) > len(lately):
            lately, drift, doubt = longer, steady, its_doubt
        deviation = median(size + drift * (self._today - day) / MONTH_DAYS for day, size, _ in points[-LEAST_POINTS:])
        moved = abs(drift) * (lately[-1][0] - lately[0][0]) / MONTH_DAYS
        drifts = abs(drift) > max(LEAST_DRIFT * tolerance, SIGMAS * doubt) and moved > LEAST_MOVE * tolerance
        days_left = MONTH_DAYS * (tolerance - deviation * (1 if drift > 0 else -1)) / abs(drift) if drifts else inf
        is_out = abs(deviation) > tolerance and (self._mixed or drifts)
        days_left = 0.0 if is_out else days_left
        due = iso((self._today + int(days_left)) * DAY)[:10] if days_left <= interval_days else None
        state = f"It reads {abs(deviation):.2f} °C {'higher' if deviation > 0 else 'lower'} than its peers, and "
        state += f"moves by {drift:+.2f} °C a month" if drifts else "holds steady"
        if is_out and drifts and drift * deviation > 0 and self._count > 2:
            advice, outlook = "replace", ": it is past the tolerance, and still moving away."
        elif due:
            advice, outlook = (
                "check",
                ": it is past the tolerance." if is_out else f": it will pass the tolerance about {due}.",
            )
            outlook += " Of two probes, it cannot be told which has moved." * (self._count == 2)
        else:
            advice, outlook = (
                "keep",
                ". A drift that all share cannot be seen, so check one against a reference when it is due.",
            )
        return Advice(advice, state + outlook, round(deviation, 3), round(drift, 3) + 0.0, due, trend)

    def _why_unknown(self, points: list[tuple[int, float, float]]) -> str | None:
        if self._count < 2:
            return "It has no peer to be compared with."
        if len(points) < LEAST_POINTS or points[-1][0] - points[0][0] < LEAST_DAYS:
            return (
                f"It has been compared with its peers on {len(points)} of the {LEAST_POINTS} days that are needed "
                "since it was fitted or calibrated. They must span three weeks, with the tank even and steady."
            )
        if self._today - points[-1][0] > STALE_DAYS:
            return f"It has not been compared with its peers since {iso(points[-1][0] * DAY)[:10]}."
        return None


def _slope(days: list[tuple[int, float, float]]) -> tuple[float, float]:
    """°C a month: the median of the slopes between all pairs of days (Theil and Sen); and its standard error."""
    points = [(day / MONTH_DAYS, moved) for day, _, moved in days]
    slope = median((b[1] - a[1]) / (b[0] - a[0]) for a, b in combinations(points, 2))
    residuals = [y - slope * x for x, y in points]
    centre = median(residuals)
    scatter = 1.4826 * median(abs(residual - centre) for residual in residuals)
    return slope, scatter / (pstdev(x for x, _ in points) * sqrt(len(points)))
