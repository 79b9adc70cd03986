"""The field model: its accuracy on the project's simulated uneven tanks, its speed and its memory."""

import gc
import sys
import time
from collections.abc import Iterator
from itertools import cycle, islice
from statistics import fmean, geometric_mean

from tankfuse_gateway.fusion.estimator import TankEstimator
from tankfuse_gateway.fusion.rounds import ProbeSpec, TankSpec
from tankfuse_hil.benchmarks import Result
from tankfuse_hil.operated import OPERATIONS, score_operation
from tankfuse_hil.uneven import DEPTH, UNEVEN, UnevenRun, UnevenScenario, simulate_uneven
from tankfuse_hil.uneven_scoring import score_field

OPERATED_SEEDS = range(1000, 1020)
SEEDS, PASSES = range(1000, 1008), 5
MONTH_PERIOD, DAY_ROUNDS = 60.0, 1440


def _estimator(run: UnevenRun, period: float, placed: bool) -> TankEstimator:
    probes = tuple(ProbeSpec(str(at), period, place if placed else None) for at, place in enumerate(run.places))
    return TankEstimator(TankSpec(probes, 0.5, period, DEPTH if placed else None))


def _play(estimator: TankEstimator, run: UnevenRun, first: int, rounds: int) -> float:
    """Run the field model, and give the seconds that each round takes."""
    rows, start = islice(cycle(run.readings.tolist()), rounds), time.perf_counter()
    for number, row in enumerate(rows, first):
        for index, celsius in enumerate(row):
            estimator.hear(number * estimator.spec.period, index, celsius)
        estimator.close(number * estimator.spec.period)
    return (time.perf_counter() - start) / rounds


def measure() -> Iterator[Result]:
    stirred, gale = (simulate_uneven(UnevenScenario(features, probes=16), 1) for features in ((), ("gale", "layers")))
    passes = [
        [_play(_estimator(run, 10.0, run is gale), run, 0, len(run.readings)) for run in (stirred, gale)]
        for _ in range(PASSES)
    ]
    mixed, field = map(min, zip(*passes, strict=True))
    figure = f"{1e6 * field:.0f} µs, {field / mixed:.1f} times a mixed tank's"
    yield Result("a round of a field of 16 probes", figure, "at most 3", field <= 3 * mixed)

    estimator, blocks = _estimator(gale, MONTH_PERIOD, True), []
    for day in range(31):
        _play(estimator, gale, day * DAY_ROUNDS, DAY_ROUNDS)
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    grown = blocks[-1] - blocks[1]
    yield Result("blocks of memory gained from day 2 to day 31", str(grown), "under 100", grown < 100)

    ratios = []
    for name, scenario in UNEVEN.items():
        runs = [score_field(simulate_uneven(scenario, seed)) for seed in SEEDS]
        ratios.append(geometric_mean(run.ratio for run in runs))
        figures = (
            f"ratio {ratios[-1]:.2f}, worst {max(run.ratio for run in runs):.2f}",
            f"extremes {fmean(run.extremes for run in runs):+.2f} °C",
            f"coverage {fmean(run.coverage for run in runs):.1%}",
            f"accused {fmean(run.accused for run in runs):.2%}, named {fmean(run.named for run in runs):.0%}",
        )
        yield Result(name, ", ".join(figures))
    for name, operation in OPERATIONS.items():
        scores = [score_operation(operation, seed) for seed in OPERATED_SEEDS]
        worst = max(score.wrong_but_ok for score in scores)
        figure = (
            f"error {fmean(score.rmse for score in scores):.2f} °C, wrong but ok {worst:.1%} at worst, "
            f"ok when well {fmean(score.ok_when_well for score in scores):.0%}, "
            f"accused {fmean(score.accused for score in scores):.2%}, "
            f"named {fmean(score.named for score in scores):.0%}"
        )
        yield Result(name, figure, "wrong but ok in at most 1%", worst <= 0.01)
    overall = geometric_mean(ratios)
    yield Result("the mean's error ÷ the plain mean's", f"{overall:.2f}", "at most 0.6", overall <= 0.6)
