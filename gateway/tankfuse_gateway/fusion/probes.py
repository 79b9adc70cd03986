"""A tank's probes as the gateway sees them: through the head's results, or through its own fusion."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tankfuse_core.link.messages import TEST, Message
from tankfuse_core.link.rounds import unpack_round
from tankfuse_core.plant.fusion import Estimate, probe_sigma
from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.reading import Reading, faulty
from tankfuse_core.probe.rtd import Curve
from tankfuse_core.status import COLD, DEGRADED, FAULT, OFFSET, OK, OUTLIER, PROBE_STATUS, RECOVERING, SILENT
from tankfuse_gateway.fusion.review import Review
from tankfuse_host.site.model import Tank
from tankfuse_host.words import PROBE_STATES, fault_words

ROUND_WAIT = 0.9  # periods; nodes without a head are not in step
GAP_PERIODS = 5.0  # after which our copies of the nodes' filters have missed too much, and start again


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
    overruled: bool = False  # the figure is the gateway's, though the head gave one
    disputed: bool = False  # the probes disagree, and it cannot be told which is right
    age: float = 0.0  # seconds since the last reading that the figure rests on
    undated: bool = False

    def doubt_time(self) -> None:
        """Its figures were right once, but perhaps not at `when`, so none of them is `ok`."""
        self.undated = True
        if self.estimate.status == OK:
            self.estimate = Estimate(DEGRADED, self.estimate.celsius, self.estimate.variance)
        for probe in self.probes:
            if probe.status == OK:
                probe.status, probe.detail = OUTLIER, "measured earlier than this, before its head lost power"


@dataclass(slots=True)
class _Nodes:
    """The nodes' filters, run again here."""

    filters: list[ProbeFilter] = field(default_factory=list)
    testing: bool | None = None
    filtered: float = -1e9  # when


def status_words(status: int) -> str:
    return "" if status == OK else PROBE_STATES[PROBE_STATUS[status]]


class Probes:
    """A result has no room for each probe's filtered value, so the same filter runs again here on
    its reading. The readings also keep the gateway's own tank filter warm, so that when a head
    dies its replacement already knows which probe was lying.
    """

    def __init__(self, tank: Tank, period: float, resting: Callable[[float], int]) -> None:
        self._resting = resting  # a bit for each probe that is in maintenance at that time
        self.opened: float | None = None  # when the gateway's own round began
        self._count = len(tank.probes)
        self._wait, self._gap = ROUND_WAIT * period, GAP_PERIODS * period
        self.review = Review(self._count, tank.tolerance)
        self._backlog = Review(self._count, tank.tolerance)  # for results older than the last that was fused
        self._rounds = self.review.rounds
        self._nodes = {in_order: _Nodes() for in_order in (True, False)}

    def from_head(self, when: float, message: Message, same_roster: bool, live: bool) -> Round:
        """Raises ValueError."""
        in_order = when > self.review.seen
        result, readings = self._unpack(self._nodes[live or in_order], when, message.flags, message.tail, same_roster)
        if not readings:
            return result
        review = self.review if self.opened is None and in_order else self._backlog
        own, review.rounds.resting = review.rounds.tank, self._resting(when)
        if instead := review.overrules(when, readings, result.estimate, result.test):
            result.estimate, result.overruled = instead, True
            for index, probe in enumerate(result.probes):
                if probe.reading is not None and (status := review.rounds.status_of(index, readings[index])) != FAULT:
                    probe.status, probe.detail = status, status_words(status)
        named = any(probe.status in (OFFSET, COLD) for probe in result.probes)
        result.disputed = review.guard.holding or own.guard.holding or (own.judge.disputed and not named)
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
        self._rounds.resting = self._resting(when)
        result = self._unpack(self._nodes[True], when, *self.review.fuse(when), same_roster=True)[0]
        result.disputed = self._rounds.tank.judge.disputed or self._rounds.tank.guard.holding
        return result

    def _unpack(
        self, nodes: _Nodes, when: float, flags: int, packed: bytes, same_roster: bool
    ) -> tuple[Round, list[Reading | None]]:
        status, celsius, sigma, cells = unpack_round(packed)
        result = Round(when, Estimate(status, celsius, sigma * sigma), [], bool(flags & TEST))
        readings: list[Reading | None] = []
        if not same_roster or len(cells) != self._count:
            return result, readings
        seconds, nodes.filtered = abs(when - nodes.filtered), when
        if result.test != nodes.testing or seconds > self._gap:
            nodes.testing, nodes.filters = result.test, [ProbeFilter(Curve(1000.0)) for _ in cells]
        for node, (state, value, fault) in zip(nodes.filters, cells, strict=True):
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
                result.probes.append(
                    ProbeState(state, value, reading.estimate, probe_sigma(reading, state), status_words(state))
                )
            readings.append(reading)
        return result, readings
