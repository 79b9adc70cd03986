"""When probes that report in their own time are overdue or gone, and when their tank has a round."""

from collections import deque
from math import inf

from tankfuse_core.tank.filter import FRESH_PERIODS

FIRST_PATIENCE = 900.0  # seconds, until a probe's interval is known
KNOWN_WAITS, KNOWN_SECONDS = 4, 120.0  # that make it known: the second is longer than a sleeping probe stays awake
REMEMBERED = 32  # waits between its values
ODD_WAITS = 4  # of those may be outages, and not make it usual; at first, up to half of them
HABIT_SECONDS = 2 * 86400.0  # for which its longest habit is remembered, so that a quiet night is not forgotten by day


class ReportInterval:
    """Two questions, in seconds without a value, and neither is less than `least`. After `overdue` it is later than
    usual, which costs its tank the `ok`. After `patience` it has outlasted its longest habit, and is silent.
    """

    def __init__(self, stated: float | None, least: float) -> None:
        self.heard: float | None = None
        self.habit = 0.0  # its longest wait, outages apart
        self._stated, self._least, self._interrupted, self._resumed = stated, least, False, -inf
        self._waits: deque[float] = deque(maxlen=REMEMBERED)
        self._watched = self._outage = self._outage_at = self._habit_age = 0.0
        self.overdue = max(FRESH_PERIODS * (stated or 0.0), least)
        self.patience = self.overdue if stated else max(FIRST_PATIENCE, least)

    def restore(self, habit: float) -> None:
        """After a restart. It is still given the first patience, if that is longer."""
        self.habit = habit
        self.patience = max(self.patience, 0.0 if self._stated else FRESH_PERIODS * habit)

    def hear(self, now: float) -> None:
        if self.heard is not None and self._stated is None and not self._interrupted:
            self._learn(max(now - self.heard, 0.0))
        self.heard, self._interrupted = now, False

    def give_up(self, now: float) -> None:
        """It is known to have stopped: it is awaited no longer, and the gap that follows is no habit of its own."""
        self.heard, self._interrupted, self._resumed = now if self.heard is None else self.heard, True, -inf

    def resume(self, now: float) -> None:
        """It can be heard again, after a time in which it could not. That time is no habit of its own."""
        self._interrupted, self._resumed = True, now

    def is_awaited_again(self, now: float) -> bool:
        return self._interrupted and now - self._resumed < self.patience

    def _learn(self, wait: float) -> None:
        waits, least = self._waits, self._least
        waits.append(wait)
        self._watched += wait
        self._habit_age += wait
        if self.patience == self.overdue == least >= FRESH_PERIODS * wait:
            return
        outage = self._outage if self._watched - self._outage_at < HABIT_SECONDS else 0.0
        if wait > max(self.patience, FRESH_PERIODS * outage):  # one outage is no habit, but a second is
            self._outage, self._outage_at = wait, self._watched
        elif wait >= self.habit or self._habit_age > HABIT_SECONDS:
            self.habit, self._habit_age = wait if wait >= self.habit else max(waits), 0.0
        if len(waits) >= KNOWN_WAITS and self._watched >= KNOWN_SECONDS:
            self.patience = max(FRESH_PERIODS * self.habit, least)
        else:
            self.patience = max(FRESH_PERIODS * self.habit, FIRST_PATIENCE, least)
        usual = sorted(waits)[-1 - min(ODD_WAITS, (len(waits) - 1) // 2)]
        self.overdue = min(max(FRESH_PERIODS * usual, least), self.patience)


class RoundTimer:
    """One round each period: as soon as every probe has spoken, or else at the period's end."""

    def __init__(self, period: float, now: float) -> None:
        self._period, self._opens = period, now

    def is_due(self, now: float, complete: bool) -> bool:
        if now < self._opens or (now < self._opens + self._period and not complete):
            return False
        self._opens += self._period * max((now - self._opens) // self._period, 1)
        return True
