"""A probe's lasting state.

Each reading yields one finding. A state changes when the same finding has come the listed
number of times in a row; a finding with no entry leaves the state alone. A probe is set aside
quickly and taken back slowly. The passing statuses, `outlier` and `silent`, are not states.
"""

from tankfuse_core.status import COLD, FAULT, OFFSET, OK, STUCK

AGREES = 0  # well inside the tolerance, or has no peer to differ from
UNSURE = 1  # near the tolerance
HIGH = 2
LOW = 3
FROZEN = 4
BROKEN = 5  # the node reports a fault

TRANSITIONS = {
    OK: {HIGH: (OFFSET, 3), LOW: (COLD, 3), FROZEN: (STUCK, 1), BROKEN: (FAULT, 1)},
    OFFSET: {AGREES: (OK, 12), LOW: (COLD, 3), FROZEN: (STUCK, 1), BROKEN: (FAULT, 1)},
    COLD: {AGREES: (OK, 12), HIGH: (OFFSET, 3), FROZEN: (STUCK, 1), BROKEN: (FAULT, 1)},
    # 24 readings, so that the node's noise window has refilled before the probe gets a weight.
    STUCK: {AGREES: (OK, 24), UNSURE: (OK, 24), HIGH: (OFFSET, 12), LOW: (COLD, 12), BROKEN: (FAULT, 1)},
    # It gets its vote back even if it differs: the probe that ran alone meanwhile may be the one that moved.
    FAULT: {AGREES: (OK, 3), UNSURE: (OK, 3), HIGH: (OK, 3), LOW: (OK, 3), FROZEN: (STUCK, 1)},
}


class Health:
    __slots__ = ("_finding", "_run", "state")

    def __init__(self) -> None:
        self.state = OK
        self._finding = AGREES
        self._run = 0

    def note(self, finding: int) -> None:
        move = TRANSITIONS[self.state].get(finding)
        self._run = self._run + 1 if finding == self._finding else 1
        self._finding = finding
        if move is None:
            self._run = 0
        elif self._run >= move[1]:
            self.state = move[0]
            self._run = 0
