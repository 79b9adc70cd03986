"""A level-and-rate filter that finds its own bandwidth.

No one process noise suits both a calm tank and a steam valve opening, or both a 0.5 s and a 15 min period.
So a few Kalman filters run side by side, from sluggish to nimble, and each counts by how well it has predicted:
an interacting multiple-model filter. Their process noise is set by the measurement noise and the period.
"""

from math import sqrt

from tankfuse_core.floats import floats

# Process noise ÷ measurement noise: the fourth power of a bandwidth, in radians a sample.
DRIVES = [w**4 for w in (0.014, 0.06, 0.25, 1.4)]
SWITCH, MOST_SWITCH = 2e-4, 0.02  # chance that the tank changes its pace: each second, and at most each sample
TRACKER_MEMORY = 20  # samples behind the usual period and noise
FREEDOM = 15.0  # degrees, of Student's t: one odd sample does not hand over to a nimble model


class Tracker:
    """A level-and-rate filter. `celsius` and `variance` are as of the last update, `idle` seconds ago."""

    def __init__(self) -> None:
        self.celsius = self.variance = self.idle = 0.0
        self.updates = 0  # up to TRACKER_MEMORY
        self._period = self._noise = 0.0
        self._models = floats(6 * len(DRIVES))  # weight, level, rate, P00, P01, P11 of each
        self._total = len(DRIVES) + 0.0  # of their weights
        self._blend = (0.0, 0.0, 0.0, 0.0)  # their rate, P01, P11 and drive

    def predict(self, seconds: float) -> tuple[float, float]:
        """The predicted level and its variance, so many seconds later."""
        self.idle = h = self.idle + seconds
        rate, p01, p11, drive = self._blend
        return self.celsius + h * rate, self.variance + h * (2.0 * p01 + h * (p11 + h * drive / 3.0))

    def update(self, celsius: float, variance: float, jump: float) -> None:
        """Take in an observation. `jump` is the size of a confirmed one, in °C, by which the past is let go."""
        h, self.idle, m = self.idle, 0.0, self._models
        if not self.updates:
            for at in range(0, len(m), 6):
                m[at], m[at + 1], m[at + 2] = 1.0, celsius, 0.0
                m[at + 3], m[at + 4], m[at + 5] = variance, 0.0, 0.0
            self.celsius, self.variance, self._noise = celsius, variance, variance
            self.updates = 1
            return
        period, noise = self._period or h + 1e-3, self._noise  # neither a gap nor a spell of noise moves these by much
        self._period = period = period + ((h + 1e-3 if h < 4.0 * period else 4.0 * period) - period) / self.updates
        self._noise = noise + ((variance if variance < 2.0 * noise else 2.0 * noise) - noise) / self.updates
        self.updates += self.updates < TRACKER_MEMORY
        level, b00, (rate, b01, b11, _) = self.celsius, self.variance, self._blend
        scale, arrive = self._noise / (period * period * period), min(SWITCH * period, MOST_SWITCH) / len(DRIVES)
        total = sum_e = sum_v = s00 = s01 = s11 = sum_q = 0.0
        at = 0
        for q in DRIVES:
            # Mix in the case that the tank has only now taken up this model's pace.
            chance, x, v = m[at] / self._total + arrive, m[at + 1], m[at + 2]
            mix, dx, dv = arrive / chance, level - x, rate - v
            x += mix * dx
            v += mix * dv
            p00 = m[at + 3] + mix * (b00 - m[at + 3] + (level - x) * dx)
            p01 = m[at + 4] + mix * (b01 - m[at + 4] + (level - x) * dv)
            p11 = m[at + 5] + mix * (b11 - m[at + 5] + (rate - v) * dv)
            if jump:  # a step, or for the nimble models the start of a ramp
                p00 += jump * jump
                p11 += jump * jump * min(q, 1.0) / (period * period)
            drive = q * scale * h
            p00 = abs(p00 + h * (2.0 * p01 + h * (p11 + drive / 3.0)))  # rounding must not make it negative
            p01 += h * (p11 + 0.5 * drive)
            s, innovation = p00 + variance, celsius - x - h * v
            left, gain = variance / s, p01 / s
            e = -left * innovation  # the new level, less the observation: small, so that sums of squares stay exact
            v += gain * innovation
            p00, p01, p11 = p00 * left, p01 * left, abs(p11 + drive - gain * p01)
            chance *= ((s / (s + innovation * innovation / FREEDOM)) ** 8 + 1e-20) / sqrt(s)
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
        self.celsius, self.variance = celsius + e, abs(s00 / total - e * e)
        self._blend = (v, s01 / total - e * v, abs(s11 / total - v * v), scale * sum_q / total)
