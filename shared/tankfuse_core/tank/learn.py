"""What is normal for each probe:

    reading = tank + offset + gain·(tank − reference) − lag·rate + slow error + white noise

Offset, gain and lag come from recursive least squares against the other probes' consensus, on the
means of short blocks of rounds. Their covariance says what is not known yet. Only differences
between probes can be seen, so the offsets are made to average zero.
"""

from math import sqrt

from tankfuse_core.floats import floats
from tankfuse_core.tank.errors import EDDY_SECONDS, Errors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tankfuse_core.floats import Floats

BLOCK_ROUNDS, BLOCK_SECONDS = 8, 30.0  # a block lasts at least both
GAIN_SIGMA = 0.006  # before anything is learnt; a class B probe is within 0.005
LAG_SIGMA = 100.0  # seconds; from a bare probe to a scaled thermowell
LAG_MISFIT = 0.3  # no probe is a perfect first-order lag: this share of what lag explains is unsure
LEAST_RATE = 6e-4  # °C a second; at less, a minute of lag cannot be told from a slow drift
OFFSET_WANDER = 1e-8  # °C² a second: a layer may shift by 0.03 °C a day
LAG_MEMORY = 256.0  # blocks in which the tank moves; then a lag that grows is followed
YOUNG = 4  # blocks in which a probe's plain gap is audited, since its offset has yet to take it in
NEVER = -1000.0
TENTATIVE = 0.25  # of the tolerance: an offset with a larger sigma is a first impression
PERSISTENCE = 128.0  # blocks for which a doubtful probe is taken to stay wrong, so that its error does not average out


class Models:
    """For each probe, as of the last block: `bias` is offset and gain together, in °C, and `unknown` its variance."""

    def __init__(self, count: int, tolerance: float, errors: Errors) -> None:
        self.bias, self.unknown = floats(count), floats(count)
        self.lag, self.lag_variance = floats(count), floats(count)  # seconds, from an arbitrary zero
        self.quickest = 0.0  # the least lag that is beyond doubt
        self.behind = floats(count)  # seconds by which each is surely slower than that
        self.equal_share = 1.0 / count  # among the probes of which anything is known
        self.least = 0.0  # the least lag, proven or not
        self.first = 0  # the probe that has `quickest`
        self._proven_lag, self._proven_variance, self._way = floats(count), floats(count, LAG_SIGMA**2), 0
        self._level, self._last_gaps, self._levels = 0.0, floats(count), 0.0
        self.seconds = 0.0  # of the block so far
        self._errors = errors
        self.blocks = bytearray(count)  # that each has been learnt from, up to 255
        self._tolerance = tolerance
        self._offset, self._gain = floats(count), floats(count)
        self._covariance = floats(5 * count)  # offset², offset·gain, offset·lag, gain², gain·lag
        self._reference = floats(1, NEVER)  # °C
        self._gaps, self._rates, self._counts = floats(count), floats(count), bytearray(count)
        self._rounds = 0
        for i in range(count):
            self.reopen(i, 0.5 * tolerance)

    def kept(self) -> "list[Any]":
        estimates = [self._reference, self._offset, self._gain, self.lag, self.bias]
        return estimates + [
            self._covariance,
            self.lag_variance,
            self.unknown,
            self._proven_lag,
            self._proven_variance,
            self.blocks,
        ]

    def reopen(self, i: int, sigma: float) -> None:
        """Take it that nothing is known of this probe, but that its offset is within about `sigma`."""
        self.blocks[i], self.unknown[i], self.lag_variance[i] = 0, sigma * sigma, LAG_SIGMA**2
        for at, value in enumerate((sigma * sigma, 0.0, 0.0, GAIN_SIGMA**2, 0.0)):
            self._covariance[5 * i + at] = value

    def recant(self, i: int, mean_lag: float) -> None:
        """Unlearn the lag that a probe has shown during this move of the tank, since it turns out to be wrong."""
        self.lag[i] = mean_lag + self._proven_lag[i]
        self.lag_variance[i] = max(self.lag_variance[i], self._proven_variance[i])

    def note(self, i: int, gap: float, rate: float) -> None:
        """One reading's distance from the tank, and the tank's rate as it reaches this probe."""
        if self._counts[i] < 255:
            self._counts[i] += 1
            self._gaps[i] += gap
            self._rates[i] += rate

    def due(self, seconds: float, level: float) -> bool:
        self._levels += level
        self._rounds += 1
        self.seconds += seconds
        return self._rounds >= BLOCK_ROUNDS and (self.seconds >= BLOCK_SECONDS or self._rounds > 250)

    def misfit(self, i: int, mean_lag: float, pace: float) -> float:
        """The variance by which the model itself may be off just now."""
        lag = LAG_MISFIT * (self.lag[i] - mean_lag)
        return 0.25 * (self.unknown[i] + (self.lag_variance[i] + lag * lag) * pace * pace)

    def learn(self, pupils: list[int], level: float, mean_lag: float, pace: float, doubt: "Floats") -> None:
        """End the block. `doubt` is the variance of what each probe may be doing wrong, which slows its learning."""
        if self._reference[0] == NEVER:
            self._reference[0] = level
        warmth, seconds = level - self._reference[0], self.seconds
        errors = self._errors
        lasting = max(2.0 * EDDY_SECONDS / (seconds + 1.0), 1.0)  # blocks that share one eddy
        shared = self._shared_move(pupils, self._levels / self._rounds)
        way = 0 if not pace > LEAST_RATE else self._way if not shared else 1 if self._rates[pupils[0]] > 0.0 else -1
        for i in pupils if way != self._way else ():
            if not doubt[i]:
                self._proven_lag[i], self._proven_variance[i] = self.lag[i] - mean_lag, self.lag_variance[i]
        self._way = way
        moving, pace = pace, pace if shared else 0.0
        rows, information, common, common_gap = [], 0.0, 0.0, 0.0
        for i in pupils:
            if count := self._counts[i]:
                gap, rate, lag = self._gaps[i] / count, self._rates[i] / count, self.lag[i] - mean_lag
                error = gap - self._offset[i] - self._gain[i] * warmth + lag * rate
                wrong = max(sqrt(doubt[i]) - 3.0 * sqrt(self.lag_variance[i]) * pace, 0.0)
                noise = errors.white[i] / count + lasting * (errors.slow[i] + errors.unproven[i])
                noise += PERSISTENCE * wrong * wrong + (LAG_MISFIT * lag * pace) ** 2
                weight = 1.0 / (noise + self.unknown[i] + self.lag_variance[i] * rate * rate)
                information += weight
                common += weight * error
                common_gap += weight * gap
                rows.append((i, gap, error, noise, rate if shared else 0.0, weight))
        if len(rows) > 1:
            for i, gap, error, noise, rate, weight in rows:
                others = max(information - weight, 1e-4 * information)
                apart, error = (gap * information - common_gap) / others, (error * information - common) / others
                if doubt[i] and self.unknown[i] > (TENTATIVE * self._tolerance) ** 2 and abs(apart) < 0.5 * abs(error):
                    self._offset[i] += error  # it has joined its peers: what was learnt was its settling in
                else:
                    self._update(i, error, noise + 1.0 / others, warmth, -rate, seconds)
            self._audit([row[0] for row in rows], [row[1] for row in rows], mean_lag, moving)
        self._publish(warmth, mean_lag)
        for i in range(len(self._counts)):
            self._counts[i], self._gaps[i], self._rates[i] = 0, 0.0, 0.0
        self._rounds, self.seconds, self._levels = 0, 0.0, 0.0

    def _shared_move(self, pupils: list[int], level: float) -> bool:
        """Whether most probes have moved as the level has. One that drags it alone must not pass for a quick one."""
        move, self._level = level - self._level, level
        with_it = against = 0
        for i in pupils:
            if self._counts[i]:
                gap = self._gaps[i] / self._counts[i]
                if (move + gap - self._last_gaps[i]) * move > 0.5 * move * move:
                    with_it += 1
                else:
                    against += 1
                self._last_gaps[i] = gap
        return with_it > against and abs(move) > LEAST_RATE * self.seconds

    def _update(self, i: int, error: float, noise: float, x: float, y: float, seconds: float) -> None:
        """Recursive least squares for the regressors (1, x, y)."""
        p, at = self._covariance, 5 * i
        oo, og, ol, gg, gl = p[at] + OFFSET_WANDER * seconds, p[at + 1], p[at + 2], p[at + 3], p[at + 4]
        ll = self.lag_variance[i]
        if y:
            ll = min(ll * (1.0 + 1.0 / LAG_MEMORY), max(ll, LAG_SIGMA**2))
        o, g, lag = oo + og * x + ol * y, og + gg * x + gl * y, ol + gl * x + ll * y
        spread = max(o + g * x + lag * y, 0.0) + noise
        self._offset[i] += o * error / spread
        self._gain[i] += g * error / spread
        self.lag[i] += lag * error / spread
        p[at], p[at + 1], p[at + 2] = max(oo - o * o / spread, 1e-8), og - o * g / spread, ol - o * lag / spread
        p[at + 3], p[at + 4] = max(gg - g * g / spread, 1e-10), gl - g * lag / spread
        self.lag_variance[i] = max(ll - lag * lag / spread, 1e-2)
        if self.blocks[i] < 255:
            self.blocks[i] += 1

    def _audit(self, pupils: list[int], gaps: list[float], mean_lag: float, pace: float) -> None:
        """An offset too far from the others' to be a layer is an error, from the start or crept in. It is unlearnt."""
        centre, spread = _middle([self._offset[i] for i in pupils])
        middle, scatter = _middle(gaps)
        for i, gap in zip(pupils, gaps):
            excuse = 2.0 * sqrt(self._errors.recent[i] + self.lag_variance[i] * pace * pace)
            born_wrong = self.blocks[i] <= YOUNG and abs(gap - middle) > self._tolerance + scatter + excuse
            if born_wrong or abs(self._offset[i] - centre) > self._tolerance + spread + 2.0 * sqrt(
                self._covariance[5 * i]
            ):
                self._offset[i], self._gain[i], self.lag[i] = centre, 0.0, mean_lag
                self.reopen(i, 0.125 * self._tolerance)

    def _publish(self, warmth: float, mean_lag: float) -> None:
        p, total, count = self._covariance, 0.0, 0
        self.quickest = self.least = mean_lag
        for i in range(len(self.bias)):
            self.bias[i] = self._offset[i] + self._gain[i] * warmth
            self.unknown[i] = max(p[5 * i] + warmth * (2.0 * p[5 * i + 1] + warmth * p[5 * i + 3]), 0.0)
            if self.blocks[i]:
                total += self.bias[i]
                count += 1
                self.least = min(self.least, self.lag[i])
                if (surely := mean_lag - _sure(mean_lag - self.lag[i], self.lag_variance[i])) < self.quickest:
                    self.quickest, self.first = surely, i
        for i in range(len(self.bias)):
            self.bias[i] -= total / (count or 1)
            self.behind[i] = _sure(self.lag[i] - self.quickest, self.lag_variance[i])
        self.equal_share = 1.0 / (count or len(self.bias))


def _middle(values: list[float]) -> tuple[float, float]:
    """Their median, and of three or more the median distance from it."""
    values, half = sorted(values), len(values) // 2
    centre = 0.5 * (values[half] + values[-1 - half])
    return centre, sorted([abs(value - centre) for value in values])[half] if len(values) > 2 else 0.0


def _sure(seconds: float, variance: float) -> float:
    """All of a lag that is well beyond two sigma, and none of one that is well within."""
    ratio = max(seconds, 0.0) ** 2 / (4.0 * variance)
    return max(seconds, 0.0) * ratio * ratio / (ratio * ratio + 1.0)
