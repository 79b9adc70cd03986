"""Takes one calibration point: measures every probe until the bath is steady."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, sqrt
from statistics import fmean, linear_regression

from tankfuse_deploy.calibration.readers import ProbeReaders
from tankfuse_deploy.calibration.thermometer import Thermometer
from tankfuse_host.errors import Failure

log = logging.getLogger("tankfuse")

STEADY_DRIFT = 0.02  # °C across the window, beyond what noise explains
STEADY_NOISE = 0.15  # °C; more than this about the trend is a bath still moving, or a bad contact
NEAR_TARGET = 2.5  # °C
FAULTS_IN_A_ROW = 5
FEWEST = 5  # readings of a probe that comes at its own pace
THERMOMETER = "thermometer"


@dataclass(frozen=True)
class SteadyCriteria:
    """When a bath counts as steady, and how long to wait for that."""

    samples: int
    interval: float
    timeout: float


def unsteadiness(celsius: Sequence[float]) -> str | None:
    count = len(celsius)
    slope, start = linear_regression(range(count), celsius)
    noise = sqrt(sum((value - start - slope * at) ** 2 for at, value in enumerate(celsius)) / (count - 2))
    if abs(slope * count) > STEADY_DRIFT + 2 * noise * sqrt(12 / count):
        return f"moving by {slope * count:+.2f} °C"
    return f"scattered by {noise:.2f} °C" if noise > STEADY_NOISE else None


class Window:
    """The latest readings of one probe. One that is `unasked` may fill it with fewer, if they span as long."""

    def __init__(self, patience: SteadyCriteria, unasked: bool) -> None:
        self.values, self._times = deque[float](maxlen=patience.samples), deque[float](maxlen=patience.samples)
        self._wanted, self._span = patience.samples, patience.samples * patience.interval if unasked else inf

    def add(self, celsius: float) -> None:
        self.values.append(celsius)
        self._times.append(now := time.monotonic())
        while len(self.values) > FEWEST and now - self._times[1] >= self._span:
            self.values.popleft()
            self._times.popleft()

    def lacks(self) -> str | None:
        count, times = len(self.values), self._times
        if count < self._wanted and (count < FEWEST or times[-1] - times[0] < self._span):
            return f"has given {count} of {self._wanted} readings"
        return "has not reported lately" if time.monotonic() - times[-1] > max(self._span, 2.0) else None


class Bath:
    """A calibration bath with probes in it."""

    def __init__(
        self, names: list[str], readers: ProbeReaders, thermometer: Thermometer | None, patience: SteadyCriteria
    ) -> None:
        self._names, self._readers, self._thermometer, self._patience = names, readers, thermometer, patience
        self._error: float | None = None  # by which the probes read above the reference

    def correct(self, celsius: float, reference: float) -> None:
        self._error = celsius - reference

    def steady_point(self, target: float | None, reach: float) -> tuple[dict[str, float], float]:
        """Each probe's mean ohms or reading, and the bath's °C: the thermometer's, or else the probes' own idea."""
        patience, readers = self._patience, self._readers
        names = [*self._names, *([THERMOMETER] if self._thermometer else [])]
        windows = {name: Window(patience, name in readers.unasked) for name in names}
        faults = dict.fromkeys(self._names, 0)
        deadline, said = time.monotonic() + patience.timeout, 0.0
        readers.start_afresh()
        while True:
            due = time.monotonic() + patience.interval
            self._sample(windows, faults)
            values = {name: window.values for name, window in windows.items()}
            lacking = (f"{name} {cause}" for name, window in windows.items() if (cause := window.lacks()))
            trouble = next(lacking, None) or self._trouble(values, target, reach)
            if trouble is None:
                return {name: readers.value(name, fmean(values[name])) for name in self._names}, self._celsius(values)
            if time.monotonic() > deadline:
                raise Failure(f"not steady after {patience.timeout:g} s ({trouble}); the points so far are saved")
            if time.monotonic() - said > 10:
                said = time.monotonic()
                log.info("  waiting: %s", trouble)
            time.sleep(max(due - time.monotonic(), 0.0))

    def _sample(self, windows: dict[str, Window], faults: dict[str, int]) -> None:
        for heard in self._readers.read():
            name = heard.name
            faults[name] = faults[name] + 1 if heard.celsius is None else 0
            if faults[name] >= FAULTS_IN_A_ROW:
                raise Failure(f"{name}: {heard.trouble}. The points so far are saved")
            if heard.celsius is None:
                windows[name] = Window(self._patience, name in self._readers.unasked)
            else:
                windows[name].add(heard.celsius)
        if self._thermometer:
            windows[THERMOMETER].add(self._thermometer.read())

    def _celsius(self, windows: dict[str, deque[float]]) -> float:
        return fmean(windows[THERMOMETER]) if self._thermometer else fmean(map(fmean, windows.values()))

    def _trouble(self, windows: dict[str, deque[float]], target: float | None, reach: float) -> str | None:
        for name, window in windows.items():
            if cause := unsteadiness(window):
                return f"{name} is {cause}"
        bath = self._celsius(windows)
        for name, window in windows.items():
            if abs(fmean(window) - bath) > 2 * NEAR_TARGET:
                return f"{name} reads {fmean(window):.1f} °C; is it in the bath?"
        if target is None:
            return None
        # Probes that are not yet calibrated may be further off than the targets are apart, but they show a move.
        if self._thermometer is None and reach < NEAR_TARGET:
            bath, reach = (bath - self._error, reach) if self._error is not None else (bath, NEAR_TARGET)
        return f"the bath is at {bath:.1f} °C" if abs(bath - target) >= reach else None
