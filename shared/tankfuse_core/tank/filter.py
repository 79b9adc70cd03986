"""One tank's temperature from its probes: what a head does each round, and the gateway when it has none.

    signals -> fuse -> gaps -> judge -> learn -> figure -> guard

Each round is fused with what earlier rounds have taught, and then teaches in its turn.
"""

from tankfuse_core.probe.reading import Reading
from tankfuse_core.status import COLD, DEGRADED, FAULT, OFFSET, OK, OUTLIER, SILENT, STALE
from tankfuse_core.tank.errors import Errors
from tankfuse_core.tank.figure import Figure
from tankfuse_core.tank.fuse import Fusion
from tankfuse_core.tank.gaps import Gaps, Motion
from tankfuse_core.tank.guard import Guard
from tankfuse_core.tank.judge import Judge
from tankfuse_core.tank.learn import Models
from tankfuse_core.tank.signals import ALONE, Signals
from tankfuse_core.tank.weights import Weights

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAX_PROBES = 16
TOLERANCE = 0.5  # °C that a healthy probe may move from its peers
COAST_PERIODS = 2.5  # how long a prediction stands in for lost or doubted readings
OVERRULED = 24  # rounds for which the guard must hold the figure to show that the verdicts are wrong
OVERDUE = 0.95  # periods without a usable reading


class TankFilter:
    """After each `update`: `status`, and unless that is STALE, `celsius` and `variance`."""

    def __init__(self, probes: int, tolerance: float = TOLERANCE) -> None:
        self.status = STALE
        self.celsius = self.variance = 0.0
        self.signals = signals = Signals(probes)
        self.errors = errors = Errors(probes, signals)
        self.models = models = Models(probes, tolerance, errors)
        self.motion = motion = Motion()
        self.gaps = gaps = Gaps(probes, models, motion)
        self.weights = Weights(probes, models, errors, motion)
        self.fusion = fusion = Fusion(probes, errors, models, gaps, self.weights, signals.excused)
        self.guard = Guard(probes, tolerance)
        self.judge = Judge(probes, tolerance, signals, errors, models, gaps, motion, fusion, self.guard.barred)
        self._figure = Figure(fusion.tracker, errors, models, gaps, motion, self.weights)
        self._passing = bytearray([SILENT] * probes)
        self._elapsed = self._last_resort = 0.0
        self._overruled = 0
        self.witnesses: list[int] = []  # of the last round

    def kept(self) -> "list[Any]":
        """The arrays that hold what has been learnt. Filled in again, they let a new filter go on from here."""
        gaps, verdicts = self.gaps, [self.judge.stuck_at, self.judge.health.state, self.guard.barred]
        return self.models.kept() + self.errors.kept() + [gaps.apart, gaps.recent, gaps.lasting] + verdicts

    def probe_status(self, i: int) -> int:
        """Its lasting state, unless it said nothing this round."""
        state, passing = self.judge.health.state[i], self._passing[i]
        if state == OK and passing == OK and self.fusion.surprises[i] and i not in self.fusion.used:
            return OUTLIER
        return passing if state == OK or passing == SILENT else state

    def update(self, seconds: float, readings: list[Reading | None]) -> None:
        """Fuse one round, `seconds` after the last. None is a probe that was not heard."""
        self.fusion.tracker.predict(seconds)
        self._elapsed += seconds
        for i in range(len(readings)):  # on a board, `enumerate` would leave a tuple of garbage for each
            reading = readings[i]
            self._passing[i] = passing = SILENT if reading is None else FAULT if reading.status == FAULT else OK
            if passing == FAULT:
                self.judge.broken(i)
        heard, witnesses = self.signals.take(readings)
        self.witnesses = witnesses
        if self.signals.unmasked:
            self.guard.pardon()
        self._overruled = self._overruled + 1 if self.guard.holding else 0
        if self.signals.unmasked or self._overruled == OVERRULED:
            self.judge.pardon()
        seconds = self._elapsed
        if heard:
            self._elapsed = 0.0
            self._fuse(heard, witnesses, readings, seconds)
        self._report(seconds, witnesses)

    def _fuse(self, heard: list[int], witnesses: list[int], readings: list[Reading | None], seconds: float) -> None:
        judge, fusion, weights, tracker = self.judge, self.fusion, self.weights, self.fusion.tracker
        voters = counted = judge.voters()
        self._last_resort = 0.0
        if not voters:  # one that is merely off still shows a runaway
            spare = [(abs(judge.deviation[i]), i) for i in witnesses if judge.health.state[i] in (OFFSET, COLD)]
            if spare:
                counted = [min(spare)[1]]
                self._last_resort = judge.deviation[counted[0]]
        self.errors.take(heard, readings)
        weights.assign(counted, judge.doubt, fusion.passed_over)
        move = fusion.take(heard, witnesses, self.signals.reading)
        if not tracker.started:
            judge.readmit(heard)
            return
        self.motion.follow(move, seconds, tracker.variance, weights.slow + weights.coarse + weights.unproven)
        self._figure.follow(seconds)
        self.gaps.take(fusion.believed, self.signals.reading, tracker.celsius, weights.lag, seconds)
        judge.weigh(voters, weights.share)
        judge.rule(heard, voters, seconds, weights.lag, self.celsius if self.guard.holding else tracker.celsius)
        if self.models.due(seconds, tracker.celsius):
            self._learn(voters)

    def _learn(self, voters: list[int]) -> None:
        models, gaps, judge, lag, pace = self.models, self.gaps, self.judge, self.weights.lag, self.motion.pace
        misfits = [models.misfit(i, lag, pace) + judge.doubt[i] for i in range(len(judge.doubt))]
        self.errors.learn(voters, gaps.swings(), misfits, models.seconds)
        before = gaps.expected(lag)
        models.learn(voters, self.fusion.tracker.celsius, lag, pace, judge.doubt)
        if voters:
            self.weights.lag = sum([self.weights.share[i] * models.lag[i] for i in voters])
        gaps.rebase(before, self.weights.lag)

    def _report(self, seconds: float, witnesses: list[int]) -> None:
        tracker, signals, judge = self.fusion.tracker, self.signals, self.judge
        working = aside = 0
        lost = len(self._passing) + 1  # rounds; allows for a logger that reads its probes in turn
        for i in range(len(self._passing)):
            state = judge.health.state[i]
            if state != FAULT and not signals.frozen[i]:
                working += 1
            if state != OK or signals.missed[i] > lost or signals.twin[i] != ALONE:
                aside += 1
        if not tracker.started or not working or tracker.idle > COAST_PERIODS * tracker.period:
            self.status = STALE
            return
        estimate, variance = self._figure.estimate()
        estimate -= self._last_resort
        if any(signals.excused):  # their last words stand
            witnesses = witnesses + [i for i in judge.standing() if signals.excused[i] and signals.missed[i] == 1]
        self.celsius = self.guard.limit(estimate, seconds, signals.celsius, witnesses) if witnesses else estimate
        self.variance = variance + judge.variance() + self._last_resort**2 + (self.celsius - estimate) ** 2
        overdue = tracker.idle > OVERDUE * tracker.period or self.fusion.waiting
        self.status = DEGRADED if aside or overdue or judge.disputed or self.guard.holding else OK
