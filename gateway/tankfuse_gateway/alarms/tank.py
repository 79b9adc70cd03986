"""When a tank, its probes and its analysers raise alarms."""

from collections import deque
from math import inf

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import COLD, DRY, FAULT, OFFSET, OK, OUTLIER, PROBE_STATUS, SILENT, STALE, STUCK
from tankfuse_gateway.alarms import definitions as define
from tankfuse_gateway.alarms.book import OUT_OF_SERVICE, Alarms
from tankfuse_gateway.alarms.definitions import AlarmDefinition, alarm_id
from tankfuse_gateway.alarms.limits import Limit, check_limit
from tankfuse_gateway.fusion.inputs import Input
from tankfuse_gateway.fusion.readings import Reading, faults_of
from tankfuse_gateway.fusion.rounds import ProbeState, Round
from tankfuse_host.figures import FIELDS
from tankfuse_host.site.model import RANGED, Channel, Probe, TankConfig

RATE_SECONDS = 60.0  # over which the rate of change is taken
RATE_CLEARS = 0.8  # of the limit
SILENT_PERIODS = 6.0  # a few lost packets in a row are no alarm
RANGE_HYSTERESIS = 0.02  # of the width of a range
UNITS = {field.name: field.unit and " " + field.unit for field in FIELDS}
OF_THE_LIMITS = (
    define.WARN_HIGH,
    define.WARN_LOW,
    define.DEVIATION,
    define.RATE,
    define.HOT_ZONE,
    define.COLD_ZONE,
    define.TOO_HOT,
    define.TOO_COLD,
)
OF_A_PROBE = (define.PROBE_SILENT, define.PROBE_FAULT, define.PROBE_HOT, define.PROBE_COLD)


class TankAlarms:
    def __init__(self, tank: TankConfig, period: float, alarms: Alarms) -> None:
        self._period, self._alarms = period, alarms
        self._setpoint: float | None = None
        self.retune(tank)
        self._probe_keys = [self._keys(OF_A_PROBE, probe.name) for probe in tank.members]
        self._limit_keys = self._keys((define.TOO_HOT, define.TOO_COLD))
        self._group_keys = self._keys((define.DISPUTE, define.TWINS, define.UNEVEN))
        self._is_running, self._is_empty, self._emptied = True, False, inf
        self._recent: deque[tuple[float, float]] = deque()
        self._trusted: dict[str, float] = {}  # each probe's last reading that counted, in a tank with places

    def retune(self, tank: TankConfig) -> None:
        limits = tank.limits
        self._tank, self._delay, self._silence = tank, limits.delay, max(limits.delay, SILENT_PERIODS * self._period)
        self._high = Limit(None, limits.high, limits.hysteresis, limits.delay)
        self._low = Limit(limits.low, None, limits.hysteresis, limits.delay)
        warnings = {define.WARN_HIGH: (None, limits.warn_high), define.WARN_LOW: (limits.warn_low, None)}
        self._warnings = {
            w: Limit(*ends, limits.hysteresis, limits.delay, name="warning")
            for w, ends in warnings.items()
            if w.applies(tank)
        }
        if "setpoint" not in tank.inputs:
            self._setpoint = tank.setpoint

    def check_tank(self, result: Round, estimate: Estimate, awaiting: bool) -> None:
        """An all-clear needs every witness. There is none while it is `awaiting` probes after a start,
        nor while a probe that may be right is past the limit, or was when it failed.
        """
        stale, self._is_empty, self._emptied = estimate.status == STALE, False, inf
        self._set(define.STALE, "" if stale else None)
        if stale or not self._is_running:  # no news is not good news: the limits' alarms stay as they are
            self._recent.clear()
            return
        celsius, zones = estimate.celsius, result.zones
        too_cold, too_hot = self._sides_past_limits(result) if result.disputed else self._dissent(result)
        self._check(define.TOO_HOT, self._high, celsius, "", awaiting or too_hot)
        self._check(define.TOO_COLD, self._low, celsius, "", awaiting or too_cold)
        for definition, limit in self._warnings.items():
            self._check(definition, limit, celsius, "", awaiting)
        if (most := self._tank.limits.deviation) and (setpoint := self._setpoint) is not None:
            band = self._high._replace(
                low=round(setpoint - most, 2), high=round(setpoint + most, 2), name="deviation limit"
            )
            band = band._replace(hysteresis=min(band.hysteresis, most / 2))
            self._check(define.DEVIATION, band, celsius, f", with a setpoint of {setpoint:.2f} °C,", awaiting)
        if zones:
            cold, hot = self._lost_past_limits(result)
            self._check(
                define.HOT_ZONE, self._high, zones.hottest, f" at its hottest, {zones.hottest_at},", awaiting or hot
            )
            self._check(
                define.COLD_ZONE, self._low, zones.coldest, f" at its coldest, {zones.coldest_at},", awaiting or cold
            )
        if self._tank.limits.rate is None:
            self._set(define.RATE, None)
        elif not result.age:  # or a step between two values that are minutes apart would count as one minute's
            self._check_rate(result.when, celsius, self._tank.limits.rate)

    def excuse(self, result: Round) -> None:
        """End the `stale` alarm: a tank need give no figure while its probes are all dry, or all in maintenance.

        Its limits are lifted once it has been empty for longer than the delay, so one false level ends no alarm.
        """
        self._alarms.end(alarm_id(define.STALE, self._tank.name), OUT_OF_SERVICE)
        self._emptied = min(self._emptied, result.when) if result.empty else inf
        if result.when - self._emptied > self._delay and not self._is_empty:
            self._is_empty = True
            self._lift_limits()

    def check_inputs(self, now: float, inputs: dict[str, Input]) -> None:
        """A running signal that is lost leaves the limits in force, and a setpoint that is lost stays as it was."""
        for name, its in inputs.items():
            if not its.is_awaited(now):
                self._set_silence(define.INPUT_SILENT, name, silence := its.silence(now))
                self._set(define.INPUT_FAULT, None if silence else its.fault or None, name)
        self._setpoint = inputs["setpoint"].held if "setpoint" in inputs else self._setpoint
        was_running, self._is_running = self._is_running, "running" not in inputs or inputs["running"].value(now) != 0
        if was_running and not self._is_running:
            self._lift_limits()

    def check_probes(self, result: Round, awaited: list[bool], copies: list[tuple[str, str]], uneven: bool) -> None:
        """Nothing is concluded from the absence of a probe that is still `awaited` after a start."""
        for channel, keys, probe, is_awaited in zip(
            self._tank.members, self._probe_keys, result.probes, awaited, strict=False
        ):
            if not (is_awaited or (probe.status in (OK, OUTLIER) and self._alarms.is_calm(keys))):
                self._check_probe(channel, probe, result.estimate)
        if not (result.disputed or copies or uneven) and self._alarms.is_calm(self._group_keys):
            return
        if result.disputed or not (any(awaited) or result.estimate.status == STALE):
            self._check_dispute(result)
        self._set(define.TWINS, "; ".join(map(" and ".join, copies)) or None)
        self._set(define.UNEVEN, "" if uneven else None)

    def check_slowing(self, name: str, seconds: float | None) -> None:
        self._alarms.set(alarm_id(define.PROBE_SLOW, self._tank.name, name), f"{seconds:.0f} s" if seconds else None)

    def probes_with(self, definition: AlarmDefinition, words: str = "") -> set[str]:
        """The names of the probes that have this alarm, with these words in it."""
        alarms = {p.name: self._alarms.get(alarm_id(definition, p.tank, p.name)) for p in self._tank.members}
        return {name for name, alarm in alarms.items() if alarm and words in alarm.message}

    def check_head(self, silent: bool) -> None:
        self._set_silence(define.HEAD_SILENT, "head", "" if silent else None)

    def check_analyser(self, readings: list[Reading], disagreement: str | None) -> None:
        for first in readings[:1]:
            self._set_silence(define.ANALYSER_SILENT, first.channel.name, first.silence or None)
            if not first.silence:
                self._set(define.ANALYSER_FAULT, faults_of(readings), first.channel.name)
                self._set(define.DISAGREES, disagreement, first.channel.name)
        for reading in readings if self._is_running and not self._is_empty else ():
            quantity, name = reading.channel.quantity, reading.channel.name
            if reading.value is not None and (ends := self._tank.limits.ranges.get(quantity)):
                limit = Limit(
                    *ends,
                    RANGE_HYSTERESIS * (ends[1] - ends[0]),
                    self._delay,
                    UNITS[quantity],
                    what=RANGED[quantity] + " ",
                )
                check_limit(
                    self._alarms, alarm_id(define.OUT_OF_RANGE[quantity], self._tank.name, name), limit, reading.value
                )

    def _lift_limits(self) -> None:
        """End the alarms that hold only while the tank is running, with liquid in it."""
        self._recent.clear()
        ids = [alarm_id(definition, self._tank.name) for definition in OF_THE_LIMITS]
        ids += [alarm_id(its, a.tank, a.name) for a in self._tank.analysers for its in define.OUT_OF_RANGE.values()]
        for which in ids:
            self._alarms.end(which, OUT_OF_SERVICE)

    def _sides_past_limits(self, result: Round) -> tuple[bool, bool]:
        """Whether a side of a dispute is below the low limit, and whether one is above the high."""
        return self._past_limits(*(result.span or (result.estimate.celsius,) * 2))

    def _dissent(self, result: Round) -> tuple[bool, bool]:
        """Whether a mixed tank's trusted probe reads over a tolerance below the low limit, and one above the high."""
        if result.zones or self._alarms.is_calm(self._limit_keys):
            return False, False
        readings = [
            probe.last
            for channel, probe in zip(self._tank.members, result.probes, strict=False)
            if probe.status in (OK, OUTLIER) and probe.last is not None and not self._is_out_of_service(channel)
        ]
        tolerance = self._tank.tolerance
        return self._past_limits(min(readings, default=inf) + tolerance, max(readings, default=-inf) - tolerance)

    def _is_out_of_service(self, probe: Channel) -> bool:
        return self._alarms.is_muted(alarm_id(define.PROBE_FAULT, probe.tank, probe.name))

    def _lost_past_limits(self, result: Round) -> tuple[bool, bool]:
        """Whether a probe that has failed last read below the low limit, and whether one last read above the high."""
        lost = []
        for channel, probe in zip(self._tank.members, result.probes, strict=False):
            if probe.status == OK and probe.last is not None:
                self._trusted[channel.name] = probe.last
            elif probe.status in (OFFSET, COLD, DRY) or self._is_out_of_service(channel):
                self._trusted.pop(channel.name, None)
            elif channel.name in self._trusted:
                lost.append(self._trusted[channel.name])
        return self._past_limits(min(lost), max(lost)) if lost else (False, False)

    def _past_limits(self, lowest: float, highest: float) -> tuple[bool, bool]:
        limits = self._tank.limits
        if not self._is_running:
            return False, False
        return limits.low is not None and lowest < limits.low, limits.high is not None and highest > limits.high

    def _check_probe(self, channel: Channel, probe: ProbeState, tank: Estimate) -> None:
        name, status = channel.name, probe.status
        silence = "the board has not been heard from" if isinstance(channel, Probe) else probe.detail
        self._set_silence(define.PROBE_SILENT, name, silence if status == SILENT else None)
        if status == SILENT:
            return
        self._set(define.PROBE_FAULT, probe.detail if status in (FAULT, STUCK) else None, name)
        peers = "" if tank.status == STALE else f" in a tank at {tank.celsius:.2f} °C"
        # It may be right. In a tank with places, the zone's alarm is then the urgent one.
        urgent = not channel.place and probe.last is not None and any(self._past_limits(probe.last, probe.last))
        for definition, verdict in ((define.PROBE_HOT, OFFSET), (define.PROBE_COLD, COLD)) if status != DRY else ():
            detail = f"{probe.celsius:.2f} °C{peers}" if status == verdict else None
            all_clear = "it agrees with its peers again" if status == OK else ""
            self._alarms.set(alarm_id(definition, channel.tank, name), detail, self._delay, urgent, None, all_clear)

    def _check_dispute(self, result: Round) -> None:
        """A dispute is urgent if any probe that may be right is past a limit."""
        listed = ", ".join(
            f"{channel.name} {PROBE_STATUS[probe.status] if probe.last is None else f'{probe.last:.2f} °C'}"
            for channel, probe in zip(self._tank.members, result.probes, strict=False)
        )
        urgent = result.disputed and any(self._sides_past_limits(result))
        self._alarms.set(
            alarm_id(define.DISPUTE, self._tank.name), listed if result.disputed else None, self._delay, urgent
        )

    def _check_rate(self, when: float, celsius: float, limit: float) -> None:
        recent = self._recent
        recent.append((when, celsius))
        while len(recent) > 2 and when - recent[1][0] >= RATE_SECONDS:
            recent.popleft()
        # Until a minute has passed the change so far is taken over a whole one, which cannot overstate it.
        span = when - recent[0][0]
        rate = 60.0 * (celsius - recent[0][1]) / max(span, RATE_SECONDS)
        active = self._alarms.get(alarm_id(define.RATE, self._tank.name))
        if abs(rate) > limit * (RATE_CLEARS if active else 1.0):
            self._set(define.RATE, f"changing by {rate:+.2f} °C a minute; the limit is {limit:g} °C a minute")
        elif span >= RATE_SECONDS or not active:
            self._set(define.RATE, None)

    def _check(self, definition: AlarmDefinition, limit: Limit, value: float, where: str, held: bool) -> None:
        check_limit(self._alarms, alarm_id(definition, self._tank.name), limit, value, where, held)

    def _set_silence(self, definition: AlarmDefinition, name: str, detail: str | None) -> None:
        self._alarms.set(alarm_id(definition, self._tank.name, name), detail, 0.0 if detail is None else self._silence)

    def _set(self, definition: AlarmDefinition, detail: str | None, name: str = "") -> None:
        self._alarms.set(alarm_id(definition, self._tank.name, name), detail, self._delay)

    def _keys(self, definitions: tuple[AlarmDefinition, ...], name: str = "") -> set[str]:
        return {alarm_id(definition, self._tank.name, name).key for definition in definitions}
