"""The sequential observation fusion estimator (Yang 2020, eq. 30-31)."""


class Sofe:
    """Folds in observations of one temperature one at a time, in any order.

    `information` is eq. 30. Its inverse is the variance only while every ξ is 1; `variance`
    is that of the weighted mean for any ξ.
    """

    __slots__ = ("celsius", "information", "variance")

    def __init__(self) -> None:
        self.celsius = 0.0
        self.variance = 0.0
        self.information = 0.0

    def add(self, celsius: float, variance: float, xi: float = 1.0) -> None:
        weight = xi / variance
        self.information += weight
        gain = weight / self.information
        keep = 1.0 - gain
        self.celsius += gain * (celsius - self.celsius)
        self.variance = keep * keep * self.variance + gain * gain * variance
