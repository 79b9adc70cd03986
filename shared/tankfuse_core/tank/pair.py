"""Which of two probes has moved: the one that left its own course as the gap between them opened."""

from math import sqrt

from tankfuse_core.probe.rtd import CODE_VARIANCE
from tankfuse_core.tank.member import FULL_TRUST, SETTLED, Member, ramp, share

CONVINCING = 0.02  # °C² of evidence: as from a gap of 0.5 °C opened by a lead of 0.04 °C
BYSTANDER_CHI_SQUARE = 25.0  # 2.5 sigma from the midpoint between the two


class Pair:
    """Blame shifts gradually with the gap, so that near-identical readings give near-identical figures."""

    def __init__(self, members: list[Member], tolerance: float) -> None:
        self.members = members
        self._tolerance = tolerance
        self._widest = 0.0
        self._evidence = 0.0  # positive blames the first
        self._movement = 0.0  # what the evidence would be had only one of them moved
        self._crept = 0.0  # °C of the gap that opened too slowly to tell from the tank's own wander

    def judge(self, bystander: Member | None) -> tuple[float, float, float, float]:
        """Sets their trust. Gives their trusted move and home, and the panel's scatter and dispute."""
        a, b = self.members
        tolerance, apart = self._tolerance, a.place - b.place
        gap = apart - a.home + b.home
        size = abs(gap)
        noise = sqrt(a.place_variance + b.place_variance + a.home_variance + b.home_variance + CODE_VARIANCE)
        self._weigh(gap, noise)
        if bystander:  # slow to speak, but decisive once it is clearly nearer to one of them
            move = bystander.place - bystander.home
            lean = abs(move - a.place + a.home) - abs(move - b.place + b.home)
            if lean * lean > BYSTANDER_CHI_SQUARE * bystander.place_variance:
                self._evidence, self._movement, self._crept = lean * size, abs(lean * size), 0.0
        beyond = size - FULL_TRUST * noise
        blame = doubt = 0.0
        if beyond > 0.0:
            blame = ramp(abs(self._evidence), 0.0, CONVINCING)
            blame *= ramp(min(beyond, 2.0 * abs(apart)), 0.3 * tolerance, 0.8 * tolerance)
        else:
            beyond = 0.0
        if blame:  # the band is widened to hold the other probe, as far as the verdict could be wrong
            mixed = 1.0 - ramp(abs(self._evidence) / self._movement, 0.3, 0.7)
            doubt = 0.55 * size * blame * max(mixed, ramp(self._crept / self._widest, 0.5, 0.8))
        a.trust, b.trust = (1.0 - blame, 1.0) if self._evidence > 0.0 else (1.0, 1.0 - blame)
        centre = share(self.members, beyond / size if beyond else 0.0)
        a.deviation, b.deviation = a.place - a.home - centre, b.place - b.home - centre
        unexplained = abs(apart) - 2.0 * tolerance - 3.0 * noise
        dispute = doubt + 0.5 * unexplained * (1.0 - blame) if unexplained > 0.0 else doubt
        home = (a.trust * a.home + b.trust * b.home) / (a.trust + b.trust)
        return centre, home, 0.5 * beyond * (1.0 - blame), dispute

    def _weigh(self, gap: float, noise: float) -> None:
        a, b = self.members
        size = abs(gap)
        growth = size - self._widest
        if growth > 0.0:
            self._widest = size
            if a.compared == b.compared == SETTLED:
                # A sudden gap is judged by the short course, which the tank's earlier moves do not confuse.
                sudden = growth > 0.5 * noise
                lead_a, lead_b = a.lead(sudden), b.lead(sudden)
                self._evidence += growth * (lead_a + lead_b if gap > 0.0 else -lead_a - lead_b)
                self._movement += growth * (abs(lead_a) + abs(lead_b))
                self._crept += 0.0 if sudden else growth
        elif size < 0.5 * self._widest and size < self._tolerance:  # a closing gap takes its evidence with it
            kept = 2.0 * size / self._widest
            self._evidence *= kept
            self._movement *= kept
            self._crept *= kept
            self._widest *= kept
