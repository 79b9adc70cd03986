"""One seeded run of a tank of existing probes, with their timing and payloads, through restarts and reloads.

It checks that a healthy plant pages nobody, and that a tank which stays past its limit always raises an urgent alarm.
It begins at the payload and the register: the links before them are what `run.py` tries.
"""

import json
import tempfile
from pathlib import Path
from random import Random
from typing import Any

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.sources.modbus.registers import decode_register
from tankfuse_gateway.sources.payloads import PayloadReader
from tankfuse_gateway.sources.screen import Screen
from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.store.outbox import Store
from tankfuse_gateway.tanks.maintenance import Maintenance
from tankfuse_gateway.tanks.plant import Plant
from tankfuse_hil.bench.site import write_site
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import ExternalChannel

PERIOD, HEALTHY_SECONDS, HOT_SECONDS = 5, 7200, 2700
LONGEST_WAIT = 600  # seconds, of any habit here
START = 1_800_000_000.0
SOURCES: dict[str, dict[str, Any]] = {
    "bare": {},
    "fahrenheit": {"degrees": "F"},
    "tasmota": {"field": "*.Temperature", "match": {"Id": "A1"}, "time_field": "Time"},
    "zigbee": {"field": "temperature"},
    "register": {"modbus": "tcp://127.0.0.1:1", "register": {"address": 0, "scale": 0.1, "type": "signmag16"}},
}
FAULTS = ("none", "silent", "stuck", "open", "replayed")


class Sensor:
    """An existing probe: its `style` of payload, and its timing: steady, in bursts, thrice over, or on change."""

    def __init__(self, random: Random) -> None:
        self.style, self.fault = random.choice(list(SOURCES)), "none"
        self._habit = random.choice(("steady", "bursts", "thrice", "on change"))
        self._every = PERIOD if self.style == "register" else random.choice((10, 60, 300, LONGEST_WAIT))
        self._random, self._phase = random, PERIOD * random.randrange(self._every // PERIOD)
        self._said, self._said_at = 42.0, 0.0

    def speak(self, now: int, truth: float, channel: ExternalChannel, reader: PayloadReader) -> list[Reading]:
        celsius, into = round(truth + self._random.gauss(0, 0.03), 2), (now + self._phase) % self._every
        changed = self._habit == "on change" and abs(celsius - self._said) > 0.2
        if self.fault == "silent" or not (changed or into < (25 if self._habit == "bursts" else 1)):
            return []
        if self.fault in ("none", "open"):
            self._said, self._said_at = celsius if self.fault == "none" else 850.0, START + now
        elif self.fault == "stuck":
            self._said_at = START + now
        if self.style == "register":
            return [decode_register(Screen(channel), {0: round(10 * self._said)})]
        return [reader.read(self._payload().encode(), START + now) for _ in range(3 if self._habit == "thrice" else 1)]

    def _payload(self) -> str:
        fahrenheit = round(1.8 * self._said + 32, 2)
        if self.style == "tasmota":  # its neighbour on the wire comes and goes, so its number changes
            sensors = [{"Id": "B2", "Temperature": 70.0}] * self._random.randrange(2) + [
                {"Id": "A1", "Temperature": fahrenheit}
            ]
            numbered = {f"DS18B20-{number}": sensor for number, sensor in enumerate(sensors, 1)}
            return json.dumps({"Time": iso(self._said_at), **numbered, "TempUnit": "F"})
        if self.style == "zigbee":
            return json.dumps({"temperature": self._said, "last_seen": round(1000 * self._said_at)})
        return f"{fahrenheit} ℉" if self.style == "fahrenheit" else str(self._said)


class ExistingRun(Clock):
    def __init__(self, seed: int, folder: Path) -> None:
        self._random, self._folder, self._now = Random(seed), folder, 0
        self._sensors = [Sensor(self._random) for _ in range(3)]
        probes = {}
        for number, sensor in enumerate(self._sensors):
            probes[f"p{number}"] = SOURCES[sensor.style] | (
                {"unit": number} if sensor.style == "register" else {"topic": f"p{number}"}
            )
        self._tank: dict[str, Any] = {"alarm": {"low": 38.0, "high": 44.0}, "probes": probes}
        self._start()

    def now(self) -> float:
        return self._now

    def wall(self) -> float:
        return START + self._now

    def breaches(self) -> list[str]:
        found = []
        while self._now < HEALTHY_SECONDS + HOT_SECONDS:
            if self._now == HEALTHY_SECONDS:
                self._random.choice(self._sensors).fault = self._random.choice(FAULTS)
            self._step(42.0 + min(max(self._now - HEALTHY_SECONDS, 0) / 100, 6.0))
            if self._now <= HEALTHY_SECONDS and self._alarms.active:
                found.append(f"at {self._now} s a healthy plant has the alarms {', '.join(self._alarms.active)}")
            elif self._now > HEALTHY_SECONDS + 3 * LONGEST_WAIT and "t/high" not in self._alarms:
                found.append(f"at {self._now} s a tank 4 °C past its limit has no high alarm")
        self._journal.store.close()
        return found[:1]

    def _step(self, truth: float) -> None:
        chance = self._random.random() * 1800 / PERIOD  # each about twice an hour
        if chance < 1:
            if chance < 0.5:  # an orderly stop, and otherwise a kill
                self._plant.save()
            self._journal.store.flush()
            self._journal.store.close()
            self._start()
        elif chance < 2:
            self._tank[self._random.choice(("tolerance", "weight"))] = self._random.uniform(0.5, 0.7)
            self._plant.configure(self._site())
        state = self._plant.tanks["t"]
        for sensor, channel, reader in zip(self._sensors, state.tank.external, self._readers, strict=True):
            for sample in sensor.speak(self._now, truth, channel, reader):
                self._plant.hear(self._now, [sample])
        self._now += PERIOD
        self._plant.tick(self._now)

    def _site(self) -> Any:
        return write_site(
            self._folder, {"site": {"name": "s"}, "mqtt": {"url": "mqtt://127.0.0.1"}, "tanks": {"t": self._tank}}
        )

    def _start(self) -> None:
        site = self._site()
        self._journal = Journal(Store(self._folder, site.retention, self), self)
        self._alarms = Alarms(self._journal, self._folder)
        self._plant = Plant(site, self._journal, self._alarms, Maintenance(self._folder, self))
        self._readers = [PayloadReader(channel) for channel in site.tanks["t"].external]


def play_existing(seed: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        return [f"seed {seed}: {breach}" for breach in ExistingRun(seed, Path(folder)).breaches()]
