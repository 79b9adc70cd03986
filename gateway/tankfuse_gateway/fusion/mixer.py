"""Fuses a tank that has a plant's existing probes, which report at their own rates or only on change."""

from dataclasses import replace

from tankfuse_core.plant.fusion import Estimate, probe_sigma
from tankfuse_core.probe.filter import WANDER, ProbeFilter
from tankfuse_core.probe.reading import Reading, faulty
from tankfuse_core.probe.rtd import Curve
from tankfuse_core.status import DEGRADED, FAULT, OK, OUT_OF_RANGE, OUTLIER, RECOVERING, SILENT, STALE
from tankfuse_gateway.fusion.fields import NO_ESTIMATE
from tankfuse_gateway.fusion.probes import ProbeState, Round, status_words
from tankfuse_gateway.fusion.review import Review
from tankfuse_gateway.fusion.rhythm import Rhythm
from tankfuse_host.site.model import Tank
from tankfuse_host.words import fault_words

RATE_SECONDS = 60.0  # over which the tank's pace is taken, for how far it may have gone since


class Mixer:
    """A round takes only the values that are new, and at most one is made each period. Between values the
    last figure stands, with a band that grows, for as long as a probe that it rests on is alive.
    """

    def __init__(self, tank: Tank, period: float, fresh: float, now: float) -> None:
        count = len(tank.members)
        self.review = Review(count, tank.tolerance)
        self._period, self._fresh, self._began = period, fresh, now
        self._rhythms = [Rhythm(period, fresh) for _ in tank.probes]
        self._rhythms += [Rhythm(tap.every or (period if tap.bus else None), fresh) for tap in tank.taps]
        self._filters = [ProbeFilter(Curve(1000.0)) for _ in range(count)]
        self._filtered = [now] * count
        self._states = [ProbeState(SILENT) for _ in range(count)]
        self._new: dict[int, tuple[float | None, str]] = {}
        self._opens = now  # the period in which the next round is made
        self._figure, self._figure_at, self._pace = NO_ESTIMATE, now, 0.0
        self._waiting, self._leap = False, 0.0  # for slower probes to confirm a jump, and its size
        self._mark: tuple[float, float] | None = None

    def offer(self, now: float, index: int, celsius: float | None, fault: str = "") -> None:
        self._rhythms[index].hear(now)
        self._new[index] = celsius, fault

    def explain(self, index: int, silence: str) -> None:
        if self._states[index].status == SILENT:
            self._states[index].detail = silence

    def is_awaited(self, now: float, index: int) -> bool:
        """Whether it is too soon after the start to miss it."""
        rhythm = self._rhythms[index]
        return rhythm.heard is None and now - self._began < rhythm.patience

    def due(self, now: float, resting: int) -> Round | None:
        if now < self._opens or (now < self._opens + self._period and len(self._new) < len(self._states)):
            return None
        self._opens += self._period * max((now - self._opens) // self._period, 1)
        alive = [rhythm.is_alive(now) for rhythm in self._rhythms]
        if self._new:
            self._fuse(now, alive, resting)
        for index, state in enumerate(self._states):
            if not alive[index] and state.status != SILENT:
                self._states[index] = ProbeState(SILENT)
        tank = self.review.rounds.tank
        result = Round(now, self._estimate(now, resting), [replace(state) for state in self._states], False)
        result.disputed, result.age = tank.judge.disputed or tank.guard.holding, now - self._figure_at
        for state in self._states:
            state.reading = None  # an old value is not a reading
        return result

    def _fuse(self, now: float, alive: list[bool], resting: int) -> None:
        rounds, readings = self.review.rounds, dict[int, Reading]()
        for index, (celsius, _) in self._new.items():
            seconds, self._filtered[index] = now - self._filtered[index], now
            readings[index] = faulty(OUT_OF_RANGE) if celsius is None else self._filters[index].update(seconds, celsius)
            rounds.put(index, readings[index], False)
        rounds.resting = resting
        rounds.tank.signals.excused[:] = bytes(a and not resting >> index & 1 for index, a in enumerate(alive))
        self.review.fuse(now)
        for index, reading in readings.items():
            status = rounds.status_of(index, reading)
            if status == FAULT:
                self._states[index] = ProbeState(
                    FAULT, detail=self._new[index][1] or fault_words(reading.fault or RECOVERING)
                )
            else:
                sigma = probe_sigma(reading, status)
                self._states[index] = ProbeState(status, reading.celsius, reading.estimate, sigma, status_words(status))
        self._new.clear()
        if (tank := rounds.tank).status != STALE and tank.fusion.used:
            self._figure, self._figure_at = Estimate(tank.status, tank.celsius, tank.variance), now
            if self._mark is None or now - self._mark[0] >= RATE_SECONDS:
                self._pace = abs(tank.celsius - self._mark[1]) / (now - self._mark[0]) if self._mark else 0.0
                self._mark = now, tank.celsius
        self._waiting = tank.fusion.waiting or tank.guard.holding
        self._leap = max(
            (abs(readings[i].celsius - self._figure.celsius) for i in tank.fusion.unconfirmed), default=0.0
        )

    def _estimate(self, now: float, resting: int) -> Estimate:
        figure, age = self._figure, now - self._figure_at
        usable = [
            i for i, state in enumerate(self._states) if state.status not in (SILENT, FAULT) and not resting >> i & 1
        ]
        if figure.status == STALE or not any(age <= self._rhythms[i].patience for i in usable):
            return NO_ESTIMATE
        sound = [i for i in usable if self._states[i].status in (OK, OUTLIER)]
        unproven = age > self._fresh and not any(self._rhythms[i].known for i in sound)
        status = DEGRADED if len(sound) < len(self._states) or unproven or self._waiting else figure.status
        return Estimate(
            status, figure.celsius, figure.variance + WANDER * age + (self._pace * age) ** 2 + self._leap**2 / 2
        )
