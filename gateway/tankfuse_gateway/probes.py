"""A tank's probes as the gateway sees them: through the head's results, or through its own fusion."""

from dataclasses import dataclass
from math import sqrt

from tankfuse_core.link.messages import TEST, Message
from tankfuse_core.link.rounds import Rounds, unpack_round
from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.reading import Reading, faulty
from tankfuse_core.probe.rtd import Curve
from tankfuse_core.status import FAULT, OK, PROBE_STATUS, RECOVERING, SILENT
from tankfuse_gateway.site.model import Tank
from tankfuse_gateway.words import PROBE_STATES, fault_words

ROUND_WAIT = 0.9  # periods; nodes without a head are not in step


@dataclass(slots=True)
class ProbeState:
    status: int
    reading: float | None = None
    celsius: float | None = None
    sigma: float | None = None
    detail: str = PROBE_STATES["silent"]


@dataclass(slots=True)
class Round:
    when: float
    estimate: Estimate
    probes: list[ProbeState]  # empty if the head's list of probes is not the site's
    test: bool


class Probes:
    """A result has no room for each probe's filtered value, so the same filter runs again here on
    its reading. The readings also keep the gateway's own tank filter warm, so that when a head
    dies its replacement already knows which probe was lying.
    """

    def __init__(self, tank: Tank, period: float) -> None:
        self.opened: float | None = None  # when the gateway's own round began
        self._count = len(tank.probes)
        self._wait = ROUND_WAIT * period
        self._rounds = Rounds(self._count, tank.tolerance)
        self._filters: list[ProbeFilter] = []
        self._testing: bool | None = None
        self._filtered = self._fused = -1e9

    def from_head(self, when: float, message: Message, same_roster: bool, live: bool) -> Round:
        """Raises ValueError."""
        result, readings = self._unpack(when, message.flags, message.tail, same_roster)
        if live and self.opened is None and readings:
            for index, reading in enumerate(readings):
                if reading:
                    self._rounds.put(index, reading, result.test)
            self._fuse(when)
        return result

    def from_node(self, now: float, index: int, message: Message) -> Round | None:
        rounds = self._rounds
        if not rounds.is_new(index, message):
            return None
        finished = self._close() if rounds.readings[index] else None
        if self.opened is None:
            self.opened = now
            rounds.open()
        rounds.hear(index, message)
        return finished or self.due(now)

    def due(self, now: float) -> Round | None:
        if self.opened is not None and (self._rounds.complete() or now >= self.opened + self._wait):
            return self._close()
        return None

    def _close(self) -> Round:
        when, self.opened = self.opened or 0.0, None
        return self._unpack(when, *self._fuse(when), same_roster=True)[0]

    def _fuse(self, when: float) -> tuple[int, bytes]:
        seconds, self._fused = max(when - self._fused, 0.0), when
        return self._rounds.close(seconds)

    def _unpack(self, when: float, flags: int, packed: bytes, same_roster: bool) -> tuple[Round, list[Reading | None]]:
        status, celsius, sigma, cells = unpack_round(packed)
        result = Round(when, Estimate(status, celsius, sigma * sigma), [], bool(flags & TEST))
        readings: list[Reading | None] = []
        if not same_roster or len(cells) != self._count:
            return result, readings
        if result.test != self._testing:
            self._testing, self._filters = result.test, [ProbeFilter(Curve(1000.0)) for _ in cells]
        seconds, self._filtered = abs(when - self._filtered), when
        for node, (state, value, fault) in zip(self._filters, cells, strict=True):
            if state in (SILENT, FAULT):
                node.skip(seconds)
                reading = faulty(fault) if state == FAULT and fault != RECOVERING else None
                result.probes.append(
                    ProbeState(FAULT, detail=fault_words(fault)) if state == FAULT else ProbeState(SILENT)
                )
            else:
                reading = node.update(seconds, value)
                if reading.status == FAULT:  # the node has restarted and accepts it, so start afresh too
                    node.restart()
                    reading = node.update(seconds, value)
                detail = "" if state == OK else PROBE_STATES[PROBE_STATUS[state]]
                result.probes.append(
                    ProbeState(state, value, reading.estimate, sqrt(reading.estimate_variance), detail)
                )
            readings.append(reading)
        return result, readings
