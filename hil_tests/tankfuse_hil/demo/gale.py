"""The demo's tank of nine probes on a spiral and three Wi-Fi boards, in which a gale gets up."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from random import Random
from typing import Any

import numpy as np

from tankfuse_hil.bench.board import Converter
from tankfuse_hil.bench.site import share_boards
from tankfuse_hil.physics import SimulatedProbe
from tankfuse_hil.uneven import DEPTH, Liquid, spiral

TANK = "outdoor"
PLACES = {f"p{number}": place for number, place in enumerate(spiral(9), 1)}
CYCLE = 360  # samples; the gale comes round again every half hour of the bench's clock


def outdoor_tank(links: Iterator[dict[str, str]]) -> dict[str, Any]:
    probes = {name: {"rtd": "pt1000", "place": asdict(place)} for name, place in PLACES.items()}
    tank = {
        "depth": DEPTH,
        "setpoint": 42.0,
        "alarm": {"low": 40.5, "high": 43.5},
        "head": next(links),
        "probes": probes,
    }
    share_boards(tank, {"head": None, "middle": next(links), "upper": next(links)}, [3, 3, 3])
    return tank


class Gale:
    def __init__(self, converters: Mapping[str, Converter]) -> None:
        self._converters, self._liquid, self._sample = converters, Liquid(("gale",), np.random.default_rng(1)), 0
        self._probes = [SimulatedProbe(Random(number), 0.04) for number in range(len(PLACES))]

    def step(self, period: float) -> None:
        heights, angles = np.array([(place.height, place.angle) for place in PLACES.values()]).T
        felt = self._liquid.at(self._sample % CYCLE / CYCLE, heights, angles).tolist()
        for name, probe, celsius in zip(PLACES, self._probes, felt, strict=True):
            self._converters[f"{TANK}/{name}"].set_celsius(probe.read(celsius, period))
        self._sample += 1
