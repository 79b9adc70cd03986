"""When probes that report in their own time are silent, and when their tank has a round."""

from collections import deque

from tankfuse_core.tank.filter import FRESH_PERIODS

FIRST_PATIENCE = 900.0  # seconds, until a probe's rhythm is known
KNOWN_AFTER, REMEMBERED = 4, 32  # waits between its values


class Rhythm:
    """`patience` is the seconds for which one probe's reading stands, and never less than `least`."""

    def __init__(self, stated: float | None, least: float) -> None:
        self.heard: float | None = None
        self._stated, self._least = stated, least
        self._waits: deque[float] = deque(maxlen=REMEMBERED)
        self.known = stated is not None
        self.patience = max(FIRST_PATIENCE if stated is None else FRESH_PERIODS * stated, least)

    def hear(self, now: float) -> None:
        if self.heard is not None and self._stated is None:
            self._waits.append(wait := now - self.heard)
            unchanged = self.known and self.patience == self._least >= FRESH_PERIODS * wait
            if not unchanged and len(self._waits) >= KNOWN_AFTER:
                # The longest but one: a single outage is not a habit, and a second long wait is.
                self.known, self.patience = True, max(FRESH_PERIODS * sorted(self._waits)[-2], self._least)
        self.heard = now


class RoundTimer:
    """One round each period: as soon as every probe has spoken, or else at the period's end."""

    def __init__(self, period: float, now: float) -> None:
        self._period, self._opens = period, now

    def is_due(self, now: float, complete: bool) -> bool:
        if now < self._opens or (now < self._opens + self._period and not complete):
            return False
        self._opens += self._period * max((now - self._opens) // self._period, 1)
        return True
