"""The demo's tank with a level gauge, which is drawn down, stands empty and is refilled."""

from random import Random
from typing import Any

import numpy as np
from paho.mqtt.client import Client

from tankfuse_hil.physics import SimulatedProbe

TANK, TOPIC, DEPTH = "batch", "tankfuse-demo/batch/", 6.0
HEIGHTS = {"p1": 0.6, "p2": 1.8, "p3": 3.0, "p4": 4.2, "p5": 5.4}
CYCLE = 480  # samples; it comes round again every 40 minutes of the bench's clock
LEVELS = {0: 5.9, 40: 5.9, 140: 2.3, 220: 2.3, 270: 0.1, 310: 0.1, 420: 5.9}  # metres, at these samples
STOPPED = range(250, 340)  # samples
LIQUID, AIR = 42.0, 29.0  # °C


def batch_tank() -> dict[str, Any]:
    return {
        "depth": DEPTH,
        "stirred": True,
        "level": {"topic": TOPIC + "level"},
        "running": {"topic": TOPIC + "running"},
        "setpoint": LIQUID,
        "alarm": {"low": 38.0, "warn_low": 40.0, "warn_high": 44.0, "high": 45.0},
        "probes": {name: {"topic": TOPIC + name, "place": {"height": height}} for name, height in HEIGHTS.items()},
    }


class Batch:
    def __init__(self, client: Client) -> None:
        self._client, self._sample = client, 0
        self._probes = [SimulatedProbe(Random(number), 0.04, lag=15.0) for number in range(len(HEIGHTS))]

    def step(self, period: float) -> None:
        phase = self._sample % CYCLE
        level = float(np.interp(phase, list(LEVELS), list(LEVELS.values())))
        self._client.publish(TOPIC + "level", f"{level:.2f}")
        self._client.publish(TOPIC + "running", "off" if phase in STOPPED else "on")
        for (name, height), probe in zip(HEIGHTS.items(), self._probes, strict=True):
            self._client.publish(TOPIC + name, f"{probe.read(LIQUID if height < level else AIR, period):.2f}")
        self._sample += 1
