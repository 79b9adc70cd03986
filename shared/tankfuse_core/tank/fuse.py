"""Fuses one round's readings: each is moved to where its peers are, spikes are left out, then SOFE and the tracker."""

from tankfuse_core.floats import floats
from tankfuse_core.tank.errors import Errors
from tankfuse_core.tank.gaps import Gaps
from tankfuse_core.tank.learn import Models
from tankfuse_core.tank.sofe import Sofe
from tankfuse_core.tank.tracker import Tracker
from tankfuse_core.tank.weights import Weights

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_core.floats import Floats

GATE = 16.0  # chi-square, 4 sigma
WITNESSES = 3  # readings, from several probes or rounds, that make a jump real
KINSHIP = 0.1  # probes that see one jump see it alike to this share of its size
MAJORITY = 0.2  # of one probe's trust, by which the surprised must outnumber the calm


class Fusion:
    """A reading that the prediction did not expect waits for witnesses, and no longer: what most
    probes see gets through, however fast.

    After `take`: the probes `used`, those whose readings are `believed` to be no spike, and those `passed_over`
    again. `surprises` counts each probe's unexpected readings in a row, with their sign.
    """

    def __init__(
        self, count: int, errors: Errors, models: Models, gaps: Gaps, weights: Weights, excused: bytearray
    ) -> None:
        self._excused = excused
        self.unconfirmed: list[int] = []  # probes that show a jump of which slower ones have not spoken yet
        self.tracker = Tracker()
        self.used: list[int] = []
        self.believed: list[int] = []
        self.passed_over: list[int] = []
        self.waiting = False  # most probes show a jump that is not confirmed yet
        self.surprises = [0] * count
        self._leaps, self.values = floats(count), floats(count)
        self._errors, self._models, self._gaps, self._weights = errors, models, gaps, weights
        self._spread, self._shares, self._last = floats(count), floats(count), floats(count)
        self._witnesses = self._round = 0
        self._since = [0] * count  # the round in which each was last calm, or became surprised
        self._level = 0.0

    def take(self, heard: list[int], witnesses: list[int], celsius: "Floats") -> float:
        """Gives the tank's move since the last round."""
        tracker, errors, values, share = self.tracker, self._errors, self.values, self._weights.share
        started, self.waiting, self.unconfirmed = tracker.started, False, []
        self._align(heard, celsius)
        if started:
            used, jumped = self._screen(heard, witnesses)
        else:
            used, jumped = [i for i in witnesses if share[i]], False
            if len(used) > 2:
                used = self._around(sorted([(values[i], i) for i in used])[len(used) // 2][1], used, 0.0)
        self.used = self.believed = used
        if used:
            sofe, white = Sofe(), errors.white
            for i in used:
                sofe.add(values[i], white[i], share[i] * white[i])  # ξ turns 1/variance into the probe's share
            tracker.update(sofe.celsius, sofe.variance, jumped)
            for i in used:
                others = 1.0 - share[i] / sofe.information
                if others > 0.02:
                    errors.note_scatter(i, ((values[i] - sofe.celsius) / others) ** 2)
                elif share[i] > 0.98:
                    errors.note_scatter(i, white[i])
        self.passed_over = []
        if len(used) < len(heard):
            surprises = self.surprises
            self.believed = [i for i in heard if i in used or not 0 < abs(surprises[i]) < WITNESSES]
            for i in self.unconfirmed:
                if i in self.believed and i not in used:
                    self.believed.remove(i)
            for i in heard:
                if used and i not in used:
                    errors.note_scatter(i, (values[i] - tracker.celsius) ** 2)
                    if abs(surprises[i]) > 1:
                        self.passed_over.append(i)
        move, self._level = tracker.celsius - self._level, tracker.celsius
        return move if started else 0.0

    def leap(self, i: int, least: float) -> float:
        """By how much a probe left the tank in one reading, if that is over `least` and it has stayed away."""
        return self._leaps[i] if abs(self.surprises[i]) >= WITNESSES and abs(self._leaps[i]) > least else 0.0

    def _align(self, heard: list[int], celsius: "Floats") -> None:
        """Put each reading where the voters' weighted mean is, so that this holds whichever of them is heard."""
        apart, bias, share, before = self._gaps.apart, self._models.bias, self._weights.share, self._shares
        centre = shift = 0.0
        for i in range(len(share)):
            gap = apart[i] - bias[i]
            centre += share[i] * gap
            shift += (share[i] - before[i]) * gap
            before[i] = share[i]
        if shift * shift > self.tracker.variance:  # the shares have changed, and the tank has not
            self.tracker.shift(shift)
            self._level += shift
        errors, unknown, values, spread = self._errors, self._models.unknown, self.values, self._spread
        for i in heard:
            values[i] = celsius[i] - apart[i] + centre
            spread[i] = errors.white[i] + errors.recent[i] + unknown[i]

    def _screen(self, heard: list[int], witnesses: list[int]) -> tuple[list[int], bool]:
        """The probes to use, and whether they show a jump."""
        values, spread, surprises, trust = self.values, self._spread, self.surprises, self._weights.trust
        predicted, doubt = self.tracker.celsius, self.tracker.variance
        calm, movers, votes, since = [], [], 0.0, self._since
        self._round = now = (self._round + 1) & 0xFFFFFFF
        for i in heard:
            error = values[i] - predicted
            if error * error <= GATE * (spread[i] + doubt):
                surprises[i], since[i] = 0, now
                if trust[i] and i in witnesses:
                    calm.append(i)
                    votes -= trust[i]
                continue
            side = 1 if error > 0.0 else -1
            grown, self._last[i] = abs(error) > 4.0 * self._last[i], abs(error)
            if surprises[i] * side <= 0 or grown:
                surprises[i], self._leaps[i], since[i] = side, error, now
            elif surprises[i] * side < 100:
                surprises[i] += side
            if trust[i] and i in witnesses:
                movers.append(i)
                votes += trust[i]
        if not movers:
            self._witnesses = max(self._witnesses - 1, 0)
            return calm, False
        began = max([since[i] for i in movers])
        for i in range(len(since)):  # one that is not in this round votes by what it has seen since the surprise
            if not surprises[i] and since[i] < now and (began < since[i] or self._excused[i]):
                votes -= trust[i]
                if since[i] <= began and trust[i]:  # it reports seldom, and has yet to say
                    self.waiting, self.unconfirmed = True, movers
        if votes > MAJORITY * max([trust[i] for i in heard]):
            order = sorted([(values[i] - predicted, i) for i in movers])
            lower, upper = order[(len(order) - 1) // 2], order[len(order) // 2]
            move, pivot = lower if abs(lower[0]) < abs(upper[0]) else upper
            group = self._around(pivot, movers, KINSHIP * move)
            seen = sum([abs(surprises[i]) for i in group]) + (self._witnesses if len(group) > 1 else 0)
            self._witnesses = min(seen, WITNESSES) if len(group) > 1 else 0
            if seen >= WITNESSES:
                self.waiting, self.unconfirmed = False, []
                return group, True
            self.waiting = True
        if not calm:
            return calm, False
        # The first to notice a real turn is the most precise probe. It stays in if its peers cannot contradict it.
        pivot = min([(spread[i] / trust[i], i) for i in calm])[1]
        return calm + [i for i in self._around(pivot, movers, 0.0) if abs(surprises[i]) > 1], False

    def _around(self, pivot: int, probes: list[int], slack: float) -> list[int]:
        values, spread = self.values, self._spread
        limit = slack * slack + GATE * spread[pivot]
        return [i for i in probes if (values[i] - values[pivot]) ** 2 <= limit + GATE * spread[i]]
