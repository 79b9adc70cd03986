"""The campaign's plant: its true temperatures, its clock, and the faults that are on at each moment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

from tankfuse_gateway.store.clock import Clock
from tankfuse_hil.bench.site import bench_site

PERIOD, LAST_FAULT, RECOVERY = 5.0, 160, 110  # seconds
START = 1.8e9
LEVELS = {"headed": 42.0, "near": 30.0, "next": 55.0, "far": 67.0, "other": 79.0, "heard": 18.0}  # not to be confused
REGISTERS = {"near": (1, 0), "next": (1, 2), "far": (1, 400), "other": (2, 0)}  # unit and address of each analyser
SCHEMES = ("rtu:///simulated", "rtu+tcp://simulated:502", "tcp://simulated:502")
# Each kind of fault, with the values that it draws from. Codes beyond those defined are drawn too.
CODES = (*range(0x80, 0xA3), 0x80, 0x83, 0x87, 0x87, 0x90, 0x91, 0x97, 0x97, 0x99, 0xB0, 0xFF)
TOPICS = ("/status", "/now/tanks/", "/tanks/far", "/probes/b", "/alarms/", "/gateway", "homeassistant/", "/probe")
ONCE = (0,)
MODBUS: dict[str, Sequence[Any]] = {
    **dict.fromkeys(("late", "split", "repeated", "garbled", "line cut"), ONCE),
    "exception": (*range(1, 13), 2, 6, 11, 0x80, 0xFF),
}
LIMITS: dict[str, Sequence[Any]] = {
    "receive maximum": (1, 2, 5),
    "maximum qos": ONCE,
    "retain available": ONCE,
    "maximum packet size": (200, 300, 500, 1000),
    "server keep alive": (2, 3, 5),
}
BROKER: dict[str, Sequence[Any]] = {
    **dict.fromkeys(("broker lost", "broker frozen", "cut after connack"), ONCE),
    **dict.fromkeys(("connack", "puback", "suback", "disconnect"), CODES),
    "cut at a byte": (30, 300, 3000, 30000),  # the most that a connection carries
    "hangs up at": TOPICS,
    **LIMITS,
}
LASTING = MODBUS | BROKER | dict.fromkeys(("killed", "disk full", "head dead", "radio dead"), ONCE)
SUDDEN = dict.fromkeys(("page damaged", "file emptied", "clock step", "reload", "broker deaf", "line deaf"), ONCE)


@dataclass(frozen=True)
class Fault:
    kind: str
    start: int
    end: int
    value: Any = 0
    share: float = 1.0  # of the packets or requests that it strikes, where it strikes some


class World(Clock):
    """The campaign's plant and clock. Its faults are drawn from the seed, unless they are given."""

    def __init__(self, seed: int, faults: Sequence[Fault] | None = None) -> None:
        self.random = random = Random(seed)
        self.seconds = 0.0
        self.offsets = [START]  # of the wall clock; the last is in force
        self.scheme = SCHEMES[seed % len(SCHEMES)]
        self.strict = bool(seed % 2)  # whether the modules refuse registers that they lack
        self._phase = random.uniform(0, 2 * math.pi)
        self.faults = list(faults or (self._draw() for _ in range(random.randint(5, 12))))
        self.end = max(fault.end for fault in self.faults) + RECOVERY

    def now(self) -> float:
        return self.seconds

    def network(self) -> float:
        return self.seconds

    def wall(self) -> float:
        return self.offsets[-1] + self.seconds

    def on(self, *kinds: str) -> Fault | None:
        return next((f for f in self.faults if f.kind in kinds and f.start <= self.seconds < f.end), None)

    def strikes(self, kind: str) -> Fault | None:
        fault = self.on(kind)
        return fault if fault and self.random.random() < fault.share else None

    def had(self, *kinds: str) -> bool:
        return any(fault.kind in kinds for fault in self.faults)

    def truth(self, tank: str, seconds: float) -> float:
        return LEVELS[tank] + 2.0 * math.sin(seconds / 200 + self._phase)

    def _draw(self) -> Fault:
        random = self.random
        kind, values = random.choice([*LASTING.items(), *SUDDEN.items()])
        start = random.randint(10, LAST_FAULT - 10)
        end = min(start + (random.randint(2, 70) if kind in LASTING else 1), LAST_FAULT)
        return Fault(kind, start, end, random.choice(values), random.choice((0.05, 0.3, 1.0)))


def site_content(world: World, folder: Path, name: str, broker: str, high: float) -> dict[str, Any]:
    content = bench_site(folder, {"headed": ["a", "b", "c"]}, broker, PERIOD)
    content["site"]["name"] = name
    content["store"] = {"flush": 60}  # the campaign flushes by its own clock
    content["sparkplug"] = {"group": name}
    content["tanks"]["headed"]["alarm"] = {"high": high}
    content["tanks"]["heard"] = {"probes": {"p": {"topic": f"{name}/probe", "every": PERIOD}}}
    for tank, (unit, address) in REGISTERS.items():
        analyser = {
            "modbus": world.scheme + "?timeout=0.2",
            "unit": unit,
            "module": {"register": address, "scale": 0.001},
            "temperature": {"channel": 1, "range": [0, 100]},
        }
        content["tanks"][tank] = {"analysers": {"p53": analyser}}
    return content
