"""How long a probe that reports in its own time may stay quiet."""

from collections import deque

FIRST_PATIENCE = 900.0  # seconds, until its rhythm is known
KNOWN_AFTER, REMEMBERED = 4, 32  # waits between its values
PATIENCE = 2.5  # of its longest usual wait, so that one lost message is no silence


class Rhythm:
    def __init__(self, stated: float | None, least: float) -> None:
        self.heard: float | None = None
        self._stated, self._least = stated, least
        self._waits: deque[float] = deque(maxlen=REMEMBERED)
        self.known = stated is not None
        self.patience = FIRST_PATIENCE if stated is None else max(PATIENCE * stated, least)

    def hear(self, now: float) -> None:
        if self.heard is not None and self._stated is None:
            self._waits.append(now - self.heard)
            if self.known or len(self._waits) >= KNOWN_AFTER:
                # The longest but one: a single outage is not a habit, and a second long wait is.
                self.known, self.patience = True, max(PATIENCE * sorted(self._waits)[-2], self._least)
        self.heard = now

    def is_alive(self, now: float) -> bool:
        return self.heard is not None and now - self.heard <= self.patience
