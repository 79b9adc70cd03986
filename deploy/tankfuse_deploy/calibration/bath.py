"""Takes one calibration point: measures every probe until the bath is steady."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import fmean, linear_regression

from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve
from tankfuse_deploy.calibration.thermometer import Thermometer
from tankfuse_deploy.reach import Reach
from tankfuse_host.errors import Failure
from tankfuse_host.site.model import Board
from tankfuse_host.words import fault_words

log = logging.getLogger("tankfuse")

STEADY_DRIFT = 0.02  # °C across the window, beyond what noise explains
STEADY_NOISE = 0.15  # °C; more than this about the trend is a bath still moving, or a bad contact
NEAR_TARGET = 2.5  # °C
FAULTS_IN_A_ROW = 5
THERMOMETER = "thermometer"


@dataclass(frozen=True)
class Patience:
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


class Bath:
    def __init__(
        self, boards: dict[str, Board], reach: Reach, thermometer: Thermometer | None, patience: Patience
    ) -> None:
        self._boards, self._reach, self._thermometer, self._patience = boards, reach, thermometer, patience
        self._curves = {name: Curve(NOMINAL_OHMS[board.probe.rtd]) for name, board in boards.items() if board.probe}
        self._error: float | None = None  # by which the probes read above the reference

    def correct(self, celsius: float, reference: float) -> None:
        self._error = celsius - reference

    def steady_point(self, target: float | None, reach: float) -> tuple[dict[str, float], float]:
        """Each probe's mean ohms, and the bath's °C: the thermometer's, or without one the probes' own idea."""
        patience = self._patience
        names = [*self._boards, *([THERMOMETER] if self._thermometer else [])]
        windows = {name: deque[float](maxlen=patience.samples) for name in names}
        faults = dict.fromkeys(self._boards, 0)
        deadline, said = time.monotonic() + patience.timeout, 0.0
        while True:
            due = time.monotonic() + patience.interval
            self._sample(windows, faults)
            trouble = self._trouble(windows, target, reach)
            if trouble is None:
                ohms = {name: curve.ohms(fmean(windows[name])) for name, curve in self._curves.items()}
                return ohms, self._celsius(windows)
            if time.monotonic() > deadline:
                raise Failure(f"not steady after {patience.timeout:g} s ({trouble}); the points so far are saved")
            if time.monotonic() - said > 10:
                said = time.monotonic()
                log.info("  waiting: %s", trouble)
            time.sleep(max(due - time.monotonic(), 0.0))

    def _sample(self, windows: dict[str, deque[float]], faults: dict[str, int]) -> None:
        for name, board in self._boards.items():
            measured = self._reach.measure(board)
            if measured is None:
                raise Failure(
                    f"{name}: the board does not answer; `tankfuse doctor` may say why. The points so far are saved"
                )
            fault, ohms = measured
            faults[name] = faults[name] + 1 if fault else 0
            if faults[name] >= FAULTS_IN_A_ROW:
                raise Failure(f"{name}: {fault_words(fault)}. The points so far are saved")
            if fault:
                windows[name].clear()
            else:
                windows[name].append(self._curves[name].celsius(ohms))
        if self._thermometer:
            windows[THERMOMETER].append(self._thermometer.read())

    def _celsius(self, windows: dict[str, deque[float]]) -> float:
        return fmean(windows[THERMOMETER]) if self._thermometer else fmean(map(fmean, windows.values()))

    def _trouble(self, windows: dict[str, deque[float]], target: float | None, reach: float) -> str | None:
        if (fewest := min(map(len, windows.values()))) < self._patience.samples:
            return f"{fewest} of {self._patience.samples} readings"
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
