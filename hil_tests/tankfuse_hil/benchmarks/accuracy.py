"""The default method on the project's own simulated scenarios, the hard ones included."""

from collections.abc import Iterator
from statistics import fmean, geometric_mean

from tankfuse_hil.benchmarks import Result
from tankfuse_hil.scenario import EVERYDAY, HARD, simulate
from tankfuse_hil.scoring import score

SEEDS = range(1000, 1008)


def measure() -> Iterator[Result]:
    ratios = []
    for name, scenario in (EVERYDAY | HARD).items():
        runs = [score(simulate(scenario, seed)) for seed in SEEDS]
        ratio, late = geometric_mean(run.ratio for run in runs), sum(len(run.unnamed) for run in runs)
        ratios += [ratio] * (name in EVERYDAY)
        figure = f"ratio {ratio:.2f}, worst {max(run.ratio for run in runs):.2f}"
        figure += f", coverage {fmean(run.coverage for run in runs):.1%}"
        yield Result(name, f"{figure}, accused {fmean(run.accused for run in runs):.2%}, {late} faults named late")
    overall = geometric_mean(ratios)
    yield Result("error ÷ the informed filter's, everyday scenarios", f"{overall:.2f}", "at most 1.25", overall <= 1.25)
