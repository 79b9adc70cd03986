"""A simulated probe with the errors of real ones, for the scenarios and for the bench."""

import math
from dataclasses import dataclass
from random import Random


@dataclass
class SimulatedProbe:
    """A probe's errors, in °C and seconds. The defaults make a perfect probe."""

    random: Random
    noise: float = 0.0  # sigma of its white noise
    offset: float = 0.0
    gain: float = 0.0  # error for each degree away from `pivot`
    pivot: float = 42.0
    lag: float = 0.0  # first order
    eddy: float = 0.0  # sigma of its slow error...
    eddy_seconds: float = 90.0  # ...and how long that lasts
    step: float = 0.0  # its resolution
    deadband: float = 0.0  # it repeats a value until it has moved this far

    def __post_init__(self) -> None:
        self._tank: float | None = None
        self._sensed = 0.0
        self._eddy = self.random.gauss(0, self.eddy)
        self._shown = math.inf

    def sense(self, tank: float, seconds: float) -> float:
        """The tip's temperature, if the tank has moved evenly to `tank` in `seconds`."""
        if self._tank is None or not self.lag:
            self._sensed = tank
        elif seconds:
            behind = self.lag * (tank - self._tank) / seconds
            self._sensed = tank - behind + (self._sensed - self._tank + behind) * math.exp(-seconds / self.lag)
        self._tank = tank
        return self._sensed

    def measure(self, sensed: float, seconds: float) -> float:
        """The tip's temperature with the probe's own errors."""
        kept = math.exp(-seconds / self.eddy_seconds)
        self._eddy = kept * self._eddy + self.random.gauss(0, self.eddy * math.sqrt(1 - kept * kept))
        return sensed + self.offset + self.gain * (sensed - self.pivot) + self._eddy + self.random.gauss(0, self.noise)

    def show(self, celsius: float) -> float:
        """The value that the probe's transmitter reports for a measured temperature."""
        if self.step:
            celsius = round(celsius / self.step) * self.step
        if not abs(celsius - self._shown) < self.deadband:
            self._shown = celsius
        return self._shown

    def read(self, tank: float, seconds: float) -> float:
        return self.show(self.measure(self.sense(tank, seconds), seconds))
