"""Seeded simulated tanks that are not one temperature, with known fields and known faults."""

from dataclasses import dataclass
from random import Random

import numpy as np

from tankfuse_hil.physics import SimulatedProbe
from tankfuse_hil.scenario import Array, Fault, spoil
from tankfuse_host.site.model import Place

DEPTH = 10.0
CELLS = np.meshgrid((np.arange(100) + 0.5) / 100 * DEPTH, np.arange(24) * 15.0, indexing="ij")  # heights and angles


@dataclass(frozen=True)
class UnevenScenario:
    """A recipe for an uneven tank.
    `features` are any of layers, stop, thermocline, waves, plumes and gale. `fault` breaks one inner probe.
    """

    features: tuple[str, ...]
    fault: str = ""
    probes: int = 9
    spiral: bool = True  # or one vertical string
    period: float = 10.0
    rows: int = 1400


DEEP = ("thermocline", "waves")
UNEVEN = {
    "stirred, one jumps": UnevenScenario((), "jump"),
    "layers, one drifts": UnevenScenario(("layers",), "drift"),
    "stirrer stops": UnevenScenario(("stop",)),
    "stirrer stops, one sticks": UnevenScenario(("stop",), "stuck"),
    "gale": UnevenScenario(("gale",)),
    "gale, one jumps": UnevenScenario(("gale",), "jump"),
    "gale on layers, one dies": UnevenScenario(("gale", "layers"), "dead"),
    "plumes": UnevenScenario(("layers", "plumes")),
    "spiral through a thermocline": UnevenScenario(DEEP),
    "string of three": UnevenScenario(("stop",), probes=3, spiral=False),
    "string of five, plumes": UnevenScenario((*DEEP, "plumes"), probes=5, spiral=False, period=60),
    "deep string": UnevenScenario(DEEP, probes=12, spiral=False, period=600),
    "deep string, one sticks": UnevenScenario(DEEP, "stuck", probes=12, spiral=False, period=600),
    "sixty-four": UnevenScenario(("gale", "layers"), "jump", probes=64, rows=600),
}


@dataclass(frozen=True)
class UnevenRun:
    seconds: Array
    places: list[Place]
    readings: Array
    truth: Array  # a row per time: the liquid's mean, coldest and hottest
    faults: list[Fault]


class Liquid:
    """A field in °C, at any `progress` from 0 to 1 through a run."""

    def __init__(self, features: tuple[str, ...], rng: np.random.Generator) -> None:
        self._features, self._phases = features, rng.uniform(0, 2 * np.pi, 8)
        self._edge, self._wind = rng.uniform(0.1, 0.5), rng.uniform(0, 360)  # metres; degrees
        self._plumes = rng.uniform([0.1, 1, 0, -2], [0.9, 9, 360, 2], (6, 4))  # when, height, angle and °C

    def at(self, progress: float, height: Array, angle: Array) -> Array:
        def swing(turns: float, phase: int) -> float:
            return float(np.sin(2 * np.pi * turns * progress + self._phases[phase]))

        up, spell = height / DEPTH - 0.5, float(np.interp(progress, [0.2, 0.3, 0.8, 0.83], [0, 1, 1, 0]))
        celsius = 42 + 0.4 * swing(4, 0) + 0.4 * up
        if "layers" in self._features:
            celsius = celsius + (2 + 0.3 * swing(3, 1)) * np.tanh(3 * up)
        if "stop" in self._features:
            celsius = celsius + float(np.interp(progress, [0.2, 0.5, 0.8, 0.82], [0, 5, 8, 0])) * np.tanh(3 * up)
        if "thermocline" in self._features:  # it sinks through most of the string
            middle = DEPTH * (0.85 - 0.6 * progress)
            if "waves" in self._features:
                middle += 0.5 * swing(70, 2) + 0.25 * swing(190, 3)
            celsius = celsius + 4 * np.tanh((height - middle) / self._edge)
        if "gale" in self._features:
            facing = np.exp(2 * (np.cos(np.radians(angle - self._wind - 50 * swing(2, 4))) - 1))
            celsius = celsius - spell * (2.2 + 0.5 * swing(9, 5)) * facing * (1 + 0.6 * up)
        for when, where, towards, size in self._plumes if "plumes" in self._features else ():
            rise = (progress - when) / 0.015  # each is a blob that rises as it passes
            turn = np.cos(np.radians(angle - towards)) - 1
            celsius = celsius + size * np.exp(-(rise**2) - ((height - where - rise) / 0.8) ** 2 + 3 * turn)
        return celsius


def spiral(count: int) -> list[Place]:
    return [Place(round(DEPTH * (n + 0.5) / count, 2), round(137.5 * n % 360)) for n in range(count)]


def simulate_uneven(scenario: UnevenScenario, seed: int) -> UnevenRun:
    rng, count, rows = np.random.default_rng(seed), scenario.probes, scenario.rows
    heights = np.sort(DEPTH * (np.arange(count) + rng.uniform(0.1, 0.9, count)) / count).round(2)
    angles = np.array([place.angle if scenario.spiral else 0.0 for place in spiral(count)], float)
    places = [Place(h, a if scenario.spiral else None) for h, a in zip(heights.tolist(), angles.tolist(), strict=True)]
    probes = [
        SimulatedProbe(Random(int(rng.integers(1 << 62))), rng.uniform(0.02, 0.08), rng.normal(0, 0.03), eddy=0.03)
        for _ in places
    ]
    liquid, seconds = Liquid(scenario.features, rng), np.arange(rows) * np.float64(scenario.period)
    readings, truth = np.zeros((rows, count)), np.zeros((rows, 3))
    for row in range(rows):
        field, felt = liquid.at(row / rows, *CELLS), liquid.at(row / rows, heights, angles).tolist()
        truth[row] = field.mean(), field.min(), field.max()
        readings[row] = [probe.read(celsius, scenario.period) for probe, celsius in zip(probes, felt, strict=True)]
    faults = []
    if scenario.fault:
        probe, first = int(rng.integers(1, count - 1)), int(rng.integers(rows // 4, rows // 2))
        spoil(rng, scenario.fault, readings[first:, probe], seconds[first:] - seconds[first], scenario.period)
        faults.append(Fault(probe, scenario.fault, first, rows - 1))
    return UnevenRun(seconds, places, readings, truth, faults)
