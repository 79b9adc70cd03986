"""Judge: one sequential test on each probe's residual, and what follows from it.

A probe's deviation is its recent residual, less the median of the trusted probes' (of the middle two, the
further). Each cycle beyond its limit adds one to its evidence, and each within takes some away.

| State | Becomes | When |
|---|---|---|
| `ok` | `offset`, `cold` or `stuck` | Its evidence is full, and fewer than half of the voters are in doubt |
| `ok` | the tank is `disputed` | Its evidence is full, and half or more are in doubt, unless all now read alike |
| any | `ok`, and no dispute | Its evidence has run out |
"""

from math import sqrt

from tankfuse_core.floats import floats
from tankfuse_core.status import COLD, OFFSET, OK, STUCK
from tankfuse_core.tank.guard import middle_two
from tankfuse_core.tank.signals import HELD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tankfuse_core.floats import Floats

RECENT_GAIN = 1.0 / 8.0  # a reading, in the mean by which a probe is judged
RECENT_SHARE = RECENT_GAIN / (2.0 - RECENT_GAIN)  # of the white noise's variance, left in that mean
EXPLAINED = 4.5  # chi-square, 2.1 sigma: a larger deviation costs a probe weight
LIMIT_SIGMAS = 2.5  # a probe's limit is the tolerance, or so many of its sigmas if that is more
PROOF = 6.0  # cycles beyond its limit that fill a probe's evidence
RELIEF = 0.5  # taken from it by each cycle within, so that a probe is set aside quickly and taken back slowly
TAKE_BACK = 0.6  # of its limit, within which it must then be; the gap to 1 keeps it from flickering in and out


class Judge:
    """A sequential test of each probe.
    `excess_variance`, in °C², is the square of a deviation beyond what the probe's errors explain.
    """

    def __init__(self, count: int, tolerance: float) -> None:
        self.state, self._proven = bytearray(count), bytearray(count)
        self._residual, self._evidence = floats(count), floats(count)
        self.excess_variance = floats(count)
        self.disputed = False
        self.losing_weight = False  # a trusted probe's excess variance has just changed
        self._still = bytearray(count)  # it has repeated itself ever since it last agreed
        self._tolerance, self._gain = tolerance, 1.0

    def kept(self) -> "list[Any]":
        return [self.state, self._proven, self._evidence, self._residual, self.excess_variance, self._still]

    def note(self, i: int, residual: float) -> None:
        self._residual[i] += self._gain * (residual - self._residual[i])

    def presume(self, i: int, verdict: int) -> None:
        if self._has_room():
            self.state[i], self._proven[i], self._evidence[i] = verdict, 1, PROOF
            self._residual[i] = (-2.0 if verdict == COLD else 2.0) * self._tolerance

    def reset_verdicts(self) -> None:
        for i in range(len(self.state)):
            self.state[i], self._proven[i], self._evidence[i] = OK, 0, 0.0

    def test(
        self,
        voters: list[int],
        trusted: list[int],
        variance: "Floats",
        slack: "Floats",
        repeats: list[int],
        alike: bool,
    ) -> None:
        """Test one cycle's residuals. `variance` is that of each, and `slack` that of what lag may add to it."""
        residual, evidence, proven, state = self._residual, self._evidence, self._proven, self.state
        low, high = middle_two([residual[i] for i in trusted])
        peers, doubted = middle_two([variance[i] for i in trusted])[1], 0
        self.losing_weight = self.disputed = False
        if self._gain > RECENT_GAIN:  # at first the mean is of all that there have been
            self._gain /= 1.0 + self._gain
        for i in voters:
            size = residual[i] - low if 2.0 * residual[i] > low + high else high - residual[i]
            excess = size * size - EXPLAINED * (variance[i] + peers)
            if excess > 0.0 or self.excess_variance[i]:
                self.excess_variance[i] = max(excess, 0.0)
                self.losing_weight = self.losing_weight or state[i] == OK
            if not evidence[i] and size < TAKE_BACK * self._tolerance:
                self._still[i] = 1 if repeats[i] >= HELD else 0
                continue
            self._still[i] = self._still[i] if repeats[i] >= HELD else 0
            # A slow probe would at least have stirred, so keeping still is not put down to lag.
            lagging = 0.0 if self._still[i] else slack[i] + middle_two([slack[j] for j in trusted])[1]
            limit = max(self._tolerance, LIMIT_SIGMAS * sqrt(variance[i]))
            if size > limit + LIMIT_SIGMAS * sqrt(lagging) and not alike:
                evidence[i] = min(evidence[i] + 1.0, PROOF)
            elif alike or not proven[i] or size < TAKE_BACK * limit:
                evidence[i] = max(evidence[i] - RELIEF, 0.0)
            if evidence[i]:
                proven[i] = 1 if evidence[i] == PROOF else proven[i]
                doubted += 1
            else:
                state[i], proven[i] = OK, 0
        if doubted:
            self._accuse(voters, low, 2 * doubted < len(voters), alike)

    def _has_room(self) -> bool:
        """Whether one more probe can be accused, and still leave most of the tank's, present or not, unaccused."""
        return 2 * (len([state for state in self.state if state != OK]) + 1) < len(self.state)

    def _accuse(self, voters: list[int], median: float, minority: bool, alike: bool) -> None:
        state, accused = self.state, 0
        for i in voters:
            if self._evidence[i] == PROOF and (state[i] != OK or (minority and self._has_room())):
                state[i] = STUCK if self._still[i] else OFFSET if self._residual[i] > median else COLD
            accused += state[i] != OK
            self.disputed = self.disputed or (state[i] == OK and self._proven[i] == 1 and not alike)
        self.disputed = self.disputed or 2 * accused > len(voters)
