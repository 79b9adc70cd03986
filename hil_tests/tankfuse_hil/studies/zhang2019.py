"""Zhang 2019, section 3.1: nine sensors in three levels, healthy and with sensor one damaged."""

import numpy as np

from tankfuse._methods.layered import IteratedEkf, Network
from tankfuse_hil.scenario import Array
from tankfuse_hil.studies import Study, mae, rmse

STEPS, SECONDS, RUNS = 200, 5.0, 10
SIGMAS = np.array([0.5, 0.5, 0.5, 0.5, 0.35, 0.35, 0.35, 0.35, 0.25])
# RMSE and MAE from Tables 1 and 2. The paper's tank is at about 600 of its units, so only ratios compare.
PAPER = {
    False: {
        "single EKF": (16.2528, 10.6973),
        "level 3": (4.1562, 3.5261),
        "level 2": (4.1297, 3.4948),
        "level 1": (3.5869, 2.4361),
    },
    True: {
        "single EKF": (10.6396, 5.4830),
        "sensor one": (70.2693, 63.0346),
        "level 2": (5.8926, 4.2876),
        "level 1": (4.9857, 3.6103),
    },
}


def experiment(damaged: bool) -> dict[str, Array]:
    """The experiment's errors, by the names in the paper's tables."""
    rng, steps = np.random.default_rng(2019), np.arange(STEPS)
    truth = 40 + 0.3 * np.sin(steps / 40) + 2.0 * -np.expm1(-np.maximum(steps - 140, 0) / 5)
    errors = []
    for _ in range(RUNS):
        readings = truth[:, None] + SIGMAS * rng.normal(size=(STEPS, 9))
        readings[:, 0] += damaged * 6.0 * -np.expm1(-steps / 30)
        network, single = Network(9), IteratedEkf(readings[0, 8], SIGMAS[8] ** 2, iterations=1, fading=False)
        for true, row in zip(truth, readings, strict=True):
            network.step(SECONDS, row.tolist(), (SIGMAS**2).tolist())
            single.step(SECONDS, row[8], SIGMAS[8] ** 2)
            pairs = [single.pair, *network.local[:4], *(network.fused[at] for at in range(4, 9))]
            errors.append(np.array(pairs)[:, 0] - true)
    table = np.array(errors)
    return {
        "single EKF": table[:, 0],
        "sensor one": table[:, 1],
        "level 3": table[:, 1:5],
        "level 2": table[:, 5:9],
        "level 1": table[:, 9],
    }


def study() -> Study:
    rows: list[tuple[str, float, float | None]] = []
    healthy, damaged = experiment(False), experiment(True)
    for state, errors, paper in (("healthy", healthy, PAPER[False]), ("damaged", damaged, PAPER[True])):
        rows.append((f"{state}: RMSE °C, single EKF", rmse(errors["single EKF"]), None))
        for at, (label, measure) in enumerate((("RMSE", rmse), ("MAE", mae))):
            rows += [
                (
                    f"{state}: {label} ÷ single EKF's, {name}",
                    measure(errors[name]) / measure(errors["single EKF"]),
                    paper[name][at] / paper["single EKF"][at],
                )
                for name in list(paper)[1:]
            ]
    return Study(
        "Zhang 2019: iterated fading EKF and three-level fusion (Tables 1 and 2)",
        "10 runs of 200 steps; noise 0.5, 0.35 and 0.25 °C by level; a 2 °C rise at step 140; sensor one drifts 6 °C",
        rows,
        [
            (
                "the error falls from level to level",
                rmse(healthy["level 1"]) < rmse(healthy["level 2"]) < rmse(healthy["level 3"]),
            ),
            ("the fusion beats a single EKF", rmse(healthy["level 1"]) < rmse(healthy["single EKF"])),
            (
                "a damaged sensor adds under 40% to the error, as in the paper",
                rmse(damaged["level 1"]) < 1.4 * rmse(healthy["level 1"]),
            ),
        ],
    )
