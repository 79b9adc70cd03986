"""Yang 2020, section 4: three tanks of three sensors at 42 °C."""

import time
from collections.abc import Callable

import numpy as np

from tankfuse._methods.frame import Pair, weighted_mean
from tankfuse._methods.yang import THRESHOLD_BELOW, MatrixUkf, batch_fusion, sici, sofe
from tankfuse_hil.scenario import Array
from tankfuse_hil.studies import Study, mae, rmse

STEPS, SECONDS, SETPOINT = 1000, 5.0, 42.0
SIGMAS = np.array([[0.2, 0.3, 0.4], [0.25, 0.3, 0.45], [0.2, 0.35, 0.4]])
THRESHOLD = SETPOINT - THRESHOLD_BELOW


def experiment(fading: bool = True) -> tuple[Array, list[list[list[Pair]]]]:
    """The truth, and the nodes' estimates by step and tank."""
    rng, steps = np.random.default_rng(2020), np.arange(STEPS)
    truth = SETPOINT + 0.2 * np.sin(steps / 120) + 1.5 * (steps >= 300) - 1.5 * (steps >= 450)
    readings = truth[:, None, None] + SIGMAS * rng.normal(size=(STEPS, 3, 3))
    readings[600:800, :, 0] -= 2.5  # wind on each tank's upwind sensor
    filters = [[MatrixUkf(SETPOINT, 1.0, fading) for _ in tank] for tank in SIGMAS]
    estimates = []
    for row in readings:
        for (tank, sensor), value in np.ndenumerate(row):
            filters[tank][sensor].predict(SECONDS)
            filters[tank][sensor].update(value, SIGMAS[tank, sensor] ** 2)
        estimates.append([[ukf.pair for ukf in tank] for tank in filters])
    return truth, estimates


def fusion_seconds(estimates: list[list[list[Pair]]]) -> dict[str, float]:
    """The fusion step alone, on the same estimates: the best of seven passes each, in turn."""
    rounds = [pairs for step in estimates for pairs in step]
    ways: dict[str, Callable[[list[Pair]], Pair]] = {
        "sofe": lambda pairs: sofe(pairs, THRESHOLD),
        "matrix": lambda pairs: batch_fusion(pairs),
        "diagonal": lambda pairs: weighted_mean(pairs),
    }
    best = dict.fromkeys(ways, np.inf)
    for _ in range(7):
        for name, fuse in ways.items():
            start = time.perf_counter()
            for pairs in rounds:
                fuse(pairs)
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def study() -> Study:
    truth, estimates = experiment()
    local = np.array(estimates)[:, :, 1:, 0] - truth[:, None, None]
    unfaded = np.array(experiment(fading=False)[1])[:, :, 1:, 0] - truth[:, None, None]
    tanks = [[sofe(pairs, THRESHOLD) for pairs in step] for step in estimates]
    errors = np.array(tanks)[:, :, 0] - truth[:, None]
    batch = np.array([[batch_fusion(pairs)[0] for pairs in step] for step in estimates]) - truth[:, None]
    plant = np.array([sici(step)[0] for step in tanks]) - truth
    seconds = fusion_seconds(estimates)
    rows: list[tuple[str, float, float | None]] = [
        ("RMSE °C, UKF", rmse(unfaded), None),
        ("RMSE °C, fading UKF", rmse(local), None),
    ]
    rows += [
        (f"RMSE °C, SOFE, tank {at + 1}", rmse(errors[:, at]), paper)
        for at, paper in enumerate((0.0953, 0.0994, 0.0990))
    ]
    rows += [("RMSE °C, batch", rmse(batch), 0.0991), ("RMSE °C, SICI", rmse(plant), 0.1408)]
    for name, some, paper in (
        ("SOFE", errors, (0.0195, 0.05)),
        ("batch", batch, (0.0224, 0.05)),
        ("SICI", plant, (0.0399, 0.09)),
    ):
        rows += [(f"MAE °C, {name}", mae(some), paper[0]), (f"MRE %, {name}", 100 * mae(some.T / truth), paper[1])]
    rows += [("time, matrix batch ÷ SOFE", seconds["matrix"] / seconds["sofe"], 2.42)]
    rows += [("time, diagonal batch ÷ SOFE", seconds["diagonal"] / seconds["sofe"], None)]
    return Study(
        "Yang 2020: fading UKF, SOFE and SICI (Tables 2 and 3)",
        "1000 steps of 5 s; noise 0.2 to 0.45 °C; two 1.5 °C steps; one sensor a tank cooled 2.5 °C for 200 steps",
        rows,
        [
            ("fading improves the UKF", rmse(local) < rmse(unfaded)),
            ("SOFE is at least as accurate as batch fusion", rmse(errors) <= rmse(batch)),
            ("SICI is clearly more accurate than the tanks it fuses", rmse(plant) < 0.9 * rmse(errors)),
            ("SOFE is 2.4 times as fast as a general matrix batch", seconds["matrix"] > 2.4 * seconds["sofe"]),
            (
                "SOFE is 2.4 times as fast as a batch that knows R is diagonal",
                seconds["diagonal"] > 2.4 * seconds["sofe"],
            ),
        ],
    )
