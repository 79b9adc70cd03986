"""A level-and-rate filter that finds its own bandwidth.

No one process noise suits both a calm tank and a steam valve opening, or both a 0.5 s and a
15 min period. So a few Kalman filters run side by side, from sluggish to nimble, and each counts
by how well it has predicted (an interacting multiple-model filter). Their process noise is set
relative to the measurement noise and the sample period, which leaves nothing to tune.
"""

from math import sqrt

from tankfuse_core.floats import floats

# Process noise ÷ measurement noise: the fourth power of a bandwidth, in radians a sample.
DRIVES = [w**4 for w in (0.004, 0.012, 0.03, 0.07, 0.2, 0.55, 1.2, 2.5)]
SWITCH = 2e-4  # chance, each second, that the tank changes its pace
RESTART_PERIODS = 30.0  # after a gap this long the old level and rate say nothing
FIRST_RATE = 0.02  # variance of the unknown first rate, a sample, as a share of the noise


class Tracker:
    def __init__(self) -> None:
        self.started = False
        self.celsius = 0.0
        self.variance = 0.0
        self.period = 0.0  # seconds; the usual spacing of updates
        self.idle = 0.0  # seconds since the last update
        self._noise = 0.0
        self._updates = 0
        self._shift = 0.0
        self._models = floats(6 * len(DRIVES))  # weight, level, rate, P00, P01, P11 of each; time is in periods
        self._total = 1.0  # of the weights
        self._blend = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    def predict(self, seconds: float) -> None:
        """Move `celsius` and `variance` forward. The models catch up in `update`."""
        self.idle += seconds
        if not self.started:
            return
        h = self.idle / self.period if self.period else 1.0
        if h > RESTART_PERIODS:
            self.started = False
            return
        level, rate, p00, p01, p11, q = self._blend
        self.celsius = level + h * rate + self._shift
        self.variance = p00 + h * (2.0 * p01 + h * (p11 + h * q * self._noise / 3.0))

    def shift(self, celsius: float) -> None:
        """Move the level without its being a move of the tank."""
        self.celsius += celsius
        self._shift += celsius

    def update(self, celsius: float, variance: float, fade: bool = False) -> None:
        """Take in a fused observation. `fade` says that it is a confirmed jump, so the past is let go."""
        h = self._pace()
        if not self.started:
            self._start(celsius, variance)
            return
        # Slow to rise, because a spell of noisy probes does not make the tank any livelier.
        self._noise += 0.05 * (min(variance, 1.3 * self._noise) - self._noise)
        jump = (celsius - self.celsius) ** 2 if fade else 0.0
        level, rate, b00, b01, b11, _ = self._blend
        noise, seen, self._shift = self._noise * h, celsius - self._shift, 0.0
        arrive = min(SWITCH * max(self.period, 0.1), 0.02) / len(DRIVES)
        total = sum_e = sum_v = s00 = s01 = s11 = sum_q = 0.0
        scale, m, at = 1.0 / self._total, self._models, 0
        for q in DRIVES:
            chance, x, v = m[at], m[at + 1], m[at + 2]
            p00, p01, p11 = m[at + 3], m[at + 4], m[at + 5]
            # Mix in the case that the tank has only now taken up this model's pace.
            chance = chance * scale + arrive
            mix = arrive / chance
            dx, dv = level - x, rate - v
            x += mix * dx
            v += mix * dv
            rest = level - x
            p00 += mix * (b00 - p00 + rest * dx)
            p01 += mix * (b01 - p01 + rest * dv)
            p11 += mix * (b11 - p11 + (rate - v) * dv)
            drive = q * noise
            if fade:  # a step, or for the nimble models the start of a ramp
                p00 += jump
                p11 += jump * min(q, 1.0)
            p00 += h * (2.0 * p01 + h * (p11 + drive / 3.0))
            p01 += h * (p11 + 0.5 * drive)
            s = p00 + variance
            error = seen - x - h * v
            left = variance / s
            gain = p01 / s
            v += gain * error
            p11 += drive - gain * p01
            if p11 < 0.0:  # rounding
                p11 = 0.0
            p00 *= left
            p01 *= left
            # Student's t with 15 degrees of freedom: one odd sample does not hand over to a nimble model.
            tail = s / (s + error * error / 15.0)
            if tail < 0.0015:  # or its eighth power would underflow in 32 bits
                tail = 0.0015
            tail *= tail
            tail *= tail
            chance *= tail * tail / sqrt(s)
            e = -left * error  # the new level, less the observation: small, so sums of squares stay exact
            m[at], m[at + 1], m[at + 2] = chance, celsius + e, v
            m[at + 3], m[at + 4], m[at + 5] = p00, p01, p11
            at += 6
            total += chance
            sum_e += chance * e
            sum_v += chance * v
            s00 += chance * (p00 + e * e)
            s01 += chance * (p01 + e * v)
            s11 += chance * (p11 + v * v)
            sum_q += chance * q
        self._total = total
        e, v = sum_e / total, sum_v / total
        self.celsius = celsius + e
        self.variance = max(s00 / total - e * e, 1e-4 * variance)
        p11 = max(s11 / total - v * v, 0.0)
        self._blend = (self.celsius, v, self.variance, s01 / total - e * v, p11, sum_q / total)

    def _pace(self) -> float:
        """Periods since the last update. Learns the period, and keeps rates in step with it."""
        seconds, self.idle = self.idle, 0.0
        if not self._updates or seconds <= 0.0:
            self._updates = self._updates or 1
            return 0.0
        period = self.period or seconds
        if abs(seconds - period) > 1e-3 * period:
            # A gap moves it only a little; a lasting change of period gets there in the end.
            ratio = 1.0 + (min(seconds / period, 4.0) - 1.0) / self._updates
            period *= ratio
            for at in range(0, len(self._models), 6):
                self._models[at + 2] *= ratio
                self._models[at + 4] *= ratio
                self._models[at + 5] *= ratio * ratio
            level, rate, p00, p01, p11, q = self._blend
            self._blend = (level, rate * ratio, p00, p01 * ratio, p11 * ratio * ratio, q)
        if self._updates < 32:
            self._updates += 1
        self.period = period
        return seconds / period

    def _start(self, celsius: float, variance: float) -> None:
        self.started, self._shift = True, 0.0
        self.celsius = celsius
        self.variance = self._noise = variance
        for at, value in enumerate((1.0, celsius, 0.0, variance, 0.0, FIRST_RATE * variance) * len(DRIVES)):
            self._models[at] = value
        self._total = 1.0 * len(DRIVES)
        self._blend = (celsius, 0.0, variance, 0.0, FIRST_RATE * variance, 1.0)
