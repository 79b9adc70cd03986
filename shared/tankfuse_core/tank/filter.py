"""One tank's temperature from probes that are taken to share it. docs/methods.md gives the equations.

    readings -> signals -> weights -> fuse -> judge -> learn -> guard -> figure

Each round is corrected and fused with what earlier rounds have taught, and then teaches in its turn.
A round may hold any of the probes. A cycle ends when most of the trusted ones have spoken, and probes are judged
by cycles, so that speaking often gives a probe no more say.
"""

from tankfuse_core.floats import floats
from tankfuse_core.probe.filter import WANDER
from tankfuse_core.probe.reading import Reading
from tankfuse_core.status import DEGRADED, FAULT, OK, OUTLIER, STALE, STUCK
from tankfuse_core.tank.fuse import WITNESSES, Fusion
from tankfuse_core.tank.guard import Guard, middle_two
from tankfuse_core.tank.judge import PROOF, Judge
from tankfuse_core.tank.learn import ProbeModels
from tankfuse_core.tank.motion import Motion
from tankfuse_core.tank.signals import ALONE, Signals
from tankfuse_core.tank.weights import BAND, Weights

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tankfuse_core.floats import Floats

MAX_PROBES = 16
TOLERANCE = 0.5  # °C that a healthy probe may move from its peers
FRESH_PERIODS = 2.5  # for which a reading stands, so that one lost message is no silence
SPLIT = 4.0  # tolerances between the middle two readings, beyond which lag excuses nothing
WEIGHT_ROUNDS = 4  # for which the weights may stand; a node takes twice that to notice a change of noise


class TankFilter:
    """A mixed tank's estimator. `update` sets `status`, and unless STALE, `celsius`, `variance` and `disputed`."""

    def __init__(self, count: int, tolerance: float = TOLERANCE) -> None:
        self.status, self.disputed = STALE, False
        self.celsius = self.variance = self.idle = 0.0
        self.middle = self.span = (0.0, 0.0)
        self.signals, self.models = Signals(count), ProbeModels(count, tolerance)
        self.weights = Weights(count)
        self._fusion, self._judge, self._guard = Fusion(count), Judge(count, tolerance), Guard(tolerance)
        self._motion = Motion(count)
        self._values = floats(count)  # each probe's last reading, corrected
        self._weighed: list[int] = []
        self._tolerance = tolerance
        self._cycle_seconds, self._lead, self._weights_age = 0.0, 0.0, 0
        self._split_cycles = 0  # in a row, for which the voters have been in two equal camps
        self._on_accused = False  # the last figure rested on accused probes alone

    def kept(self) -> "list[Any]":
        """What has been learnt and the verdicts, as arrays of a number for each probe. Filled in again, they
        let a new filter go on from here. Their order is part of two stored formats.
        """
        return self.models.kept() + self._judge.kept() + self.signals.kept()

    def verdict(self, i: int) -> int:
        """The verdict on a probe: OK, STUCK, OFFSET or COLD. A copy shares the verdict on its original."""
        copies = self.signals.copies[i]
        return STUCK if self.signals.frozen[i] else self._judge.state[i if copies == ALONE else copies]

    def presume(self, i: int, verdict: int) -> None:
        """Start from a verdict that was reached elsewhere."""
        self._judge.presume(i, verdict)

    def probe_status(self, i: int, reading: Reading) -> int:
        if reading.status == FAULT:
            return FAULT
        held_back = self._fusion.unexpected[i] and i not in self._fusion.used
        return self.verdict(i) or (OUTLIER if held_back else OK)

    def update(self, seconds: float, readings: "list[Reading | None]", patience: "Floats") -> None:
        """One round, `seconds` after the last. None is a probe that has said nothing new, and its `patience`
        is the seconds for which its last reading stands.
        """
        signals, fusion, judge = self.signals, self._fusion, self._judge
        heard, voters = signals.take(seconds, readings, patience)
        if signals.new_copy:  # the majority behind the verdicts may have been one probe
            judge.reset_verdicts()
        if not voters:
            fusion.tracker.predict(seconds)
            self.status, self.disputed = STALE, False
            return
        trusted = [i for i in voters if judge.state[i] == OK]
        self._weigh(voters, trusted or voters)  # one that is merely off still shows a runaway
        self._fuse(seconds, heard, trusted or voters, self._guard.holding or (self._on_accused and bool(trusted)))
        self._on_accused = not trusted or (self._on_accused and not fusion.used)
        raw = [signals.celsius[i] for i in voters]
        self.middle = middle_two(raw)
        self.span = raw[0], raw[-1]
        self._follow_cycle(seconds, heard, voters, trusted)
        # A probe has jumped, and its slower peers have yet to say whether the tank has.
        unconfirmed = fusion.unconfirmed > WITNESSES
        self.disputed = judge.disputed or self._split_cycles >= PROOF
        doubt = self._report(trusted or voters, self.disputed or unconfirmed or self._on_accused)
        if not trusted:
            self.variance += max(judge.excess_variance)
        overdue = not heard and signals.all_overdue(voters, patience)
        unsure = BAND * BAND * doubt >= self._tolerance**2 or overdue or fusion.waiting or self._guard.outside
        whole = len(trusted) == len(readings) and not any(judge.state) and not fusion.dissent
        self.status = OK if whole and not unsure else DEGRADED

    def _weigh(self, voters: list[int], trusted: list[int]) -> None:
        """Work out the probes' weights. Errors change slowly, so while all is quiet they stand for a few rounds."""
        self._weights_age += 1
        quiet = trusted == self._weighed == self._fusion.used and not self._judge.losing_weight
        if self._weights_age >= WEIGHT_ROUNDS or not quiet:
            self._weights_age, self._weighed = 0, trusted
            self.weights.assign(
                voters, trusted, self.signals, self.models, self._judge.excess_variance, self._motion.pace
            )

    def _fuse(self, seconds: float, heard: list[int], trusted: list[int], suspect: bool) -> None:
        models, weights, fusion, tracker = self.models, self.weights, self._fusion, self._fusion.tracker
        values, celsius, felt = self._values, self.signals.celsius, self._motion.felt
        self._motion.feel(seconds, models.behind)
        # The tank is what its quickest probe sees. The fused readings' lead on that is added only after the tracker,
        # or the rate would feed on itself.
        self._lead = lead = sum([weights.share[i] * models.behind[i] * felt[i] for i in trusted])
        for i in heard:
            values[i] = celsius[i] - models.bias[i] + models.behind[i] * felt[i] - lead
        started, before, idle = tracker.updates, tracker.celsius, tracker.idle + seconds
        fusion.update(seconds, heard, trusted, values, weights, suspect)
        if started and fusion.used:
            slow = weights.fused_slow + weights.unproven
            self._motion.follow(tracker.celsius - before, idle, tracker.variance, slow, fusion.jumped > 0)
        for i in heard:
            if not fusion.unexpected[i] or abs(fusion.unexpected[i]) >= WITNESSES:  # or it may be a spike
                residual = values[i] - tracker.celsius
                self._judge.note(i, residual)
                if i in trusted:
                    models.note(i, residual, felt[i])

    def _follow_cycle(self, seconds: float, heard: list[int], voters: list[int], trusted: list[int]) -> None:
        signals, models, judge, weights = self.signals, self.models, self._judge, self.weights
        since = self._cycle_seconds + 0.5 * seconds
        self._cycle_seconds += seconds
        if trusted and (heard == voters or signals.most_spoke(trusted, since)):
            alike = self.span[1] - self.span[0] <= self._tolerance
            judge.test(voters, trusted, weights.recent, weights.slack, signals.repeats, alike)
            split = self.middle[1] - self.middle[0] > SPLIT * self._tolerance
            self._split_cycles = self._split_cycles + 1 if split else 0
            if models.is_due(self._cycle_seconds):
                level = self._fusion.tracker.celsius
                models.learn(trusted, level, self._motion.pace, weights.white, judge.excess_variance)
                self._weights_age = WEIGHT_ROUNDS
            self._cycle_seconds = 0.0

    def _report(self, trusted: list[int], either_side: bool) -> float:
        """Set the status, and give the part of the variance that comes of the probes' differing."""
        weights, motion, tracker = self.weights, self._motion, self._fusion.tracker
        estimate, (low, high), (lowest, highest) = tracker.celsius + self._lead, self.middle, self.span
        figure = min(max(estimate, low), high) if self.disputed else estimate
        self.celsius = figure = self._guard.limit(figure, low, high)
        if either_side:  # the band takes in every voter, with room for its error
            doubt = ((max(highest - figure, figure - lowest) + self._tolerance) / BAND) ** 2
        else:  # no doubt about the models takes it beyond the furthest trusted probe
            reach = max([abs(self.signals.celsius[i] - figure) for i in trusted]) / BAND
            doubt = weights.doubt + weights.lead * weights.lead * motion.variance + (figure - estimate) ** 2
            doubt = min(doubt, reach * reach)
        self.variance = tracker.variance + weights.fused_slow + doubt
        self.idle = idle = tracker.idle
        if idle:  # the tank may have gone on, unseen
            self.variance += idle * (WANDER + idle * motion.rate**2)
        return doubt
