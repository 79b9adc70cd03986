"""Seeded simulated tanks with known truth and known faults."""

from dataclasses import dataclass, replace
from random import Random

import numpy as np
from numpy.typing import NDArray

from tankfuse_core.probe.rtd import CODE_CELSIUS
from tankfuse_hil.physics import SimulatedProbe

Array = NDArray[np.float64]
LASTING_FAULTS = ("dead", "stuck", "drift", "jump", "wind", "uncovered")
Range = tuple[float, float]  # each probe draws its own value from it
NONE = (0.0, 0.0)


@dataclass(frozen=True)
class Scenario:
    """A recipe for a simulated tank.
    `faults` lists lasting faults, one probe each, and any of spikes, noise, loss and layers, and of the tank's own
    moves: steps, valve, batch and runaway.
    """

    faults: tuple[str, ...] = ()
    probes: int = 3
    period: float = 5.0
    rows: int = 2400
    noise: Range = (0.05, 0.25)  # °C
    lag: Range = NONE  # seconds
    gain: float = 0.0  # sigma
    eddy: Range = NONE  # °C
    step: Range = (CODE_CELSIUS, CODE_CELSIUS)  # one for the whole tank
    deadband: Range = NONE
    uneven: bool = False  # spacing varies threefold, with two long gaps


QUIET = (0.002, 0.012)  # °C; under half a code
EVERYDAY = {
    name: Scenario((name,)) for name in ("steps", "spikes", "noise", "loss", "dead", "stuck", "drift", "jump", "wind")
} | {
    "calm": Scenario(),
    "layers": Scenario(("layers", "dead")),
    "storm": Scenario(("steps", "spikes", "noise", "loss", "wind")),
    "one probe": Scenario(("steps", "spikes"), probes=1),
    "two, one jumps": Scenario(("jump",), probes=2),
    "two, one drifts": Scenario(("drift",), probes=2),
    "two, one sticks": Scenario(("stuck",), probes=2),
    "two, one in the wind": Scenario(("wind",), probes=2),
    "two of three fail": Scenario(("stuck", "wind")),
    "seven": Scenario(("drift", "wind", "stuck", "layers", "loss"), probes=7),
    "sixteen": Scenario(("drift", "wind", "stuck", "jump", "dead", "spikes"), probes=16),
    "half a second": Scenario(("jump", "steps"), period=0.5),
    "a minute": Scenario(("drift",), period=60),
    "fifteen minutes": Scenario(("jump", "spikes"), period=900),
    "uneven, with gaps": Scenario(("wind",), uneven=True),
    "quiet": Scenario(("drift",), noise=QUIET),
}
WORN = Scenario(("valve", "layers"), noise=(0.03, 0.08), lag=(5, 120), gain=0.004, eddy=(0.02, 0.08))
FIELD = {
    "eddies": Scenario(("layers",), noise=(0.02, 0.08), eddy=(0.05, 0.25)),
    "thermowells": replace(WORN, eddy=NONE),
    "batch": replace(WORN, faults=("batch", "layers")),
    "batch, one sticks": replace(WORN, faults=("batch", "stuck")),
    "batch, one jumps": replace(WORN, faults=("batch", "jump")),
    "coarse": Scenario(noise=(0.02, 0.06), step=(0.1, 0.5)),
    "deadband": Scenario(("layers",), noise=(0.01, 0.05), deadband=(0.15, 0.3)),
    "worn, one drifts": replace(WORN, faults=("valve", "drift")),
    "worn, one jumps": replace(WORN, faults=("valve", "jump")),
    "worn, one in the wind": replace(WORN, faults=("layers", "wind")),
    "worn, steps and loss": replace(WORN, faults=("steps", "loss", "spikes", "dead")),
    "two uncovered in turn": replace(WORN, faults=("uncovered", "uncovered", "runaway")),
    "worn, two": replace(WORN, faults=("valve", "jump"), probes=2),
    "worn, six": replace(WORN, faults=("valve", "layers", "drift", "wind"), probes=6),
    "worn, sixteen": replace(WORN, faults=("batch", "layers", "stuck", "jump", "wind"), probes=16),
    "worn, half a second": replace(WORN, faults=("valve", "jump"), period=0.5, rows=9600),
    "worn, a minute": replace(WORN, faults=("batch", "wind"), period=60),
    "worn, fifteen minutes": replace(WORN, faults=("layers", "jump"), period=900),
}
# The probes' readings hold too little to meet the targets here. docs/methods.md says why.
HARD = {
    "one probe, turning noisy": Scenario(("noise", "loss"), probes=1),
    "one probe, fifteen minutes": Scenario(probes=1, period=900),
    "quiet, one sticks": Scenario(("stuck",), noise=QUIET),
    "half a second, calm": Scenario(period=0.5),
    "one worn probe": replace(WORN, faults=("valve",), probes=1),
}


@dataclass(frozen=True)
class Fault:
    probe: int
    kind: str
    first: int
    last: int


@dataclass(frozen=True)
class Run:
    seconds: Array
    truth: Array
    readings: Array  # a row per time and a column per probe; NaN is a lost sample
    offsets: Array  # each reading's offset and gain error
    sigmas: Array  # each reading's true noise; infinite where it is spoilt
    faults: list[Fault]


def simulate(scenario: Scenario, seed: int) -> Run:
    rng = np.random.default_rng(seed)
    rows, probes, faults = scenario.rows, scenario.probes, scenario.faults
    steps = np.full(rows, float(scenario.period))
    if scenario.uneven:
        steps *= rng.uniform(0.5, 1.5, rows)
        steps[rng.integers(100, rows, 2)] *= rng.uniform(20, 400, 2)
    seconds = np.cumsum(steps) - steps[0]
    probe_list = _probes(scenario, rng)
    tank = _wander(rng, seconds) + _moves(rng, seconds, faults)
    sensed = np.array([[p.sense(*at) for p in probe_list] for at in zip(tank.tolist(), steps.tolist(), strict=True)])
    truth = sensed[:, np.argmin([p.lag for p in probe_list])]  # only differences in lag can be known
    offsets = np.array([p.offset + p.gain * (truth - p.pivot) for p in probe_list]).T
    readings = np.array(
        [
            [p.measure(value, h) for p, value in zip(probe_list, row, strict=True)]
            for row, h in zip(sensed.tolist(), steps.tolist(), strict=True)
        ]
    )
    sigmas = np.tile([np.hypot(p.noise, p.eddy) for p in probe_list], (rows, 1))
    if "noise" in faults:
        for probe in rng.permutation(probes)[: max(1, probes // 2)]:
            start, times = rng.integers(rows // 6, 2 * rows // 3), rng.uniform(4, 8)
            burst = sigmas[start : start + rows // 4, probe]
            readings[start : start + rows // 4, probe] += np.sqrt(times**2 - 1) * burst * rng.normal(size=len(burst))
            burst *= times
    if "spikes" in faults:
        hit = rng.random((rows, probes)) < 0.02
        readings += hit * rng.choice([-1, 1], hit.shape) * rng.uniform(2, 25, hit.shape)
        sigmas[hit] = np.inf

    lasting: list[Fault] = []
    for probe, kind in zip(rng.permutation(probes), (f for f in faults if f in LASTING_FAULTS), strict=False):
        first = int(rng.integers(rows // 4, rows // 2))
        if kind == "uncovered":  # as the level falls
            first = (lasting[-1].first if lasting else rows // 8) + int(rng.integers(rows // 16, rows // 5))
        last = rows if kind in ("drift", "uncovered") else first + rows // 3
        spoil(rng, kind, readings[first:last, probe], seconds[first:last] - seconds[first], scenario.period)
        sigmas[first:last, probe] = np.inf
        lasting.append(Fault(int(probe), kind, first, last - 1))
    readings = np.array(
        [[p.show(value) for p, value in zip(probe_list, row, strict=True)] for row in readings.tolist()]
    )
    if "loss" in faults:
        readings[rng.random((rows, probes)) < 0.25] = np.nan
    sigmas[np.isnan(readings)] = np.inf
    coarse = np.array([p.step**2 / 12 + p.deadband**2 / 3 for p in probe_list])
    return Run(seconds, truth, readings, offsets, np.sqrt(sigmas**2 + coarse), lasting)


def _probes(scenario: Scenario, rng: np.random.Generator) -> list[SimulatedProbe]:
    """A run's probes. Offsets and gains average zero, since an error that all probes share cannot be seen."""
    count = scenario.probes
    offsets, gains = rng.normal(0, 0.02, count), rng.normal(0, scenario.gain, count)
    if "layers" in scenario.faults:
        offsets += rng.permutation(np.linspace(-0.22, 0.22, count))
    step = rng.uniform(*scenario.step)
    return [
        SimulatedProbe(
            Random(int(rng.integers(1 << 62))),
            noise=rng.uniform(*scenario.noise),
            offset=offset,
            gain=gain,
            lag=rng.uniform(*scenario.lag),
            eddy=rng.uniform(*scenario.eddy),
            eddy_seconds=rng.uniform(40, 150),
            step=step,
            deadband=rng.uniform(*scenario.deadband),
        )
        for offset, gain in zip((offsets - offsets.mean()).tolist(), (gains - gains.mean()).tolist(), strict=True)
    ]


def _moves(rng: np.random.Generator, seconds: Array, kinds: tuple[str, ...]) -> Array:
    moves, end = np.zeros(len(seconds)), seconds[-1]
    for start in rng.uniform(end / 5, end, 3) if "steps" in kinds else ():
        size = rng.choice([-1, 1]) * rng.uniform(0.8, 2.5)
        moves -= size * np.expm1(-np.maximum(seconds - start, 0) / rng.uniform(30, 200))
    if "valve" in kinds:  # on-off cooling
        moves += rng.uniform(1, 2) * (np.abs((seconds / rng.uniform(900, 1800) + rng.random()) % 1 - 0.5) * 2 - 0.5)
    if "batch" in kinds:
        corners = np.cumsum(
            [rng.uniform(0.05, 0.15), rng.uniform(0.08, 0.25), rng.uniform(0.2, 0.35), rng.uniform(0.1, 0.2)]
        )
        moves += np.interp(seconds, end * corners, [-18, 0, 0, -18])
    if "runaway" in kinds:
        moves += rng.uniform(8, 30) * np.maximum(seconds / end - 0.6, 0) / 0.4
    return moves


def _wander(rng: np.random.Generator, seconds: Array) -> Array:
    """The tank's true course: a controller's cycle, a slower swing in the feed, and the day."""
    truth = np.full(len(seconds), 42.0)
    for celsius, hours in ((0.2, 1.2), (0.25, 4.0), (0.3, 24.0)):
        turns = seconds / (3600 * hours * rng.uniform(0.7, 1.4))
        truth += celsius * rng.uniform(0.5, 1.5) * np.sin(2 * np.pi * (turns + rng.random()))
    return truth


def spoil(rng: np.random.Generator, kind: str, readings: Array, seconds: Array, period: float) -> None:
    """Break a probe's readings, in place."""
    sign = rng.choice([-1, 1])
    if kind == "dead":
        readings[:] = rng.choice([-242.02, 988.79, 0.0])
    elif kind == "stuck":
        readings[:] = readings[0]
    elif kind == "jump":
        readings += sign * rng.uniform(1, 4)
    elif kind == "drift":  # about 1 °C an hour, but never so slow that it stays in tolerance for the run
        readings += sign * rng.uniform(0.8, 1.5) * seconds / min(3600, 720 * period)
    elif kind == "uncovered":
        air = readings[0] - rng.uniform(5, 15) + rng.normal(0, 0.05, len(readings))
        readings += (readings - air) * np.expm1(-np.arange(len(readings)) / rng.uniform(10, 40))
    else:
        rows = np.arange(len(readings))
        envelope = np.minimum(-np.expm1(-rows / rng.uniform(20, 60)), (len(rows) - rows) / 60)
        readings -= rng.uniform(1.5, 3.5) * envelope * (1 + 0.1 * np.sin(rows / 15))
