"""The demo's tank of probes that a plant already has: two on MQTT, at their own rates, and one on Modbus."""

import json
import math
from random import Random
from typing import Any

from paho.mqtt.client import Client

from tankfuse_hil.bench.input_module import InputModules
from tankfuse_hil.physics import SimulatedProbe

TANK, TOPIC, REGISTER = "shed", "tankfuse-demo/shed/", 10


def existing_tank(modbus: str) -> dict[str, Any]:
    probes = {
        "north": {"topic": TOPIC + "north"},
        "south": {"topic": TOPIC + "SENSOR", "field": "DS18B20.Temperature", "degrees": "F"},
        "deep": {"modbus": modbus, "register": {"address": REGISTER, "scale": 0.1}},
    }
    return {"probes": probes}


class ExistingProbes:
    def __init__(self, client: Client, modules: InputModules) -> None:
        self._client, self._modules, self._sample = client, modules, 0
        self._probes = [
            SimulatedProbe(Random(n), 0.04, 0.05 * n - 0.05, step=step) for n, step in enumerate((0.01, 0.0625, 0.1))
        ]

    def step(self, period: float) -> None:
        north, south, deep = (probe.read(41.8 + 0.3 * math.sin(self._sample / 120), period) for probe in self._probes)
        self._modules.registers[1][REGISTER] = round(10 * deep)
        if self._sample % 2 == 0:
            self._client.publish(TOPIC + "north", f"{north:.2f}")
        if self._sample % 6 == 0:
            self._client.publish(TOPIC + "SENSOR", json.dumps({"DS18B20": {"Temperature": round(1.8 * south + 32, 1)}}))
        self._sample += 1
