"""From the fused level to the tank's figure, and everything that may be wrong with it."""

from math import sqrt

from tankfuse_core.tank.calm import Calmer
from tankfuse_core.tank.errors import Errors
from tankfuse_core.tank.gaps import Gaps, Motion
from tankfuse_core.tank.learn import Models
from tankfuse_core.tank.tracker import Tracker
from tankfuse_core.tank.weights import Weights

LEAD_MISFIT = 0.45  # of the lead over the fused level; the rate is noticed late at every corner
UNLEARNT_LAG = 0.15  # of the lags' variance: only the distance to the quickest probe matters
DEADBAND = 1.25  # a step may be a deadband, whose error is larger than rounding's and always trails the tank
UNSEEN_EDDIES = 1.25  # eddies that outlast the means in which they are measured are larger than they look


class Figure:
    """The tank is what its quickest probe sees, so on a ramp it is ahead of the probes' weighted mean."""

    def __init__(
        self, tracker: Tracker, errors: Errors, models: Models, gaps: Gaps, motion: Motion, weights: Weights
    ) -> None:
        self._tracker, self._errors, self._models = tracker, errors, models
        self._gaps, self._motion, self._weights = gaps, motion, weights
        self._calmer = Calmer()

    def follow(self, seconds: float) -> None:
        tracker, weights = self._tracker, self._weights
        self._calmer.take(tracker.celsius, tracker.variance, weights.slow + weights.coarse, seconds)

    def estimate(self) -> tuple[float, float]:
        """°C and its variance, if the probes that vote are sound."""
        tracker, models, weights, motion, calmer = (
            self._tracker,
            self._models,
            self._weights,
            self._motion,
            self._calmer,
        )
        share, apart, bias, rate = weights.share, self._gaps.apart, models.bias, motion.rate
        side = 1.0 if rate > 0.0 else -1.0
        widest = foremost = likely = 0.0  # what the voters show: neither an offset nor a lead can be larger
        for i in range(len(share)):
            if share[i]:
                widest = max(widest, abs(apart[i]))
                if rate:
                    front = side * (apart[i] - bias[i])
                    likely, foremost = max(likely, abs(front)), max(foremost, front + sqrt(self._errors.recent[i]))
        lead = max(weights.lag - models.quickest, 0.0)
        ahead, unlearnt, unknown = lead * rate, UNLEARNT_LAG * weights.lag_variance * rate * rate, weights.unknown
        if share[models.first]:
            ahead = side * min(side * ahead, foremost)
        if weights.everyone:
            unlearnt, unknown = min(unlearnt, likely * likely), min(unknown, weights.uneven * widest * widest)
        unproven = max(weights.lag - lead - models.least, 0.0) * abs(rate)
        variance = (
            tracker.variance
            + UNSEEN_EDDIES * weights.slow * calmer.left
            + 0.5 * calmer.correction**2
            + unproven * unproven
            + DEADBAND * weights.coarse
            + unknown
            + unlearnt
            + lead * lead * (motion.variance + (LEAD_MISFIT * motion.pace) ** 2)
        )
        return tracker.celsius + calmer.correction + ahead, variance
