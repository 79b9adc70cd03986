"""The rule that bounds the harm when the rest of the estimator is wrong. It sees raw readings only.

1. Drop the highest and the lowest of three or more voters. The figure may not stay further than
   the tolerance outside the rest. Whichever one probe is broken, the rest lie between working ones.
   It is moved back on the fourth round outside, or on the second if it is a further tolerance out.
2. A probe loses its vote when it has stood two tolerances clear of every other voter for three
   minutes, and none of those gaps is closing. A gap that is lag closes, so that probe is the
   broken one, and cannot outvote the last good probe when a second fails.
3. It votes again when it has been back beside the figure for twelve rounds.
"""

from tankfuse_core.floats import floats

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_core.floats import Floats

PATIENCE = 3  # rounds outside the limits that pass for spikes or noise
MARGIN = 0.9  # of the tolerance; the rest is for rounding on the way to the user
HOLD = 2  # rounds for which a missing reading is stood in for by the last
TRIAL_SECONDS, TRIAL_ROUNDS = 180.0, 4
CLOSING = 0.25  # of the gap in one trial: a lag of up to 12 minutes closes this much
RETURN_ROUNDS = 12


class Guard:
    def __init__(self, count: int, tolerance: float) -> None:
        self.holding = False  # the last figure had to be moved
        self.barred = bytearray(count)  # rounds beside the figure that it needs to vote again
        self._tolerance = tolerance
        self._age = bytearray([HOLD + 1] * count)
        self._then = floats(count)  # the readings when the trial began
        self._suspect, self._trial, self._outside = -1, 0.0, 0

    def limit(self, figure: float, seconds: float, celsius: "Floats", witnesses: list[int]) -> float:
        """The figure, moved if need be. `celsius` has each channel's last reading."""
        age, barred, voters = self._age, self.barred, []
        for i in range(len(age)):
            if i in witnesses:
                age[i] = 0
                if barred[i]:
                    barred[i] = barred[i] - 1 if abs(celsius[i] - figure) < 1.5 * self._tolerance else RETURN_ROUNDS
            elif age[i] <= HOLD:
                age[i] += 1
            if age[i] <= HOLD and not barred[i]:
                voters.append((celsius[i], i))
        self.holding = False
        if len(voters) < 2:
            return figure
        voters.sort()
        dropped = 1 if len(voters) > 2 else 0
        if dropped:
            self._try(voters, seconds)
        low = voters[dropped][0] - MARGIN * self._tolerance
        high = voters[-1 - dropped][0] + MARGIN * self._tolerance
        beyond = max(low - figure, figure - high)
        plain = beyond > self._tolerance and not any([age[i] for _, i in voters])
        self._outside = min(self._outside + (2 if plain else 1), PATIENCE + 1) if beyond > 0.0 else 0
        self.holding = self._outside > PATIENCE
        return min(max(figure, low), high) if self.holding else figure

    def pardon(self) -> None:
        """For when the votes that barred a probe turn out to have been one vote."""
        self.barred[:], self._trial = bytearray(len(self.barred)), 0.0

    def _try(self, voters: list[tuple[float, int]], seconds: float) -> None:
        below, above = voters[1][0] - voters[0][0], voters[-1][0] - voters[-2][0]
        now, suspect = voters[-1 if above > below else 0]
        share = min(seconds / TRIAL_SECONDS, 1.0 / TRIAL_ROUNDS)
        if max(below, above) < 2.0 * self._tolerance or (self._trial and suspect != self._suspect):
            self._trial = max(self._trial - 3.0 * share, 0.0)  # one spike does not end a trial
        elif not self._trial:
            self._suspect, self._trial = suspect, 1e-6
            for celsius, i in voters:
                self._then[i] = celsius
        elif self._trial + share < 1.0:
            self._trial += share
        else:
            self._trial, side, then = 0.0, 1.0 if above > below else -1.0, self._then
            for celsius, i in voters:
                closed = max(side * (celsius - then[i]), side * (then[suspect] - now))
                if i != suspect and closed >= CLOSING * min(side * (now - celsius), side * (then[suspect] - then[i])):
                    return
            self.barred[suspect] = RETURN_ROUNDS
