"""Learn: what is normal for each probe.

    reading = tank + offset + gain·(tank − reference) − lag·rate + slow error + white noise

Each block of cycles, a probe's mean is compared with the weighted mean of the others'. Offset, gain and lag are
fitted to that innovation by recursive least squares. Its change from one block to the next has the variance of
the probe's error plus that of the others', and those equations together are the three-cornered hat.
Only differences between probes can be seen, so the offsets are made to average zero.
"""

from tankfuse_core.floats import floats
from tankfuse_core.tank.motion import EDDY_SECONDS, LONGEST_LAG, significant

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_core.floats import Floats

BLOCK_CYCLES, BLOCK_SECONDS = 12, 60.0  # a block lasts at least both
BLOCK_MEMORY = 128.0  # blocks behind the slow error and the lag, and for which a doubtful probe is taken to stay so
OFFSET_SIGMA, LARGEST_OFFSET = 0.5, 0.6  # of the tolerance: before anything is learnt, and the most that is learnt
OFFSET_WANDER = 1e-8  # °C² a second: a layer may shift by 0.03 °C a day
GAIN_SIGMA, LARGEST_GAIN = 0.006, 0.012  # the same for gain; a class B probe is within 0.005
LAG_SIGMA = 100.0  # seconds; from a bare probe to a scaled thermowell
LAG_MISFIT, LEAST_MISFIT = 0.4, 3.0  # no probe is a perfect first-order lag: this share, and these seconds, are unsure
LEAST_RATE = 6e-4  # °C a second; at less, a minute of lag cannot be told from a slow drift
FIRST_SLOW = 0.15  # °C of slow error, allowed for until it has been measured
ALLAN_SHARE = 0.3  # of a slow error's variance, that shows as half the squared change from block to block
CLIP = 9.0  # chi-square; more is a fault beginning, and no eddy or lag


class ProbeModels:
    """Each probe's learnt offset, gain, lag and noise.
    As of the last block: `bias` is offset and gain together, in °C, and `unknown` its variance. `lag` is in seconds
    from an arbitrary zero, `behind` is the same from the least that is beyond doubt, and `lag_error` is in s². `slow`
    is the variance of the slow error, and `unproven` what may yet be added to it.
    """

    def __init__(self, count: int, tolerance: float) -> None:
        self.reference, self.offset, self.gain, self.lag = floats(count), floats(count), floats(count), floats(count)
        self.bias, self.unknown = floats(count), floats(count, (OFFSET_SIGMA * tolerance) ** 2)
        self.behind, self.lag_error = floats(count), floats(count, LAG_SIGMA**2)
        self.slow, self.unproven, self.blocks = floats(count), floats(count, FIRST_SLOW**2), floats(count)
        # The covariance of offset, gain and lag.
        self._oo, self._gg = floats(count, (OFFSET_SIGMA * tolerance) ** 2), floats(count, GAIN_SIGMA**2)
        self._og, self._ol, self._gl = floats(count), floats(count), floats(count)
        self.lag_variance = floats(count, LAG_SIGMA**2)
        self._sum, self._rate, self._before = floats(count), floats(count), floats(count)
        self._counts = [0] * count
        self._largest = LARGEST_OFFSET * tolerance
        self._cycles, self._seconds = 0, 0.0

    def kept(self) -> "list[Floats]":
        fitted = [self.reference, self.offset, self.gain, self.lag]
        covariance = [self._oo, self._og, self._ol, self._gg, self._gl, self.lag_variance]
        derived = [self.bias, self.unknown, self.behind, self.lag_error]
        return fitted + covariance + derived + [self.slow, self.unproven, self.blocks]

    def note(self, i: int, residual: float, rate: float) -> None:
        self._sum[i] += residual
        self._rate[i] += rate
        self._counts[i] += 1

    def is_due(self, seconds: float) -> bool:
        """Count a cycle of so many seconds, and say whether it ends a block of learning."""
        self._cycles += 1
        self._seconds += seconds
        return self._cycles >= BLOCK_CYCLES and self._seconds >= BLOCK_SECONDS

    def learn(self, trusted: list[int], level: float, pace: float, white: "Floats", excess_variance: "Floats") -> None:
        counts, correlation = self._counts, max(EDDY_SECONDS / self._seconds, 1.0)  # blocks that share one eddy
        active, information, total, allan_total = [], 0.0, 0.0, 0.0
        for i in trusted:
            if counts[i]:
                misfit = self.lag_error[i] * pace * pace  # a deviation that this cannot explain is taken to last
                misfit += BLOCK_MEMORY * max(excess_variance[i] - CLIP * misfit, 0.0)
                noise = white[i] / counts[i] + correlation * (self.slow[i] + self.unproven[i]) + misfit
                weight, allan = 1.0 / (noise + self.unknown[i]), white[i] / counts[i] + ALLAN_SHARE * self.slow[i]
                active.append((i, weight, noise - self.lag_variance[i] * pace * pace, allan, misfit))
                information += weight
                total += weight * self._sum[i] / counts[i]
                allan_total += weight * weight * allan
        for i, weight, noise, allan, misfit in active if len(active) > 1 else ():
            others = max(information - weight, 1e-4 * information)
            innovation = (self._sum[i] / counts[i] * information - total) / others
            theirs = abs(allan_total - weight * weight * allan) / (others * others)
            self._measure(i, innovation - self._before[i], allan + theirs, misfit)
            self.unproven[i] = FIRST_SLOW**2 / (1.0 + self.blocks[i] / correlation) ** 3
            self._before[i] = self._fit(i, innovation, abs(noise) + 1.0 / others, level, self._rate[i] / counts[i])
        for i in range(len(counts)):
            self._sum[i], self._rate[i], counts[i] = 0.0, 0.0, 0
        self._cycles, self._seconds = 0, 0.0
        self.evaluate(level)

    def _measure(self, i: int, change: float, expected: float, misfit: float) -> None:
        """Update the noise estimates by the three-cornered hat. A block that the model fits badly is worth less."""
        room = expected + self.unproven[i]
        worth, blocks = 1.0 / (1.0 + misfit / room) ** 2, self.blocks[i]
        if blocks:
            unexplained = (min(0.5 * change * change, CLIP * room) - expected) / ALLAN_SHARE
            self.slow[i] = max(self.slow[i] + worth * unexplained / (blocks + 1.0), 0.0)
        self.blocks[i] = min(blocks + max(worth, 1e-3), BLOCK_MEMORY)

    def _fit(self, i: int, innovation: float, noise: float, level: float, rate: float) -> float:
        """Recursive least squares for the regressors (1, x, y). Gives the residual."""
        if not self.reference[i]:
            self.reference[i] = level
        x, y = level - self.reference[i], -rate if abs(rate) > LEAST_RATE else 0.0
        oo, og, ol = self._oo[i] + OFFSET_WANDER * self._seconds, self._og[i], self._ol[i]
        gg, gl, ll = self._gg[i], self._gl[i], self.lag_variance[i]
        if y:  # so that a lag that grows is followed
            ll = min(ll + ll / BLOCK_MEMORY, LAG_SIGMA**2)
        o, g, lag = oo + og * x + ol * y, og + gg * x + gl * y, ol + gl * x + ll * y
        spread = max(o + g * x + lag * y, 0.0) + noise
        self.offset[i] = min(max(self.offset[i] + o * innovation / spread, -self._largest), self._largest)
        self.gain[i] = min(max(self.gain[i] + g * innovation / spread, -LARGEST_GAIN), LARGEST_GAIN)
        self.lag[i] = min(max(self.lag[i] + lag * innovation / spread, -LONGEST_LAG), LONGEST_LAG)
        self._oo[i], self._gg[i] = max(oo - o * o / spread, 1e-8), max(gg - g * g / spread, 1e-10)
        self._og[i], self._ol[i], self._gl[i] = og - o * g / spread, ol - o * lag / spread, gl - g * lag / spread
        self.lag_variance[i] = max(ll - lag * lag / spread, 1e-2)
        return innovation * noise / spread

    def evaluate(self, level: float) -> None:
        """Works out `bias`, `unknown`, `behind` and `lag_error`, for a tank at this level."""
        known = [i for i in range(len(self.bias)) if self.blocks[i]]
        mean_lag = sum([self.lag[i] for i in known]) / (len(known) or 1)
        quickest, total = mean_lag, 0.0
        for i in known:
            x = level - self.reference[i]
            self.bias[i] = self.offset[i] + self.gain[i] * x
            self.unknown[i] = max(self._oo[i] + x * (2.0 * self._og[i] + x * self._gg[i]), 0.0)
            quickest = min(quickest, mean_lag + significant(self.lag[i] - mean_lag, self.lag_variance[i]))
            total += self.bias[i]
        for i in known:
            self.bias[i] -= total / len(known)
            self.behind[i] = self.lag[i] - quickest
            self.lag_error[i] = self.lag_variance[i] + (LAG_MISFIT * self.behind[i]) ** 2 + LEAST_MISFIT**2
