"""One tank's temperature from its probes: what a head does each round, and the gateway when it has none."""

from math import sqrt

from tankfuse_core.probe.reading import Reading
from tankfuse_core.probe.rtd import CODE_VARIANCE
from tankfuse_core.status import COLD, DEGRADED, FAULT, OFFSET, OK, OUTLIER, STALE
from tankfuse_core.tank.member import Member
from tankfuse_core.tank.panel import Panel
from tankfuse_core.tank.screen import Screen
from tankfuse_core.tank.sofe import Sofe
from tankfuse_core.tank.tracker import Tracker

MAX_PROBES = 16
TOLERANCE = 0.5  # °C that a healthy probe may move from its peers
COAST_PERIODS = 2.5  # how long a prediction stands in for lost or doubted readings
AGREEMENT_GAIN = 1.0 / 48.0  # about 48 rounds
DISCORD = 2.5  # reduced chi-square beyond which a round counts for less: one probe may be starting to fail
FLICKER = 0.008  # share of the noise taken to be too slow to average out, as none is perfectly white


class TankFilter:
    """The tank's temperature is the mean over its probes' homes, those that have dropped out
    included, so the figure does not jump when one goes or returns.

    After each `update`: `status`, and unless that is STALE, `celsius` and `variance`.
    """

    def __init__(self, probes: int, tolerance: float = TOLERANCE) -> None:
        self._probes = probes
        self._tolerance = tolerance
        self.members: list[Member] = []
        self.reset()

    def reset(self) -> None:
        """Forget everything. The old members go first, since a head has no room for two sets."""
        tolerance = self._tolerance
        self.members.clear()
        self.members.extend(Member(0.25 * tolerance * tolerance) for _ in range(self._probes))
        self.status = STALE
        self.celsius = 0.0
        self.variance = 0.0
        self._tracker = Tracker()
        self._screen = Screen(tolerance)
        self._panel = Panel(self.members, tolerance)
        self._bias_variance = 0.0
        self._agreement = 1.0

    def update(self, seconds: float, readings: list[Reading | None]) -> None:
        """Fuse one round, `seconds` after the last. None is a probe that was not heard."""
        tracker = self._tracker
        tracker.predict(seconds)
        anyone = any(readings)  # a row that belongs to another tank's schedule is missed by nobody
        heard = [m for m, reading in zip(self.members, readings) if m.take(reading, anyone)]
        if heard:
            self._fuse(heard, seconds)
        self._report()

    def _fuse(self, heard: list[Member], seconds: float) -> None:
        tracker, panel = self._tracker, self._panel
        candidates = [m for m in heard if m.trust and m.health.state == OK and not m.idle]
        last_resort = not candidates and not self._has_trusted()
        if last_resort:
            candidates = self._last_resort(heard)
        used = self._screen.choose(candidates, tracker, panel.scatter) if candidates else candidates
        level, variance, comparable = tracker.celsius, tracker.variance, tracker.started
        if used:
            # Nodes take a tank's own movement for noise. Probes that agree more closely show that up.
            scale = min(1.0, 1.4 * self._agreement)
            sofe = Sofe()
            for m in used:
                m.used = True
                noise = scale * m.variance
                sofe.add(m.value, noise if noise > CODE_VARIANCE else CODE_VARIANCE, m.trust or 1.0)
            discord = self._assess(used, sofe.celsius, last_resort) / DISCORD
            tracker.update(
                sofe.celsius, sofe.variance * discord if discord > 1.0 else sofe.variance, self._screen.jumped
            )
            if len(heard) > 1 or self._screen.jumped:
                level, variance, comparable = sofe.celsius, sofe.variance, len(heard) > 1
        dragged, several = False, len(used) > 1
        for m in heard:
            if not m.used and (m.suspect or m in candidates):
                m.passing = OUTLIER
            if comparable and not last_resort and (m.used or not m.suspect) and (several or self._has_peer(m)):
                spread = m.variance if m.used and len(heard) > 1 else m.variance + variance
                if m.compare(level, spread, seconds):
                    m.catch_up()
                    dragged = dragged or m.used
        if dragged:  # a probe in use takes the level with it, so every place is out of date
            for m in heard:
                m.catch_up()
        panel.judge(heard, tracker.celsius, sqrt(tracker.variance))

    def _has_trusted(self) -> bool:
        patience = self._panel.patience
        return any(
            m.trust and m.health.state == OK and m.missed <= patience and not m.frozen.stuck for m in self.members
        )

    def _has_peer(self, member: Member) -> bool:
        if not member.used:
            return True
        patience = self._panel.patience
        return any(m is not member and m.missed <= patience and not m.idle for m in self.members)

    def _last_resort(self, heard: list[Member]) -> list[Member]:
        """With no trusted probe left, one that is merely off still shows a runaway."""
        usable = [m for m in heard if m.health.state in (OK, OFFSET, COLD) and not m.idle]
        if not usable:
            return usable
        best = min(usable, key=lambda m: abs(m.deviation))
        best.value = best.celsius - best.home - best.deviation
        return [best]

    def _assess(self, used: list[Member], level: float, last_resort: bool) -> float:
        """Notes the errors that averaging does not remove, and gives the used probes' reduced chi-square."""
        information = chi_square = 0.0
        for m in used:
            information += 1.0 / m.variance
            chi_square += (m.value - level) * (m.value - level) / m.variance
        if len(used) > 1:
            chi_square /= len(used) - 1
            self._agreement += AGREEMENT_GAIN * (min(chi_square, 9.0) - self._agreement)
        else:
            self._agreement += 0.25 * AGREEMENT_GAIN * (1.0 - self._agreement)
        homed = [m for m in self.members if m.compared]
        homes = rounding = pull = 0.0
        for m in homed or used:
            share = 1.0 / (m.variance * information) if m.used else 0.0
            pull += share * (m.deviation - m.correction)  # perhaps noise, perhaps the start of a drift
            if homed:
                excess = share - 1.0 / len(homed)
                homes += excess * excess * m.home_variance
            if m.variance < 2.0 * CODE_VARIANCE:  # too quiet to dither its own rounding
                rounding += share * (2.0 * CODE_VARIANCE - m.variance)
        panel = self._panel
        rounding /= sqrt(1.0 * len(used))  # probes read nearly the same code, so it averages out only in part
        bias = (
            homes
            + FLICKER / information
            + 0.5 * pull * pull
            + rounding
            + panel.scatter**2 / len(used)
            + panel.dispute**2
        )
        self._bias_variance = bias + used[0].deviation ** 2 if last_resort else bias
        return chi_square

    def _report(self) -> None:
        tracker = self._tracker
        homes = 0.0
        homed = working = aside = 0
        lost = len(self.members) + 1  # rounds; allows for a logger that reads its probes in turn
        for m in self.members:
            if m.compared:
                homes += m.home
                homed += 1
            if m.health.state != FAULT and not m.frozen.stuck:
                working += 1
            if m.health.state != OK or m.missed > lost:
                aside += 1
        if not tracker.started or not working or tracker.idle > self._coast_seconds():
            self.status = STALE
            return
        self.celsius = tracker.celsius + (homes / homed if homed else 0.0)
        self.variance = tracker.variance + self._bias_variance
        overdue = tracker.idle > 0.95 * tracker.period
        self.status = DEGRADED if aside or overdue or self._panel.dispute else OK

    def _coast_seconds(self) -> float:
        doubted = any(m.idle and not m.missed and not m.frozen.stuck for m in self.members) if self._tracker.idle else 0
        return (8.0 if doubted else COAST_PERIODS) * self._tracker.period
