"""When a tank, its probes and its analysers raise alarms."""

from collections import deque
from math import inf

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import COLD, FAULT, OFFSET, OK, OUTLIER, PROBE_STATUS, SILENT, STALE, STUCK
from tankfuse_gateway.alarms.book import OUT_OF_SERVICE, Alarms
from tankfuse_gateway.fusion.figures import ProbeState, Round
from tankfuse_host.site.model import Tank

RATE_SECONDS = 60.0  # over which the rate of change is taken
RATE_CLEARS = 0.8  # of the limit
SILENT_PERIODS = 6.0  # a few lost packets in a row are no alarm
FLAP_DECAY = 31 / 32  # of the count of a probe's faults, left by each good reading
FLAPS_RISE, FLAPS_CLEAR = 2.5, 0.5
IF_OFF = "If it is off, put it in maintenance before a second probe fails"
TO_SETTLE = "Put those that are wrong in maintenance"
UNEVEN = "its probes keep parting and rejoining, as probes in different places do; give each a `place` in the site file"


class TankAlarms:
    def __init__(self, tank: Tank, period: float, alarms: Alarms) -> None:
        self._period, self._alarms = period, alarms
        self._names = [probe.name for probe in tank.members]
        self._taps = {tap.name for tap in tank.taps}
        self._probe_keys = {
            probe.name: {f"{tank.name}/probes/{probe.name}/{kind}" for kind in ("silent", "fault", "hot", "cold")}
            for probe in tank.members
        }
        self._limit_keys = {f"{tank.name}/high", f"{tank.name}/low"}
        self._head_keys = {f"{tank.name}/head/silent"}
        self._group_keys = {f"{tank.name}/{kind}" for kind in ("dispute", "twins", "uneven")}
        self._recent: deque[tuple[float, float]] = deque()
        self._flaps: dict[str, float] = {}
        self._last_faults: dict[str, str] = {}
        self._failing: set[str] = set()
        self._flapping: set[str] = set()
        self._trusted: dict[str, float] = {}  # each probe's last reading that counted, in a tank with places
        self.retune(tank)

    def retune(self, tank: Tank) -> None:
        self._tank, self._delay = tank, tank.limits.delay
        self._silence = max(self._delay, SILENT_PERIODS * self._period)

    def check_tank(self, result: Round, estimate: Estimate, awaiting: bool) -> None:
        """An all-clear needs every witness. There is none while it is `awaiting` probes after a start,
        nor while a probe that may be right is past the limit, or was when it failed.
        """
        stale = estimate.status == STALE
        self._set("", "stale", "no probe or analyser gives a temperature" if stale else None, self._delay)
        if stale:  # no news is not good news: the limits' alarms stay as they are
            self._recent.clear()
            return
        limits, celsius, zones = self._tank.limits, estimate.celsius, result.zones
        too_cold, too_hot = self._sides_past_limits(result) if result.disputed else self._dissent(result)
        self._check_limit("high", "high", celsius, awaiting or too_hot)
        self._check_limit("low", "low", celsius, awaiting or too_cold)
        if zones:
            cold, hot = self._lost_past_limits(result)
            self._check_limit(
                "hot-zone", "high", zones.hottest, awaiting or hot, f" at its hottest, {zones.hottest_at},"
            )
            self._check_limit(
                "cold-zone", "low", zones.coldest, awaiting or cold, f" at its coldest, {zones.coldest_at},"
            )
        if limits.rate is None:
            self._set("", "rate", None, 0.0)
        elif not result.age:  # or a step between two values that are minutes apart would count as one minute's
            self._check_rate(result.when, celsius, limits.rate)

    def excuse(self) -> None:
        """It need give no figure while all its inputs are in maintenance."""
        self._alarms.end(f"{self._tank.name}/stale", OUT_OF_SERVICE)

    def check_probes(self, result: Round, awaited: list[bool], copies: list[tuple[int, int]], uneven: bool) -> None:
        """Nothing is concluded from the absence of a probe that is still `awaited` after a start."""
        names = self._names
        for name, probe, is_awaited in zip(names, result.probes, awaited, strict=False):
            flapping = self._is_flapping(name, probe)
            calm = probe.status in (OK, OUTLIER) and not flapping and self._alarms.is_calm(self._probe_keys[name])
            if not calm and not is_awaited:
                self._check_probe(name, probe, flapping, result.estimate)
        if not (result.disputed or copies or uneven) and self._alarms.is_calm(self._group_keys):
            return
        if result.disputed or not (any(awaited) or result.estimate.status == STALE):
            self._check_dispute(result)
        listed = "; ".join(f"{names[first]} and {names[copy]}" for first, copy in copies)
        message = f"{listed} carry one signal and count as one probe; check their wiring and addresses"
        self._set("", "twins", message if copies else None, self._delay)
        self._set("", "uneven", UNEVEN if uneven else None, self._delay)

    def check_slowing(self, name: str, seconds: float | None) -> None:
        message = f"responds {seconds:.0f} s more slowly than it used to; look for scale" if seconds else None
        self._set("probes/" + name, "slow", message, 0.0, name)

    def probes_with(self, kind: str) -> set[str]:
        return {name for name in self._names if f"{self._tank.name}/probes/{name}/{kind}" in self._alarms}

    def check_head(self, silent: bool) -> None:
        if silent or not self._alarms.is_calm(self._head_keys):
            self._set_silence("head", "head", "the head has not been heard from" if silent else None)

    def check_analyser(self, name: str, silence: str | None, fault: str | None, disagreement: str | None) -> None:
        part = "analysers/" + name
        self._set_silence(part, name, silence)
        if silence is None:
            self._set(part, "fault", fault, self._delay, name)
            self._set(part, "disagrees", disagreement, self._delay, name)

    def _check_limit(self, kind: str, which: str, celsius: float, in_doubt: bool, where: str = "") -> None:
        limits, message = self._tank.limits, None
        limit, side, word = (limits.high, 1, "above") if which == "high" else (limits.low, -1, "below")
        key = f"{self._tank.name}/{kind}"
        standing, worst = self._alarms.active.get(key), celsius
        if limit is not None and side * (celsius - limit) > (-limits.hysteresis if standing else 0.0):
            worst = side * max(side * celsius, side * ((standing or {}).get("worst") or celsius))
            past = word if side * (celsius - limit) > 0 else "only just inside"
            message = f"{celsius:.2f} °C{where} is {past} the {which} limit of {limit:g} °C"
            message += f"; at worst {worst:.2f} °C" if f"{worst:.2f}" != f"{celsius:.2f}" else ""
        elif limit is not None and standing and in_doubt:
            message, worst = standing["message"], standing.get("worst") or celsius
        self._alarms.set(key, self._tank.name, message, self._delay, worst=worst)

    def _sides_past_limits(self, result: Round) -> tuple[bool, bool]:
        """Whether a side of a dispute is below the low limit, and whether one is above the high."""
        if not result.disputed:
            return False, False
        return self._past_limits(*(result.span or (result.estimate.celsius,) * 2))

    def _dissent(self, result: Round) -> tuple[bool, bool]:
        """The same of a mixed tank's probes that are not accused yet, by more than the tolerance."""
        if result.zones or self._alarms.is_calm(self._limit_keys):
            return False, False
        readings = [
            probe.last
            for name, probe in zip(self._names, result.probes, strict=False)
            if probe.status in (OK, OUTLIER) and probe.last is not None and not self._is_out_of_service(name)
        ]
        tolerance = self._tank.tolerance
        return self._past_limits(min(readings, default=inf) + tolerance, max(readings, default=-inf) - tolerance)

    def _is_out_of_service(self, name: str) -> bool:
        return self._alarms.is_muted(f"{self._tank.name}/probes/{name}/")

    def _lost_past_limits(self, result: Round) -> tuple[bool, bool]:
        """The same of the last readings of probes that have failed, until a person takes them out of service."""
        lost = []
        for name, probe in zip(self._names, result.probes, strict=False):
            if probe.status == OK and probe.last is not None:
                self._trusted[name] = probe.last
            elif probe.status in (OFFSET, COLD) or self._is_out_of_service(name):
                self._trusted.pop(name, None)
            elif name in self._trusted:
                lost.append(self._trusted[name])
        return self._past_limits(min(lost), max(lost)) if lost else (False, False)

    def _past_limits(self, lowest: float, highest: float) -> tuple[bool, bool]:
        limits = self._tank.limits
        return limits.low is not None and lowest < limits.low, limits.high is not None and highest > limits.high

    def _check_probe(self, name: str, probe: ProbeState, flapping: bool, tank: Estimate) -> None:
        part, status = "probes/" + name, probe.status
        silence = probe.detail if name in self._taps else "the board has not been heard from"
        self._set_silence(part, name, silence if status == SILENT else None)
        if status == SILENT:
            return
        fault = f"keeps failing and recovering: {self._last_faults[name]}" if flapping else None
        self._set(part, "fault", fault or (probe.detail if status in (FAULT, STUCK) else None), self._delay, name)
        for kind, state in (("hot", OFFSET), ("cold", COLD)):
            message = None
            if status == state:
                peers = "" if tank.status == STALE else f" in a tank at {tank.celsius:.2f} °C"
                message = f"reads {probe.celsius:.2f} °C{peers}: a {kind} spot, or the probe is off. {IF_OFF}"
            self._set(part, kind, message, self._delay, name)

    def _is_flapping(self, name: str, probe: ProbeState) -> bool:
        """Faults that each end too soon for the delay are counted, and each good reading wears the count down."""
        if probe.status == FAULT:
            self._flaps[name] = self._flaps.get(name, 0.0) + (name not in self._failing)
            self._failing.add(name)
            self._last_faults[name] = probe.detail
        elif probe.reading is not None and name in self._flaps:
            self._failing.discard(name)
            self._flaps[name] *= FLAP_DECAY
            if self._flaps[name] < FLAPS_CLEAR:
                del self._flaps[name]
                self._flapping.discard(name)
        if self._flaps.get(name, 0.0) > FLAPS_RISE:
            self._flapping.add(name)
        return name in self._flapping

    def _check_dispute(self, result: Round) -> None:
        """It is urgent if any probe that may be right is past a limit."""
        message, urgent = None, any(self._sides_past_limits(result))
        if result.disputed:
            probes = list(zip(self._names, result.probes, strict=False))
            listed = ", ".join(
                f"{n} {PROBE_STATUS[p.status] if p.last is None else f'{p.last:.2f} °C'}" for n, p in probes
            )
            message = f"the probes disagree, and it cannot be told which is right: {listed}. {TO_SETTLE}"
        self._alarms.set(f"{self._tank.name}/dispute", self._tank.name, message, self._delay, urgent=urgent)

    def _check_rate(self, when: float, celsius: float, limit: float) -> None:
        recent = self._recent
        recent.append((when, celsius))
        while len(recent) > 2 and when - recent[1][0] >= RATE_SECONDS:
            recent.popleft()
        # Until a minute has passed the change so far is taken over a whole one, which cannot overstate it.
        span = when - recent[0][0]
        rate = 60.0 * (celsius - recent[0][1]) / max(span, RATE_SECONDS)
        active = f"{self._tank.name}/rate" in self._alarms
        if abs(rate) > limit * (RATE_CLEARS if active else 1.0):
            self._set("", "rate", f"changing by {rate:+.2f} °C a minute; the limit is {limit:g}", self._delay)
        elif span >= RATE_SECONDS or not active:
            self._set("", "rate", None, self._delay)

    def _set_silence(self, part: str, name: str, message: str | None) -> None:
        self._set(part, "silent", message, self._silence if message else 0.0, name)

    def _set(self, part: str, kind: str, message: str | None, delay: float, name: str = "") -> None:
        tank = self._tank.name
        if part:
            self._alarms.set(f"{tank}/{part}/{kind}", f"{tank}/{name}", message, delay)
        else:
            self._alarms.set(f"{tank}/{kind}", tank, message, delay)
