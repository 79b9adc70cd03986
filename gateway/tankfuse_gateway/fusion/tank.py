"""One tank at the gateway: its probes or remote figure, fused with its analysers, and published."""

from collections import deque
from statistics import median_low
from typing import Any

from tankfuse_core.link.messages import Message
from tankfuse_core.plant.fusion import Estimate, fuse_views
from tankfuse_core.status import FAULT, PROBE_STATUS, SILENT, STALE
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.tank import TankAlarms
from tankfuse_gateway.fusion.analysers import Analysers
from tankfuse_gateway.fusion.fields import IN_MAINTENANCE, NO_ESTIMATE, estimate_fields, rounded
from tankfuse_gateway.fusion.maintenance import Maintenance
from tankfuse_gateway.fusion.mixer import Mixer
from tankfuse_gateway.fusion.probes import Probes, ProbeState, Round
from tankfuse_gateway.fusion.samples import Sample, TapSample
from tankfuse_gateway.fusion.stock import Stock
from tankfuse_gateway.store.journal import Journal
from tankfuse_host.site.model import Tank
from tankfuse_host.site.settings import roster

FRESH_PERIODS = 2.5
FRESH_SLACK = 1.0  # seconds more, for one retry by radio
REMOTE_CLOCK_SLACK = 60.0  # seconds by which two gateways' clocks may differ
UNCALIBRATED = {"calibrated": None, "calibration_uncertainty": None}


class TankState:
    """`estimate`, `when`, `test` and `resting` are of the last live figure; `updated` is set by each new one."""

    def __init__(self, tank: Tank, period: float, journal: Journal, alarms: Alarms, maintenance: Maintenance) -> None:
        self.tank, self.period = tank, period
        self.estimate, self.updated, self.test, self.resting = NO_ESTIMATE, False, False, False
        self.calibrations: dict[str, dict[str, Any]] = {}
        self.when = self._head_heard = self._head_live = self._primary_at = now = journal.clock.now()
        self._journal, self._maintenance, self._topic = journal, maintenance, "tanks/" + tank.name
        self._fresh = FRESH_PERIODS * period + FRESH_SLACK
        self._alarms = TankAlarms(tank, period, alarms)
        self._analysers = Analysers(tank, self._fresh, self._alarms)
        self._probes = Probes(tank, period, self._resting_probes) if tank.probes else None
        self._mixer = Mixer(tank, period, self._fresh, now) if tank.taps else None
        fuser = self._mixer or self._probes
        self._stock = Stock(tank, fuser.review, journal.store, self._alarms) if fuser else None
        self._index = {probe.name: index for index, probe in enumerate(tank.members)}
        self._roster = roster(tank)
        self._primary = NO_ESTIMATE
        self._remote_at = 0.0
        self._head_when = self._node_heard = -1e9
        self._remote_gaps: deque[float] = deque(maxlen=5)

    def take_turn(self, turn: float | None) -> None:
        if self._probes:
            self._probes.review.turn = turn

    def is_live(self, when: float, now: float) -> bool:
        return now - when <= self._fresh and when >= self._head_when

    def hear_head(self, now: float, when: float, message: Message, undated: bool = False) -> None:
        """A result not seen before, measured at `when`, or if `undated` some time before. Raises ValueError."""
        if self._probes:
            live, self._head_heard = self.is_live(when, now), now
            result = self._probes.from_head(when, message, message.fields[3] == self._roster, live)
            if undated:
                result.doubt_time()
            deaf = bool(result.probes) and all(probe.status == SILENT for probe in result.probes)
            if live and deaf and now - self._node_heard <= self._fresh:  # its nodes are reporting here instead
                return
            if live:
                self._head_live, self._head_when = now, when
            self._take_round(result, "gateway" if result.overruled else "head", live)

    def hear_node(self, now: float, probe: str, message: Message) -> None:
        head_working = self.tank.head and now - self._head_live <= self._fresh - self.period / 2
        if self._probes and not head_working:
            self._node_heard = now
            if result := self._probes.from_node(now, self._index[probe], message):
                self._take_round(result, "gateway", True)

    def hear_tap(self, now: float, sample: TapSample) -> None:
        if self._mixer and sample.silence:
            self._mixer.explain(self._index[sample.tap.name], sample.silence)
        elif self._mixer:
            self._mixer.offer(now, self._index[sample.tap.name], sample.celsius, sample.fault)
            self._mix(now)

    def hear_remote(self, now: float, measured: float, estimate: Estimate, test: bool) -> None:
        age = self._journal.clock.wall() - measured
        if age <= REMOTE_CLOCK_SLACK + self._fresh:  # anything older is the other gateway's backlog
            if self._remote_at:  # it may sample less often than we do
                self._remote_gaps.append(now - self._remote_at)
            self._remote_at = self._primary_at = now
            self._primary = estimate
            self._publish(now - min(max(age, 0.0), self.period), estimate, "remote", {"test": True} if test else {})

    def hear_analyser(self, now: float, sample: Sample) -> None:
        name, names = sample.analyser.name, self._analysers.names
        primary = self._primary if now - self._primary_at <= self._patience() else NO_ESTIMATE
        marks = self._rest(now, name)
        self._journal.emit(
            f"{self._topic}/analysers/{name}", now, self._analysers.hear(now, sample, primary, bool(marks)) | marks
        )
        if not self._has_primary() and [name] == (names[-1:] or [name]):
            self._publish(now, NO_ESTIMATE, "analyser", {})

    def tick(self, now: float) -> None:
        if self._probes and (result := self._probes.due(now)):
            self._take_round(result, "gateway", True)
        if self.tank.head:
            self._alarms.check_head(now - self._head_heard > self._fresh)
        if self._mixer:
            self._mix(now)
            return
        quiet = now - self._primary_at > self._patience() if self._has_primary() else now - self.when > self._fresh
        if quiet and now - self.when >= self.period and not (self._probes and self._probes.opened):
            silent = [ProbeState(SILENT) for _ in self.tank.probes]
            self._publish_round(Round(now, NO_ESTIMATE, silent, False), "analyser", True)

    def resting_for_head(self, now: float) -> tuple[int, float]:
        """A bit for each of its probes that is in maintenance, and the seconds until the first comes back."""
        if not self._maintenance:
            return 0, 0.0
        ends = [self._rest_ends(now, probe.name) for probe in self.tank.probes]
        return self._resting_probes(now) & (1 << len(ends)) - 1, min(filter(None, ends), default=now) - now

    def _rest_ends(self, when: float, name: str = "") -> float | None:
        return self._maintenance.end_of(when, self.tank.name, f"{self.tank.name}/{name}")

    def _rest(self, when: float, name: str = "") -> dict[str, str]:
        end = self._rest_ends(when, name) if self._maintenance else None
        return {} if end is None else {"maintenance": self._journal.stamp(end)[:19] + "Z"}

    def _resting_probes(self, when: float) -> int:
        if not self._maintenance:
            return 0
        return sum(1 << index for name, index in self._index.items() if self._rest_ends(when, name))

    def _has_primary(self) -> bool:
        return bool(self._index or self.tank.remote)

    def _patience(self) -> float:
        return max(self._fresh, FRESH_PERIODS * median_low(self._remote_gaps)) if self._remote_gaps else self._fresh

    def _take_round(self, result: Round, origin: str, live: bool) -> None:
        """Beside existing probes, the boards' readings are only some of the inputs."""
        if self._mixer is None or result.test or not live:
            self._publish_round(result, origin, live)
            return
        now = self._journal.clock.now()
        for index, state in enumerate(result.probes):
            if state.status != SILENT:
                self._mixer.offer(now, index, state.reading, state.detail if state.status == FAULT else "")
        self._mix(now)

    def _mix(self, now: float) -> None:
        if self._mixer and (result := self._mixer.due(now, self._resting_probes(now))):
            self._publish_round(result, "gateway", True)

    def _publish_round(self, result: Round, origin: str, live: bool) -> None:
        marks = ({"test": True} if result.test else {}) | ({} if live else {"late": True})
        if result.undated:
            marks["undated"] = True
        stamp = self._journal.stamp(result.when)
        tank = None if result.estimate.status == STALE else result.estimate.celsius
        if self._stock and result.probes and not marks:
            self._stock.take(result)
        for index, (probe, state) in enumerate(zip(self.tank.members, result.probes, strict=False)):
            rest = self._rest(result.when, probe.name)
            fields = {
                "celsius": rounded(state.celsius),
                "sigma": rounded(state.sigma),
                "status": PROBE_STATUS[state.status],
                "reading": state.reading,
                **self.calibrations.get(probe.name, UNCALIBRATED),
                **(marks or (self._stock.habits[index] if self._stock else {})),
                **rest,
            }
            if detail := IN_MAINTENANCE if rest else state.detail:
                fields["detail"] = detail
            self._journal.emit(f"{self._topic}/probes/{probe.name}", result.when, fields, stamp)
            if not marks and not (self._mixer and self._mixer.is_awaited(result.when, index)):
                self._alarms.check_probe(probe.name, state.status, state.celsius, state.detail, tank)
        if live and origin != "analyser":
            self._primary, self._primary_at = result.estimate, self._journal.clock.now()
        self._publish(result.when, result.estimate, origin, marks, stamp, result.age)

    def _publish(
        self,
        when: float,
        primary: Estimate,
        origin: str,
        marks: dict[str, bool],
        stamp: str | None = None,
        age: float = 0.0,
    ) -> None:
        now, rest = self._journal.clock.now(), self._rest(when)
        # A late or test figure stands alone: the analysers are reading another time, or the real tank.
        views = [primary] * (self._has_primary() or not self._analysers.names) + (
            [] if marks else self._analysers.views(now)
        )
        estimate = NO_ESTIMATE if rest else fuse_views(views, self.tank.tolerance)
        origin = "none" if estimate.status == STALE else "analyser" if primary.status == STALE else origin
        fields = estimate_fields(estimate) | {"origin": origin} | marks | rest
        if age and origin == "gateway":
            fields["age"] = round(age, 1)
        self._journal.emit(self._topic, when, fields, stamp)
        if "late" not in marks:
            self.estimate, self.when, self.updated, self.test, self.resting = (
                estimate,
                when,
                True,
                "test" in marks,
                bool(rest),
            )
        if not marks:
            inputs = [*self._index, *self._analysers.names]
            self._alarms.check_tank(
                when,
                estimate,
                excused=estimate.status == STALE and all(self._rest_ends(when, name) for name in inputs or [""]),
            )
