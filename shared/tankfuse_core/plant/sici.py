"""Sequential inverse covariance intersection (Yang 2020, eq. 32-35), for errors of unknown correlation."""


def intersect(x_a: float, p_a: float, x_b: float, p_b: float, theta: float) -> tuple[float, float]:
    """Fuse two estimates and their variances. θ = 0 gives a, and θ = 1 gives b.

    Eq. 32-35 for scalars, rearranged so that nothing cancels.
    """
    share_a = (1.0 - theta) * p_b * p_b
    share_b = theta * p_a * p_a
    gain = share_b / (share_a + share_b)
    return x_a + gain * (x_b - x_a), p_a + gain * (p_b - p_a)


class Sici:
    """Folds in estimates one at a time.

    By default θ is chosen so that the result is Σw·x with variance Σw·P, in any order. With
    `minimum_variance` it is the θ that gives the least variance, which for scalars picks the
    surest input.
    """

    __slots__ = ("celsius", "minimum_variance", "variance", "weight")

    def __init__(self, minimum_variance: bool = False) -> None:
        self.minimum_variance = minimum_variance
        self.celsius = 0.0
        self.variance = 0.0
        self.weight = 0.0

    def add(self, celsius: float, variance: float, weight: float = 1.0) -> None:
        if not self.weight:
            self.celsius, self.variance = celsius, variance
        else:
            if self.minimum_variance:
                theta = 1.0 if variance < self.variance else 0.0
            else:
                ratio = variance / self.variance
                odds = weight / self.weight * ratio * ratio
                theta = odds / (1.0 + odds)
            self.celsius, self.variance = intersect(self.celsius, self.variance, celsius, variance, theta)
        self.weight += weight
