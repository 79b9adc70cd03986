"""When a condition has lasted long enough to raise or clear its alarm.

It must last for the delay, either way. But one that keeps coming back is an alarm too: RETURNS recent spells that
add up to the delay raise it, and it then clears only after a long lull.
"""

from collections import deque

RETURNS = 4
RECENT_DELAYS, LULL_DELAYS = 40.0, 10.0  # for which a spell is recent, and the length of that lull


class Delays:
    def __init__(self) -> None:
        self.began: dict[str, float] = {}  # by alarm: since when its condition has held
        self.lulls: dict[str, float] = {}  # by alarm that is active: since when it has not
        self._spells: dict[str, deque[tuple[float, float]]] = {}  # when each ended, and its seconds

    def is_due(self, key: str, holds: bool, active: bool, delay: float, now: float, counted: bool) -> bool:
        """Whether the alarm is to change. Its spells are remembered if they are `counted`."""
        if holds:
            self.lulls.pop(key, None)
            waited = now - self.began.setdefault(key, now)
            return not active and (waited >= delay or self.is_returning(key, delay, now))
        if (began := self.began.pop(key, None)) is not None and counted:
            self._spells.setdefault(key, deque()).append((now, now - began))
        returning = self.is_returning(key, delay, now)
        if not active or now - self.lulls.setdefault(key, now) < delay * (LULL_DELAYS if returning else 1.0):
            return False
        del self.lulls[key]
        if returning:
            del self._spells[key]
        return True

    def is_returning(self, key: str, delay: float, now: float) -> bool:
        spells = self._spells.get(key)
        while spells and now - spells[0][0] >= RECENT_DELAYS * delay:
            spells.popleft()
        return spells is not None and len(spells) >= RETURNS and sum(seconds for _, seconds in spells) >= delay

    def forget(self, key: str) -> None:
        for kept in (self.began, self.lulls, self._spells):
            kept.pop(key, None)
