"""What the digits of each channel show, before any probe is compared with another.

They show the step in which it reports, whether it has frozen, and whether it is a copy of another
channel. A channel that is frozen or a copy is no witness.
"""

from math import log

from tankfuse_core.floats import floats
from tankfuse_core.probe.reading import Reading
from tankfuse_core.status import FAULT, OUTLIER

SAME = 2e-4  # °C; closer readings are one value. 32-bit floats hold 850 °C to 6e-5
FIRST_STEP = 0.25  # °C, assumed until the probe has been seen to change
LARGEST_STEP = 1.0  # °C; no thermometer is coarser
STEP_GAIN = 0.3
MEMORY = 64  # readings behind the shares of changes and of turns
JITTER = 0.3  # share of readings that turn back, above which the changes are noise and not a ramp
WIDE = 0.02  # share that turn back by more than a step, as flicker on the edge of one never does
UNLIKELY = log(1e-9)  # the chance at which a run of repeats is no longer put down to luck
SHORTEST_RUN = 16
HELD = 4  # repeats after which a spike does not count as a sign of life
TWIN_TURNS = 20.0  # in step, digit for digit; independent probes share a turn at most half of the time
TWIN_LEAK = 0.05  # turns forgotten each round, since a tank's own turns are shared by all
ALONE = 255


class Signals:
    def __init__(self, count: int) -> None:
        self.reading = floats(count)  # the last
        self.celsius = floats(count, -1000.0)  # the same, but for spikes on a channel that is freezing
        self.missed = bytearray([255] * count)  # rounds since it gave a temperature
        self.excused = bytearray(count)  # the caller's word that it is quiet only because it reports seldom
        self.step = floats(count, FIRST_STEP)  # °C: its resolution, or its deadband
        self.changes = floats(count)  # share of readings that differ from the one before
        self.repeats = [0] * count
        self.frozen = bytearray(count)  # it has repeated itself for longer than its own noise allows
        self.twin = bytearray([ALONE] * count)  # the earlier channel that it copies
        self.unmasked = False  # a copy was found this round
        self._turns, self._wide = floats(count), floats(count)
        self._rising = bytearray(count)
        self._seen = bytearray(count)
        self._like = bytearray([ALONE] * count)
        self._likeness = floats(count)

    def take(self, readings: "list[Reading | None]") -> tuple[list[int], list[int]]:
        """The channels that gave a temperature this round, and those of them that are witnesses."""
        heard: list[int] = []
        witnesses, missed, self.unmasked = [], self.missed, False
        for i in range(len(readings)):
            reading = readings[i]
            if reading is None or reading.status == FAULT:
                if self.excused[i] and missed[i] < 2:
                    missed[i] = 1
                elif missed[i] < 255 and any(readings):  # a row of another tank's schedule is missed by nobody
                    missed[i] += 1
                continue
            missed[i], self.reading[i] = 0, reading.celsius
            change = reading.celsius - self.celsius[i]
            turned = False
            if -SAME < change < SAME:
                self._repeat(i)
            elif reading.status != OUTLIER or self.repeats[i] < HELD or not self._jitters(i):
                turned = self._change(i, change)
                self.celsius[i] = reading.celsius
            if turned or self._like[i] != ALONE:
                self._compare(i, heard, turned)
            heard.append(i)
            if not self.frozen[i] and (self.twin[i] == ALONE or missed[self.twin[i]]):
                witnesses.append(i)
        return heard, witnesses

    def _jitters(self, i: int) -> bool:
        """A quiet probe on the edge of a step changes half of the time. Only more than that shows noise."""
        noisy = self._turns[i] > JITTER and self._wide[i] > WIDE
        return noisy and self.changes[i] > 0.55 and self._seen[i] >= SHORTEST_RUN

    def _repeat(self, i: int) -> None:
        self.repeats[i] = run = min(self.repeats[i] + 1, 100000)
        if run >= SHORTEST_RUN and self._jitters(i):
            chance = max(2.0 - 2.0 * self.changes[i], 1e-3)  # of one repeat, at most
            self.frozen[i] = 1 if run * log(chance) < UNLIKELY else 0

    def _change(self, i: int, change: float) -> bool:
        """True if the reading turned straight back, as noise does."""
        rising, run, seen = change > 0.0, self.repeats[i], self._seen[i]
        size, step = change if rising else -change, self.step[i]
        if not seen:
            self._seen[i] = 1
            return False
        if seen == 1:
            self.step[i] = min(size, LARGEST_STEP) if run or size < step else step
        elif size < step:
            self.step[i] = step + STEP_GAIN * (size - step)
        elif run > 1:  # a probe that waits and then moves shows its step; one that merely moves does not
            self.step[i] = min(step + STEP_GAIN * min(size - step, 2.0 * step), LARGEST_STEP)
        span = 1 if self.frozen[i] else run + 1  # a frozen spell says nothing of the noise
        if seen < MEMORY:
            self._seen[i] = seen = min(seen + span, MEMORY)
        gain = span / seen if span < MEMORY else 1.0
        turned = rising != self._rising[i]
        self.changes[i] += gain * (1.0 / span - self.changes[i])
        self._turns[i] += gain * (turned / span - self._turns[i])
        self._wide[i] += gain * ((turned and size > 1.5 * step) / span - self._wide[i])
        self._rising[i] = 1 if rising else 0
        self.repeats[i] = self.frozen[i] = 0
        return turned and run < HELD

    def _compare(self, i: int, earlier: list[int], turned: bool) -> None:
        celsius, j = self.celsius, self._like[i]
        if j == ALONE:
            for j in earlier:
                if -SAME < celsius[i] - celsius[j] < SAME:
                    self._like[i], self._likeness[i] = j, 0.0
                    return
        elif j in earlier:
            if -SAME < celsius[i] - celsius[j] < SAME:
                self._likeness[i] = max(self._likeness[i] + turned - TWIN_LEAK, 0.0)
                if self._likeness[i] >= TWIN_TURNS:
                    self.unmasked = self.unmasked or self.twin[i] == ALONE
                    self.twin[i], self._likeness[i] = j, TWIN_TURNS
            else:  # a known copy may differ once, when the two are not sampled at one instant
                self._likeness[i] -= 0.25 * TWIN_TURNS if self.twin[i] != ALONE else TWIN_TURNS
                if self._likeness[i] <= 0.0:
                    self._like[i] = self.twin[i] = ALONE
