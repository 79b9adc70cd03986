"""The mean of a tank whose probes have places, its band, and its coldest and hottest parts."""

from typing import Any

import numpy as np

from tankfuse_core.probe.filter import WANDER
from tankfuse_core.probe.reading import Reading
from tankfuse_core.status import DEGRADED, FAULT, OK, OUTLIER, STALE, STUCK
from tankfuse_core.tank.fuse import GATE
from tankfuse_core.tank.signals import Signals
from tankfuse_core.tank.tracker import Tracker
from tankfuse_core.tank.weights import BAND
from tankfuse_gateway.fusion.field.ageing import Ageing
from tankfuse_gateway.fusion.field.kriging import SIDES, Array, kriging
from tankfuse_gateway.fusion.field.neighbours import Neighbours
from tankfuse_gateway.fusion.rounds import Zones
from tankfuse_host.site.model import Place

MEMORY = 30.0  # rounds behind the evidence and the scale
WORTH = 3.0  # independent looks at the field that those rounds amount to, since it changes slowly
OFFSET_SIGMA = 0.05  # °C: a probe's own error, which cannot be told from the field


class FieldFilter:
    """It is used as `TankFilter` is, and also gives `zones`."""

    def __init__(self, places: tuple[Place, ...], depth: float, tolerance: float) -> None:
        self.status = STALE
        self.celsius = self.variance = self.idle = 0.0
        self.zones: Zones | None = None
        self.signals = Signals(len(places))
        self._places, self._depth, self._tolerance = places, depth, tolerance
        self._ageing = Ageing(len(places))
        self._neighbours = Neighbours(places, depth, tolerance)
        self._tracker = Tracker()
        self._values = [0.0] * len(places)  # each probe's last reading, but for one that may be a spike
        self._model, self._modelled = kriging(places, depth), list(range(len(places)))
        self._evidence, self._scale = np.zeros(len(SIDES)), 0.0
        self._cycle_seconds = self._rate = 0.0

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
            self.status, self.zones = STALE, None
            return
        self._ageing.follow(heard, voters, signals.celsius, signals.age)
        neighbours.follow(heard, voters, self._ageing.carried)
        self._cycle_seconds += seconds
        since = self._cycle_seconds - 0.5 * seconds
        if heard == voters or signals.most_spoke(voters, since):
            neighbours.test(voters, signals)
            self._cycle_seconds = 0.0
        trusted = [i for i in voters if neighbours.state[i] == OK]
        held_back = False
        for i in voters:  # a leap waits for one more reading, or for the probe's next round
            if neighbours.leapt[i] == 1 and i in heard:
                held_back = True
            else:
                self._values[i] = signals.celsius[i]
        doubt = self._estimate(trusted or voters, predicted, variance)
        overdue = not heard and signals.all_overdue(voters, patience)
        unsure = BAND * BAND * doubt >= self._tolerance**2 or held_back or overdue
        self.status = DEGRADED if unsure or len(trusted) < len(readings) else OK
        self.idle = min(signals.age[i] for i in voters)

    def _estimate(self, used: list[int], predicted: float, predicted_variance: float) -> float:
        """Gives the part of the variance that comes of readings which may be wrong or out of date."""
        if used != self._modelled:
            self._model, self._modelled = kriging(tuple(self._places[i] for i in used), self._depth), used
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
        since = float(shares @ age)  # for which the tank may have gone on, unseen
        self.celsius = (
            float(np.clip(tracker.celsius, celsius.min(), celsius.max())) if len(used) > 1 else tracker.celsius
        )
        self.variance = tracker.variance + unseen + offsets + doubt + since * (WANDER + since * self._rate**2)
        coldest, hottest = used[int(celsius.argmin())], used[int(celsius.argmax())]
        self.zones = Zones(
            self._values[coldest],
            self._values[hottest],
            self._places[coldest],
            self._places[hottest],
            model.field(celsius, int(chances.argmax())),
        )
        return doubt

    def _weigh(self, evidence: Array) -> Array:
        if len(evidence) == 1:
            return np.ones(1)
        self._evidence += (evidence - evidence.max() - self._evidence) / MEMORY
        chances = np.exp(WORTH * (self._evidence - self._evidence.max()))
        return chances / chances.sum()
