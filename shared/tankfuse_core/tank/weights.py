"""The error budget: how far each probe may be out, its share of the figure, and what that leaves in the figure."""

from tankfuse_core.floats import floats
from tankfuse_core.tank.judge import RECENT_SHARE
from tankfuse_core.tank.learn import LAG_MISFIT, ProbeModels
from tankfuse_core.tank.signals import Signals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tankfuse_core.floats import Floats

BAND = 1.96  # sigmas in the 95% band
FLICKER = 0.015  # share of the noise taken to be too slow to average out, as none is perfectly white
UNSEEN_SLOW = 0.04  # °C of slow error in a probe that has had no peer to show it, unless its noise is less
LEAST_SLOW = 0.3  # of the probes' mean slow error: one that drags the figure with its own must not pass for perfect
DOUBT = 4.0  # a probe that is leaving its peers is taken to be twice as far off as it has yet shown
LEAD_ERROR = 0.5  # of the lags' error that reaches the figure, as only the distance to the quickest probe matters


class Weights:
    """Each probe's error budget and share of the figure. Variances are in °C², and times in seconds."""

    def __init__(self, count: int) -> None:
        self.white, self.slow = floats(count, 0.04), floats(count)  # each probe's errors
        self.recent = floats(count)  # of the mean of a few of its readings
        self.slack = floats(count)  # of what its lag may add, at the tank's pace
        self.spread = floats(count)  # of one reading about the tank
        self.share = floats(count)  # by inverse variance; it sums to 1 over the trusted probes
        self.lead = 0.0  # by which the fused readings are advanced
        self.fused_slow = self.unproven = 0.0  # their slow error, and what may yet be added to it
        self.doubt = 0.0  # what is not known of their offsets and lags, and what they disagree by

    def assign(
        self,
        voters: list[int],
        trusted: list[int],
        signals: Signals,
        models: ProbeModels,
        excess: "Floats",
        pace: float,
    ) -> None:
        share, information = self.share, 0.0
        for i in range(len(share)):
            share[i] = 0.0
        floor = LEAST_SLOW * sum([models.slow[i] for i in trusted]) / len(trusted)
        for i in voters:
            rounding = signals.step[i] ** 2 / 12.0
            # A probe that seldom changes may have a deadband, whose error is slow and four times rounding's.
            deadband = 4.0 * rounding * (1.0 - signals.changes[i]) ** 4
            self.white[i] = white = max(signals.noise[i], rounding)
            slow = models.slow[i] if models.blocks[i] else min(white, UNSEEN_SLOW * UNSEEN_SLOW)
            self.slow[i] = slow = max(slow + FLICKER * white, deadband, floor)
            measured = RECENT_SHARE * white + slow
            self.recent[i] = recent = measured + models.unknown[i] + models.unproven[i]
            self.slack[i] = slack = models.lag_error[i] * pace * pace
            self.spread[i] = white + recent + slack
            if i in trusted:
                share[i] = 1.0 / (measured + (LAG_MISFIT * models.behind[i] * pace) ** 2 + DOUBT * excess[i])
                information += share[i]
        lead = slow = unproven = doubt = 0.0
        for i in trusted:
            share[i] = w = share[i] / information
            lead += w * models.behind[i]
            slow += w * w * self.slow[i]
            unproven += w * w * models.unproven[i]
            doubt += w * (excess[i] / (BAND * BAND) + LEAD_ERROR * self.slack[i])
        for i in range(len(share)):  # the tank is the plain mean of its probes' offsets, an absent one's included
            if share[i] or models.blocks[i]:
                doubt += (share[i] - 1.0 / len(share)) ** 2 * models.unknown[i]
        self.lead, self.fused_slow, self.unproven, self.doubt = lead, slow, unproven, doubt
