"""Averages out the probes' slow errors, as far as the tank's own pace allows.

From one round to the next an eddy looks like a move of the tank, so the tracker follows it. From one
spell of a few minutes to the next it is plain noise, so a second tracker, fed the spells' means, does not.
"""

from tankfuse_core.tank.errors import EDDY_SECONDS
from tankfuse_core.tank.tracker import Tracker

GATE = 6.0  # chi-square beyond which the level has left the slow course because the tank has
CREDIT = 0.5  # of the gain in precision that is claimed, since an eddy may outlast a spell


class Calmer:
    """After `take`: the level's `correction`, in °C, and the share of the slow error's variance that is `left`."""

    def __init__(self) -> None:
        self.correction, self.left = 0.0, 1.0
        self._tracker = Tracker()
        self._first = self._sum = self._seconds = 0.0

    def take(self, level: float, variance: float, slow: float, seconds: float) -> None:
        tracker = self._tracker
        if not self._seconds:
            self._first = level
        self._sum += (level - self._first) * seconds
        self._seconds += seconds
        tracker.predict(seconds)
        if self._seconds >= EDDY_SECONDS:
            back = 0.5 * (self._seconds - seconds)  # the mean belongs to the middle of the spell
            tracker.predict(-back)
            tracker.update(self._first + self._sum / self._seconds, slow + variance)
            tracker.predict(back)
            self._sum = self._seconds = 0.0
        if tracker.started and tracker.period:
            error, spread = tracker.celsius - level, slow + variance + tracker.variance
            odd = error * error / (GATE * spread)
            gain = slow / (slow + variance + tracker.variance) / (1.0 + odd * odd)
            self.correction, self.left = gain * error, 1.0 - CREDIT * gain
        else:
            self.correction, self.left = 0.0, 1.0
