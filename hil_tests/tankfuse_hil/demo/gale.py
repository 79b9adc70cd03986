"""The demo's tank of nine probes on a spiral, in which a gale gets up."""

from dataclasses import asdict
from random import Random
from typing import Any

import numpy as np
from paho.mqtt.client import Client

from tankfuse_hil.physics import SimulatedProbe
from tankfuse_hil.uneven import DEPTH, Liquid, spiral

TANK, TOPIC = "outdoor", "tankfuse-demo/outdoor/"
PLACES = {f"p{number}": place for number, place in enumerate(spiral(9), 1)}
CYCLE = 360  # samples; the gale comes round again every half hour of the bench's clock


def outdoor_tank() -> dict[str, Any]:
    probes = {name: {"topic": TOPIC + name, "place": asdict(place)} for name, place in PLACES.items()}
    return {"depth": DEPTH, "setpoint": 42.0, "alarm": {"low": 40.5, "high": 43.5}, "probes": probes}


class Gale:
    def __init__(self, client: Client) -> None:
        self._client, self._liquid, self._sample = client, Liquid(("gale",), np.random.default_rng(1)), 0
        self._probes = [SimulatedProbe(Random(number), 0.04) for number in range(len(PLACES))]

    def step(self, period: float) -> None:
        heights, angles = np.array([(place.height, place.angle) for place in PLACES.values()]).T
        felt = self._liquid.at(self._sample % CYCLE / CYCLE, heights, angles).tolist()
        for name, probe, celsius in zip(PLACES, self._probes, felt, strict=True):
            self._client.publish(TOPIC + name, f"{probe.read(celsius, period):.2f}")
        self._sample += 1
