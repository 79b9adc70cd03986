"""The estimator that all a tank's readings go through, from boards, topics, registers or a file alike."""

from math import inf
from typing import TYPE_CHECKING, Any

from tankfuse_core.plant.fusion import Estimate, probe_sigma
from tankfuse_core.plant.learnt import learnt_figures
from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.one_wire import NEAR
from tankfuse_core.probe.reading import Reading as NodeReading
from tankfuse_core.probe.reading import faulty
from tankfuse_core.probe.rtd import Curve
from tankfuse_core.status import COLD, DEGRADED, DRY, FAULT, OFFSET, OK, OUT_OF_RANGE, OUTLIER, SILENT, STALE
from tankfuse_core.tank.filter import TankFilter
from tankfuse_core.tank.signals import ALONE
from tankfuse_gateway.fusion.inputs import Input
from tankfuse_gateway.fusion.intervals import ReportInterval
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.fusion.rounds import NO_ESTIMATE, STATUS_WORDS, ProbeState, Round, TankSpec, fresh_seconds
from tankfuse_gateway.fusion.unevenness import Unevenness
from tankfuse_host.words import fault_words

if TYPE_CHECKING:
    from tankfuse_gateway.fusion.field.filter import FieldFilter

CURVE = Curve(1000.0)  # the node's filter works in ohms, and any platinum curve gives it the same °C
LEVEL_LOST = "its `level` is not known now, so the last one stands, or else the full depth"
FORMAT = 1  # of what `saved` gives


def _filter_for(spec: TankSpec) -> "TankFilter | FieldFilter":
    if spec.depth is None:
        return TankFilter(len(spec.probes), spec.tolerance)
    from tankfuse_gateway.fusion.field.filter import FieldFilter  # only now, as numpy is slow to load

    return FieldFilter(spec)


class TankEstimator:
    """`hear` each reading as it comes, and `close` a round each period. Times are seconds on any one clock."""

    def __init__(self, spec: TankSpec) -> None:
        self.spec, count = spec, len(spec.probes)
        self.unevenness = Unevenness()
        self._filter = _filter_for(spec)
        self._fresh = fresh_seconds(spec.period)
        self._intervals = [ReportInterval(probe.every, self._fresh) for probe in spec.probes]
        self._nodes = [ProbeFilter(CURVE) for _ in range(count)]
        self._last: list[NodeReading | None] = [None] * count
        self._new: list[NodeReading | None] = [None] * count
        self._reasons = [""] * count  # for its fault, its silence or its age
        self._unproven: set[int] = set()  # their last message may have been an old one, sent again
        self._echoed: dict[int, float] = {}  # when a silent probe's last message came again
        self._began: float | None = None
        self._closed = 0.0
        self._figure: float | None = None  # the last, even from before a restart
        self.level = Input(spec.level_every, self._fresh, is_state=False)

    def hear(self, now: float, index: int, celsius: float | None, fault: str = "", screened: bool = False) -> None:
        """A reading, or with None a fault. One that a node has `screened` is not held to be a fault here."""
        interval, node = self._intervals[index], self._nodes[index]
        seconds = 0.0 if interval.heard is None else now - interval.heard
        reading = faulty(OUT_OF_RANGE) if celsius is None else node.update(seconds, celsius)
        if screened and celsius is not None and (reading.status == FAULT or seconds > 2.0 * self._fresh):
            node.restart()  # the node's own filter has seen what this copy of it has not
            reading = node.update(seconds, celsius)
        interval.hear(now)
        self._new[index] = self._last[index] = reading
        self._reasons[index] = fault

    def hear_external(self, now: float, index: int, reading: Reading) -> bool:
        """Take a reading of one of the plant's own probes, and say whether it was live.

        A bridge that reconnects sends a dead probe's last message again, so one such
        message brings no silent probe back, and makes no tank `ok`.
        """
        interval = self._intervals[index]
        if reading.gone:
            self._last[index] = self._new[index] = None
            interval.give_up(now)
        was_lost = self._last[index] is None and interval.heard is not None
        if reading.silence or reading.age > interval.patience:
            self._explain_silence(index, reading.silence or reading.dated)
        elif reading.repeated and was_lost and now - self._echoed.get(index, -inf) > interval.patience:
            self._echoed[index] = now
            self._explain_silence(
                index, "its last message has come again, and may be a stored one; it must send another"
            )
        else:
            in_doubt = reading.repeated and (interval.heard is None or now - interval.heard > interval.overdue)
            self._unproven.add(index) if in_doubt or reading.age > interval.overdue else self._unproven.discard(index)
            measured = max(now - reading.age, -inf if interval.heard is None else interval.heard)
            self.hear(measured, index, reading.value, reading.fault or (reading.dated if reading.age else ""))
            return True
        return False

    def bears_out(self, celsius: float) -> bool:
        """Whether the tank's last figure, or a probe's last reading, is near a value that may be a fault code."""
        known = [reading.celsius for reading in self._last if reading and reading.status != FAULT]
        return any(abs(celsius - other) <= NEAR for other in (*known, self._figure) if other is not None)

    def resume(self, now: float, index: int) -> None:
        self._intervals[index].resume(now)

    def forget(self, index: int) -> None:
        """A new probe is in this place."""
        for ours, fresh in zip(self._filter.kept(), _filter_for(self.spec).kept(), strict=True):
            ours[index] = fresh[index]
        if not isinstance(self._filter, TankFilter):
            self._filter.bursts[index] = 0.0
        self._nodes[index].restart()

    def _explain_silence(self, index: int, reason: str) -> None:
        if self._last[index] is None:
            self._reasons[index] = reason

    def awaits_any(self, now: float) -> bool:
        """Whether any probe is still awaited after the start."""
        return any(self.is_awaited(now, index) for index in range(len(self._intervals)))

    def is_complete(self) -> bool:
        """Whether every probe has spoken since the last round."""
        return all(self._new)

    def is_awaited(self, now: float, index: int) -> bool:
        """Whether it is too soon to miss a probe, after the start or after a loss of the broker."""
        interval = self._intervals[index]
        first = interval.heard is None and (self._began is None or now - self._began < interval.patience)
        return first or (self._last[index] is None and interval.is_awaited_again(now))

    def close(self, now: float, in_maintenance: int = 0) -> Round:
        """`in_maintenance` has a bit for each probe that is to be left out."""
        if self._began is None:
            self._began = self._closed = now
        seconds, self._closed = max(now - self._closed, 0.0), now
        tank, last, dry = self._filter, self._last, self._follow_level(now)
        new, patience, overdue = self._in_force(now, in_maintenance | dry)
        tank.update(seconds, new, patience)
        statuses = [tank.probe_status(index, reading) if reading else SILENT for index, reading in enumerate(last)]
        for index in range(len(last)) if in_maintenance or dry else ():
            if (in_maintenance | dry) >> index & 1 and statuses[index] not in (SILENT, FAULT):
                statuses[index] = OUTLIER if in_maintenance >> index & 1 else DRY
        result = Round(now, NO_ESTIMATE, self.describe(statuses, now), all_dry=dry == (1 << len(last)) - 1)
        if not isinstance(tank, TankFilter) and self.level.held is not None:
            result.empty = tank.wetness.is_empty(self.level.held)
        if tank.status == STALE:
            return result
        if isinstance(tank, TankFilter):
            self.unevenness.follow(seconds, tank.disputed or OFFSET in statuses or COLD in statuses, tank.status == OK)
            result.middle, result.span, result.disputed = tank.middle, tank.span, tank.disputed
        else:
            lost = (self.spec.gauged or self.level.interval.heard is not None) and not self.level.is_current(now)
            result.zones, result.reason = tank.zones, tank.reason or LEVEL_LOST * lost
        result.estimate = Estimate(DEGRADED if overdue or result.reason else tank.status, tank.celsius, tank.variance)
        result.age, self._figure = tank.idle, tank.celsius
        result.overdue = (
            overdue and all(probe.overdue for probe in result.probes if probe.status == OK) and bool(tank.idle)
        )
        return result

    def _follow_level(self, now: float) -> int:
        """A bit for each probe that is dry."""
        tank, level = self._filter, self.level.held
        if level is None or isinstance(tank, TankFilter):
            return 0
        tank.set_level(level)
        readings = [reading.celsius if reading and reading.status != FAULT else None for reading in self._new]
        tank.wetness.follow(now, level, readings, None if tank.status == STALE else tank.celsius)
        return sum(dry << index for index, dry in enumerate(tank.wetness.dry))

    def _in_force(self, now: float, left_out: int) -> tuple[list[NodeReading | None], list[float], bool]:
        """The new readings that count, how long each probe's last stands, and whether any that counts is overdue."""
        new, last, overdue = self._new, self._last, False
        patience = [interval.patience for interval in self._intervals]
        if left_out or self._unproven or not all(new):
            new = list(new)
            for index, interval in enumerate(self._intervals):
                quiet = now - (interval.heard or 0.0)
                if last[index] and not new[index] and quiet > interval.patience:
                    last[index], self._reasons[index] = None, ""
                if left_out >> index & 1 or not last[index]:
                    new[index], patience[index] = None, 0.0
                elif quiet > interval.overdue or index in self._unproven:
                    overdue = True
        return new, patience, overdue

    def describe(self, statuses: list[int], now: float) -> list[ProbeState]:
        """The probes as they now read, with these statuses. Their readings are then no longer new."""
        probes, new, self._new = [], self._new, [None] * len(statuses)
        for status, reading, fresh, reason, interval in zip(
            statuses, self._last, new, self._reasons, self._intervals, strict=True
        ):
            if reading is None or status == SILENT:
                probes.append(ProbeState(SILENT, detail=(reading is None and reason) or STATUS_WORDS[SILENT]))
            elif status == FAULT:
                probes.append(ProbeState(FAULT, detail=reason or fault_words(reading.fault)))
            else:
                celsius, sigma = reading.celsius, probe_sigma(reading, status)
                detail = STATUS_WORDS[status] or reason
                probes.append(ProbeState(status, celsius if fresh else None, celsius, reading.estimate, sigma, detail))
                if not fresh:
                    probes[-1].age = now - (interval.heard or 0.0)
                    probes[-1].overdue = probes[-1].age > interval.overdue
        return probes

    def verdicts(self) -> list[int]:
        return [self._filter.verdict(index) for index in range(len(self._last))]

    def unjudged(self) -> list[str]:
        """The names of the probes in a field that could drift without being named."""
        return (
            [] if isinstance(self._filter, TankFilter) else [self.spec.probes[i].name for i in self._filter.unjudged()]
        )

    def presume(self, index: int, verdict: int) -> None:
        """Start from a verdict that was reached elsewhere."""
        if isinstance(self._filter, TankFilter):
            self._filter.presume(index, verdict)

    def copies(self) -> list[tuple[str, str]]:
        """The names of each pair of channels that carry one signal."""
        names = [probe.name for probe in self.spec.probes]
        return [
            (names[first], copy)
            for copy, first in zip(names, self._filter.signals.copies, strict=True)
            if first != ALONE
        ]

    def learnt(self) -> list[dict[str, float]]:
        """In a field, a probe's offset and lag cannot be told from the liquid's."""
        if isinstance(self._filter, TankFilter):
            return learnt_figures(self._filter)
        return [
            {"noise": round(reading.variance**0.5, 3)} if reading and reading.variance else {} for reading in self._last
        ]

    def saved(self) -> dict[str, Any]:
        """Its verdicts and what it has learnt, by probe, fit for JSON."""
        columns = zip(*self._filter.kept(), strict=True)
        probes = {probe.name: list(numbers) for probe, numbers in zip(self.spec.probes, columns, strict=True)}
        waits = {name: interval.habit for name, interval in zip(probes, self._intervals, strict=True)}
        form: dict[str, Any] = {"version": FORMAT, "field": self.spec.depth is not None, "order": list(probes)}
        if not isinstance(self._filter, TankFilter):
            form["dry"] = [name for name, dry in zip(probes, self._filter.wetness.dry, strict=True) if dry]
            form["bursts"] = dict(zip(probes, self._filter.bursts, strict=True))
        return form | {"figure": self._figure, "probes": probes, "partings": self.unevenness.count, "waits": waits}

    def restore(self, saved: dict[str, Any]) -> None:
        """Probes that it does not name start afresh, and so do all if the tank has gained or lost its places."""
        if (saved.get("version"), saved.get("field")) != (FORMAT, self.spec.depth is not None):
            return
        names, arrays = [probe.name for probe in self.spec.probes], self._filter.kept()
        if saved["order"] != names:
            del arrays[-2:]  # which say by their order which probes are copies
        for index, name in enumerate(names):
            for array, number in zip(arrays, saved["probes"].get(name, ()), strict=False):
                array[index] = number
            self._intervals[index].restore(saved.get("waits", {}).get(name, 0.0))
            if not isinstance(self._filter, TankFilter):
                self._filter.wetness.dry[index] = self.spec.gauged and name in saved.get("dry", ())
                self._filter.bursts[index] = saved.get("bursts", {}).get(name, 0.0)
        self.unevenness.count, self._figure = saved["partings"], saved.get("figure")
