"""Decides which probe has moved, when only the differences between probes can be seen.

With three or more, the majority has not moved. With two, the one that kept to its course has not.
"""

from math import sqrt

from tankfuse_core.health import AGREES, FROZEN, HIGH, LOW, UNSURE
from tankfuse_core.member import SETTLED, Member
from tankfuse_core.rtd import CODE_VARIANCE
from tankfuse_core.status import COLD, OFFSET, OK

FULL_TRUST = 2.5  # sigmas from its peers at which a probe starts to lose weight...
NO_TRUST = 4.5  # ...and at which it has none
TAKE_BACK = 0.6  # of the tolerance; the gap to 1 keeps a probe from flickering in and out
CONVINCING = 0.02  # °C² of evidence: as from a gap of 0.5 °C opened by a lead of 0.04 °C
AUDIT = 8  # rounds between checks on the homes


def median(values: list[float]) -> float:
    ordered = sorted(values)
    return 0.5 * (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2])


def majority(values: list[float]) -> tuple[float, float]:
    """The median, and the least distance from it that takes in more than half of the values."""
    centre = median(values)
    return centre, sorted([abs(value - centre) for value in values])[len(values) // 2]


def ramp(value: float, low: float, high: float) -> float:
    return 0.0 if value <= low else 1.0 if value >= high else (value - low) / (high - low)


class Panel:
    """Sets each member's `trust`, `deviation` and `correction`, and tells its health what it found."""

    def __init__(self, members: list[Member], tolerance: float) -> None:
        self.members = members
        self.tolerance = tolerance
        self.patience = 8 + len(members)  # rounds a probe may miss and keep its vote
        self.scatter = 0.0  # °C by which the trusted probes have moved apart, beyond their noise
        self.dispute = 0.0  # °C of disagreement that cannot be laid on any one probe
        self._pair: list[Member] = []
        self._widest = 0.0
        self._evidence = 0.0  # positive blames the first of the pair
        self._movement = 0.0  # what the evidence would be had only one of them moved
        self._rounds = 0

    def judge(self, heard: list[Member], level: float, sigma: float) -> None:
        voters = [m for m in self.members if m.health.state == OK and m.missed <= self.patience and not m.idle]
        bystander = self._bystander(voters) if 1 < len(voters) < 4 else None
        if bystander:
            voters.remove(bystander)
        if len(voters) < 2 and self._appeal_open():
            voters = self._pair  # the loser of two keeps its case open, since later moves may clear it
        self.scatter = self.dispute = 0.0
        if len(voters) == 2:
            centre, home = self._judge_pair(voters, bystander)
        elif voters:
            self._pair = []
            centre, home = self._judge_many(voters)
        else:
            for member in heard:
                aside = member.health.state in (OFFSET, COLD)
                member.health.note(FROZEN if member.frozen.stuck else UNSURE if aside else AGREES)
            return
        for member in heard:
            if member.frozen.run:
                self._witness(member, voters, level, sigma)
            if member not in voters:
                member.deviation = member.place - member.home - centre
                member.correction = member.trust = 0.0
            member.health.note(self._finding(member, home))

    def _appeal_open(self) -> bool:
        able = [m for m in self._pair if m.health.state in (OK, OFFSET, COLD) and not m.idle]
        return len(able) == 2 and max(able[0].missed, able[1].missed) <= self.patience

    def _bystander(self, voters: list[Member]) -> Member | None:
        """A third probe that is far too noisy to settle a quarrel between the other two in time."""
        for m in voters:
            if m.variance > self.tolerance * self.tolerance:
                others = [other for other in voters if other is not m]
                if len(others) == 1 and self._appeal_open() and m not in self._pair:
                    others = self._pair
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
        if member.trust > 0.0 or size < self.tolerance + 3.0 * sqrt(member.place_variance):
            return UNSURE
        return HIGH if deviation > 0.0 else LOW

    def _judge_many(self, voters: list[Member]) -> tuple[float, float]:
        moves = [m.place - m.home for m in voters]
        centre, scatter = majority(moves)
        if scatter > self.tolerance:  # no majority agrees: side with the probe that the level follows
            centre, scatter = min(moves, key=abs), 0.0
        information = 0.0
        for m in voters:
            information += 1.0 / (m.place_variance + m.home_variance + CODE_VARIANCE)
        typical = len(voters) / information
        self.scatter = shared = max(scatter - 1.5 * sqrt(typical), 0.0)
        for m, move in zip(voters, moves):
            m.deviation = move - centre
            odd = abs(m.deviation) - 2.0 * shared
            m.trust = 1.0 - ramp(odd / sqrt(m.place_variance + m.home_variance + typical), FULL_TRUST, NO_TRUST)
            if odd > self.tolerance + 3.0 * sqrt(m.place_variance):
                m.trust = 0.0
            m.correction = 0.0
        if shared:
            self._share(voters, shared / scatter)
        self._rounds = (self._rounds + 1) % AUDIT
        if not self._rounds and len(voters) > 2:
            self._audit(voters)
        return centre, sum([m.home for m in voters]) / len(voters)

    def _audit(self, voters: list[Member]) -> None:
        """A home far from all others is an error from the start, or one that crept in: take it away."""
        centre, spread = majority([m.home for m in voters])
        for m in voters:
            if abs(m.home - centre) > self.tolerance + spread + 3.0 * sqrt(m.home_variance):
                m.home, m.compared, m.trust = centre, 0, 0.0
                m.home_variance = 0.25 * self.tolerance * self.tolerance

    def _judge_pair(self, pair: list[Member], bystander: Member | None) -> tuple[float, float]:
        a, b = pair
        if pair != self._pair:
            self._pair = pair
            self._widest = self._evidence = self._movement = 0.0
        apart = a.place - b.place
        gap = apart - a.home + b.home
        size = abs(gap)
        noise = sqrt(a.place_variance + b.place_variance + a.home_variance + b.home_variance + CODE_VARIANCE)
        beyond = max(size - FULL_TRUST * noise, 0.0)
        if size > self._widest and a.compared == b.compared == SETTLED:
            # The gap has grown. Whoever opened it has left its course in the direction of the gap.
            # A sudden gap is judged by the short course, which the tank's earlier moves do not confuse.
            growth = size - self._widest
            sudden = growth > 0.5 * noise
            lead_a, lead_b = a.lead(sudden), b.lead(sudden)
            self._evidence += growth * (lead_a + lead_b if gap > 0.0 else -lead_a - lead_b)
            self._movement += growth * (abs(lead_a) + abs(lead_b))
        if size > self._widest:
            self._widest = size
        elif size < 0.5 * self._widest and size < self.tolerance:  # a closing gap takes its evidence with it
            self._evidence *= 2.0 * size / self._widest
            self._movement *= 2.0 * size / self._widest
            self._widest = 2.0 * size
        if bystander:  # slow to speak, but decisive once it is clearly nearer to one of them
            move = bystander.place - bystander.home
            lean = abs(move - a.place + a.home) - abs(move - b.place + b.home)
            if lean * lean > 25.0 * bystander.place_variance:
                self._evidence = lean * size
                self._movement = abs(self._evidence)
        blame = ramp(abs(self._evidence), 0.0, CONVINCING)
        blame *= ramp(min(beyond, 2.0 * abs(apart)), 0.3 * self.tolerance, 0.8 * self.tolerance)
        a.trust, b.trust = (1.0 - blame, 1.0) if self._evidence > 0.0 else (1.0, 1.0 - blame)
        self.scatter = 0.5 * beyond * (1.0 - blame)
        self.dispute = 0.5 * max(abs(apart) - 2.0 * self.tolerance - 3.0 * noise, 0.0) * (1.0 - blame)
        if blame:  # a slow drift in a tank that wanders as much could be either probe's
            self.dispute += 0.6 * size * blame * (1.0 - ramp(abs(self._evidence) / self._movement, 0.3, 0.7))
        centre = self._share(pair, beyond / size if beyond else 0.0)
        for m in pair:
            m.deviation = m.place - m.home - centre
        return centre, (a.trust * a.home + b.trust * b.home) / (a.trust + b.trust)

    def _share(self, voters: list[Member], portion: float) -> float:
        """Bring the voters to their trusted mean, so that the level holds whichever of them is heard."""
        total = sum([m.trust for m in voters])
        mean = sum([m.trust * (m.place - m.home) for m in voters]) / total if total else 0.0
        for m in voters:
            m.correction = portion * (m.place - m.home - mean)
        return mean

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
