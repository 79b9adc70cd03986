"""What a node knows about one sample."""

from tankfuse_core.status import FAULT


class Reading:
    """One sample and its noise variance, with the filtered estimate. With FAULT only `fault` has meaning."""

    __slots__ = ("celsius", "estimate", "estimate_variance", "fault", "status", "variance")

    def __init__(
        self, status: int, celsius: float, variance: float, estimate: float, estimate_variance: float, fault: int = 0
    ) -> None:
        self.status = status
        self.celsius = celsius
        self.variance = variance
        self.estimate = estimate
        self.estimate_variance = estimate_variance
        self.fault = fault


def faulty(fault: int) -> Reading:
    return Reading(FAULT, 0.0, 0.0, 0.0, 0.0, fault)


def reading_fields(boot: int, seq: int, r: Reading) -> tuple[int, int, int, int, int, float, float, float]:
    """The fields of a READING message."""
    return boot, seq, r.status, r.fault, round(1000.0 * r.celsius), r.variance, r.estimate, r.estimate_variance
