"""How fast the tank is moving, which is what turns a probe's lag into an error."""

from tankfuse_core.floats import floats

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_core.floats import Floats

RATE_SECONDS = 40.0  # over which the rate is taken: short beside a valve's cycle, long beside the noise
EDDY_SECONDS = 90.0  # for which a slow error lasts
LONGEST_LAG = 300.0  # seconds for which a move of the tank may still be reaching a probe
RATE_SIGMAS = 2.0  # a smaller rate is taken for the probes' own errors


def significant(value: float, variance: float) -> float:
    """A value shrunk by its uncertainty: all of it well beyond two sigma, and none of it well within."""
    share = value * value / (value * value + RATE_SIGMAS * RATE_SIGMAS * variance + 1e-20)
    return value * share * share / (share * share + (1.0 - share) ** 2)


class Motion:
    """The tank's `rate`, and the `pace` that may still show as a difference between probes, in °C a second."""

    def __init__(self, count: int) -> None:
        self.felt = floats(count)  # the rate, as it reaches each probe
        self.rate = self.pace = self.variance = 0.0
        self._raw = self._tail = 0.0

    def follow(self, move: float, seconds: float, white: float, slow: float, jumped: bool = False) -> None:
        """Take in the tank's `move`, with errors of those two variances. A jump has no rate, but has a pace."""
        if jumped:
            self._tail, move = self._tail + abs(move) / (seconds + LONGEST_LAG), self._raw * seconds
        span = seconds + RATE_SECONDS
        self._raw += (move - seconds * self._raw) / span
        self.variance = (0.5 * white / span + slow / (span + EDDY_SECONDS)) / span
        self.rate = significant(self._raw, self.variance)
        self._tail += (abs(self.rate) - self._tail) * seconds / (seconds + LONGEST_LAG)
        self.pace = max(abs(self.rate), self._tail)

    def feel(self, seconds: float, lag: "Floats") -> None:
        """Update the rate at which each probe sees the tank move.
        Each probe's rate is smoothed over at least the lag that it will multiply. A correction for lag is then never
        larger than the move that caused it, and cannot feed on itself.
        """
        felt, rate = self.felt, self.rate
        for i in range(len(felt)):
            longer = abs(lag[i]) - RATE_SECONDS
            felt[i] = felt[i] + (rate - felt[i]) * seconds / (seconds + longer) if longer > 0.0 else rate
