"""Each voter's share of the tank's figure, and the error that those shares leave in it."""

from tankfuse_core.floats import floats
from tankfuse_core.tank.errors import Errors
from tankfuse_core.tank.gaps import Motion
from tankfuse_core.tank.learn import LAG_MISFIT, Models

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_core.floats import Floats

DOUBT = 4.0  # a probe that is leaving its peers is taken to be twice as far off as it has yet shown
SHARED_ROUNDING = 0.4  # probes of one step read nearly the same code, so this much of their rounding is common
LEAST = 1e-8  # °C²
LEFT_OUT = 1e-3  # of its share, for a probe whose readings are being passed over


class Weights:
    """`trust` falls from 1 to 0 as a probe comes into doubt. `share` sums to 1 over the voters.

    `lag` is that of the fused readings. `slow`, `coarse` and `unproven` are the variances of their lasting
    errors, and `unknown` that of their bias. `uneven` is how far the shares are from equal, as a sum of squares.
    """

    def __init__(self, count: int, models: Models, errors: Errors, motion: Motion) -> None:
        self.share, self.trust = floats(count), floats(count)
        self.lag = self.lag_variance = self.slow = self.coarse = self.unproven = self.unknown = self.uneven = 0.0
        self.everyone = False
        self._models, self._errors, self._motion = models, errors, motion

    def assign(self, voters: list[int], doubt: "Floats", passed_over: list[int]) -> None:
        models, errors, share, trust = self._models, self._errors, self.share, self.trust
        variance, floor, behind = errors.recent, errors.floor, models.behind
        pace, information = LAG_MISFIT * self._motion.pace, 0.0
        for i in range(len(share)):
            if i in voters:
                own, doubted, late = variance[i] - errors.unproven[i], DOUBT * doubt[i], behind[i] * pace
                trust[i] = variance[i] / (variance[i] + doubted)
                weight = 1.0 / (max(own, floor[i], LEAST) + late * late + doubted)
                share[i] = weight = LEFT_OUT * weight if i in passed_over else weight
                information += weight
            else:
                share[i] = trust[i] = 0.0
        if not voters:
            return
        self.everyone = len(voters) * models.equal_share > 0.999
        lag = slow = coarse = unknown = unproven = unsure = uneven = 0.0
        for i in range(len(share)):
            share[i] = w = share[i] / information
            if w or models.blocks[i]:
                lag += w * models.lag[i]
                slow += w * w * (errors.slow[i] - errors.coarse[i])
                coarse += w * (w + SHARED_ROUNDING * (1.0 - w)) * errors.coarse[i]
                unproven += w * w * errors.unproven[i]
                unsure += w * models.lag_variance[i]
                excess = w - models.equal_share  # the tank is the plain mean of its probes' offsets
                uneven += excess * excess
                unknown += excess * excess * models.unknown[i]
        self.lag_variance = unsure if len(share) > 1 else 0.0
        self.lag, self.slow, self.coarse, self.unproven = lag, slow, coarse, unproven
        self.unknown, self.uneven = unknown, uneven
