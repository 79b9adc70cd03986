"""Seeded simulated tanks as they are run: a level that moves, a stirrer, and faults that no neighbours bracket."""

from dataclasses import dataclass
from random import Random
from statistics import fmean

import numpy as np

import tankfuse
from tankfuse_hil.physics import SimulatedProbe

DEPTH, ROWS, WARM_UP = 10.0, 900, 60
CONE = ((0.0, 0.0), (1.0, 6.0), (2.5, 60.0), (10.0, 650.0))
NAMED = ("stuck", "offset", "cold", "fault")


@dataclass(frozen=True)
class Operation:
    """`gauge` is working, lost or none. `fault` is drift, drifts, jump or bursts, and may strike an end probe."""

    lowest: float = DEPTH  # metres, to which it is drawn down. At 0 it is steamed
    gauge: str = "working"
    stirred: bool = True
    volumes: tuple[tuple[float, float], ...] | None = None
    fault: str = ""


OPERATIONS = {
    "drawn down": Operation(4.5),
    "drained and steamed": Operation(0.0),
    "layers in a cone": Operation(5.0, stirred=False, volumes=CONE),
    "gauge lost": Operation(5.0, "lost"),
    "no gauge": Operation(5.0, "none"),
    "no gauge, layers": Operation(5.0, "none", False),
    "one drifts": Operation(gauge="none", fault="drift"),
    "two drift": Operation(gauge="none", fault="drifts"),
    "one jumps": Operation(gauge="none", fault="jump"),
    "bursts in layers": Operation(gauge="none", stirred=False, fault="bursts"),
}


@dataclass(frozen=True)
class OperatedScore:
    """Shares of the rows, but for `rmse`. A figure is wrong beyond the tolerance, and its band too unless stirred."""

    rmse: float
    wrong_but_ok: float
    ok_when_well: float
    accused: float  # of the working probes in the liquid
    named: bool  # every broken probe, at the end


def _errors(fault: str, count: int, rng: np.random.Generator) -> np.ndarray:
    errors, rows = np.zeros((ROWS, count)), np.arange(ROWS)
    victims = rng.permutation(count)[: {"": 0, "drifts": 2}.get(fault, 1)]
    for probe, start in zip(victims, (150, 450), strict=False):
        since, side = np.maximum(rows - start, 0), rng.choice([-1, 1])
        if fault == "bursts":
            errors[:, probe] = -rng.uniform(5, 25, ROWS) * (since % 50 < since / 30)
        else:
            errors[:, probe] = side * (3.0 * (since > 0) if fault == "jump" else since / 150)
    return errors


def score_operation(operation: Operation, seed: int) -> OperatedScore:
    rng = np.random.default_rng(seed)
    count, period = int(rng.integers(5, 10)), float(rng.choice([30, 60, 300]))
    heights, air = (np.arange(count) + rng.uniform(0.2, 0.8, count)) * DEPTH / count, rng.uniform(5, 30)
    places = {
        f"p{at}": tankfuse.Place(h, 137.5 * at % 360 if operation.stirred else None) for at, h in enumerate(heights)
    }
    tank = tankfuse.Tank(places=places, depth=DEPTH, stirred=operation.stirred, volumes=operation.volumes)
    probes = [
        SimulatedProbe(Random(seed + 99 * at), 0.04, rng.uniform(-0.15, 0.15), lag=rng.uniform(10, 150))
        for at in range(count)
    ]
    errors, table = _errors(operation.fault, count, rng), np.array(operation.volumes or ((0, 0), (DEPTH, 1))).T
    broken = np.abs(errors).max(axis=0) > 0
    misses, wrong, well, accused = [], [], [], []
    for row in range(ROWS):
        level = float(np.interp(row, [200, 380, 520, 700], [DEPTH, operation.lowest, operation.lowest, DEPTH]))
        edges = np.linspace(0, max(level, 0.01), 51)
        profile = (
            42
            + 0.4 * np.sin(row * period / 3000)
            + 3 * np.tanh(3 * (edges / edges[-1] - 0.5)) * (not operation.stirred)
        )
        truth = float(np.average((profile[1:] + profile[:-1]) / 2, weights=np.diff(np.interp(edges, *table))))
        felt = np.where(heights < level, np.interp(heights, edges, profile), 88.0 if level == 0 else air)
        readings = [probe.read(celsius, period) for probe, celsius in zip(probes, felt, strict=True)] + errors[row]
        gauged = operation.gauge == "working" or (operation.gauge == "lost" and not 180 < row < 650)
        gauge = level + rng.normal(0, 0.02) if gauged else None
        figure = tank.update(row * period, dict(zip(places, readings, strict=True)), level=gauge)
        if row < WARM_UP:
            continue
        miss = abs((figure.celsius or truth) - truth)
        misses.append(miss)
        wrong.append(figure.status == "ok" and miss > 0.5 + 1.96 * (figure.sigma or 0) * (not operation.stirred))
        if level > heights[0] and not errors[: row + 1].any() and (operation.gauge == "working" or not 180 < row < 800):
            well.append(figure.status == "ok")
        sound = (heights < level) & ~broken
        accused += [probe.status in NAMED for probe, so in zip(figure.probes.values(), sound, strict=True) if so]
    named = all(probe.status in NAMED for probe, so in zip(figure.probes.values(), broken, strict=True) if so)
    return OperatedScore(fmean(miss**2 for miss in misses) ** 0.5, fmean(wrong), fmean(well), fmean(accused), named)
