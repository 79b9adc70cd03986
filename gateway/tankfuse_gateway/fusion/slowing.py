"""Notices a probe that has grown slower than it used to be, as scale on its thermowell makes it."""

from statistics import median_low

MARKED_SECONDS, MARKED_SHARE = 30.0, 0.5  # the growth must pass both, the second of the lag that it had
CLEARS = 0.6  # of that limit


class Slowing:
    """`baseline` is each probe's lag when it was first known, from an arbitrary zero. The caller keeps it."""

    def __init__(self, baseline: dict[str, float]) -> None:
        self.baseline = baseline

    def check(self, lags: dict[str, float], alarmed: set[str]) -> dict[str, float | None]:
        """Seconds by which each has grown, or None if that is not marked. Only differences can be seen,
        so the middle probe is taken to be as it was.
        """
        baseline = self.baseline
        zero = median_low([lag - baseline[name] for name, lag in lags.items() if name in baseline] or [0.0])
        grown: dict[str, float | None] = {}
        for name, lag in lags.items():
            growth = lag - zero - baseline.setdefault(name, lag - zero)
            limit = max(MARKED_SECONDS, MARKED_SHARE * (baseline[name] - min(baseline.values())))
            if growth < -limit:  # it has been cleaned
                baseline[name] += growth
            grown[name] = growth if growth > limit * (CLEARS if name in alarmed else 1.0) else None
        return grown
