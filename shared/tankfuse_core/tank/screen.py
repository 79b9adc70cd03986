"""Chooses the readings of one round that may move the tank's level.

Probes are gated against each other, not against the prediction, so that what they all see gets
through however fast it is. The prediction only settles who is right when they disagree, and
whether a jump has enough witnesses yet.
"""

from math import sqrt

from tankfuse_core.tank.member import Member
from tankfuse_core.tank.tracker import Tracker

PEER_GATE = 4.0  # sigmas between two probes
JUMP_GATE = 4.5  # sigmas between an observation and the prediction
WITNESSES = 3  # probes, or rounds in a row, that make a jump real
CALM_ROUNDS = 200


class Screen:
    def __init__(self, tolerance: float) -> None:
        self.jumped = False  # the chosen readings are a confirmed jump
        self._slack = 0.5 * tolerance  # probes that lag each other in a real move are not outliers
        self._spike = 2.0 * tolerance
        self._run = 0
        self._calm = 0  # rounds since one probe spiked alone

    def choose(self, candidates: list[Member], tracker: Tracker, scatter: float) -> list[Member]:
        self.jumped = False
        count = len(candidates)
        pivot = sorted(candidates, key=_value)[count // 2] if count > 2 else candidates[0]
        group = self._around(pivot, candidates, scatter)
        if not tracker.started:
            self._run = 0
            return group if count > 2 else candidates
        predicted = tracker.celsius
        self._calm = min(self._calm + 1, 2 * CALM_ROUNDS)
        if len(group) < count and any(m.suspect and abs(m.value - predicted) > self._spike for m in candidates):
            self._calm = 0 if any(not m.suspect for m in candidates) else self._calm
        if 2 * len(group) <= count:
            pivot = min(candidates, key=lambda m: abs(m.value - predicted))
            group = self._around(pivot, candidates, scatter)
        information = error = 0.0
        for m in group:
            weight = 1.0 / (m.variance + m.home_variance)
            information += weight
            error += weight * (m.value - predicted)
        error /= information
        if error * error <= JUMP_GATE * JUMP_GATE * (tracker.variance + 1.0 / information):
            self._run = 0
            return group
        side = 1 if error > 0.0 else -1
        self._run = self._run + side if self._run * side > 0 else side
        rounds = self._run * side
        # Two probes may spike together by chance, but hardly where none has been spiking.
        unanimous = count >= (2 if self._calm > CALM_ROUNDS else WITNESSES) and all(
            side * (m.value - predicted) > JUMP_GATE * sqrt(tracker.variance + m.variance) for m in candidates
        )
        if rounds >= WITNESSES or (rounds == 2 and len(group) > 1) or unanimous:
            self.jumped = True
            return group
        if len(group) == count >= WITNESSES:  # all agree, but on too little to fade for
            calm = [m for m in group if not m.suspect]
            return calm if len(calm) == count - 1 else group  # noisy peers cannot vouch for one probe's spike
        others = [m for m in candidates if m not in group]
        return [m for m in others if abs(m.value - predicted) < PEER_GATE * sqrt(tracker.variance + m.variance)]

    def _around(self, pivot: Member, candidates: list[Member], scatter: float) -> list[Member]:
        centre, base = pivot.value, pivot.variance + pivot.home_variance
        group = []
        for m in candidates:
            over = abs(m.value - centre) - scatter - (0.0 if m.suspect or pivot.suspect else self._slack)
            if over <= 0.0 or over * over <= PEER_GATE * PEER_GATE * (base + m.variance + m.home_variance):
                group.append(m)
        if len(group) > 2 and any(m.suspect for m in group):  # a noisy pivot must not vouch for a spike
            sure = [m for m in group if not m.suspect and m.variance < pivot.variance]
            if sure:
                return self._around(min(sure, key=lambda m: m.variance), group, scatter)
        return group


def _value(member: Member) -> float:
    return member.value
