"""Decides how far each probe is believed, and accuses it only of what its model cannot explain.

Only differences between probes can be seen. Of three or more voters, the median has not moved. Of two,
the one that kept to its course has not, if that is clear; if it is not, they disagree and neither is named.
"""

from math import sqrt

from tankfuse_core.floats import floats
from tankfuse_core.status import COLD, FAULT, OFFSET, OK, STUCK
from tankfuse_core.tank.errors import RECENT_SHARE, Errors
from tankfuse_core.tank.fuse import Fusion
from tankfuse_core.tank.gaps import Gaps, Motion
from tankfuse_core.tank.health import AGREES, BROKEN, FROZEN, HIGH, LOW, UNSURE, Health
from tankfuse_core.tank.learn import LAG_MISFIT, Models
from tankfuse_core.tank.pair import Pair
from tankfuse_core.tank.signals import ALONE, HELD, SAME, Signals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_core.floats import Floats

TRUSTED = 6.0  # chi-square, 2.5 sigma: a larger gap costs a probe its weight
LASTING_SHARE = 0.25  # of the variance of `recent`, left in `lasting`
LIMIT_SIGMAS = 2.5  # a probe is held to the tolerance, or to this many of its own sigmas if that is more
PROOF = 6.0  # sigmas beyond its limit, summed over rounds and at most one a round, that accuse a probe
TAKE_BACK = 0.6  # of its limit; the gap to 1 keeps a probe from flickering in and out
LAG_SLACK = 10.0  # seconds by which any probe may be out of step
STUCK_STEPS, STUCK_SIGMAS = 2.5, 4.0  # by which the tank must leave a probe that repeats itself
FAR = 10.0  # times that margin: within a minute of such a move even the slowest probe has stirred
DEAD_SECONDS = 60.0  # before a slow probe stirs at all; a verdict this young falls if the others then follow
AGREED_ROUNDS = 48  # within the tolerance of each other, after which no probe stays accused of an offset


class Judge:
    """After `weigh`: each voter's `deviation` from the tank and the variance of `doubt` that it earns, and
    the `discord`, in °C, that cannot be laid on any one probe. After `rule`: `health` and `disputed`.
    """

    def __init__(
        self,
        count: int,
        tolerance: float,
        signals: Signals,
        errors: Errors,
        models: Models,
        gaps: Gaps,
        motion: Motion,
        fusion: Fusion,
        barred: bytearray,
    ) -> None:
        self._barred = barred
        self._errors, self._fusion, self._pairs = errors, fusion, Pair(tolerance, signals, errors, gaps, motion, fusion)
        self.health = Health(count)
        self.deviation, self.doubt = floats(count), floats(count)
        self.discord = 0.0
        self._lagging = 0.0  # °C by which a voter leads its peers, excused as lag
        self._pull = 0.0  # °C by which the voters' lasting gaps have moved the figure
        self.disputed = False
        self._tolerance, self._signals, self._models, self._gaps, self._motion = (
            tolerance,
            signals,
            models,
            gaps,
            motion,
        )
        self._proof, self._since, self._held_at = floats(count), floats(count), floats(count)
        self.stuck_at = floats(count)  # °C; a probe that holds another value is judged afresh
        self._deserted = floats(count)  # seconds for which the tank has been far from a probe that repeats itself
        self._centre = self._dispute = 0.0
        self._agreed = 0  # rounds

    def voters(self) -> list[int]:
        signals, voters = self._signals, []
        patience = 8 + len(signals.missed)  # rounds that a probe may miss and keep its vote
        for i in range(len(signals.missed)):
            if self.health.state[i] == OK and signals.missed[i] <= patience and not signals.frozen[i]:
                twin = signals.twin[i]
                if twin == ALONE or signals.missed[twin] > patience:
                    voters.append(i)
        return voters

    def standing(self) -> list[int]:
        """Those that would be witnesses if they spoke."""
        signals = self._signals
        return [
            i
            for i, state in enumerate(self.health.state)
            if state != FAULT and not signals.frozen[i] and signals.twin[i] == ALONE
        ]

    def broken(self, i: int) -> None:
        self.health.note(i, BROKEN)

    def readmit(self, heard: list[int]) -> None:
        """While there is no figure to hold them to, probes that give readings again earn their vote back."""
        for i in heard:
            if self.health.state[i] != STUCK or self._signals.repeats[i] <= HELD:
                self.health.note(i, UNSURE)

    def variance(self) -> float:
        """What the doubts add to the figure's."""
        return 0.5 * (self.discord**2 + self._lagging**2 + self._pull**2)

    def weigh(self, voters: list[int], share: "Floats") -> None:
        if not voters:
            self.discord = 0.0
            return
        variance = self._errors.recent
        recent, lasting, deviation, unknown = (
            self._gaps.recent,
            self._gaps.lasting,
            self.deviation,
            self._models.unknown,
        )
        half = len(voters) // 2
        if len(voters) == 2:
            a, b = voters
            blame = self._pairs.blame(voters)
            centre = recent[a] + blame * (recent[b] - recent[a])
            lasting_centre = lasting[a] + blame * (lasting[b] - lasting[a])
            peers = 0.5 * (variance[a] + variance[b])
        else:
            order = sorted([(recent[i], i) for i in voters])
            centre = 0.5 * (order[half][0] + order[-1 - half][0])
            peers = variance[order[half][1]] / half if half else 0.0
            means = sorted([lasting[i] for i in voters])
            lasting_centre = 0.5 * (means[half] + means[-1 - half])
            self._pairs.forget(len(voters))
        sizes, self._pull = [], 0.0
        for i in voters:
            deviation[i] = gap = recent[i] - centre
            own, shift = variance[i] + peers, lasting[i] - lasting_centre
            now = gap * gap - TRUSTED * (own + unknown[i])
            doubt = max(now, shift * shift - TRUSTED * (LASTING_SHARE * own + unknown[i]), 0.0)
            self.doubt[i] = doubt
            self._pull += share[i] * shift
            sizes.append(doubt)
        self._centre = centre
        sizes.sort()
        self.discord = sqrt(sizes[half if len(voters) != 2 else 0])

    def rule(self, heard: list[int], voters: list[int], seconds: float, mean_lag: float, level: float) -> None:
        variance = self._errors.recent
        signals, models, gaps, motion, state = self._signals, self._models, self._gaps, self._motion, self.health.state
        tolerance, proof = self._tolerance, self._proof
        low = high = signals.celsius[heard[0]]
        widest = self._lagging = 0.0
        for i in heard:
            celsius = signals.celsius[i]
            low, high = min(low, celsius), max(high, celsius)
            if signals.twin[i] != ALONE and i not in voters:
                state[i] = state[signals.twin[i]]
                continue
            accused = state[i] in (OFFSET, COLD)  # with nobody left to compare it with, it stays so
            gap = gaps.recent[i] - self._centre if voters else self.deviation[i] if accused else 0.0
            size, run = abs(gap), signals.repeats[i]
            if run <= HELD:
                self._held_at[i], self._deserted[i] = level, 0.0
            if state[i] == OK and size < 0.1 * tolerance and run <= HELD and not proof[i]:
                continue
            self.deviation[i] = gap
            sigma = sqrt(variance[i] + models.unknown[i])
            lag = LAG_MISFIT * abs(models.lag[i] - mean_lag) + LAG_SLACK + 3.0 * sqrt(models.lag_variance[i])
            slack = lag * motion.pace if self._since[i] < DEAD_SECONDS else 0.0
            limit = max(tolerance, LIMIT_SIGMAS * sigma + slack)
            if i in voters:
                widest = max(widest, limit)
                if gap * motion.rate > 0.0 and self.doubt[i]:
                    self._lagging = max(self._lagging, size * min(slack / size, 1.0) ** 2)
            self._since[i] = 0.0 if state[i] == OK else min(self._since[i] + seconds * (size > limit), DEAD_SECONDS)
            excess = (size - limit) / min(sigma, 0.2 * tolerance + 0.5 * sqrt(self._errors.slow[i]))
            if i in voters and (self.discord > 0.5 * tolerance or (len(voters) == 2 and self.discord > 0.1 * size)):
                excess = -1.0  # no majority stands against it
            proof[i] = min(max(proof[i] + min(max(excess, -1.0), 1.0), 0.0), PROOF)
            if signals.frozen[i] or (run > HELD and self._left_behind(i, level, heard, slack, seconds)):
                finding, self.stuck_at[i] = FROZEN, celsius
            elif proof[i] >= PROOF and self._agreed < PROOF:
                finding = HIGH if gap > 0.0 else LOW
            else:
                finding = AGREES if size < TAKE_BACK * limit else UNSURE
            if self.health.note(i, finding):
                if state[i] == OK:
                    gaps.lasting[i] = gaps.lasting[voters[0]] if voters else gaps.recent[i]
                elif finding in (HIGH, LOW) and not self._fusion.leap(i, tolerance):
                    models.recant(i, mean_lag)
        self._agreed = min(self._agreed + 1, AGREED_ROUNDS) if high - low <= tolerance and len(heard) > 1 else 0
        if self._agreed == AGREED_ROUNDS:
            self._amnesty(heard)
        apart = self.discord > 0.5 * max(widest, tolerance)
        self._dispute = min(self._dispute + 1.0, PROOF) if apart else max(self._dispute - 0.5, 0.0)
        self.disputed = self._dispute >= PROOF or (self.disputed and self._dispute > 0.0)

    def pardon(self) -> None:
        """Drop the verdicts that rested on a majority, which has turned out to be none."""
        state = self.health.state
        for i in range(len(state)):
            if state[i] in (OFFSET, COLD) and not self._barred[i]:
                state[i], self._proof[i] = OK, 0.0
        self._pairs.forget(0)

    def _amnesty(self, heard: list[int]) -> None:
        """Probes that read alike are not lying, whatever their models say: it is the model that is wrong."""
        state = self.health.state
        for i in heard:
            if state[i] in (OFFSET, COLD):
                state[i], self._proof[i] = OK, 0.0
                if abs(self.deviation[i]) > 2.0 * self._tolerance:
                    self._models.reopen(i, 0.5 * self._tolerance)

    def _left_behind(self, i: int, level: float, heard: list[int], slack: float, seconds: float) -> bool:
        """Whether the tank has moved away from a probe that repeats itself, by more than its step and lag allow."""
        signals = self._signals
        if self.health.state[i] == STUCK and abs(signals.celsius[i] - self.stuck_at[i]) < SAME:
            return True
        # Probes accused of an offset count, since it may be this one that outvoted them.
        peers = [j for j in heard if j != i and self.health.state[j] != STUCK and not self._barred[j]]
        if len(peers) < 2:
            return False
        spread = min(
            [RECENT_SHARE * self._errors.white[j] + self._errors.slow[j] + signals.step[j] ** 2 / 12.0 for j in peers]
        )
        margin = STUCK_STEPS * signals.step[i] + STUCK_SIGMAS * sqrt(spread) + 0.1 * self._tolerance
        moved, behind = level - self._held_at[i], self._gaps.apart[i] - self._models.bias[i]
        away = min(abs(moved), -behind if moved > 0.0 else behind)
        self._deserted[i] = self._deserted[i] + seconds if away > FAR * margin else 0.0
        return away > margin + slack or self._deserted[i] > DEAD_SECONDS
