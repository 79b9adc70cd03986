"""Each probe's lasting state.

Each reading yields one finding. A state changes when the same finding has come the listed
number of times in a row; a finding with no entry leaves the state alone. A probe is set aside
quickly and taken back slowly. The passing statuses, `outlier` and `silent`, are not states.
"""

from tankfuse_core.status import COLD, FAULT, OFFSET, OK, STUCK

AGREES = 0  # well inside its limit, or has no peer to differ from
UNSURE = 1  # near its limit
HIGH = 2
LOW = 3
FROZEN = 4
BROKEN = 5  # the node reports a fault

TRANSITIONS = {
    OK: {HIGH: (OFFSET, 1), LOW: (COLD, 1), FROZEN: (STUCK, 1), BROKEN: (FAULT, 1)},
    OFFSET: {AGREES: (OK, 12), LOW: (COLD, 1), FROZEN: (STUCK, 1), BROKEN: (FAULT, 1)},
    COLD: {AGREES: (OK, 12), HIGH: (OFFSET, 1), FROZEN: (STUCK, 1), BROKEN: (FAULT, 1)},
    # 24 readings, so that the node's noise window has refilled before the probe gets a weight.
    STUCK: {AGREES: (OK, 24), UNSURE: (OK, 24), HIGH: (OFFSET, 12), LOW: (COLD, 12), BROKEN: (FAULT, 1)},
    # It gets its vote back even if it differs: the probe that ran alone meanwhile may be the one that moved.
    FAULT: {AGREES: (OK, 3), UNSURE: (OK, 3), HIGH: (OK, 3), LOW: (OK, 3), FROZEN: (STUCK, 1)},
}


class Health:
    def __init__(self, count: int) -> None:
        self.state = bytearray(count)
        self._finding = bytearray(count)
        self._run = bytearray(count)

    def note(self, i: int, finding: int) -> bool:
        """True if the state has changed."""
        move = TRANSITIONS[self.state[i]].get(finding)
        run = self._run[i] + 1 if finding == self._finding[i] else 1
        self._finding[i] = finding
        self._run[i] = run if move and run < move[1] else 0
        if move and run >= move[1]:
            self.state[i] = move[0]
            return True
        return False
