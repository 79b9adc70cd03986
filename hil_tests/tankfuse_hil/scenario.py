"""Seeded simulated tanks with known truth and known faults."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tankfuse_core.probe.rtd import CODE_CELSIUS

Array = NDArray[np.float64]
LASTING_FAULTS = ("dead", "stuck", "drift", "jump", "wind")


@dataclass(frozen=True)
class Scenario:
    """A recipe. `faults` lists lasting faults, one probe each, and any of steps, spikes, noise, loss and layers."""

    faults: tuple[str, ...] = ()
    probes: int = 3
    period: float = 5.0
    rows: int = 2400
    noise: tuple[float, float] = (0.05, 0.25)  # °C; each probe's sigma is drawn from this range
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
# The probes' readings hold too little to meet the targets here. docs/methods.md says why.
HARD = {
    "two, one drifts": Scenario(("drift",), probes=2),
    "one probe, turning noisy": Scenario(("noise", "loss"), probes=1),
    "one probe, fifteen minutes": Scenario(probes=1, period=900),
    "quiet, one sticks": Scenario(("stuck",), noise=QUIET),
    "half a second, calm": Scenario(period=0.5),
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
    offsets: Array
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
    truth = _wander(rng, seconds)
    if "steps" in faults:
        for start in rng.integers(rows // 5, rows, 3):
            lag = rng.uniform(30, 200)
            truth += (
                rng.choice([-1, 1]) * rng.uniform(0.8, 2.5) * -np.expm1(-np.maximum(seconds - seconds[start], 0) / lag)
            )

    offsets = rng.normal(0, 0.02, probes)
    if "layers" in faults:
        offsets += rng.permutation(np.linspace(-0.22, 0.22, probes))
    offsets -= offsets.mean()
    sigmas = np.tile(rng.uniform(*scenario.noise, probes), (rows, 1))
    if "noise" in faults:
        for probe in rng.permutation(probes)[: max(1, probes // 2)]:
            start = rng.integers(rows // 6, 2 * rows // 3)
            sigmas[start : start + rows // 4, probe] *= rng.uniform(4, 8)
    readings = truth[:, None] + offsets + sigmas * rng.normal(size=(rows, probes))
    if "spikes" in faults:
        hit = rng.random((rows, probes)) < 0.02
        readings += hit * rng.choice([-1, 1], hit.shape) * rng.uniform(2, 25, hit.shape)
        sigmas[hit] = np.inf

    lasting = []
    for probe, kind in zip(rng.permutation(probes), (f for f in faults if f in LASTING_FAULTS), strict=False):
        first = int(rng.integers(rows // 4, rows // 2))
        last = rows if kind == "drift" else first + rows // 3
        _spoil(rng, kind, readings[first:last, probe], seconds[first:last] - seconds[first], scenario.period)
        sigmas[first:last, probe] = np.inf
        lasting.append(Fault(int(probe), kind, first, last - 1))
    readings = np.round(readings / CODE_CELSIUS) * CODE_CELSIUS
    if "loss" in faults:
        readings[rng.random((rows, probes)) < 0.25] = np.nan
    sigmas[np.isnan(readings)] = np.inf
    return Run(seconds, truth, readings, offsets, np.hypot(sigmas, CODE_CELSIUS / np.sqrt(12)), lasting)


def _wander(rng: np.random.Generator, seconds: Array) -> Array:
    """A controller's cycle, a slower swing in the feed, and the day."""
    truth = np.full(len(seconds), 42.0)
    for celsius, hours in ((0.2, 1.2), (0.25, 4.0), (0.3, 24.0)):
        turns = seconds / (3600 * hours * rng.uniform(0.7, 1.4))
        truth += celsius * rng.uniform(0.5, 1.5) * np.sin(2 * np.pi * (turns + rng.random()))
    return truth


def _spoil(rng: np.random.Generator, kind: str, readings: Array, seconds: Array, period: float) -> None:
    sign = rng.choice([-1, 1])
    if kind == "dead":
        readings[:] = rng.choice([-242.02, 988.79, 0.0])
    elif kind == "stuck":
        readings[:] = readings[0]
    elif kind == "jump":
        readings += sign * rng.uniform(1, 4)
    elif kind == "drift":  # about 1 °C an hour, but never so slow that it stays in tolerance for the run
        readings += sign * rng.uniform(0.8, 1.5) * seconds / min(3600, 720 * period)
    else:
        rows = np.arange(len(readings))
        envelope = np.minimum(-np.expm1(-rows / rng.uniform(20, 60)), (len(rows) - rows) / 60)
        readings -= rng.uniform(1.5, 3.5) * envelope * (1 + 0.1 * np.sin(rows / 15))
