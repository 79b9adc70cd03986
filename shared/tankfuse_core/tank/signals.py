"""What each channel's own signal shows, before any probe is compared with another.

A probe is a voter unless its signal rules it out: by a fault code, by silence, by noise that has stopped
dead, or by being a copy of another channel.
"""

from math import log

from tankfuse_core.floats import floats
from tankfuse_core.probe.reading import Reading
from tankfuse_core.status import FAULT, OUTLIER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tankfuse_core.floats import Floats

SAME = 2e-4  # °C; closer readings are one value. 32-bit floats hold 850 °C to 6e-5
NEVER = 1e9  # the age, in seconds, of a reading that there has not been or that a fault has ended
FIRST_STEP, LARGEST_STEP = 0.25, 1.0  # °C: assumed until the probe has changed; no thermometer is coarser
STEP_GAIN = 0.3  # so that one odd change does not set the step
SHARE_MEMORY = 64  # readings behind the shares of changes and of turns
NOISY_CHANGES = 0.55  # a quiet probe on the edge of a step changes half of the time; only more shows noise
NOISY_TURNS = 0.3  # share of readings that turn back, above which the changes are noise and not a ramp
WIDE_TURNS = 0.02  # share that turn back by over a step, as that flicker never does
SHORTEST_RUN = 16  # repeats; fewer never count as frozen
UNLIKELY = log(1e-9)  # the chance at which a run of repeats is no longer put down to luck
HELD = 4  # repeats after which a spike is no sign of life
COPY_TURNS = 20.0  # in step, digit for digit; independent probes share a turn at most half of the time
COPY_LEAK = 0.05  # turns forgotten each round, since a tank's own turns are shared by all
ALONE = 255


class Signals:
    def __init__(self, count: int) -> None:
        self.celsius = floats(count)  # the last reading
        self.age = floats(count, NEVER)  # its seconds
        self.step = floats(count, FIRST_STEP)  # °C: the probe's resolution, or its deadband
        self.changes = floats(count)  # share of readings that differ from the one before
        self.noise = floats(count, 0.04)  # °C²: the white noise, as its node has measured it
        self.repeats = [0] * count  # of its last value
        self.frozen = bytearray(count)  # it has repeated itself for longer than its own noise allows
        self.copies = bytearray([ALONE] * count)  # the earlier channel that it copies
        self.new_copy = False  # one was found this round
        self._value = floats(count)  # the last reading, but for spikes on a channel that is freezing
        self._turns, self._wide, self._likeness = floats(count), floats(count), floats(count)
        self._rising, self._seen, self._like = bytearray(count), bytearray(count), bytearray([ALONE] * count)

    def kept(self) -> "list[Any]":
        """The arrays that outlast a restart. The last two hold positions in the list of probes."""
        noise = [self.step, self.changes, self._turns, self._wide, self._seen]
        return noise + [self._value, self.frozen, self._likeness, self._like, self.copies]

    def take(self, seconds: float, readings: "list[Reading | None]", patience: "Floats") -> tuple[list[int], list[int]]:
        """The voters that were heard this round, and all the voters. `patience` is how long a reading stands."""
        heard: list[int] = []
        voters, age, self.new_copy = [], self.age, False
        for i in range(len(readings)):  # on a board, `enumerate` would leave a tuple of garbage for each
            reading = readings[i]
            if reading is None:
                age[i] += seconds
            elif reading.status == FAULT:
                age[i] = NEVER
            else:
                age[i], self.celsius[i], self.noise[i] = 0.0, reading.celsius, reading.variance
                turned = self._follow(i, reading)
                if turned or self._like[i] != ALONE:
                    self._compare(i, readings, turned)
            if age[i] < patience[i] and not self.frozen[i] and self.copies[i] not in voters:
                voters.append(i)
                if reading:
                    heard.append(i)
        return heard, voters

    def most_spoke(self, probes: list[int], seconds: float) -> bool:
        """Whether most of these probes have reported in the last so many seconds, which ends a cycle."""
        return 2 * len([i for i in probes if self.age[i] <= seconds]) > len(probes)

    def all_overdue(self, voters: list[int], patience: "Floats") -> bool:
        """Whether every reading has stood for over half as long as it may."""
        return all([2.0 * self.age[i] > patience[i] for i in voters])

    def _is_noisy(self, i: int) -> bool:
        turning = self._turns[i] > NOISY_TURNS and self._wide[i] > WIDE_TURNS
        return turning and self.changes[i] > NOISY_CHANGES and self._seen[i] >= SHORTEST_RUN

    def _follow(self, i: int, reading: Reading) -> bool:
        """Follow one channel's signal. True if the reading turned straight back, as noise does."""
        change, run = reading.celsius - self._value[i], self.repeats[i]
        size, rising = abs(change), change > 0.0
        if size < SAME:
            self.repeats[i] = run + 1
            if run + 1 >= SHORTEST_RUN and self._is_noisy(i):
                chance = max(2.0 - 2.0 * self.changes[i], 1e-3)  # of one repeat, at most
                self.frozen[i] = 1 if (run + 1) * log(chance) < UNLIKELY else 0
            return False
        if run >= HELD and reading.status == OUTLIER and self._is_noisy(i):
            return False
        seen, step, turned = self._seen[i], self.step[i], rising != self._rising[i]
        if not seen:
            self._value[i], self._seen[i] = reading.celsius, 1
            return False
        if size < step or run > 1:  # a probe that waits and then moves shows its step
            self.step[i] = min(step + STEP_GAIN * min(size - step, 2.0 * step), LARGEST_STEP)
        span = min(run + 1, SHARE_MEMORY) if run and not self.frozen[i] else 1  # a frozen spell says nothing of noise
        if seen < SHARE_MEMORY:
            self._seen[i] = seen = min(seen + span, SHARE_MEMORY)
        self.changes[i] += (1.0 - span * self.changes[i]) / seen
        self._turns[i] += (turned - span * self._turns[i]) / seen
        self._wide[i] += ((turned and size > 1.5 * step) - span * self._wide[i]) / seen
        self._value[i], self._rising[i] = reading.celsius, 1 if rising else 0
        self.repeats[i] = self.frozen[i] = 0
        return turned and run < HELD

    def _compare(self, i: int, readings: "list[Reading | None]", turned: bool) -> None:
        """Count the turns that a channel takes in step with one earlier channel."""
        value, j = self._value, self._like[i]
        if j == ALONE:
            for j in range(i):
                if readings[j] and abs(value[i] - value[j]) < SAME:
                    self._like[i], self._likeness[i] = j, 0.0
                    return
        elif readings[j] and abs(value[i] - value[j]) < SAME:
            self._likeness[i] = min(max(self._likeness[i] + turned - COPY_LEAK, 0.0), COPY_TURNS)
            if self._likeness[i] == COPY_TURNS and self.copies[i] != j:
                self.copies[i], self.new_copy = j, True
        elif readings[j]:  # a known copy may differ now and then, when the two are not sampled at one instant
            self._likeness[i] -= COPY_TURNS / HELD if self.copies[i] != ALONE else COPY_TURNS
            if self._likeness[i] <= 0.0:
                self._like[i] = self.copies[i] = ALONE
