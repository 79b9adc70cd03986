"""One tank at the gateway: it hands its sources' readings to fusion, and publishes what comes back."""

from collections import deque
from dataclasses import replace
from statistics import median_low
from typing import Any

from tankfuse_core.link.messages import Message
from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import FAULT, OK, OUTLIER, SILENT, STALE, STUCK
from tankfuse_core.tank.filter import FRESH_PERIODS
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.tank import TankAlarms
from tankfuse_gateway.fusion.figures import NO_ESTIMATE, ProbeState, Round, fresh_seconds
from tankfuse_gateway.fusion.samples import Sample, TapSample
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.calibration_book import Correction
from tankfuse_gateway.tanks.inputs import Inputs
from tankfuse_gateway.tanks.learnt import LearntState
from tankfuse_gateway.tanks.maintenance import Maintenance
from tankfuse_gateway.tanks.payloads import analyser_fields, estimate_fields, probe_fields, zone_fields
from tankfuse_host.site.model import Tank
from tankfuse_host.site.settings import roster

REMOTE_CLOCK_SLACK = 60.0  # seconds by which two gateways' clocks may differ
UNCALIBRATED = {"calibrated": None, "calibration_uncertainty": None}


class TankState:
    """`estimate`, `when`, `test` and `in_maintenance` are of the last live figure; each new one sets `updated`."""

    def __init__(self, tank: Tank, period: float, journal: Journal, alarms: Alarms, maintenance: Maintenance) -> None:
        self.tank, self.period = tank, period
        self.estimate, self.updated, self.test, self.in_maintenance = NO_ESTIMATE, False, False, False
        self.calibrations: dict[str, dict[str, Any]] = {}  # what is published of each probe's and analyser's
        self.corrections: dict[str, Correction | None] = {}
        self.uncorrected: dict[str, tuple[float, float | None, str | None]] = {}  # when, and °C or why there is none
        self.when = self._head_heard = self._head_live = self._primary_at = now = journal.clock.now()
        self._journal, self._maintenance, self._topic = journal, maintenance, "tanks/" + tank.name
        self._fresh, self._roster = fresh_seconds(period), roster(tank)
        self._alarms = TankAlarms(tank, period, alarms)
        self._inputs = inputs = Inputs(tank, period, now, self._probes_in_maintenance)
        self._learnt = LearntState(tank.name, inputs.estimator, inputs.analysers, journal.store, self._alarms)
        self._primary: Round | None = None  # the last from its probes, or from another gateway
        self._remote_at = 0.0
        self._head_when = self._node_heard = -1e9
        self._remote_gaps: deque[float] = deque(maxlen=5)

    def retune(self, tank: Tank) -> None:
        """Take settings that leave its inputs as they are, such as its limits."""
        self.tank = tank
        self._alarms.retune(tank)

    def save(self) -> None:
        self._learnt.save()

    def replace(self, name: str) -> None:
        """A new probe or analyser is in this place."""
        if name in self._inputs.index:
            self._inputs.estimator.forget(self._inputs.index[name])
        self._inputs.analysers.forget(name)
        self._learnt.forget(name)

    def take_turn(self, turn: float | None) -> None:
        if self._inputs.boards:
            self._inputs.boards.live.turn = turn

    def is_live(self, when: float, now: float) -> bool:
        return now - when <= self._fresh and when >= self._head_when

    def hear_head(self, now: float, when: float, message: Message, undated: bool = False) -> None:
        """A result not seen before, measured at `when`, or if `undated` some time before. Raises ValueError."""
        if boards := self._inputs.boards:
            live, self._head_heard = self.is_live(when, now), now
            result = boards.from_head(when, message, message.fields[3] == self._roster)
            if undated:
                result.doubt_time()
            deaf = bool(result.probes) and all(
                probe.reading is None and probe.status != FAULT for probe in result.probes
            )
            if live and deaf and now - self._node_heard <= self._fresh:  # its nodes are reporting here instead
                return
            if live:
                self._head_live, self._head_when = now, when
            self._take_boards(result, live)

    def hear_node(self, now: float, probe: str, message: Message) -> None:
        head_working = self.tank.head and now - self._head_live <= self._fresh - self.period / 2
        if self._inputs.boards and not head_working:
            self._node_heard = now
            if result := self._inputs.boards.from_node(now, self._inputs.index[probe], message):
                self._take_boards(result, True)

    def hear_tap(self, now: float, sample: TapSample) -> None:
        if (
            celsius := self._corrected(now, sample.tap.name, sample.celsius, sample.silence or sample.fault)
        ) != sample.celsius:
            sample = replace(sample, celsius=celsius)
        self._inputs.estimator.hear_sample(now, self._inputs.index[sample.tap.name], sample)
        self._close_if_due(now)

    def hear_remote(self, now: float, measured: float, estimate: Estimate, test: bool, disputed: bool) -> None:
        age = self._journal.clock.wall() - measured
        if age <= REMOTE_CLOCK_SLACK + self._fresh:  # anything older is the other gateway's backlog
            if self._remote_at:  # it may sample less often than we do
                self._remote_gaps.append(now - self._remote_at)
            self._remote_at = self._primary_at = now
            self._primary = Round(now - min(max(age, 0.0), self.period), estimate, [], disputed=disputed)
            self._publish_tank(self._primary, "remote", {"test": True} if test else {})

    def hear_analyser(self, now: float, sample: Sample) -> None:
        name, analysers = sample.analyser.name, self._inputs.analysers
        read = sample.values.get("temperature")
        if (corrected := self._corrected(now, name, read, sample.silence or sample.fault)) is not None:
            sample = replace(sample, values=sample.values | {"temperature": corrected})
        marks, disagreement, habits = self._maintenance_marks(now, name), None, {}
        celsius = None if marks else corrected
        if sample.analyser.place and not sample.silence:
            estimator, index = self._inputs.estimator, self._inputs.index[name]
            estimator.hear(now, index, celsius)
            if celsius is not None and estimator.verdicts()[index] >= STUCK:
                disagreement = f"reads {celsius:.2f} °C, which its neighbours do not bear out"
        elif name in analysers.models:
            primary = self._primary if now - self._primary_at <= self._patience() else None
            if (others := analysers.hear(now, name, celsius, primary)) is not None:
                disagreement = f"reads {celsius:.2f} °C, but the tank's other inputs give {others:.2f} °C"
            habits = analysers.models[name].learnt_figures()
        fields = analyser_fields(sample, disagreement, bool(marks)) | self.calibrations.get(name, {}) | habits | marks
        self._journal.emit(f"{self._topic}/analysers/{name}", now, fields)
        self._alarms.check_analyser(name, sample.silence, sample.fault, disagreement)
        if not self._has_primary() and name == next(reversed(analysers.models), name):
            self._publish_tank(Round(now, NO_ESTIMATE, []), "analyser", {})

    def tick(self, now: float) -> None:
        boards = self._inputs.boards
        if boards and (result := boards.due(now)):
            self._take_boards(result, True)
        if self.tank.head:
            self._alarms.check_head(now - self._head_heard > self._fresh)
        if self._inputs.timer:
            self._close_if_due(now)
            return
        quiet = now - self._primary_at > self._patience() if self._has_primary() else now - self.when > self._fresh
        if quiet and now - self.when >= self.period and not (boards and boards.opened):
            self._publish(Round(now, NO_ESTIMATE, [ProbeState(SILENT) for _ in self.tank.probes]), True)

    def resting_for_head(self, now: float) -> tuple[int, float]:
        """A bit for each of its probes that is in maintenance, and the seconds until the first comes back."""
        if not self._maintenance:
            return 0, 0.0
        ends = [self._maintenance_ends(now, probe.name) for probe in self.tank.probes]
        return self._probes_in_maintenance(now) & (1 << len(ends)) - 1, min(filter(None, ends), default=now) - now

    def _corrected(self, now: float, name: str, celsius: float | None, trouble: str | None) -> float | None:
        self.uncorrected[name] = now, celsius, trouble
        correction = self.corrections.get(name)
        return correction.celsius(celsius) if correction and celsius is not None else celsius

    def _maintenance_ends(self, when: float, name: str = "") -> float | None:
        return self._maintenance.end_of(when, self.tank.name, f"{self.tank.name}/{name}")

    def _maintenance_marks(self, when: float, name: str = "") -> dict[str, str]:
        end = self._maintenance_ends(when, name) if self._maintenance else None
        return {} if end is None else {"maintenance": self._journal.stamp(end)[:19] + "Z"}

    def _probes_in_maintenance(self, when: float) -> int:
        if not self._maintenance:
            return 0
        return sum(1 << index for name, index in self._inputs.index.items() if self._maintenance_ends(when, name))

    def _has_primary(self) -> bool:
        return bool(self._inputs.index or self.tank.remote)

    def _patience(self) -> float:
        return max(self._fresh, FRESH_PERIODS * median_low(self._remote_gaps)) if self._remote_gaps else self._fresh

    def _take_boards(self, result: Round, live: bool) -> None:
        if self._inputs.timer is None or result.test or not live:
            self._take(result, live)
            return
        now = self._journal.clock.now()
        for index, state in enumerate(result.probes):
            if state.status == FAULT:
                self._inputs.estimator.hear(now, index, None, state.detail)
            elif state.reading is not None:
                self._inputs.estimator.hear(now, index, state.reading, screened=True)
        self._close_if_due(now)

    def _close_if_due(self, now: float) -> None:
        timer, estimator = self._inputs.timer, self._inputs.estimator
        if timer and timer.is_due(now, estimator.is_complete()):
            self._take(estimator.close(now, self._probes_in_maintenance(now)), True)

    def _take(self, result: Round, live: bool) -> None:
        if live:
            self._primary, self._primary_at = result, self._journal.clock.now()
        self._publish(result, live)

    def _publish(self, result: Round, live: bool) -> None:
        marks = {
            mark: True for mark, so in (("test", result.test), ("late", not live), ("undated", result.undated)) if so
        }
        stamp, estimator = self._journal.stamp(result.when), self._inputs.estimator
        waiting: set[str] = set()
        if result.probes and not marks:
            self._learnt.follow(result)
            awaited = [
                bool(self._inputs.timer) and estimator.is_awaited(result.when, i) for i in range(len(result.probes))
            ]
            waiting = {name for name, so in zip(self._inputs.index, awaited, strict=False) if so}
            self._alarms.check_probes(result, awaited, estimator.copies(), estimator.partings.uneven)
        for probe, state, habits in zip(self.tank.members, result.probes, self._learnt.habits, strict=False):
            maintained = self._maintenance_marks(result.when, probe.name)
            fields = probe_fields(state, bool(maintained))
            fields |= self.calibrations.get(probe.name, UNCALIBRATED) | (marks or habits) | maintained
            if state.status == SILENT and probe.name in waiting:
                fields["awaited"] = True
            self._journal.emit(f"{self._topic}/probes/{probe.name}", result.when, fields, stamp)
        self._publish_tank(result, "head" if result.from_head else "gateway", marks, stamp)

    def _publish_tank(self, result: Round, origin: str, marks: dict[str, bool], stamp: str | None = None) -> None:
        when, maintained, analysers = result.when, self._maintenance_marks(result.when), self._inputs.analysers
        if maintained:
            estimate = NO_ESTIMATE
        elif marks:  # a late or test figure stands alone: the analysers are reading another time, or the real tank
            estimate = result.estimate
        else:
            estimate = analysers.fuse(self._journal.clock.now(), result if self._has_primary() else None)
        origin = "none" if estimate.status == STALE else "analyser" if result.estimate.status == STALE else origin
        disputed = result.disputed and not maintained
        fields = estimate_fields(estimate) | {"origin": origin, "disputed": disputed} | marks | maintained
        zones = None if maintained else result.zones
        if self.tank.places:
            fields |= zone_fields(zones, self.tank.limits)
        if result.age and origin == "gateway":
            fields["age"] = round(result.age, 1)
        self._journal.emit(self._topic, when, fields, stamp)
        if "late" not in marks:
            self.estimate, self.when, self.updated = estimate, when, True
            self.test, self.in_maintenance = "test" in marks, bool(maintained)
        if not marks:
            inputs = [*self._inputs.index, *analysers.models] or [""]
            excused = estimate.status == STALE and all(self._maintenance_ends(when, name) for name in inputs)
            awaiting = bool(self._inputs.timer) and self._inputs.estimator.awaits_any(when)
            if excused:
                self._alarms.excuse()
            elif not awaiting or origin == "analyser" or any(p.status in (OK, OUTLIER) for p in result.probes):
                self._alarms.check_tank(result, estimate, awaiting)
