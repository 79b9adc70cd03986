"""Which of two probes has moved, when there is no third to ask."""

from math import exp

from tankfuse_core.tank.errors import Errors
from tankfuse_core.tank.fuse import WITNESSES, Fusion
from tankfuse_core.tank.gaps import Gaps, Motion
from tankfuse_core.tank.signals import HELD, Signals

CONVINCING = 6.0  # log odds at which one of two probes is as likely blamed as not
ACQUAINTED = 4  # rounds of agreement, without which neither can be said to have left the other


class Pair:
    """If one has moved alone, the other's course is the tank's, and a tank seldom leaves its usual course."""

    def __init__(
        self, tolerance: float, signals: Signals, errors: Errors, gaps: Gaps, motion: Motion, fusion: Fusion
    ) -> None:
        self._tolerance, self._signals, self._errors = tolerance, signals, errors
        self._gaps, self._motion, self._fusion = gaps, motion, fusion
        self._pair: list[int] = []
        self._odds = 0.0  # the strongest evidence since they last agreed
        self._quarrel = 0  # rounds since then
        self._together = 0  # rounds in which they have agreed

    def forget(self, voters: int) -> None:
        """Two that are left of three have a past together. A lone probe and a newcomer have none."""
        self._pair, self._together = [], ACQUAINTED if voters > 2 else 0

    def blame(self, pair: list[int]) -> float:
        """The chance that it is the first that has moved: 0.5 if nothing tells."""
        a, b = pair
        gap, noise = self._gaps.recent[a] - self._gaps.recent[b], self._errors.recent[a] + self._errors.recent[b]
        if pair != self._pair or gap * gap < noise:
            self._pair, self._odds, self._quarrel = pair, 0.0, 0
        if gap * gap < noise and self._together < ACQUAINTED:
            self._together += 1
        if self._together < ACQUAINTED:
            return 0.5
        self._quarrel = min(self._quarrel + 1, 100000)
        lead_a, lead_b = self._lead(a), self._lead(b)
        leap_a, leap_b = self._fusion.leap(a, self._tolerance), self._fusion.leap(b, self._tolerance)
        odds = 0.5 * (lead_a * lead_a - lead_b * lead_b) / (self._motion.usual_lead + noise)
        odds += 0.5 * (leap_a * leap_a - leap_b * leap_b) / (0.01 * self._tolerance**2 + noise)
        if abs(odds) > abs(self._odds) and (lead_a - lead_b) * gap > 0.0:
            self._odds = min(max(odds, -4.0 * CONVINCING), 4.0 * CONVINCING)
        if self._signals.repeats[b if self._odds > 0.0 else a] >= max(self._quarrel, HELD):
            return 0.5  # keeping still is no evidence of health
        return 0.5 + 0.5 / (1.0 + exp(CONVINCING - self._odds)) - 0.5 / (1.0 + exp(CONVINCING + self._odds))

    def _lead(self, i: int) -> float:
        """How far the probe has left its own course."""
        fusion = self._fusion
        unbelieved = fusion.values[i] - fusion.tracker.celsius if abs(fusion.surprises[i]) >= WITNESSES else 0.0
        return self._motion.lead + self._gaps.recent[i] - self._gaps.lasting[i] + unbelieved
