"""What a node does with each sample: screen it, measure its noise and filter it."""

from tankfuse_core.probe.noise import HaarNoise
from tankfuse_core.probe.reading import Reading, faulty
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS, Curve
from tankfuse_core.probe.ukf import FadingUkf
from tankfuse_core.status import DROPPED_TO_ZERO, OK, OUT_OF_RANGE, OUTLIER

WANDER = 2e-5  # °C² a second: about 0.27 °C in an hour
AGILITY = 0.02  # process variance a sample, as a share of the noise: a memory of at most 7 samples
TRAIL_GAIN = 0.3  # a sample, in the mean of what the filter has not followed
ZERO_BAND = 0.02  # °C; half a code
ZERO_JUMP = 5.0  # °C; no tank falls this far in one sample and lands on exactly zero


class ProbeFilter:
    """One probe's noise estimate and Kalman filter. In each call, `seconds` is the time since the previous one."""

    __slots__ = ("_noise", "_skipped", "_trail", "_ukf", "curve")

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.restart()

    def restart(self) -> None:
        self._noise = HaarNoise()
        self._ukf: FadingUkf | None = None
        self._skipped = self._trail = 0.0

    def skip(self, seconds: float) -> None:
        """Let time pass without a sample."""
        self._skipped += seconds

    def update_ohms(self, seconds: float, ohms: float) -> Reading:
        """Filter a resistance, rounded to the 0.001 °C that the radio carries so that a replay sees the same."""
        try:
            celsius = round(1000.0 * self.curve.celsius(ohms)) / 1000.0
        except ValueError:
            celsius = MAX_CELSIUS + 1.0
        return self.update(seconds, celsius)

    def update(self, seconds: float, celsius: float) -> Reading:
        ukf = self._ukf
        if not MIN_CELSIUS <= celsius <= MAX_CELSIUS:  # also true of NaN
            self._skipped += seconds
            return faulty(OUT_OF_RANGE)
        if ukf is None:
            variance = self._noise.update(celsius)
            self._ukf = FadingUkf(self.curve, celsius, variance)
            return Reading(OK, celsius, variance, celsius, variance)
        if -ZERO_BAND < celsius < ZERO_BAND and abs(ukf.celsius) > ZERO_JUMP:
            self._skipped += seconds
            return faulty(DROPPED_TO_ZERO)
        variance = self._noise.update(celsius)
        curve = self.curve
        slope = curve.slope(celsius)
        process = WANDER * (seconds + self._skipped) + AGILITY * variance
        self._skipped = 0.0
        taken = ukf.step(curve.ohms(celsius), process, variance * slope * slope)
        if taken:  # on a ramp the filter trails its readings, by far more than its own variance says
            self._trail += TRAIL_GAIN * (celsius - ukf.celsius - self._trail)
        trail = max(self._trail * self._trail - TRAIL_GAIN * variance, 0.0)
        return Reading(OK if taken else OUTLIER, celsius, variance, ukf.celsius, ukf.variance + trail)
