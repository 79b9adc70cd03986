"""The mean of a tank whose probes have places, its band, and its coldest and hottest parts."""

from statistics import fmean
from typing import Any

import numpy as np

from tankfuse_core.probe.filter import WANDER
from tankfuse_core.probe.reading import Reading
from tankfuse_core.status import COLD, DEGRADED, FAULT, OFFSET, OK, OUTLIER, STALE, STUCK
from tankfuse_core.tank.fuse import GATE
from tankfuse_core.tank.guard import middle_two
from tankfuse_core.tank.signals import Signals
from tankfuse_core.tank.tracker import Tracker
from tankfuse_core.tank.weights import BAND
from tankfuse_gateway.fusion.field.ageing import Ageing
from tankfuse_gateway.fusion.field.kriging import SIDES, Array, kriging
from tankfuse_gateway.fusion.field.neighbours import Neighbours
from tankfuse_gateway.fusion.field.wetness import FAR_COLDER, OVERTURN, Wetness, exposed
from tankfuse_gateway.fusion.rounds import TankSpec, Zones

MEMORY = 30.0  # rounds behind the evidence and the scale
WORTH = 3.0  # independent looks at the field that those rounds amount to, since it changes slowly
LEVEL_STEP = 0.005  # of the depth
STIRRED_MARGIN = 0.7  # of the tolerance, by which one probe may move a stirred tank's figure and leave it `ok`
LEVEL_IN_DOUBT = "from {:g} m up it reads far colder than below, so those probes may be in the air; {} `level`"
OFFSET_SIGMA = 0.05  # °C: a probe's own error, which cannot be told from the field


class FieldFilter:
    """It is used as `TankFilter` is, and also gives `zones`, and a `reason` if the tank may not be full."""

    def __init__(self, spec: TankSpec) -> None:
        places = tuple(probe.place for probe in spec.probes if probe.place)
        self.status, self.reason = STALE, ""
        self.celsius = self.variance = self.idle = 0.0
        self.zones: Zones | None = None
        self.signals, self.bursts = Signals(len(places)), [0.0] * len(places)
        self._places, self._depth, self._tolerance, self._spec = places, spec.depth or 0.0, spec.tolerance, spec
        self.wetness = Wetness([place.height for place in places], self._depth, spec.tolerance)
        self._ageing = Ageing(len(places))
        self._neighbours = Neighbours(places, self._depth, spec.tolerance, spec.stirred, self.bursts)
        self._tracker = Tracker()
        self._values = [0.0] * len(places)  # each probe's last reading, but for one that may be a spike
        self._level, self._modelled = self._depth, list(range(len(places)))
        self._model = kriging(places, self._depth, self._depth, spec.volumes)
        self._upwards = sorted(self._modelled, key=lambda i: places[i].height)
        self._evidence, self._scale = np.zeros(len(SIDES)), 0.0
        self._cycle_seconds = self._rate = 0.0

    def set_level(self, level: float) -> None:
        """The weights are worked out again only when it has moved by a step."""
        if abs(level - self._level) >= (step := LEVEL_STEP * self._depth):
            self._level, self._modelled = step * max(round(level / step), 1), []

    def unjudged(self) -> list[int]:
        return self._neighbours.unjudged()

    def kept(self) -> list[Any]:
        return self._neighbours.kept() + self.signals.kept()

    def verdict(self, i: int) -> int:
        return STUCK if self.signals.frozen[i] else self._neighbours.state[i]

    def probe_status(self, i: int, reading: Reading) -> int:
        if reading.status == FAULT:
            return FAULT
        return self.verdict(i) or (OUTLIER if self._neighbours.leapt[i] == 1 else OK)

    def update(self, seconds: float, readings: list[Reading | None], patience: list[float]) -> None:
        signals, neighbours = self.signals, self._neighbours
        heard, voters = signals.take(seconds, readings, patience)
        predicted, variance = self._tracker.predict(seconds)
        if not voters:
            self.status, self.zones, self.reason = STALE, None, ""
            return
        self._ageing.follow(heard, voters, signals.celsius, signals.age)
        neighbours.follow(heard, voters, self._ageing.carried)
        surface = self._surface(voters)
        self._cycle_seconds += seconds
        since = self._cycle_seconds - 0.5 * seconds
        if heard == voters or signals.most_spoke(voters, since):
            neighbours.test(voters, signals, surface)
            self._cycle_seconds = 0.0
        trusted = [i for i in voters if neighbours.state[i] == OK]
        held_back = False
        for i in voters:  # a leap waits for one more reading, or for the probe's next round
            if neighbours.leapt[i] == 1 and i in heard:
                held_back = True
            else:
                self._values[i] = signals.celsius[i]
        doubt = self._estimate(trusted or voters, predicted, variance)
        if self.zones:
            aside = [i for i in voters if neighbours.state[i] in (OFFSET, COLD)]
            self.zones.aside = [(self._values[i], self._places[i]) for i in aside]
        self.reason = "" if surface is None else self._allow_for_air(surface, trusted, voters)
        overdue = not heard and signals.all_overdue(voters, patience)
        unsure = BAND * BAND * doubt >= self._tolerance**2 or held_back or overdue or self.reason
        self.status = DEGRADED if unsure or len(trusted) < self.wetness.dry.count(False) else OK
        self.idle = min(signals.age[i] for i in voters)

    def _surface(self, voters: list[int]) -> float | None:
        """The height from which the probes seem to be in the air, if any do. One that is set aside as cold may be."""
        celsius, state, places = self._ageing.carried, self._neighbours.state, self._places
        if max(celsius[i] for i in voters) - min(celsius[i] for i in voters) <= OVERTURN * self._tolerance:
            return None
        line = [i for i in self._upwards if i in voters and state[i] in (OK, COLD)]
        return exposed([(places[i].height, places[i].angle, celsius[i]) for i in line], self._tolerance)

    def _allow_for_air(self, surface: float, trusted: list[int], voters: list[int]) -> str:
        """Widen the band to hold the liquid below `surface`. Gives a reason if that matters, or air is all but sure."""
        below = [self._values[i] for i in trusted if self._places[i].height < surface]
        above = [self._values[i] for i in voters if self._places[i].height >= surface]
        if below:
            self.variance += ((shift := abs(self.celsius - fmean(below))) / BAND) ** 2
            if shift <= self._tolerance and max(below) - max(above) <= FAR_COLDER * self._tolerance:
                return ""
        return LEVEL_IN_DOUBT.format(surface, "check its" if self._spec.gauged else "give the tank a")

    def _estimate(self, used: list[int], predicted: float, predicted_variance: float) -> float:
        """Gives the part of the variance that comes of readings which may be wrong or out of date."""
        if used != self._modelled:
            places, self._modelled = tuple(self._places[i] for i in used), used
            self._model = kriging(places, self._depth, self._level, self._spec.volumes)
        model, signals, tracker = self._model, self.signals, self._tracker
        unexplained, unheard = self._neighbours.unexplained, self._ageing.missed
        celsius, white, excursion, age, missed = np.array(
            [(self._values[i], signals.noise[i], unexplained(i), signals.age[i], unheard[i]) for i in used]
        ).T
        scales, evidence = model.fit(celsius)
        chances = self._weigh(evidence)
        shares, scale = chances @ model.shares, float(chances @ scales)
        if len(used) > 1:  # one probe alone shows nothing of the field, which is taken to be as rough as it was
            self._scale += (scale - self._scale) / MEMORY
        squares = shares * shares
        mean, noise = float(shares @ celsius), float(squares @ white)
        if not age.all() or abs(mean - tracker.celsius) > BAND * noise**0.5:
            innovation, before, idle = mean - predicted, tracker.celsius, tracker.idle
            jump = innovation if innovation**2 > GATE * (noise + predicted_variance) else 0.0
            tracker.update(mean, noise, jump)
            self._rate = 0.0 if jump or not idle else (tracker.celsius - before) / idle
        unseen = float(chances @ (model.unseen * np.maximum(scales, self._scale * scales / scale)))
        offsets = OFFSET_SIGMA**2 * float(squares.sum())
        doubt = float(squares @ excursion**2) / BAND**2 + float(shares @ missed) ** 2
        if self._spec.stirred and np.ptp(celsius) > self._tolerance:  # it is then held to what a mixed tank promises
            low, high = middle_two(celsius.tolist())
            doubt += (
                max(low - mean, mean - high, model.influence(celsius, int(chances.argmax()))) / (STIRRED_MARGIN * BAND)
            ) ** 2
        since = float(shares @ age)  # for which the tank may have gone on, unseen
        self.celsius = (
            float(np.clip(tracker.celsius, celsius.min(), celsius.max())) if len(used) > 1 else tracker.celsius
        )
        self.variance = tracker.variance + unseen + offsets + doubt + since * (WANDER + since * self._rate**2)
        coldest, hottest = used[int(celsius.argmin())], used[int(celsius.argmax())]
        self.zones = Zones(
            min(self._values[coldest], self.celsius),  # one probe's figure is smoother than its reading
            max(self._values[hottest], self.celsius),
            self._places[coldest],
            self._places[hottest],
            model.field(celsius, int(chances.argmax())),
            model.volume,
            self._level,
        )
        return doubt

    def _weigh(self, evidence: Array) -> Array:
        if len(evidence) == 1:
            return np.ones(1)
        self._evidence += (evidence - evidence.max() - self._evidence) / MEMORY
        chances = np.exp(WORTH * (self._evidence - self._evidence.max()))
        return chances / chances.sum()
