"""Fuse: spikes are left out, SOFE combines the rest by their shares, and the tracker follows the result."""

from tankfuse_core.floats import floats
from tankfuse_core.tank.sofe import Sofe
from tankfuse_core.tank.tracker import Tracker
from tankfuse_core.tank.weights import Weights

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_core.floats import Floats

GATE = 16.0  # chi-square, 4 sigma
WITNESSES = 3  # unexpected readings, of one probe or several, that make a jump real
KINSHIP = 0.1  # probes that see one jump see it alike to this share of its size
EDDY_WEIGHT = 3.0  # a slow error repeats from one reading to the next, so the tracker counts it so many times


class Fusion:
    """Fuses a round's readings, leaving out spikes.
    A reading is unexpected if it is far from both the prediction and the probe's last expected reading. It is held
    back, unless the median probe's is unexpected too. Then what most probes see gets through, however fast, and whether
    or not they said it in the same round.
    """

    def __init__(self, count: int) -> None:
        self.tracker = Tracker()
        self.used: list[int] = []
        self.unexpected = [0] * count  # its readings that have been so, in a row; negative if they are low
        self.jumped = 0  # probes that saw a jump this round; they are witnesses if it goes on in the next
        self.waiting = False  # most probes show a jump that has too few witnesses yet
        self.dissent = False  # a trusted probe has not followed a jump, or is held back for more than a spike
        self.unconfirmed = 0  # rounds for which a probe has jumped and no trusted one has read as expected
        self._expected = floats(count)

    def update(
        self, seconds: float, heard: list[int], trusted: list[int], values: "Floats", weights: Weights, suspect: bool
    ) -> None:
        """Fuse `values`, the corrected last readings. A jump needs no second probe if the track is `suspect`."""
        tracker, unexpected, expected = self.tracker, self.unexpected, self._expected
        white, spread = weights.white, weights.spread
        predicted, variance = tracker.predict(seconds)
        for i in heard:
            value, gate = values[i], GATE * (spread[i] + variance)
            innovation = value - predicted
            if tracker.updates and (innovation * innovation <= gate or (value - expected[i]) ** 2 <= gate):
                unexpected[i], expected[i] = 0, value
            else:
                side = 1 if innovation > 0.0 else -1
                if unexpected[i] * side <= 0:
                    unexpected[i], self.unconfirmed = 0, self.unconfirmed or int(i in trusted)
                unexpected[i] += side
        used, calm, jump, self.waiting = [], True, 0.0, False
        for i in trusted:
            if unexpected[i]:
                calm = False
            elif i in heard:
                used.append(i)
        self.unconfirmed = self.unconfirmed + 1 if self.unconfirmed and not (calm or used) else 0
        if not calm:
            median, near = self._with_median(trusted, values, predicted, spread)
            if not unexpected[median]:  # the first to notice a real turn stays in, if the median cannot contradict it
                used += [i for i in near if i in heard and abs(unexpected[i]) > 1]
            elif tracker.updates and not suspect and sum([abs(unexpected[i]) for i in near]) + self.jumped < WITNESSES:
                self.waiting = True
            else:
                used, jump, self.unconfirmed = near, values[median] - predicted, 0
                for i in range(len(expected)):
                    expected[i] += jump
                for i in near:
                    unexpected[i], expected[i] = 0, values[i]
        self.used, self.jumped = used, len(used) if jump and tracker.updates else 0
        self.dissent = not calm and any([i not in used and (self.jumped or abs(unexpected[i]) > 1) for i in trusted])
        if used:
            sofe = Sofe()
            for i in used:
                sofe.add(values[i], white[i], weights.share[i] * white[i])  # this ξ makes its weight its share
            tracker.update(sofe.celsius, sofe.variance + EDDY_WEIGHT * weights.fused_slow, jump)

    def _with_median(
        self, trusted: list[int], values: "Floats", predicted: float, spread: "Floats"
    ) -> tuple[int, list[int]]:
        """The median probe (of the middle two, the one that has moved less), and those that read as it does."""
        order = sorted([(values[i], i) for i in trusted])
        middle = order[(len(order) - 1) // 2], order[len(order) // 2]
        _, move, median = min([(self.unexpected[i] != 0, abs(value - predicted), i) for value, i in middle])
        room = GATE * spread[median] + ((KINSHIP * move) ** 2 if self.tracker.updates else 0.0)
        return median, [i for i in trusted if (values[i] - values[median]) ** 2 <= room + GATE * spread[i]]
