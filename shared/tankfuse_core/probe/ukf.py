"""The scalar unscented Kalman filter with fading (Yang 2020, eq. 8-29). State in °C, measurement in ohms."""

from math import sqrt

from tankfuse_core.probe.rtd import Curve

GATE = 16.0  # chi-square with one degree of freedom: 4 sigma, passed by chance once in 16,000
CONFIRM = 3  # readings beyond the gate, on one side, that make a change real
MAX_VARIANCE = 25.0  # °C²; after a long gap, wider sigma points would add the curve's bend to the estimate


class FadingUkf:
    """The unscented Kalman filter with fading, behind a spike gate.
    As published, fading lets one spike move the estimate all the way. Here a reading beyond the gate is held back until
    `confirm` in a row agree on its direction. 0 turns fading off.
    """

    __slots__ = ("_run", "celsius", "confirm", "curve", "variance")

    def __init__(self, curve: Curve, celsius: float, variance: float, confirm: int = CONFIRM) -> None:
        self.curve = curve
        self.celsius = celsius
        self.variance = variance
        self.confirm = confirm
        self._run = 0

    def step(self, ohms: float, process_variance: float, ohms_variance: float) -> bool:
        """Predict and update. False if the reading was held back."""
        x = self.celsius
        p = self.variance + process_variance
        if p > MAX_VARIANCE:
            p = MAX_VARIANCE
        # Sigma points x and x ± √(3P), weighted 2/3, 1/6 and 1/6; sums are taken about the centre.
        spread = sqrt(3.0 * p)
        measure = self.curve.ohms
        centre = measure(x)
        above = measure(x + spread) - centre
        below = measure(x - spread) - centre
        bias = (above + below) / 6.0
        innovation = ohms - centre - bias
        p_zz = (above * above + below * below) / 6.0 - bias * bias + ohms_variance
        if self.confirm and innovation * innovation > GATE * p_zz:
            return self._fade(ohms, innovation, p, ohms_variance)
        self._run = 0
        p_xz = spread * (above - below) / 6.0
        gain = p_xz / p_zz
        self.celsius = x + gain * innovation
        p -= gain * p_xz
        self.variance = p if p > 0.0 else ohms_variance * gain * gain  # rounding, after a long gap
        return True

    def _fade(self, ohms: float, innovation: float, p: float, ohms_variance: float) -> bool:
        side = 1 if innovation > 0.0 else -1
        self._run = self._run + side if self._run * side > 0 else side
        if self._run * side < self.confirm:
            self.variance = p
            return False
        # Λ·P = innovation² (eq. 29). Sigma points that far apart would only sample the curve's
        # bend, so this one update goes through the inverse curve.
        measured = self.curve.celsius(ohms)
        slope = self.curve.slope(measured)
        noise = ohms_variance / (slope * slope)
        error = measured - self.celsius
        gain = error * error / (error * error + noise)
        self.celsius += gain * error
        self.variance = gain * noise
        return True
