"""How large each probe's errors are: the white noise that averages out, and the slow error that does not."""

from math import sqrt

from tankfuse_core.floats import floats
from tankfuse_core.tank.signals import Signals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tankfuse_core.floats import Floats

RECENT_GAIN = 1.0 / 8.0  # a reading, in the mean by which a probe is judged
RECENT_SHARE = RECENT_GAIN / (2.0 - RECENT_GAIN)  # of the white noise's variance, left in that mean
WHITE_SEEN, SLOW_SEEN = 0.05, 0.42  # shares of each error's variance that show in a probe's swing
EDDY_SECONDS = 90.0  # for which a slow error lasts
MEMORY = 192  # blocks behind the slow error's variance
CLIP = 9.0  # chi-square; more is a fault beginning, not an eddy
FIRST_SLOW = 0.15  # °C, assumed at first and forgotten block by block
FLICKER = 0.004  # share of the noise taken to be too slow to average out, as none is perfectly white
SCATTER_GAIN = 1.0 / 16.0
SCATTER_CLIP = 12.0  # chi-square; the rest of a larger square is a spike
SCATTER_ROOM = 1.5  # for the scatter's own sampling error


class Errors:
    """Variances, in °C². `recent` is that of a mean of a few readings. `coarse` is the part of `slow` that
    comes of steps which no noise dithers, and `floor` the least that such a probe is weighted by.
    """

    def __init__(self, count: int, signals: Signals) -> None:
        self.recent, self.floor = floats(count, 0.04), floats(count)
        self._signals = signals
        self.white, self.coarse = floats(count, 0.04), floats(count)
        self.slow, self.unproven = floats(count), floats(count, FIRST_SLOW * FIRST_SLOW)
        self.scatter = floats(
            count, 1.0
        )  # about the other probes. A node takes the tank's moves for noise; this does not
        self._hat, self._hidden = floats(count), floats(count)
        self.blocks = floats(count)

    def kept(self) -> "list[Any]":
        return [self._hat, self.blocks, self.slow, self.unproven, self.scatter]

    def take(self, heard: list[int], readings: "list[Any]") -> None:
        signals, white = self._signals, self.white
        for i in heard:
            if signals.repeats[i] < 2 or signals.changes[i] < 0.55:  # freezing would make it look ever more precise
                white[i] = max(
                    min(readings[i].variance, SCATTER_ROOM * self.scatter[i]), signals.step[i] ** 2 / 12.0, 1e-6
                )
            self.recent[i] = RECENT_SHARE * white[i] + self.slow[i] + self.unproven[i]

    def note_scatter(self, i: int, square: float) -> None:
        scatter = self.scatter[i]
        self.scatter[i] = scatter + SCATTER_GAIN * (min(square, SCATTER_CLIP * scatter + 1e-5) - scatter)

    def learn(self, pupils: list[int], swing: "Floats", misfit: "Floats", seconds: float) -> None:
        """The three-cornered hat: the mean of (a − b)(a − c) is the variance of a, whatever those of b and c.

        Here b and c are the two halves of the other probes. Of two probes, only the sum can be seen.
        """
        white, slow, hat = self.white, self.slow, self._hat
        seen = [WHITE_SEEN * w + SLOW_SEEN * (s + u) for w, s, u in zip(white, slow, self.unproven)]
        lasting = max(EDDY_SECONDS / (seconds + 1.0), 1.0)  # blocks that share one eddy
        for i in pupils:
            peers = [j for j in pupils if j != i]
            worth = 1.0 / (1.0 + (misfit[i] + (min([misfit[j] for j in peers]) if peers else 0.0)) / seen[i]) ** 2
            self.blocks[i] = min(self.blocks[i] + worth, MEMORY)
            blocks = self.blocks[i] + 0.5
            found = 0.0
            if peers:
                b, b_seen, b_white, b_slow = _mean(peers[::2], swing, seen, white, slow)
                c, c_seen, c_white, c_slow = _mean(peers[1::2] or peers, swing, seen, white, slow)
                product, size = (swing[i] - b) * (swing[i] - c), sqrt((seen[i] + b_seen) * (seen[i] + c_seen))
                product = max(min(product, CLIP * size), -CLIP * size)
                if len(peers) == 1:
                    product = (product - WHITE_SEEN * white[i] - b_white) * (0.2 + 0.6 * seen[i] / (seen[i] + b_seen))
                else:
                    product -= WHITE_SEEN * white[i]
                hat[i] += worth * (product / SLOW_SEEN - hat[i]) / blocks
                # What white noise alone could have put there is left out. What peers' eddies could hide is put in.
                chance = (
                    sqrt((WHITE_SEEN * white[i] + b_white) * (WHITE_SEEN * white[i] + c_white) / blocks) / SLOW_SEEN
                )
                if len(peers) > 1:
                    eddies = b_slow * c_slow
                    self._hidden[i] = eddies * min(lasting / blocks, 0.25)
                found = max(hat[i] - chance, 0.0)
            else:
                found = max(hat[i], 0.0) if hat[i] else min(white[i], 0.05 * 0.05)
            found = sqrt(found * found + self._hidden[i])
            signals = self._signals
            rounding, changes = signals.step[i] ** 2 / 12.0, signals.changes[i]
            self.floor[i] = rounding * min(3.0 - 4.0 * changes, 1.0)
            self.coarse[i] = rounding * (1.0 - min(changes, 2.0 / (signals.repeats[i] + 1.0))) ** 8
            self.unproven[i] = FIRST_SLOW * FIRST_SLOW / (1.0 + blocks / lasting) ** 3
            slow[i] = max(found + FLICKER * white[i], self.coarse[i])


def _mean(
    group: list[int], swing: "Floats", seen: list[float], white: "Floats", slow: "Floats"
) -> tuple[float, float, float, float]:
    """Their weighted mean swing, its variance, and the parts of that which are white noise and slow error."""
    information = total = noise = eddy = 0.0
    for j in group:
        information += 1.0 / seen[j]
        total += swing[j] / seen[j]
        noise += WHITE_SEEN * white[j] / (seen[j] * seen[j])
        eddy += slow[j] / (seen[j] * seen[j])
    return (
        total / information,
        1.0 / information,
        noise / (information * information),
        eddy / (information * information),
    )
