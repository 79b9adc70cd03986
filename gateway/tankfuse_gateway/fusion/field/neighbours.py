"""Judges each probe by its neighbours: the next trusted probe below it, and the next above.

However sharp a layer's edge, and however it moves, a working probe reads between those two. Its excursion is how
far outside them it reads. These count against a probe:

| Finding | Is | Spared if |
|---|---|---|
| Drift | An excursion beyond the tolerance | A cold side explains it, or it has come back from one as large |
| Leap | A change in one reading that its neighbours do not share | It is used to them, or a front is passing |
| Bursts | Large leaps, each with a leap back | Other probes have them too |
| Apart | In a stirred tank, far from the others while they agree | The next probe bears out a hot top or a cold floor |
| Stuck | It repeats itself while its neighbours move | It has always been that quiet |

A drift never comes back, so it is never learnt as normal. At an end of the string, only the last three apply.
"""

from collections.abc import Sequence
from math import inf, log
from statistics import median, median_high
from typing import Any

import numpy as np

from tankfuse_core.status import COLD, OFFSET, OK, STUCK
from tankfuse_core.tank.judge import PROOF, RELIEF, TAKE_BACK
from tankfuse_core.tank.signals import NOISY_CHANGES, UNLIKELY, Signals
from tankfuse_gateway.fusion.field.kriging import kriging
from tankfuse_host.site.model import Place

LEAST_FOR_LEAP, LEAST_FOR_DRIFT = 5, 6  # trusted probes; with fewer, a layer of its own may lie between any two
LEAST_FOR_APART = 3  # the same in a stirred tank
APART = 3.0  # times the furthest of the others from their median, that a stirred tank's probe must be
BURST = 6.0  # tolerances outside its neighbours, and twice that at an end
BURSTS, BURST_MEMORY = 2.0, 300.0  # more than so many bursts name a probe; each fades over so many readings
FAR = 2.0  # tolerances: the least leap, and the least travel from its usual place
MARGIN = 2.0  # times whatever is usual, that a finding must pass
SIDEWAYS = 6.0  # times the RMS round the wall that the others show, since a narrow cold side shows mostly on one
FRONT_SHARE = 0.25  # of a leap, by which its two ends together may miss the neighbours' readings
BETWEEN_READINGS = 24  # for which a leap counts, if the probe reads between its neighbours
USUAL_MEMORY = 5000.0  # readings behind the largest usual change and excursion: weeks, at a few minutes
PLACE_MEMORY = 1000.0  # readings behind its usual place among its neighbours


class Neighbours:
    """`leapt` counts a probe's readings since it leapt, for as long as it stays away."""

    def __init__(
        self, places: tuple[Place, ...], depth: float, tolerance: float, stirred: bool, bursts: list[float]
    ) -> None:
        count = len(places)
        self.state, self.leapt = [OK] * count, [0] * count
        self._evidence, self._leap, self._leapt_from = [0.0] * count, [0.0] * count, [0.0] * count
        self._excursion, self._peak, self._usual_excursion = [0.0] * count, [0.0] * count, [0.0] * count
        self._last, self._change, self._usual_change = [0.0] * count, [0.0] * count, [0.0] * count
        self._residual, self._usual_residual = [0.0] * count, [0.0] * count  # from the mean of its neighbours
        self._held_beside: list[dict[int, float]] = [{} for _ in places]  # its neighbours, when it began to repeat
        self._places, self._depth, self._tolerance = places, depth, tolerance
        self._stirred, self._bursts = stirred, bursts
        self._away: dict[
            int, tuple[float, float, int]
        ] = {}  # its residual before a sudden change, that change, and its age
        self._order = sorted(range(count), key=lambda i: places[i].height)
        self._beside: dict[int, list[int]] = {}
        self._arranged: tuple[list[int], list[int]] = ([], [])

    def kept(self) -> list[Any]:
        return [
            self.state,
            self._evidence,
            self.leapt,
            self._leap,
            self._leapt_from,
            self._usual_excursion,
            self._usual_change,
        ]

    def unexplained(self, i: int) -> float:
        """°C by which it may be wrong. An end of the string may well differ from its neighbour, unless it leapt."""
        if i in self._away and self._bursts[i] > 0.5:  # it has had a burst, and this looks like another
            return self._residual[i] - self._away[i][0]
        return self._leap[i] if self.leapt[i] else self._excursion[i] if len(self._beside[i]) == 2 else 0.0

    def follow(self, heard: list[int], voters: list[int], celsius: list[float]) -> None:
        """Each round: the excursions, and which probes have leapt."""
        trusted = [i for i in voters if self.state[i] == OK]
        rearranged = (voters, trusted) != self._arranged
        if rearranged:
            self._arranged, self._beside = (voters, trusted), {i: self._nearest(i, trusted) for i in voters}
        for i in heard:
            self._change[i] = celsius[i] - (self._last[i] or celsius[i])
        self._last = celsius
        for i in voters:
            value, first, last = celsius[i], celsius[self._beside[i][0]], celsius[self._beside[i][-1]]
            low, high = (first, last) if first < last else (last, first)
            self._excursion[i] = value - high if value > high else value - low if value < low else 0.0
            before, self._residual[i] = self._residual[i], value - 0.5 * (low + high)
            if rearranged:  # its residual is from other neighbours now
                self._usual_residual[i] += self._residual[i] - before
                self._leapt_from[i] = self._residual[i] - self._leap[i]
            elif not self.leapt[i]:
                self._usual_residual[i] += (before - self._usual_residual[i]) / PLACE_MEMORY
        for i in heard:
            self._follow_leap(i)

    def test(self, voters: list[int], signals: Signals, surface: float | None) -> None:
        """Each cycle: the evidence against each probe. Only the worst is accused, and never half of them.

        A probe that may be above the `surface` is no witness against a neighbour that has not leapt.
        """
        state, evidence, trusted, suspects = self.state, self._evidence, self._arranged[1], []
        apart = (
            self._stirred and max(self._last[i] for i in voters) - min(self._last[i] for i in voters) > self._tolerance
        )
        for i in voters:
            witnessed = surface is None or self.leapt[i] or self._places[self._beside[i][-1]].height < surface
            stuck, ratio = self._is_left_behind(i, signals), self._ratio(i, trusted, self._last) if witnessed else 0.0
            if self._bursts[i]:
                ratio = max(ratio, self._bursts[i] / (BURSTS + MARGIN * median_high(self._bursts)))
            if self._stirred and (apart or state[i] != OK):
                ratio = max(ratio, self._stirred_ratio(i, voters, trusted))
            if stuck or ratio > 1.0:
                evidence[i] = min(evidence[i] + 1.0, PROOF)
                if evidence[i] == PROOF:  # of two that have crossed, the one that moved has the larger residual
                    suspects.append((stuck, self.leapt[i] > 0, abs(self._residual[i] - self._usual_residual[i]), i))
            elif evidence[i] and (state[i] == OK or (ratio < TAKE_BACK and not self._lacks_witnesses(i, voters))):
                evidence[i] = max(evidence[i] - RELIEF, 0.0)
                state[i] = state[i] if evidence[i] else OK
            if self._excursion[i]:
                self._peak[i] = 0.0 if self.leapt[i] else max(self._peak[i], abs(self._excursion[i]))
            else:  # it has come back
                usual = self._usual_excursion[i] * (1.0 - 1.0 / USUAL_MEMORY)
                self._usual_excursion[i], self._peak[i] = max(usual, self._peak[i]), 0.0
        room = 2 * (len(state) - state.count(OK) + 1) < len(state) and 2 * (len(trusted) - 1) > len(voters)
        for stuck, _, _, i in sorted(suspects, reverse=True):
            if state[i] != OK or room:
                room = room and state[i] != OK
                state[i] = STUCK if stuck else self._side(i)

    def unjudged(self) -> list[int]:
        """The trusted probes that could drift without being named."""
        trusted = self._arranged[1]
        if self._stirred:
            return trusted if len(trusted) < LEAST_FOR_APART else []
        return [i for i in trusted if len(self._beside[i]) < 2 or len(trusted) < LEAST_FOR_DRIFT]

    def _lacks_witnesses(self, i: int, voters: list[int]) -> bool:
        """Whether those that could judge it are dry or lost, and it does not agree with any that is left."""
        if len(voters) == len(self.state) or self.state[i] == STUCK or self._bursts[i]:
            return False
        beside, witnesses = self._beside[i], len(self._arranged[1]) + 1
        is_judged = witnesses >= LEAST_FOR_APART if self._stirred else len(beside) == 2 and witnesses >= LEAST_FOR_DRIFT
        return not is_judged and (beside == [i] or abs(self._excursion[i]) >= TAKE_BACK * self._tolerance)

    def _side(self, i: int) -> int:
        """OFFSET or COLD. One that is between its bursts keeps the side of the last."""
        off = self.unexplained(i) or self._residual[i]
        return (
            self.state[i]
            if self.state[i] in (OFFSET, COLD) and abs(off) < self._tolerance
            else OFFSET
            if off > 0
            else COLD
        )

    def _stirred_ratio(self, i: int, voters: list[int], trusted: list[int]) -> float:
        """Of its distance from the other trusted probes to its limit, or 0 if they cannot judge it."""
        celsius, tolerance, others = self._last, self._tolerance, [j for j in trusted if j != i]
        if len(others) + 1 < LEAST_FOR_APART:
            return 0.0
        centre = median(celsius[j] for j in others)
        *_, second, furthest = sorted(abs(celsius[j] - centre) for j in others)
        scatter = furthest if self.state[i] == OK else second  # a second drift does not clear the first
        if scatter > tolerance:
            return 0.0
        line = [j for j in self._order if j in voters]
        for end, side in ((line[-2:], 1.0), (line[:2], -1.0)):  # two that lie as layers would are a layer
            if (
                i in end
                and celsius[end[0]] < celsius[end[1]]
                and min(side * (celsius[j] - centre) for j in end) > tolerance
            ):
                return 0.0
        return abs(celsius[i] - centre) / max(tolerance, APART * scatter if self.state[i] == OK else 0.0)

    def _nearest(self, i: int, trusted: list[int]) -> list[int]:
        line = [j for j in self._order if j == i or j in trusted]
        at = line.index(i)
        return line[max(at - 1, 0) : at] + line[at + 1 : at + 2] or [i]

    def _follow_leap(self, i: int) -> None:
        change, usual = self._change[i], self._usual_change[i]
        size, returned = abs(change), self._has_returned(i)
        if self.leapt[i]:
            back = (self._residual[i] - self._leapt_from[i]) / self._leap[i] < 0.5  # or its neighbours have followed
            beyond = self._excursion[i] if self._leap[i] > 0.0 else -self._excursion[i]
            between = beyond < TAKE_BACK * self._tolerance
            self.leapt[i] = 0 if back or (between and self.leapt[i] > BETWEEN_READINGS) else self.leapt[i] + 1
            usual = max(usual, abs(self._leap[i])) if self.leapt[i] else usual  # it was no spike
        elif size > FAR * self._tolerance and not returned:
            alone = size > MARGIN * max(usual, *(abs(self._change[j]) for j in self._beside[i]))
            if alone and change * self._residual[i] > 0.0 and not self._has_crossed(i):
                self.leapt[i], self._leap[i], self._leapt_from[i] = 1, change, self._residual[i] - change
        # What is usual may at most double, so that one spike teaches little.
        self._usual_change[i] = (
            min(size, 2.0 * usual + 0.1 * self._tolerance) if size > usual else usual - usual / USUAL_MEMORY
        )

    def _has_returned(self, i: int) -> bool:
        """Whether it has just undone a sudden change of its own. One that took it far away was a burst."""
        change, residual = self._change[i], self._residual[i]
        self._bursts[i] = self._bursts[i] * (1.0 - 1.0 / BURST_MEMORY) if self._bursts[i] > 0.01 else 0.0
        sudden = abs(change) > FAR * self._tolerance and abs(change) > MARGIN * max(
            abs(self._change[j]) for j in self._beside[i]
        )
        if i not in self._away:
            if sudden:
                self._away[i] = residual - change, abs(self._excursion[i]), 0
            return False
        before, excursion, age = self._away.pop(i)
        if sudden and abs(residual - before) < FRONT_SHARE * abs(change):
            self._bursts[i] += min(excursion, abs(change)) > BURST * self._tolerance * (3 - len(self._beside[i]))
            return True
        if age < BURST_MEMORY and abs(residual - before) > self._tolerance:
            self._away[i] = before, max(excursion, abs(self._excursion[i])), age + 1
        return False

    def _has_crossed(self, i: int) -> bool:
        """Whether it read as one neighbour and now reads as the other, as when a front passes it."""
        now, change = self._last[i], self._change[i]
        new, *old = sorted((self._last[j] for j in self._beside[i]), reverse=change > 0.0)
        return abs(now - new) + sum(abs(now - change - value) for value in old) < FRONT_SHARE * abs(change)

    def _ratio(self, i: int, trusted: list[int], celsius: Sequence[float]) -> float:
        """Of its excursion to its limit, or 0 if that is too small to matter."""
        size, others = abs(self._excursion[i]), len(trusted) - (self.state[i] == OK)
        if len(self._beside[i]) < 2:
            return 0.0
        if self.leapt[i] and others + 1 >= LEAST_FOR_LEAP:
            return inf
        # One that has travelled far from its usual place, and on past a neighbour, is held to less.
        travel = (self._residual[i] - self._usual_residual[i]) * (1.0 if self._excursion[i] > 0.0 else -1.0)
        travelled = travel > max(FAR * self._tolerance, 2.0 * MARGIN * self._usual_change[i])
        limit = max(self._tolerance * (0.5 if travelled else 1.0), MARGIN * self._usual_excursion[i])
        if size < limit * (1.0 if self.state[i] == OK else TAKE_BACK) or others + 1 < LEAST_FOR_DRIFT:
            return 0.0
        used = [j for j in trusted if j != i]
        model = kriging(tuple(self._places[j] for j in used), self._depth)
        implied, sideways = model.imply(np.array([celsius[j] for j in used]), self._places[i])
        return min(size / limit, abs(celsius[i] - implied) / (limit + SIDEWAYS * sideways))

    def _is_left_behind(self, i: int, signals: Signals) -> bool:
        """It has repeated itself for far longer than it is used to, while each of its neighbours has moved."""
        run, celsius = signals.repeats[i], signals.celsius
        if not run:
            return False
        if run == 1 or not self._held_beside[i]:
            self._held_beside[i] = {j: celsius[j] for j in self._beside[i]}
        unlikely = signals.changes[i] > NOISY_CHANGES and run * log(1.0 - 0.5 * signals.changes[i]) < UNLIKELY
        moved = unlikely and min(abs(celsius[j] - then) for j, then in self._held_beside[i].items()) > self._tolerance
        return moved or self.state[i] == STUCK
