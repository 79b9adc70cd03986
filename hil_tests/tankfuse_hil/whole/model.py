"""The simulated plant, and what people have told its gateway. It shares no code with the gateway."""

import random
from dataclasses import dataclass, field
from math import inf

PERIOD = 5.0
DEPTH = 10.0
LOW, HIGH = 38.0, 45.0
BATH, AIR = 60.0, 15.0
FILM = 1.0  # metres that the level falls below a probe before that reads the air
SETTLING_ROUNDS = 12  # after any change, by which figures and alarms must have followed it
ON_BOARDS = ("head", "node", "wifi")
ON_BROKER = ("topic", "json", "dated", "tenths")


@dataclass(eq=False)
class Sensor:
    """`number` is its wiring, which outlasts a change of name."""

    name: str
    kind: str  # one of ON_BOARDS or ON_BROKER, `register` or `analyser`
    number: int = 0
    step: float = 0.001  # °C of resolution
    height: float | None = None
    offset: float = 0.0  # °C that the site file adds to it, since it reads so much too low
    error: float = 0.0  # °C by which it reads too high, and which a calibration takes off
    fault: str | None = None  # dead, open, off, stuck or copy
    copied: "Sensor | None" = None
    in_bath: bool = False
    maintained_until: float = -inf
    value: float = 0.0  # its last, as sent

    @property
    def lies(self) -> bool:
        return self.fault in ("off", "stuck", "copy")


@dataclass(eq=False)
class Vessel:
    name: str
    probes: list[Sensor]
    analysers: list[Sensor]
    delay: float
    weight: float
    layering: float = 0.0  # °C from floor to top
    stirred: bool = False
    gauge: str | None = None  # topic, register or loop
    has_signals: bool = False  # for running, and for its setpoint
    celsius: float = 42.0
    level: float = DEPTH
    gauge_is_dead: bool = False
    blind: bool = False  # its level has moved while nothing measured that
    running: bool = True
    setpoint: float = 42.0
    ph: float = 1.6
    maintained_until: float = -inf
    unknowable: bool = False  # so many probes have lied that no gateway could know its temperature
    calm_rounds: int = 0
    recent: list[float] = field(default_factory=list)  # its temperatures, lately

    @property
    def placed(self) -> bool:
        return self.probes[0].height is not None

    @property
    def sensors(self) -> list[Sensor]:
        return self.probes + self.analysers

    @property
    def settled(self) -> bool:
        return self.calm_rounds >= SETTLING_ROUNDS + self.delay / PERIOD

    def probes_on(self, kind: str) -> list[Sensor]:
        return [probe for probe in self.probes if probe.kind == kind]

    def working(self, now: float) -> list[Sensor]:
        """The probes that are in the liquid, and tell the truth."""
        return [
            probe for probe in self.probes if not probe.fault and probe.maintained_until <= now and self._is_wet(probe)
        ]

    def advance(self, now: float, chance: random.Random) -> None:
        """One round: every sensor takes a new `value`."""
        self.calm_rounds += 1
        self.recent.append(self.celsius)
        liars = [sensor for sensor in self.sensors if sensor.lies]
        self.unknowable |= bool(liars) and (self.placed or len(liars) + 1 >= len(self.working(now)))
        self.unknowable |= self.blind and not self.working(now)
        if any(
            now - PERIOD < end <= now for end in (self.maintained_until, *(s.maintained_until for s in self.sensors))
        ):
            self.calm_rounds = 0
        for sensor in self.sensors:
            if sensor.fault != "stuck":
                read = self._at(sensor) + sensor.error - sensor.offset + chance.gauss(0, 0.07)
                sensor.value = round(round((read + 4 * (sensor.fault == "off")) / sensor.step) * sensor.step, 4)
        for sensor in self.sensors:
            if sensor.fault == "copy" and sensor.copied:
                sensor.value = sensor.copied.value

    def _is_wet(self, sensor: Sensor) -> bool:
        return sensor.height is None or sensor.height < self.level - 0.3

    def _at(self, sensor: Sensor) -> float:
        if sensor.in_bath:
            return BATH
        if sensor.height is not None and sensor.height > self.level + FILM:
            return AIR
        return self.celsius + (0.0 if sensor.height is None else self.layering * (sensor.height / DEPTH - 0.5))


@dataclass
class Plant:
    vessels: list[Vessel]
    now: float = 1000.0  # the monotonic clock
    wall_ahead: float = 0.0  # seconds by which the gateway's wall clock is wrong
    shelved: dict[str, float] = field(default_factory=dict)  # by alarm: until when
    acknowledged: dict[str, str] = field(default_factory=dict)  # by alarm: since when it had stood
    damaged: set[str] = field(default_factory=set)  # state files that the gateway could not have read
    degrees: str = "C"  # that people read

    def __post_init__(self) -> None:
        for number, sensor in enumerate(sensor for vessel in self.vessels for sensor in vessel.sensors):
            sensor.number = number

    def disturb(self) -> None:
        for vessel in self.vessels:
            vessel.calm_rounds = 0
