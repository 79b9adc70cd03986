"""One tank at the gateway: its probes or remote figure, fused with its analysers, and published."""

from collections import deque
from math import sqrt
from statistics import median_low
from typing import Any

from tankfuse_core.link.messages import Message
from tankfuse_core.plant.analyser import AnalyserModel
from tankfuse_core.plant.fusion import Estimate, fuse_views
from tankfuse_core.plant.habits import habits
from tankfuse_core.status import OK, PROBE_STATUS, SILENT, STALE, TANK_STATUS
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.tank import TankAlarms
from tankfuse_gateway.fusion.probes import Probes, ProbeState, Round
from tankfuse_gateway.fusion.review import Review
from tankfuse_gateway.fusion.samples import Sample
from tankfuse_gateway.fusion.slowing import Slowing
from tankfuse_gateway.fusion.trend import Trend
from tankfuse_gateway.store.journal import Journal
from tankfuse_host.site.model import Tank
from tankfuse_host.site.settings import roster

FRESH_PERIODS = 2.5
FRESH_SLACK = 1.0  # seconds more, for one retry by radio
REMOTE_CLOCK_SLACK = 60.0  # seconds by which two gateways' clocks may differ
HABIT_SECONDS = 30.0  # between looks at what has been learnt
NO_ESTIMATE = Estimate(STALE)


def rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 4)


def estimate_fields(estimate: Estimate) -> dict[str, Any]:
    if estimate.status == STALE:
        return {"celsius": None, "sigma": None, "status": "stale"}
    sigma = sqrt(estimate.variance)
    return {"celsius": rounded(estimate.celsius), "sigma": rounded(sigma), "status": TANK_STATUS[estimate.status]}


class TankState:
    """`estimate`, `when` and `test` are of the last live figure; `updated` is set by each new one."""

    def __init__(self, tank: Tank, period: float, journal: Journal, alarms: Alarms) -> None:
        self.tank, self.period = tank, period
        self.estimate, self.updated, self.test = NO_ESTIMATE, False, False
        self.trend = Trend()
        self.calibrations: dict[str, dict[str, Any]] = {}
        self._journal = journal
        self._topic = "tanks/" + tank.name
        self._alarms = TankAlarms(tank, period, alarms)
        self._probes = Probes(tank, period) if tank.probes else None
        self._index = {probe.name: index for index, probe in enumerate(tank.probes)}
        self._roster = roster(tank)
        self._fresh = FRESH_PERIODS * period + FRESH_SLACK
        self.when = self._head_heard = self._head_live = self._primary_at = journal.clock.now()
        self._primary = NO_ESTIMATE
        self._remote_at = 0.0
        self._remote_gaps: deque[float] = deque(maxlen=5)
        self._analysers = {a.name: (0.0, NO_ESTIMATE) for a in tank.analysers if "temperature" in a.loops}
        self._models = {a.name: AnalyserModel(a.sigma, tank.tolerance) for a in tank.analysers}
        self._habits: list[dict[str, float]] = [{} for _ in tank.probes]
        self._habits_due = 0.0
        self._memory: dict[str, Any] = {"lags": {}, "barred": [], **journal.store.notes.get("tank/" + tank.name, {})}
        self._slowing = Slowing({name: lag for name, lag in self._memory["lags"].items() if name in self._index})
        for name in self._memory["barred"]:
            if self._probes and name in self._index:
                self._probes.review.bar(self._index[name])

    def hear_head(self, now: float, message: Message) -> None:
        """A result not seen before. Raises ValueError if it is malformed."""
        if self._probes:
            _, _, age_ms, its_roster = message.fields
            when = now - age_ms / 1000
            live = now - when <= self._fresh
            result = self._probes.from_head(when, message, its_roster == self._roster)
            self._head_heard = now
            if live:
                self._head_live = now
            self._publish_round(result, "gateway" if result.overruled else "head", live)

    def hear_node(self, now: float, probe: str, message: Message) -> None:
        head_working = self.tank.head and now - self._head_live <= self._fresh - self.period / 2
        if self._probes and not head_working and (result := self._probes.from_node(now, self._index[probe], message)):
            self._publish_round(result, "gateway", True)

    def hear_remote(self, now: float, measured: float, estimate: Estimate, test: bool) -> None:
        age = self._journal.clock.wall() - measured
        if age <= REMOTE_CLOCK_SLACK + self._fresh:  # anything older is the other gateway's backlog
            if self._remote_at:  # it may sample less often than we do
                self._remote_gaps.append(now - self._remote_at)
            self._remote_at = self._primary_at = now
            self._primary = estimate
            self._publish(now - min(max(age, 0.0), self.period), estimate, "remote", {"test": True} if test else {})

    def hear_analyser(self, now: float, sample: Sample) -> None:
        analyser, celsius = sample.analyser, sample.values.get("temperature")
        estimate = NO_ESTIMATE if celsius is None else Estimate(OK, celsius, analyser.sigma**2)
        model, view, other = self._models[analyser.name], estimate, self._reference(now, analyser.name)
        if celsius is not None:
            view = model.view(min(now - self._analysers[analyser.name][0], self._fresh), celsius, other)
        if analyser.name in self._analysers:
            self._analysers[analyser.name] = now, view
        fault = "; ".join(sample.faults.values()) or None
        disagreement = None
        if celsius is not None and not model.agrees:
            disagreement = f"reads {celsius:.2f} °C, but the tank's other inputs give {other.celsius:.2f} °C"
        failed = "temperature" in sample.faults or not sample.values
        fields = estimate_fields(estimate)
        fields["status"] = "silent" if sample.silence else "fault" if failed else "offset" if disagreement else "ok"
        fields |= {q: rounded(sample.values.get(q)) for q in analyser.loops if q != "temperature"} | model.habits()
        if detail := sample.silence or fault or disagreement:
            fields["detail"] = detail
        self._journal.emit(f"{self._topic}/analysers/{analyser.name}", now, fields)
        self._alarms.check_analyser(analyser.name, sample.silence, fault, disagreement)
        if not self._has_primary() and analyser.name == next(reversed(self._analysers), analyser.name):
            self._publish(now, NO_ESTIMATE, "analyser", {})

    def tick(self, now: float) -> None:
        if self._probes and (result := self._probes.due(now)):
            self._publish_round(result, "gateway", True)
        if self.tank.head:
            self._alarms.check_head(now - self._head_heard > self._fresh)
        quiet = now - self._primary_at > self._patience() if self._has_primary() else now - self.when > self._fresh
        if quiet and now - self.when >= self.period and not (self._probes and self._probes.opened):
            silent = [ProbeState(SILENT) for _ in self.tank.probes]
            self._publish_round(Round(now, NO_ESTIMATE, silent, False), "analyser", True)

    def _has_primary(self) -> bool:
        return bool(self._probes or self.tank.remote)

    def _patience(self) -> float:
        return max(self._fresh, FRESH_PERIODS * median_low(self._remote_gaps)) if self._remote_gaps else self._fresh

    def _views(self, now: float) -> list[Estimate]:
        return [estimate if now - at <= self._fresh else NO_ESTIMATE for at, estimate in self._analysers.values()]

    def _reference(self, now: float, analyser: str) -> Estimate:
        """What an analyser is held to: the probes, or failing them the first working analyser before it."""
        earlier = self._views(now)[: [*self._analysers, analyser].index(analyser)]
        views = [self._primary] if now - self._primary_at <= self._patience() else []
        return next((view for view in views + earlier if view.status != STALE), NO_ESTIMATE)

    def _publish_round(self, result: Round, origin: str, live: bool) -> None:
        marks = ({"test": True} if result.test else {}) | ({} if live else {"late": True})
        stamp = self._journal.stamp(result.when)
        tank = None if result.estimate.status == STALE else result.estimate.celsius
        if self._probes and result.probes and not marks:
            self._take_stock(self._probes.review, result)
        for probe, state, habit in zip(self.tank.probes, result.probes, self._habits, strict=False):
            fields = {
                "celsius": rounded(state.celsius),
                "sigma": rounded(state.sigma),
                "status": PROBE_STATUS[state.status],
                "reading": state.reading,
                **self.calibrations.get(probe.name, {"calibrated": None, "calibration_uncertainty": None}),
                **(marks or habit),
            }
            if state.detail:
                fields["detail"] = state.detail
            self._journal.emit(f"{self._topic}/probes/{probe.name}", result.when, fields, stamp)
            if not marks:
                self._alarms.check_probe(probe.name, state.status, state.celsius, state.detail, tank)
        if live and origin != "analyser":
            self._primary, self._primary_at = result.estimate, self._journal.clock.now()
        self._publish(result.when, result.estimate, origin, marks, stamp)

    def _take_stock(self, review: Review, result: Round) -> None:
        """What the gateway's own filter has found: a dispute, copied channels, and each probe's habits."""
        names = list(self._index)
        readings = {name: state.reading for name, state in zip(names, result.probes, strict=True)}
        self._alarms.check_dispute(readings if result.disputed else None)
        self._alarms.check_twins([(names[first], names[copy]) for first, copy in review.twins()], review.settled)
        if result.when >= self._habits_due:
            self._habits_due, self._habits = result.when + HABIT_SECONDS, habits(review.rounds.tank)
            lags = {name: habit["lag"] for name, habit in zip(names, self._habits, strict=True) if "lag" in habit}
            for name, growth in self._slowing.check(lags, self._alarms.slow_probes()).items():
                self._alarms.check_slowing(name, growth)
            memory = {"lags": dict(self._slowing.baseline), "barred": [names[i] for i in review.barred()]}
            if memory != self._memory:
                self._memory = memory
                self._journal.store.note("tank/" + self.tank.name, memory)

    def _publish(
        self, when: float, primary: Estimate, origin: str, marks: dict[str, bool], stamp: str | None = None
    ) -> None:
        now = self._journal.clock.now()
        # A late or test figure stands alone: the analysers are reading another time, or the real tank.
        views = [primary] * (self._has_primary() or not self._analysers) + ([] if marks else self._views(now))
        estimate = fuse_views(views, self.tank.tolerance)
        origin = "none" if estimate.status == STALE else "analyser" if primary.status == STALE else origin
        self._journal.emit(self._topic, when, estimate_fields(estimate) | {"origin": origin} | marks, stamp)
        if "late" not in marks:
            self.estimate, self.when, self.updated, self.test = estimate, when, True, "test" in marks
        if not marks:
            self._alarms.check_tank(when, estimate)
            self.trend.add(self._journal.wall(when), estimate)
