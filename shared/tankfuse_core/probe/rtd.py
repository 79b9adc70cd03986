"""The Callendar-Van Dusen curve of a platinum probe (IEC 60751), both ways."""

from math import sqrt

IEC_A = 3.9083e-3
IEC_B = -5.775e-7
IEC_C = -4.183e-12
MIN_CELSIUS = -200.0
MAX_CELSIUS = 850.0
NOMINAL_OHMS = {"pt100": 100.0, "pt1000": 1000.0}

CODES = 32768  # the MAX31865 gives 15 bits
CODE_CELSIUS = 0.034  # one code near 40 °C, with the usual reference of 4.3 times R0
CODE_VARIANCE = CODE_CELSIUS * CODE_CELSIUS / 12


class Curve:
    """R(t) = R0 (1 + A t + B t² + C (t - 100) t³), where C applies below 0 °C only."""

    __slots__ = ("a", "b", "c", "r0")

    def __init__(self, r0: float, a: float = IEC_A, b: float = IEC_B, c: float = IEC_C) -> None:
        self.r0 = r0
        self.a = a
        self.b = b
        self.c = c

    def ohms(self, t: float) -> float:
        if t >= 0.0:
            return self.r0 * (1.0 + t * (self.a + t * self.b))
        return self.r0 * (1.0 + t * (self.a + t * (self.b + self.c * (t - 100.0) * t)))

    def slope(self, t: float) -> float:
        """The curve's slope, in ohms per °C."""
        if t >= 0.0:
            return self.r0 * (self.a + 2.0 * self.b * t)
        return self.r0 * (self.a + t * (2.0 * self.b + self.c * t * (4.0 * t - 300.0)))

    def celsius(self, ohms: float) -> float:
        """The temperature at a resistance. One that no temperature gives raises ValueError."""
        rise = (ohms - self.r0) / self.r0
        # This form of the quadratic's root has no cancellation, which matters in 32-bit floats.
        t = 2.0 * rise / (self.a + sqrt(self.a * self.a + 4.0 * self.b * rise))
        if rise < 0.0:
            for _ in range(3):  # Newton from at most 2.5 °C away
                t -= (self.ohms(t) - ohms) / self.slope(t)
        return t


def plausible(curve: Curve, nominal: float) -> bool:
    """Whether this can be the curve of a platinum probe with that nominal resistance."""
    shape = 3.5e-3 < curve.a < 4.3e-3 and -2e-6 < curve.b < 8e-7 and abs(curve.c) < 1e-10
    return shape and abs(curve.r0 / nominal - 1.0) < 0.05
