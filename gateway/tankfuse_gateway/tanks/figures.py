"""Turns what fusion gives into a tank's published figures. Test codes, lateness and maintenance are marked here."""

from dataclasses import asdict
from math import sqrt

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import OK, PROBE_STATUS, SILENT, STALE, TANK_STATUS
from tankfuse_gateway.fusion.drift import UNKNOWN
from tankfuse_gateway.fusion.readings import Reading, faults_of
from tankfuse_gateway.fusion.rounds import Round
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.channels import Channels, ChannelState
from tankfuse_gateway.tanks.inputs import TankInputs
from tankfuse_gateway.tanks.maintenance import Maintenance
from tankfuse_host.figures import Figure, Subject, subjects_of
from tankfuse_host.site.model import Loop, TankConfig

IN_MAINTENANCE = "in maintenance; not used"
EMPTY = "no probe is under the liquid"
CATCHING_UP = "no probe has caught up with the liquid yet"
Learnt = dict[str, float]  # of a probe: its offset, lag and noise, as far as they are known


def figure_of(estimate: Estimate) -> Figure:
    if estimate.status == STALE:
        return Figure(status="stale")
    return Figure(estimate.celsius, sqrt(estimate.variance), TANK_STATUS[estimate.status])


class TankFigures:
    def __init__(self, tank: TankConfig, channels: Channels, journal: Journal, maintenance: Maintenance) -> None:
        self._tank, self._channels, self._journal, self._maintenance = tank, channels, journal, maintenance
        self._own, *members = subjects_of(tank)
        self._probes = [(subject, channels[probe.key]) for subject, probe in zip(members, tank.members, strict=False)]
        self._analysers = {subject.name: subject for subject in members[len(tank.members) :]}

    def doubt(self) -> str | None:
        """Why nothing of the tank can be `ok`: something that a person had said of it is lost."""
        return self._maintenance.doubt or next((its.doubt for its in self._channels.values() if its.doubt), None)

    def publish_probes(self, result: Round, live: bool, learnt: list[Learnt], awaited: list[bool]) -> None:
        stamp = self._journal.stamp(result.when)
        for (subject, channel), probe, its, waits in zip(self._probes, result.probes, learnt, awaited, strict=False):
            figure = Figure(probe.celsius, probe.sigma, PROBE_STATUS[probe.status], probe.reading)
            figure.detail, figure.awaited = probe.detail or None, (waits and probe.status == SILENT) or None
            figure.age, figure.overdue = probe.age or None, probe.overdue or None
            if not self._mark(figure, result, live):
                figure.offset, figure.lag, figure.noise = its.get("offset"), its.get("lag"), its.get("noise")
                above = (
                    None
                    if probe.celsius is None or result.estimate.status == STALE
                    else probe.celsius - result.estimate.celsius
                )
                if (advice := (channel.advice or UNKNOWN).given(figure.status, above)).advice != UNKNOWN.advice:
                    figure.deviation, figure.drift, figure.due = advice.deviation, advice.drift, advice.due
                    figure.advice, figure.reason = advice.advice, advice.reason if advice.is_to_pull else None
            self._publish_member(subject, channel, figure, result.when, stamp)

    def publish_late(self, now: float, reading: Reading) -> None:
        """A probe's reading that is too old to use goes into the history, at its own time."""
        if reading.value is not None:
            subject, channel = next(pair for pair in self._probes if pair[0].name == reading.channel.name)
            self._publish_member(
                subject, channel, Figure(reading.value, None, "ok", reading.value, late=True), now - reading.age, None
            )

    def publish_analyser(self, now: float, readings: list[Reading], disagreement: str | None, learnt: Learnt) -> None:
        figure, name = Figure(status="offset" if disagreement else "ok"), readings[0].channel.name
        figure.offset, figure.lag, figure.noise = learnt.get("offset"), learnt.get("lag"), learnt.get("noise")
        figure.detail = readings[0].silence or faults_of(readings) or disagreement
        failed, main = all(reading.value is None for reading in readings), readings[0].channel
        for reading in readings:
            if reading.channel.quantity != "temperature":
                setattr(figure, reading.channel.quantity, reading.value)
            elif reading.value is not None and isinstance(reading.channel, Loop):
                figure.celsius, figure.sigma = reading.value, reading.channel.sigma
            else:
                failed = True
        if failed:
            figure.status = "silent" if readings[0].silence else "fault"
        elif self._maintenance.end_of(now, main.tank, main.target):
            figure.status = "outlier"
        self._publish_member(self._analysers[name], self._channels[main.key], figure, now, None)

    def publish_tank(self, result: Round, live: bool, estimate: Estimate, origin: str, inputs: TankInputs) -> Figure:
        figure, limits = figure_of(estimate), self._tank.limits
        figure.maintenance = self._maintained_until(result.when, self._tank.name)
        figure.origin, figure.disputed = origin, result.disputed and not figure.maintenance
        no_liquid = EMPTY if result.empty else CATCHING_UP if result.all_dry else None
        figure.detail = no_liquid if estimate.status == STALE else result.reason or self.doubt()
        if inputs and live:
            figure.level, figure.setpoint = inputs.value("level", result.when), inputs.value("setpoint", result.when)
            figure.empty = result.empty
            if (running := inputs.value("running", result.when)) is not None:
                figure.running, changed = bool(running), inputs["running"].changed
                figure.running_since = None if changed is None else self._to_the_second(changed)
        if (zones := result.zones) and not figure.maintenance:
            figure.coldest, figure.coldest_at = zones.coldest, asdict(zones.coldest_at)
            figure.hottest, figure.hottest_at = zones.hottest, asdict(zones.hottest_at)
            figure.within = None if limits.low is limits.high is None else zones.within(limits.low, limits.high)
        if result.age and origin == "gateway":
            figure.age, figure.overdue = result.age, result.overdue or None
        self._mark(figure, result, live)
        self._journal.emit(self._own.topic, result.when, self._own.payload(figure))
        return figure

    def _publish_member(
        self, subject: Subject, its: ChannelState, figure: Figure, when: float, stamp: str | None
    ) -> None:
        figure.calibrated, figure.calibration_uncertainty = its.calibrated, its.uncertainty
        if until := self._maintained_until(when, its.channel.target):
            figure.maintenance, figure.detail = until, IN_MAINTENANCE
        elif figure.status == PROBE_STATUS[OK] and (doubt := self._maintenance.doubt or its.doubt):
            figure.status, figure.detail = "outlier", doubt
        self._journal.emit(subject.topic, when, subject.payload(figure), stamp)

    def _maintained_until(self, when: float, target: str) -> str | None:
        end = self._maintenance.spells and self._maintenance.end_of(when, self._tank.name, target)
        return self._to_the_second(end) if end else None

    def _to_the_second(self, when: float) -> str:
        return self._journal.stamp(when)[:19] + "Z"

    def _mark(self, figure: Figure, result: Round, live: bool) -> bool:
        """Whether it is marked as other than a figure of the tank as it is now."""
        figure.test, figure.late, figure.undated = result.test or None, not live or None, result.undated or None
        return result.test or result.undated or not live
