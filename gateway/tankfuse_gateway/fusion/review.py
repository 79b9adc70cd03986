"""The gateway's second opinion on a head, which may run firmware with no guard of its own."""

from tankfuse_core.link.rounds import Rounds
from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.probe.reading import Reading
from tankfuse_core.status import DEGRADED, OK, STALE
from tankfuse_core.tank.guard import MARGIN, RETURN_ROUNDS, Guard
from tankfuse_core.tank.signals import ALONE

SETTLING_ROUNDS = 240
SHIELD_ROUNDS = 120
SPARING_SECONDS = 5.0


class Review:
    """Runs the head's filter again on the same readings, and holds the head's figure to the guard.

    Given a `turn`, from 0 to 1, it takes only one round in SPARING_SECONDS of those that leave nothing to doubt.
    """

    def __init__(self, count: int, tolerance: float) -> None:
        self.rounds = Rounds(count, tolerance)
        self.guard = Guard(count, tolerance)
        self.fused = self.seen = -1e9  # when
        self.turn: float | None = None
        self._tolerance = tolerance
        self._seconds = 0.0
        self._count = self._shield = 0

    @property
    def settled(self) -> bool:
        """Whether it has run for long enough to have found a copied channel again."""
        return self._count > SETTLING_ROUNDS

    def fuse(self, when: float) -> tuple[int, bytes]:
        self._seconds, self.fused, self.seen = max(when - self.fused, 0.0), when, when
        self._count += 1
        return self.rounds.close(self._seconds)

    def overrules(self, when: float, readings: list[Reading | None], head: Estimate, test: bool) -> Estimate | None:
        """The figure to publish instead of the head's, if there is cause."""
        if not test and not self._is_due(when) and self._is_plain(readings, head):
            self.seen = when
            return None
        for index, reading in enumerate(readings):
            if reading:
                self.rounds.put(index, reading, test)
        self.fuse(when)
        own = self.rounds.tank
        if own.signals.unmasked:
            self.guard.pardon()
        # A head may not know of maintenance, and its verdicts need time to recover from what it saw meanwhile.
        self._shield = SHIELD_ROUNDS if self.rounds.resting else max(self._shield - 1, 0)
        if self._shield and not test:
            return Estimate(own.status, own.celsius, own.variance)
        if STALE in (head.status, own.status) or test:
            return None
        if own.witnesses:
            self.guard.limit(head.celsius, self._seconds, own.signals.celsius, own.witnesses)
        if self.guard.holding or self.twins() or (own.judge.disputed and head.status == OK):
            return Estimate(DEGRADED, own.celsius, own.variance + 0.25 * (own.celsius - head.celsius) ** 2)
        return None

    def _is_due(self, when: float) -> bool:
        turn = self.turn
        return turn is None or (when / SPARING_SECONDS + turn) // 1 != (self.fused / SPARING_SECONDS + turn) // 1

    def _is_plain(self, readings: list[Reading | None], head: Estimate) -> bool:
        """Every reading is so near the figure that the guard could have nothing against it."""
        near = MARGIN * self._tolerance
        return (
            head.status == self.rounds.tank.status == OK
            and not (self._shield or self.rounds.resting or self.guard.holding)
            and all(reading and abs(reading.celsius - head.celsius) < near for reading in readings)
        )

    def twins(self) -> list[tuple[int, int]]:
        return [(first, copy) for copy, first in enumerate(self.rounds.tank.signals.twin) if first != ALONE]

    def barred(self) -> list[int]:
        return [index for index, barred in enumerate(self.rounds.tank.guard.barred) if barred]

    def bar(self, index: int) -> None:
        """As it was before a restart. Without this, two probes that failed in turn would outvote the good one."""
        self.guard.barred[index] = self.rounds.tank.guard.barred[index] = RETURN_ROUNDS
