"""A probe's noise, from its own readings."""

from array import array

from tankfuse_core.probe.rtd import CODE_VARIANCE

WINDOW = 32  # details; a change of noise shows after half of them
REFRESH = 4  # samples between medians, since sorting is the costly part
TREND = 4  # steps in one direction; noise does that once in 60 samples
BURST = 8  # details that show a sudden rise in noise
CLIP = 14.0  # chi-square, 3.7 sigma: drops spikes, and 0.3% of the noise's power
MEMORY = 128  # samples in the refined estimate, for about 8% on sigma
FIRST_GUESS = 0.04  # °C²; on the noisy side, so that no early reading is rejected
MAD_TO_VARIANCE = 1.0 / (2.0 * 0.6745 * 0.6745)  # a Haar detail is a step ÷ √2


class HaarNoise:
    """A noise estimator: `haar` is (median |Haar detail| ÷ 0.6745)² (Zhang 2020, eq. 15), at least LSB²/12.

    That median ignores spikes and follows a change quickly, but it is rough, and on quantised
    readings it moves in whole codes. `variance` is therefore the mean square of the details
    that the median accepts, and starts again from the median whenever the two part.
    """

    __slots__ = (
        "_count",
        "_hold",
        "_last",
        "_limit",
        "_next",
        "_run",
        "_side",
        "_square",
        "_steps",
        "haar",
        "variance",
    )

    def __init__(self) -> None:
        self._steps = array("d")  # a list would box each one, and a head may have four of these
        self._next = self._hold = self._run = self._side = 0
        self._last: float | None = None
        self._count = 2
        self._limit = 32.0 * FIRST_GUESS
        self._square = self.haar = self.variance = FIRST_GUESS

    def update(self, celsius: float) -> float:
        last = self._last
        self._last = celsius
        if last is None:
            return self.variance
        step = celsius - last
        side = 1 if step > 0.0 else -1 if step < 0.0 else 0
        if not side or side != self._side:
            self._run = 1
        elif self._run < TREND:
            self._run += 1
        self._side = side
        step *= side
        steps, at = self._steps, self._next
        if len(steps) < WINDOW:
            steps.append(step)
        else:
            steps[at] = step
        self._next = (at + 1) % WINDOW
        square = 0.5 * step * step
        if self._run == TREND and square > self._square:  # the tank is moving, which the median takes for noise
            if square > self._limit:
                self._hold = WINDOW // REFRESH
        elif square < self._limit:
            if self._count < MEMORY:
                self._count += 1
            self._square += (square - self._square) / self._count
        elif len(steps) == WINDOW:
            self._catch_burst(at)
        if at % REFRESH == REFRESH - 1 and len(steps) >= WINDOW // 2:  # a median of fewer is too rough
            self._take_median()
        square = self._square
        # Rounding error that no noise dithers is missing from the details, so add it back.
        self.variance = square if square > 2.0 * CODE_VARIANCE else CODE_VARIANCE + 0.5 * square
        return self.variance

    def _catch_burst(self, at: int) -> None:
        """Raise the noise estimate at once when most of the last few details are too large for it."""
        recent = sorted([self._steps[at - back] for back in range(BURST)])
        least = recent[BURST // 2 - 1]  # two spikes make four large details, and do not reach this one
        if least * least * MAD_TO_VARIANCE > 6.0 * self._square:
            self._restart(min(least * least * MAD_TO_VARIANCE, 25.0 * self._square))  # it may be three spikes
            self._hold = WINDOW // 2 // REFRESH

    def _restart(self, square: float) -> None:
        self._square = square
        self._count = WINDOW // 4
        self._limit = CLIP * square

    def _take_median(self) -> None:
        ordered = sorted(self._steps)
        half = len(ordered) // 2
        median = 0.5 * (ordered[half - 1] + ordered[half])
        measured = median * median * MAD_TO_VARIANCE
        self.haar = max(measured, CODE_VARIANCE)
        if self._hold:
            self._hold -= 1
        elif not 0.2 * measured <= self._square <= 5.0 * self.haar + 2.0 * CODE_VARIANCE:
            self._restart(self.haar)
        self._limit = CLIP * max(self._square, CODE_VARIANCE if self._hold else self.haar)
