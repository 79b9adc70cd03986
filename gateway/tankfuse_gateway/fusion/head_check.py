"""The gateway's second opinion on a head, which may run older firmware, and cannot say that a tank is disputed."""

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import COLD, DEGRADED, FAULT, OFFSET, OK, SILENT, STALE
from tankfuse_core.tank.guard import MARGIN, Guard, middle_two
from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_gateway.fusion.rounds import Round, TankSpec
from tankfuse_host.words import fault_words

RECOVERY_ROUNDS = 120  # after maintenance, for a head that did not know of it to get over what it saw
SPARING_SECONDS = 5.0
Cell = tuple[int, float, int]  # a probe in a head's result: status, reading and fault


class HeadCheck:
    """Runs the estimator again on a head's readings, and gives the head's figure unless there is cause not to.

    Given a `turn`, from 0 to 1, it fuses only one round in SPARING_SECONDS of those that leave nothing to doubt.
    """

    def __init__(self, spec: TankSpec) -> None:
        self.estimator = TankEstimator(spec)
        self.turn: float | None = None
        self.seen = self._fused = -1e9  # when
        self._guard, self._margin = Guard(spec.tolerance), MARGIN * spec.tolerance
        self._is_field = spec.depth is not None  # which a head knows nothing of
        self._recovering = 0
        self._content = False  # the last fused round left nothing to doubt

    def check(self, when: float, head: Estimate, cells: list[Cell], in_maintenance: int, test: bool) -> Round:
        estimator, statuses, self.seen = self.estimator, [cell[0] for cell in cells], when
        for index, (status, celsius, fault) in enumerate(cells):
            if status == FAULT:
                estimator.hear(when, index, None, fault_words(fault))
            elif status != SILENT:
                estimator.hear(when, index, celsius, screened=True)
        if test or (not in_maintenance and not self._is_due(when) and self._is_plain(head, cells)):
            middle = middle_two([cell[1] for cell in cells])
            return Round(when, head, estimator.describe(statuses, when), middle, from_head=True)
        own, self._fused = estimator.close(when, in_maintenance), when
        self._recovering = RECOVERY_ROUNDS if in_maintenance else max(self._recovering - 1, 0)
        self._content = False
        if self._recovering or self._is_field:
            return own
        if own.middle and head.status != STALE:
            self._guard.limit(head.celsius, *own.middle)
            half_accused = 2 * (statuses.count(OFFSET) + statuses.count(COLD)) >= len(statuses)
            if self._guard.holding or own.disputed or half_accused or estimator.copies():
                celsius = min(max(own.estimate.celsius, own.middle[0] - self._margin), own.middle[1] + self._margin)
                own.estimate = Estimate(
                    DEGRADED, celsius, own.estimate.variance + (celsius - own.estimate.celsius) ** 2
                )
                return own
            self._content = own.estimate.status == OK and not self._guard.outside
            head = Estimate(DEGRADED, head.celsius, head.variance) if self._guard.outside else head
        for probe, status in zip(own.probes, statuses, strict=True):
            probe.take_status(status)
        return Round(when, head, own.probes, own.middle, from_head=True)

    def _is_due(self, when: float) -> bool:
        turn = self.turn
        return turn is None or (when / SPARING_SECONDS + turn) // 1 != (self._fused / SPARING_SECONDS + turn) // 1

    def _is_plain(self, head: Estimate, cells: list[Cell]) -> bool:
        """Every reading is so near the figure that the guard could have nothing against it."""
        near = all(status == OK and abs(celsius - head.celsius) < self._margin for status, celsius, _ in cells)
        return near and self._content and head.status == OK
