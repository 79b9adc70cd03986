"""When a tank, its probes and its analysers raise alarms."""

from collections import deque

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import COLD, FAULT, OFFSET, OK, OUTLIER, SILENT, STALE, STUCK
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_host.site.model import Tank

RATE_SECONDS = 60.0  # over which the rate of change is taken
RATE_CLEARS = 0.8  # of the limit
SILENT_PERIODS = 6.0  # a few lost packets in a row are no alarm


class TankAlarms:
    def __init__(self, tank: Tank, period: float, alarms: Alarms) -> None:
        self._tank, self._alarms = tank, alarms
        self._taps = {tap.name for tap in tank.taps}
        self._probe_keys = {
            probe.name: {f"{tank.name}/probes/{probe.name}/{kind}" for kind in ("silent", "fault", "hot", "cold")}
            for probe in tank.members
        }
        self._head_keys = {f"{tank.name}/head/silent"}
        self._delay = tank.limits.delay
        self._silence = max(self._delay, SILENT_PERIODS * period)
        self._recent: deque[tuple[float, float]] = deque()

    def check_tank(self, when: float, estimate: Estimate, excused: bool) -> None:
        """It is `excused` from giving a figure while all its inputs are in maintenance."""
        stale = estimate.status == STALE
        self._set(
            "", "stale", "no probe or analyser gives a temperature" if stale and not excused else None, self._delay
        )
        if stale:  # no news is not good news: the limits' alarms stay as they are
            self._recent.clear()
            return
        limits, celsius = self._tank.limits, estimate.celsius
        for kind, limit, side, word in (("high", limits.high, 1, "above"), ("low", limits.low, -1, "below")):
            margin = limits.hysteresis if f"{self._tank.name}/{kind}" in self._alarms else 0.0
            beyond = limit is not None and side * (celsius - limit) > -margin
            self._set(
                "",
                kind,
                f"{celsius:.2f} °C is {word} the {kind} limit of {limit:g} °C" if beyond else None,
                self._delay,
            )
        if limits.rate is None:
            self._set("", "rate", None, 0.0)
        else:
            self._check_rate(when, celsius, limits.rate)

    def check_probe(self, name: str, status: int, celsius: float | None, detail: str, tank: float | None) -> None:
        if status in (OK, OUTLIER) and self._alarms.is_calm(self._probe_keys[name]):
            return
        part = "probes/" + name
        self._set_silence(
            part,
            name,
            "it has not been heard from"
            if name in self._taps and status == SILENT
            else "the board has not been heard from"
            if status == SILENT
            else None,
        )
        if status == SILENT:
            return
        self._set(part, "fault", detail if status in (FAULT, STUCK) else None, self._delay, name)
        for kind, state in (("hot", OFFSET), ("cold", COLD)):
            message = None
            if status == state:
                peers = "" if tank is None else f" in a tank at {tank:.2f} °C"
                message = f"reads {celsius:.2f} °C{peers}: a {kind} spot, or the probe is off"
            self._set(part, kind, message, self._delay, name)

    def check_dispute(self, readings: dict[str, float | None] | None) -> None:
        listed = ", ".join(f"{name} {celsius:.2f}" for name, celsius in (readings or {}).items() if celsius is not None)
        message = f"the probes disagree, and it cannot be told which is right: {listed} °C" if readings else None
        self._set("", "dispute", message, self._delay)

    def check_twins(self, pairs: list[tuple[str, str]], settled: bool) -> None:
        listed = "; ".join(f"{first} and {copy}" for first, copy in pairs)
        message = f"{listed} carry one signal and count as one probe; check their wiring and addresses"
        if pairs or settled:
            self._set("", "twins", message if pairs else None, self._delay)

    def check_slowing(self, name: str, seconds: float | None) -> None:
        message = f"responds {seconds:.0f} s more slowly than it used to; look for scale" if seconds else None
        self._set("probes/" + name, "slow", message, 0.0, name)

    def slow_probes(self) -> set[str]:
        tank = self._tank
        return {probe.name for probe in tank.members if f"{tank.name}/probes/{probe.name}/slow" in self._alarms}

    def check_head(self, silent: bool) -> None:
        if silent or not self._alarms.is_calm(self._head_keys):
            self._set_silence("head", "head", "the head has not been heard from" if silent else None)

    def check_analyser(self, name: str, silence: str | None, fault: str | None, disagreement: str | None) -> None:
        part = "analysers/" + name
        self._set_silence(part, name, silence)
        if silence is None:
            self._set(part, "fault", fault, self._delay, name)
            self._set(part, "disagrees", disagreement, self._delay, name)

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
