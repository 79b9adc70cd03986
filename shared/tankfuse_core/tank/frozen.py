"""Tells a stuck probe from a quiet one."""

from tankfuse_core.probe.rtd import CODE_CELSIUS, CODE_VARIANCE

MEMORY = 64  # readings behind the shares of changes and of turns
PEER_MOVE = 3.0 * CODE_CELSIUS  # no working probe sits still while the tank moves this far
SETTLE = 4  # repeats before the tank's level is noted, since it may trail a step by three samples


class FrozenWatch:
    """A run of identical readings is damning if the probe's own noise should have broken it, or
    if the tank has moved meanwhile. Noise shows as readings that change often and turn back often:
    a ramp does not turn, and a quiet probe on the edge of a code changes only half of the time.
    """

    __slots__ = ("_count", "_last", "_level", "_rising", "_turns", "_witnessed", "changes", "limit", "run", "stuck")

    def __init__(self) -> None:
        self.run = 0  # repeats of the last reading
        self.limit = 0  # the run that this probe's noise rules out; 0 if it is too quiet for any
        self.changes = 0.0
        self.stuck = False
        self._turns = 0.0
        self._count = 0
        self._last = -1000.0
        self._rising = False
        self._level = 0.0
        self._witnessed = 0

    def update(self, celsius: float, variance: float) -> None:
        if celsius == self._last:
            if self.run < 100000:
                self.run += 1
            if self.run == self.limit:
                self.stuck = True
            return
        rising = celsius > self._last
        span = 1 if self.stuck else self.run + 1  # a spell of being stuck says nothing of the noise
        if self._count < MEMORY:
            self._count = min(self._count + span, MEMORY)
        gain = span / self._count if span < MEMORY else 1.0
        self.changes += gain * (1.0 / span - self.changes)
        self._turns += gain * ((1.0 / span if rising != self._rising else 0.0) - self._turns)
        self._last, self._rising = celsius, rising
        self.run = self._witnessed = 0
        self.stuck = False
        if self._count < 16 or self._turns < 0.3:
            self.limit = 0
        elif self.changes > 0.72:
            self.limit = 24
        else:  # noise of about one code: judged by its size, and given longer
            self.limit = 48 if self.changes > 0.5 and 4.5 < variance / CODE_VARIANCE < 20.0 else 0

    def witness(self, level: float, margin: float, ceiling: float) -> None:
        """Compare a run with the `level` that the peers show. A move beyond `ceiling` is no evidence."""
        if self.run <= SETTLE:
            self._level = level
        elif PEER_MOVE + margin < abs(level - self._level) < ceiling:
            self._witnessed += 1
            if self._witnessed >= 6:
                self.stuck = True
        else:
            self._witnessed = 0
