"""The default method on the project's own simulated scenarios, the hard ones included."""

from collections.abc import Iterator
from statistics import fmean, geometric_mean

from tankfuse_hil.benchmarks import Result
from tankfuse_hil.scenario import EVERYDAY, FIELD, HARD, simulate
from tankfuse_hil.scoring import score

SEEDS = range(1000, 1008)


def measure() -> Iterator[Result]:
    for group, scenarios, target in (("worn probes", FIELD, 1.0), ("white noise", EVERYDAY, 1.25), ("", HARD, 0.0)):
        ours, medians = [], []
        for name, scenario in scenarios.items():
            runs = [score(simulate(scenario, seed)) for seed in SEEDS]
            ours.append(geometric_mean(run.ratio for run in runs))
            medians.append(geometric_mean(run.median_ratio for run in runs))
            figures = (
                f"ratio {ours[-1]:.2f}, worst {max(run.ratio for run in runs):.2f}, median {medians[-1]:.2f}",
                f"coverage {fmean(run.coverage for run in runs):.1%}, band {geometric_mean(r.band for r in runs):.2f}",
                f"accused {fmean(run.accused for run in runs):.2%}, late {sum(len(run.unnamed) for run in runs)}",
                f"owned up {fmean(run.owned for run in runs):.1%}",
            )
            yield Result(name, ", ".join(figures))
        if target:
            overall = geometric_mean(ours)
            figure = f"{overall:.2f}; the median's is {geometric_mean(medians):.2f}"
            yield Result(f"error ÷ the informed filter's, {group}", figure, f"at most {target}", overall <= target)
