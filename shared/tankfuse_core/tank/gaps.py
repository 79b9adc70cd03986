"""What the models leave unexplained of each probe, and how fast the tank is moving."""

from tankfuse_core.floats import floats
from tankfuse_core.tank.errors import EDDY_SECONDS, RECENT_GAIN
from tankfuse_core.tank.learn import Models

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_core.floats import Floats

LASTING_ROUNDS, LASTING_SECONDS = 64.0, 320.0  # `lasting` averages over at least both
RATE_SECONDS = 40.0
LONGEST_LAG = 300.0  # seconds for which a move of the tank may still be reaching a probe
RATE_SIGMAS = 2.0  # a smaller rate is taken for the probes' own errors


class Motion:
    """Of the tank, in °C a second: its `rate`, and the `pace` that may still show as a gap between probes.

    `lead` is how far it has left its course, in °C, and `usual_lead` the mean square of that.
    """

    def __init__(self) -> None:
        self.rate = self.pace = self.lead = self.lasting_gain = 0.0
        self.usual_lead = self.variance = 0.0
        self._raw = self._tail = self._recent = self._lasting = self._rounds = 0.0

    def follow(self, move: float, seconds: float, white: float, slow: float) -> None:
        """The tank has moved by `move`, with errors of those two variances."""
        span = seconds + RATE_SECONDS
        self._raw += (move - seconds * self._raw) / span
        square = self._raw * self._raw
        self.variance = (0.5 * white / span + slow / (span + EDDY_SECONDS)) / span
        noise = RATE_SIGMAS**2 * self.variance
        self.rate = self._raw * square * square / (square * square + noise * noise + 1e-30)
        self._tail += (abs(self.rate) - self._tail) * seconds / (seconds + LONGEST_LAG)
        self.pace = max(abs(self.rate), self._tail)
        # Both means are kept as distances behind the tank, which 32-bit floats hold exactly enough.
        self.lasting_gain = min(1.0 / LASTING_ROUNDS, seconds / LASTING_SECONDS)
        self._recent = (self._recent + move) * (1.0 - RECENT_GAIN)
        self._lasting = (self._lasting + move) * (1.0 - self.lasting_gain)
        self.lead = self._lasting - self._recent
        self._rounds = min(self._rounds + 1.0, 16.0 / (self.lasting_gain or 1.0))
        self.usual_lead += (min(self.lead**2, 16.0 * self.usual_lead + 0.01) - self.usual_lead) / self._rounds


class Gaps:
    """In °C: how far each probe has been `apart` from the fused level, and the `recent` and the `lasting`
    mean of what its model does not explain of that.
    """

    def __init__(self, count: int, models: Models, motion: Motion) -> None:
        self.apart, self.recent, self.lasting = floats(count), floats(count), floats(count)
        self._felt = floats(count)  # the tank's rate, as it reaches each probe
        self._models, self._motion = models, motion

    def take(self, believed: list[int], celsius: "Floats", level: float, mean_lag: float, seconds: float) -> None:
        models, apart, recent, lasting, felt = self._models, self.apart, self.recent, self.lasting, self._felt
        rate, gain = self._motion.rate, self._motion.lasting_gain
        for i in range(len(felt)):
            behind = models.behind[i] - RATE_SECONDS
            felt[i] = felt[i] + (rate - felt[i]) * seconds / (seconds + behind) if behind > 0.0 else rate
        for i in believed:
            gap = celsius[i] - level
            residual = gap - models.bias[i] + (models.lag[i] - mean_lag) * felt[i]
            apart[i] += RECENT_GAIN * (gap - apart[i])
            recent[i] += RECENT_GAIN * (residual - recent[i])
            lasting[i] += gain * (residual - lasting[i])
            models.note(i, gap, felt[i])

    def swings(self) -> list[float]:
        return [recent - lasting for recent, lasting in zip(self.recent, self.lasting)]

    def expected(self, mean_lag: float) -> list[float]:
        """The gaps that the models predict."""
        return [
            bias - (lag - mean_lag) * felt for bias, lag, felt in zip(self._models.bias, self._models.lag, self._felt)
        ]

    def rebase(self, before: list[float], mean_lag: float) -> None:
        """Take out of the means what the models have since come to explain."""
        for i, now in enumerate(self.expected(mean_lag)):
            self.recent[i] -= now - before[i]
            self.lasting[i] -= now - before[i]
