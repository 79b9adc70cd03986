"""What a tank knows about one of its probes."""

from tankfuse_core.probe.reading import Reading
from tankfuse_core.status import FAULT, OK, OUTLIER, SILENT
from tankfuse_core.tank.frozen import FrozenWatch
from tankfuse_core.tank.health import BROKEN, Health

PLACE_GAIN = 0.03  # `place` averages about 65 readings...
QUICK_GAIN = 0.2  # ...unless an average of about 9 shows that it has moved
QUICK_SHARE = QUICK_GAIN / (2.0 - QUICK_GAIN)  # the quick average's variance, as a share of the noise
MOVED = 12.0  # chi-square: 3.5 sigma
UNKNOWN = 1e4  # °C²
HOME_GATE = 16.0  # chi-square: 4 sigma
HOME_SECONDS = 86400.0  # a shift within tolerance that lasts about a day becomes the new home
SHORT_COURSE = 16.0  # readings; a probe's course is where it was of late, judged over a short...
LONG_COURSE = 64.0  # ...and a long spell
WAIT = 4  # comparisons before a home starts to be learnt
SETTLED = 20  # comparisons before a home is worth holding a probe to
SUSPECT_RUN = 4  # repeats after which a noisy probe's readings are left out

FULL_TRUST = 2.5  # sigmas from its peers at which a probe starts to lose weight...
NO_TRUST = 4.5  # ...and at which it has none


class Member:
    """Offsets are from the tank's level, in °C.

    `home` is the probe's long-run offset, which comes of where it hangs. `place` is its offset
    of late. A healthy probe's place stays at its home, and `trust` falls from 1 to 0 as it leaves.
    """

    def __init__(self, home_variance: float) -> None:
        self.health = Health()
        self.frozen = FrozenWatch()
        self.home = self.place = self._quick = 0.0
        self.home_variance = self._layers = home_variance
        self.place_variance = UNKNOWN
        self.compared = 0  # readings behind `home`, up to SETTLED
        self.trust = 1.0
        self.deviation = 0.0  # how far it has moved from its peers
        self.correction = 0.0  # the part of that which healthy probes share, as when layers shift
        self.missed = 1000  # rounds since it last gave a temperature
        self.celsius = self.estimate = self.short_course = self.long_course = 0.0
        self.value = 0.0  # its reading as an observation of the tank's level
        self.variance = 1.0
        self.suspect = False  # the node has doubts about this reading
        self.idle = False  # a noisy probe has begun to repeat itself
        self.used = False
        self.passing = SILENT

    def take(self, reading: Reading | None, counts: bool) -> bool:
        """Note this round's reading; True if it is a temperature."""
        self.used = False
        if reading is None or reading.status == FAULT:
            if counts and self.missed < 1000:
                self.missed += 1
            self.passing = SILENT if reading is None else FAULT
            if reading is not None:
                self.health.note(BROKEN)
            return False
        frozen = self.frozen
        if reading.status != OUTLIER or frozen.run < SUSPECT_RUN:  # a spike does not unstick a probe
            frozen.update(reading.celsius, reading.variance)
        self.idle = frozen.stuck or (frozen.run >= SUSPECT_RUN and frozen.limit > 0)
        if not self.idle:  # repeats would make it look ever more precise
            self.variance = reading.variance
        self.celsius = reading.celsius
        self.estimate = reading.estimate
        if self.compared < SETTLED:
            self.short_course = self.long_course = reading.estimate
        self.short_course += (reading.estimate - self.short_course) / SHORT_COURSE
        self.long_course += (reading.estimate - self.long_course) / LONG_COURSE
        self.value = reading.celsius - self.home - self.correction
        self.suspect = reading.status == OUTLIER
        self.missed = 0
        self.passing = OK
        return True

    def compare(self, level: float, variance: float, seconds: float) -> bool:
        """Learn from how this round's reading differs from `level`, given that difference's variance.

        True if the probe has plainly left its place, so that `catch_up` is due.
        """
        offset = self.celsius - level
        if self.place_variance > 0.4 * variance and (offset - self.place) ** 2 > 2.0 * HOME_GATE * variance:
            self.place_variance = UNKNOWN  # its first reading or two were a spike, which a node cannot yet tell
        gain = self.place_variance / (self.place_variance + variance)
        if gain < PLACE_GAIN:
            gain = PLACE_GAIN
        self._quick += (gain if gain > QUICK_GAIN else QUICK_GAIN) * (offset - self._quick)
        self.place += gain * (offset - self.place)
        self.place_variance = (1.0 - gain) * (1.0 - gain) * self.place_variance + gain * gain * variance
        if self.health.state == OK:
            gain = 0.0
            # A home waits out the first rounds, and takes in nothing that is too far off to be a layer.
            if self.used and (offset - self.home) ** 2 < HOME_GATE * (self._layers + variance):
                if self.compared >= WAIT:
                    gain = self.trust * self.home_variance / (self.home_variance + variance)
                    self.home_variance *= 1.0 - gain
                if self.compared < SETTLED:
                    self.compared += 1
            leak = seconds / HOME_SECONDS if seconds < 3600.0 else 3600.0 / HOME_SECONDS
            self.home += gain * (offset - self.home) + leak * (self.place - self.home)
        moved = self._quick - self.place
        return moved * moved > MOVED * QUICK_SHARE * variance

    def lead(self, sudden: bool) -> float:
        """How far it has left its course, in °C over a long spell."""
        if sudden:
            return (self.estimate - self.short_course) * LONG_COURSE / SHORT_COURSE
        return self.estimate - self.long_course

    def catch_up(self) -> None:
        self.place = self._quick
        self.place_variance = max(self.place_variance, QUICK_SHARE * self.variance)

    def status(self) -> int:
        """The lasting state, unless the probe said nothing this round."""
        state = self.health.state
        return self.passing if state == OK or self.passing == SILENT else state


def ramp(value: float, low: float, high: float) -> float:
    return 0.0 if value <= low else 1.0 if value >= high else (value - low) / (high - low)


def share(voters: list[Member], portion: float) -> float:
    """Correct the voters towards their trusted mean move, so that the level holds whichever is heard."""
    total = mean = 0.0
    for m in voters:
        total += m.trust
        mean += m.trust * (m.place - m.home)
    mean /= total or 1.0
    for m in voters:
        m.correction = portion * (m.place - m.home - mean)
    return mean
