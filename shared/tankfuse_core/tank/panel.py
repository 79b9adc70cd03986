"""Decides which probe has moved, when only the differences between probes can be seen.

With three or more, the majority has not moved. Two are left to pair.py.
"""

from math import sqrt

from tankfuse_core.probe.rtd import CODE_VARIANCE
from tankfuse_core.status import COLD, OFFSET, OK
from tankfuse_core.tank.frozen import SETTLE
from tankfuse_core.tank.health import AGREES, FROZEN, HIGH, LOW, UNSURE
from tankfuse_core.tank.member import FULL_TRUST, NO_TRUST, Member, ramp, share
from tankfuse_core.tank.pair import Pair

TAKE_BACK = 0.6  # of the tolerance; the gap to 1 keeps a probe from flickering in and out
AUDIT = 8  # rounds between checks on the homes


def majority(values: list[float]) -> tuple[float, float]:
    """The median, and the least distance from it that takes in more than half of the values."""
    ordered, half = sorted(values), len(values) // 2
    centre = 0.5 * (ordered[half] + ordered[-1 - half])
    return centre, sorted([abs(value - centre) for value in ordered])[half]


class Panel:
    """Sets each member's `trust`, `deviation` and `correction`, and tells its health what it found."""

    def __init__(self, members: list[Member], tolerance: float) -> None:
        self.members = members
        self.tolerance = tolerance
        self.patience = 8 + len(members)  # rounds a probe may miss and keep its vote
        self.scatter = 0.0  # °C by which the trusted probes have moved apart, beyond their noise
        self.dispute = 0.0  # °C of disagreement that cannot be laid on any one probe
        self._pair: Pair | None = None
        self._rounds = 0

    def judge(self, heard: list[Member], level: float, sigma: float) -> None:
        voters = [m for m in self.members if m.health.state == OK and m.missed <= self.patience and not m.idle]
        bystander = self._bystander(voters) if 1 < len(voters) < 4 else None
        if bystander:
            voters.remove(bystander)
        if len(voters) < 2:
            voters = (
                self._standing_pair() or voters
            )  # the loser of two keeps its case open, since later moves may clear it
        self.scatter = self.dispute = 0.0
        if len(voters) == 2:
            if self._pair is None or self._pair.members != voters:
                self._pair = Pair(voters, self.tolerance)
            centre, home, self.scatter, self.dispute = self._pair.judge(bystander)
        elif voters:
            self._pair = None
            centre, home = self._judge_many(voters)
        else:
            for member in heard:
                aside = member.health.state in (OFFSET, COLD)
                member.health.note(FROZEN if member.frozen.stuck else UNSURE if aside else AGREES)
            return
        for member in heard:
            if member.frozen.run >= SETTLE:
                self._witness(member, voters, level, sigma)
            if member not in voters:
                member.deviation = member.place - member.home - centre
                member.correction = member.trust = 0.0
                if member is bystander:  # it has no vote, but keeps its small weight and goes on learning its home
                    sigma_apart = sqrt(member.place_variance + member.home_variance)
                    member.trust = 1.0 - ramp(abs(member.deviation) / sigma_apart, FULL_TRUST, NO_TRUST)
            member.health.note(self._finding(member, home))

    def _standing_pair(self) -> list[Member]:
        """The last pair, if both can still speak for themselves."""
        pair = self._pair.members if self._pair else []
        able = [m for m in pair if m.health.state in (OK, OFFSET, COLD) and not m.idle and m.missed <= self.patience]
        return pair if able == pair else []

    def _bystander(self, voters: list[Member]) -> Member | None:
        """A third probe that is far too noisy to settle a quarrel between the other two in time."""
        for m in voters:
            if m.variance > self.tolerance * self.tolerance:
                others = [other for other in voters if other is not m]
                if len(others) == 1 and m not in self._standing_pair():
                    others = self._standing_pair()
                if len(others) == 2 and m.variance > 9.0 * max(others[0].variance, others[1].variance):
                    return m
        return None

    def _finding(self, member: Member, peers_home: float) -> int:
        if member.frozen.stuck:
            return FROZEN
        deviation = member.deviation
        size = abs(deviation)
        # A probe that reads what its peers read is not lying, wherever it used to be.
        if size < TAKE_BACK * self.tolerance or abs(deviation + member.home - peers_home) < 0.25 * self.tolerance:
            return AGREES
        if member.trust > 0.0 or member.suspect or size < self.tolerance + 1.5 * sqrt(member.place_variance):
            return UNSURE
        return HIGH if deviation > 0.0 else LOW

    def _judge_many(self, voters: list[Member]) -> tuple[float, float]:
        moves = [m.place - m.home for m in voters]
        centre, scatter = majority(moves)
        if scatter > self.tolerance:  # no majority agrees: side with the probe that the level follows
            centre, scatter = min(moves, key=abs), 0.0
        information = homes = 0.0
        for m in voters:
            homes += m.home
            information += 1.0 / (m.place_variance + m.home_variance + CODE_VARIANCE)
        typical = len(voters) / information
        self.scatter = shared = max(scatter - 1.5 * sqrt(typical), 0.0)
        for m, move in zip(voters, moves):
            m.deviation = move - centre
            odd = abs(m.deviation) - 2.0 * shared
            sigmas = odd / sqrt(m.place_variance + m.home_variance + typical)
            if odd > self.tolerance and odd > self.tolerance + 3.0 * sqrt(m.place_variance):
                m.trust = 0.0
            else:
                m.trust = 1.0 if sigmas <= FULL_TRUST else 1.0 - ramp(sigmas, FULL_TRUST, NO_TRUST)
            m.correction = 0.0
        if shared:
            share(voters, shared / scatter)
        self._rounds = (self._rounds + 1) % AUDIT
        if not self._rounds and len(voters) > 2:
            self._audit(voters)
        return centre, homes / len(voters)

    def _audit(self, voters: list[Member]) -> None:
        """A home far from all others is an error from the start, or one that crept in: take it away."""
        centre, spread = majority([m.home for m in voters])
        for m in voters:
            if abs(m.home - centre) > self.tolerance + spread + 3.0 * sqrt(m.home_variance):
                m.home, m.compared, m.trust = centre, 0, 0.0
                m.home_variance = 0.25 * self.tolerance * self.tolerance

    def _witness(self, member: Member, voters: list[Member], level: float, sigma: float) -> None:
        frozen = member.frozen
        peers = [m for m in voters if m is not member]
        if len(peers) > 1:
            frozen.witness(level, 3.0 * sigma, 1e4)
        elif peers:
            # One peer's word counts only for a gentle move, which is not how a probe fails, and
            # only against a probe that had been changing or whose peer is plainly noisy.
            peer = peers[0]
            ceiling = self.tolerance if frozen.run * frozen.changes > 12.0 or peer.frozen.limit else 0.0
            frozen.witness(peer.estimate - peer.home, 0.7 * sqrt(peer.variance), ceiling)
