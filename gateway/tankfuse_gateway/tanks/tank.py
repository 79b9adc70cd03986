"""One tank at the gateway: it hands its readings to fusion, and what comes back to its figures and its alarms."""

import logging
from collections import deque
from dataclasses import replace
from statistics import median_low

from tankfuse_core.link.messages import Message
from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import DEGRADED, FAULT, OK, OUTLIER, SILENT, STALE, STUCK
from tankfuse_core.tank.filter import FRESH_PERIODS
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.tank import TankAlarms
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.fusion.rounds import NO_ESTIMATE, ProbeState, Round, fresh_seconds
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.channels import Channels
from tankfuse_gateway.tanks.estimators import Estimators
from tankfuse_gateway.tanks.figures import TankFigures
from tankfuse_gateway.tanks.inputs import TankInputs
from tankfuse_gateway.tanks.learnt import LearntState
from tankfuse_gateway.tanks.maintenance import Maintenance
from tankfuse_host.site.model import Channel, TankConfig
from tankfuse_host.site.settings import roster

log = logging.getLogger("tankfuse")
REMOTE_CLOCK_SLACK = 60.0  # seconds by which two gateways' clocks may differ


class TankState:
    """`estimate`, `when`, `test` and `is_excused` are of the last live figure; each new one sets `updated`.

    A tank is excused from the plant's figure while it is in maintenance or empty.
    """

    def __init__(
        self,
        tank: TankConfig,
        period: float,
        channels: Channels,
        journal: Journal,
        alarms: Alarms,
        maintenance: Maintenance,
    ) -> None:
        self.tank, self.period = tank, period
        self.estimate, self.updated, self.test, self.is_excused = NO_ESTIMATE, False, False, False
        self.when = self._head_heard = self._head_live = self._primary_at = now = journal.clock.now()
        self._channels, self._journal, self._maintenance = channels, journal, maintenance
        self._fresh, self._roster = fresh_seconds(period), roster(tank)
        self._alarms, self._figures = (
            TankAlarms(tank, period, alarms),
            TankFigures(tank, channels, journal, maintenance),
        )
        self._fusion = fusion = Estimators(tank, period, now, self._probes_in_maintenance)
        self._inputs = TankInputs(tank, period, fusion.estimator.level, journal)
        self._learnt = LearntState(tank.name, fusion.estimator, fusion.analysers, journal.store, self._alarms)
        self._primary: Round | None = None  # the last from its probes, or from another gateway
        self._remote_at = 0.0
        self._head_when = self._node_heard = -1e9
        self._remote_gaps: deque[float] = deque(maxlen=5)

    def retune(self, tank: TankConfig) -> None:
        """Take settings that leave its channels as they are, such as its limits."""
        self.tank, self._figures = tank, TankFigures(tank, self._channels, self._journal, self._maintenance)
        self._alarms.retune(tank)

    def save(self) -> None:
        self._learnt.save()

    def replace(self, name: str) -> None:
        """Forget what was learnt of a probe or an analyser, since a new one is in its place."""
        if name in self._fusion.index:
            self._fusion.estimator.forget(self._fusion.index[name])
        self._fusion.analysers.forget(name)
        self._learnt.forget(name)

    def take_turn(self, turn: float | None) -> None:
        if self._fusion.boards:
            self._fusion.boards.live.turn = turn

    def is_live(self, when: float, now: float) -> bool:
        return now - when <= self._fresh and when >= self._head_when

    def is_awaiting(self, now: float) -> bool:
        """Whether it is too soon to miss one of its probes."""
        return bool(self._fusion.timer) and self._fusion.estimator.awaits_any(now)

    def hear(self, now: float, readings: list[Reading]) -> None:
        """Take what one probe or one analyser has said."""
        readings = [self._take_reading(now, reading) for reading in readings]
        first = readings[0]
        if first.channel.group == "analysers":
            self._take_analyser(now, readings)
        elif first.message:
            self._take_node(now, self._fusion.index[first.channel.name], first.message)
        elif first.channel.group == "probes":
            is_live = self._fusion.estimator.hear_external(now, self._fusion.index[first.channel.name], first)
            for late in (*first.earlier, *([first] if first.age and not is_live else ())):
                self._figures.publish_late(now, late)
            self._close_if_due(now)

    def resume(self, now: float, channel: Channel) -> None:
        """The channel can be heard again, after a time in which it could not."""
        if channel.group == "inputs":
            self._inputs[channel.name].interval.resume(now)
        else:
            self._fusion.estimator.resume(now, self._fusion.index[channel.name])

    def hear_head(self, now: float, when: float, message: Message, undated: bool = False) -> None:
        """Take a result not seen before, measured at `when`, or if `undated` some time before."""
        if boards := self._fusion.boards:
            live, self._head_heard = self.is_live(when, now), now
            if (result := boards.from_head(when, message, message.fields[3] == self._roster)) is None:
                log.warning("%s/head: ignoring a malformed result", self.tank.name)
                return
            if undated:
                result.doubt_time()
            deaf = bool(result.probes) and all(p.reading is None and p.status != FAULT for p in result.probes)
            if live and deaf and now - self._node_heard <= self._fresh:  # its nodes are reporting here instead
                return
            if live:
                self._head_live, self._head_when = now, when
                boards.hand_back(now)
            self._take_boards(result, live)

    def hear_remote(self, now: float, measured: float, estimate: Estimate, test: bool, disputed: bool) -> None:
        age = self._journal.clock.wall() - measured
        if age <= REMOTE_CLOCK_SLACK + self._fresh:  # anything older is the other gateway's backlog
            if self._remote_at:  # it may sample less often than we do
                self._remote_gaps.append(now - self._remote_at)
            self._remote_at = self._primary_at = now
            self._primary = Round(now - min(max(age, 0.0), self.period), estimate, [], disputed=disputed, test=test)
            self._publish_tank(self._primary, True, "remote")

    def tick(self, now: float) -> None:
        boards = self._fusion.boards
        if boards and (result := boards.due(now)):
            self._take_boards(result, True)
        if self.tank.head:
            self._alarms.check_head(now - self._head_heard > self._fresh)
        if self._inputs:
            self._alarms.check_inputs(now, self._inputs)
        if self._fusion.timer:
            self._close_if_due(now)
            return
        quiet = now - self._primary_at > self._patience() if self._has_primary() else now - self.when > self._fresh
        if quiet and now - self.when >= self.period and not (boards and boards.opened):
            self._publish(Round(now, NO_ESTIMATE, [ProbeState(SILENT) for _ in self.tank.probes]), True)

    def resting_for_head(self, now: float) -> tuple[int, float]:
        """A bit for each of the head's probes that is in maintenance, and the seconds until the first comes back."""
        if not self._maintenance.spells:
            return 0, 0.0
        ends = [self._maintenance_ends(now, probe.name) for probe in self.tank.probes]
        return self._probes_in_maintenance(now) & (1 << len(ends)) - 1, min(filter(None, ends), default=now) - now

    def _take_reading(self, now: float, reading: Reading) -> Reading:
        if reading.channel.quantity in self._inputs:
            return self._inputs.hear(now, reading)
        if reading.unsure is not None and self._fusion.estimator.bears_out(reading.unsure):
            reading = replace(reading, value=reading.unsure, fault="")
        return self._channels[reading.channel.key].take(now, reading)

    def _take_node(self, now: float, index: int, message: Message) -> None:
        head_working = self.tank.head and now - self._head_live <= self._fresh - self.period / 2
        if self._fusion.boards and not head_working:
            self._node_heard = now
            if result := self._fusion.boards.from_node(now, index, message):
                self._take_boards(result, True)

    def _take_analyser(self, now: float, readings: list[Reading]) -> None:
        """Its temperature, if it has one, is its first reading."""
        first, name, analysers = readings[0], readings[0].channel.name, self._fusion.analysers
        celsius, disagreement, learnt = None if self._maintenance_ends(now, name) else first.value, None, {}
        if first.channel.place and not first.silence:
            estimator, index = self._fusion.estimator, self._fusion.index[name]
            estimator.hear(now, index, celsius)
            if celsius is not None and estimator.verdicts()[index] >= STUCK:
                disagreement = f"reads {celsius:.2f} °C, which its neighbours do not bear out"
        elif name in analysers.models:
            primary = self._primary if now - self._primary_at <= self._patience() else None
            if (others := analysers.hear(now, name, celsius, primary)) is not None:
                disagreement = f"reads {celsius:.2f} °C, but the tank's other inputs give {others:.2f} °C"
            learnt = analysers.models[name].learnt_figures()
        self._figures.publish_analyser(now, readings, disagreement, learnt)
        self._alarms.check_analyser([its for its in readings if its.channel.quantity not in self._inputs], disagreement)
        if not self._has_primary() and name == next(reversed(analysers.models), name):
            self._publish_tank(Round(now, NO_ESTIMATE, []), True, "analyser")

    def _maintenance_ends(self, when: float, name: str = "") -> float | None:
        return self._maintenance.end_of(when, self.tank.name, f"{self.tank.name}/{name}")

    def _probes_in_maintenance(self, when: float) -> int:
        if not self._maintenance.spells:
            return 0
        return sum(1 << index for name, index in self._fusion.index.items() if self._maintenance_ends(when, name))

    def _all_in_maintenance(self, when: float) -> bool:
        """Whether all that measure its temperature are, or the tank itself if there are none."""
        names = [*self._fusion.index, *self._fusion.analysers.models] or [""]
        return all(self._maintenance_ends(when, name) for name in names)

    def _has_primary(self) -> bool:
        return bool(self._fusion.index or self.tank.remote)

    def _patience(self) -> float:
        return max(self._fresh, FRESH_PERIODS * median_low(self._remote_gaps)) if self._remote_gaps else self._fresh

    def _take_boards(self, result: Round, live: bool) -> None:
        if self._fusion.timer is None or result.test or not live:
            self._take(result, live)
            return
        now = self._journal.clock.now()
        for index, state in enumerate(result.probes):
            if state.status == FAULT:
                self._fusion.estimator.hear(now, index, None, state.detail)
            elif state.reading is not None:
                self._fusion.estimator.hear(now, index, state.reading, screened=True)
        self._close_if_due(now)

    def _close_if_due(self, now: float) -> None:
        timer, estimator = self._fusion.timer, self._fusion.estimator
        if timer and timer.is_due(now, estimator.is_complete()):
            self._take(estimator.close(now, self._probes_in_maintenance(now)), True)

    def _take(self, result: Round, live: bool) -> None:
        if live:
            self._primary, self._primary_at = result, self._journal.clock.now()
        self._publish(result, live)

    def _publish(self, result: Round, live: bool) -> None:
        estimator, awaited = self._fusion.estimator, [False] * len(result.probes)
        if result.probes and live and not (result.test or result.undated):
            self._learnt.follow(result)
            if self._fusion.timer:
                awaited = [estimator.is_awaited(result.when, index) for index in range(len(awaited))]
            self._alarms.check_probes(result, awaited, estimator.copies(), estimator.unevenness.uneven)
        self._figures.publish_probes(result, live, self._learnt.learnt, awaited)
        self._publish_tank(result, live, "head" if result.from_head else "gateway")

    def _publish_tank(self, result: Round, live: bool, origin: str) -> None:
        is_present = live and not (result.test or result.undated)
        estimate = self._estimate_of(result, is_present)
        if estimate.status == STALE:
            origin = "none"
        elif result.estimate.status == STALE:
            origin = "analyser"
        if result.zones:
            result.zones.heed_aside(self.tank.limits.low, self.tank.limits.high)
        figure = self._figures.publish_tank(result, live, estimate, origin, self._inputs)
        if live:
            self.estimate, self.when, self.updated = estimate, result.when, True
            self.test, self.is_excused = result.test, bool(figure.maintenance) or result.all_dry
        if is_present:
            awaiting = self.is_awaiting(result.when)
            if result.all_dry or (estimate.status == STALE and self._all_in_maintenance(result.when)):
                self._alarms.excuse(result)
            elif not awaiting or origin == "analyser" or any(p.status in (OK, OUTLIER) for p in result.probes):
                self._alarms.check_tank(result, estimate, awaiting)

    def _estimate_of(self, result: Round, is_present: bool) -> Estimate:
        """A late or test figure stands alone, since the analysers are reading another time, or the real tank."""
        if self._maintenance.spells and self._maintenance_ends(result.when):
            return NO_ESTIMATE
        estimate = result.estimate
        if is_present:
            estimate = self._fusion.analysers.fuse(self._journal.clock.now(), result if self._has_primary() else None)
        in_doubt = estimate.status == OK and self._figures.doubt()
        return Estimate(DEGRADED, estimate.celsius, estimate.variance) if in_doubt else estimate
