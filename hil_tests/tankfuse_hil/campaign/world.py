"""The campaign's plant: its true temperatures, its clock, and the faults that are on at each moment."""

import math
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

from tankfuse_gateway.store.clock import Clock
from tankfuse_hil.bench.site import bench_site

PERIOD, SECONDS, CALM_END = 5.0, 240, 40
START = 1.8e9
LEVELS = {"headed": 42.0, "near": 30.0, "next": 55.0, "far": 67.0, "other": 79.0}  # too far apart to confuse
REGISTERS = {"near": (1, 0), "next": (1, 1), "far": (1, 400), "other": (2, 0)}  # unit and address of each analyser
MODBUS = ("late", "split", "repeated", "garbled")
BROKER = ("broker lost", "broker frozen", "broker refuses")
LASTING = (*MODBUS, *BROKER, "killed", "disk full", "head dead", "radio dead")
SUDDEN = ("page damaged", "file emptied", "clock step", "reload")


@dataclass(frozen=True)
class Fault:
    kind: str
    start: int
    end: int


class World(Clock):
    def __init__(self, seed: int) -> None:
        self.random = random = Random(seed)
        self.seconds = 0.0
        self.offsets = [START]  # of the wall clock; the last is in force
        self._phase = random.uniform(0, 2 * math.pi)
        self.faults = []
        for kind in random.choices(LASTING + SUDDEN, k=random.randint(5, 12)):
            start = random.randint(10, SECONDS - CALM_END - 10)
            length = random.randint(2, 70) if kind in LASTING else 1
            self.faults.append(Fault(kind, start, min(start + length, SECONDS - CALM_END)))

    def now(self) -> float:
        return self.seconds

    def wall(self) -> float:
        return self.offsets[-1] + self.seconds

    def on(self, *kinds: str) -> bool:
        return any(fault.kind in kinds and fault.start <= self.seconds < fault.end for fault in self.faults)

    def truth(self, tank: str, seconds: float) -> float:
        return LEVELS[tank] + 2.0 * math.sin(seconds / 200 + self._phase)


def site_content(folder: Path, broker: str, high: float) -> dict[str, Any]:
    content = bench_site(folder, {"headed": ["a", "b", "c"]}, broker, PERIOD)
    content["store"] = {"flush": 60}  # the campaign flushes by its own clock
    content["tanks"]["headed"]["alarm"] = {"high": high}
    for tank, (unit, address) in REGISTERS.items():
        analyser = {
            "modbus": "rtu:///simulated?timeout=0.2",
            "unit": unit,
            "module": {"register": address, "scale": 0.001},
            "temperature": {"channel": 1, "range": [0, 100]},
        }
        content["tanks"][tank] = {"analysers": {"p53": analyser}}
    return content
