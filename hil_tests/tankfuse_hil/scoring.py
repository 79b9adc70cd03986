"""Scores the default method on simulated runs, against a filter that is told every fault."""

from dataclasses import dataclass
from math import isnan

import numpy as np

from tankfuse_core.status import PROBE_STATUS, STALE, STUCK
from tankfuse_hil.methods.default import Tank
from tankfuse_hil.replay.layout import TankLayout
from tankfuse_hil.scenario import Array, Run

WARM_UP = 60  # rows left out of every figure
NAMED_WITHIN = {"dead": 12, "jump": 24, "stuck": 60, "wind": 60, "drift": 660}  # readings


@dataclass(frozen=True)
class Score:
    rmse: float
    ratio: float  # to the informed filter's
    coverage: float  # of the 95% interval
    accused: float  # share of healthy probes' rows with a lasting status
    unnamed: list[str]  # faults not named in time
    unforgiven: list[str]  # faults that ended, but whose probe was still set aside at the end


def estimate(run: Run) -> tuple[Array, Array, Array]:
    """The tank's °C and sigma, each held while there is none, and every probe's status."""
    rows, probes = run.readings.shape
    tank = Tank(TankLayout("tank", [str(probe) for probe in range(probes)], slice(probes), {}))
    held, statuses = np.zeros((rows, 2)), np.zeros((rows, probes))
    for row, seconds in enumerate(np.diff(run.seconds, prepend=0).tolist()):
        figures, fused = tank.step(seconds, [None if isnan(value) else value for value in run.readings[row].tolist()])
        held[row] = held[row - 1] if fused.status == STALE else (fused.celsius, fused.variance)
        statuses[row] = [PROBE_STATUS.index(status) for _, _, status in figures]
    return held[:, 0], np.sqrt(held[:, 1]), statuses


def informed_rmse(run: Run) -> float:
    """A level-and-rate Kalman filter that knows every noise, offset and fault, at its best fixed tuning."""
    weights = run.sigmas**-2.0
    information = weights.sum(axis=1)
    observed = (weights * np.nan_to_num(run.readings - run.offsets)).sum(axis=1) / np.maximum(information, 1e-30)
    q = np.logspace(-15, -2, 53)
    x, v, p00, p01, p11 = np.full_like(q, 42.0), 0 * q, 0 * q + 100, 0 * q, 0 * q + 1e-6
    squares = 0 * q
    for row, h in enumerate(np.diff(run.seconds, prepend=0)):
        x = x + h * v
        p00, p01, p11 = p00 + h * (2 * p01 + h * (p11 + h * q / 3)), p01 + h * (p11 + h * q / 2), p11 + h * q
        if information[row]:
            s, error = p00 + 1 / information[row], observed[row] - x
            x, v = x + p00 / s * error, v + p01 / s * error
            p00, p01, p11 = p00 - p00 * p00 / s, p01 - p00 * p01 / s, p11 - p01 * p01 / s
        if row >= WARM_UP:
            squares += (x - run.truth[row]) ** 2
    return float(np.sqrt(squares.min() / (len(run.truth) - WARM_UP)))


def score(run: Run) -> Score:
    celsius, sigma, statuses = estimate(run)
    errors = (celsius - run.truth)[WARM_UP:]
    rmse = float(np.sqrt(np.mean(errors**2)))
    lasting = statuses >= STUCK
    unnamed, unforgiven = [], []
    for fault in run.faults:
        heard = fault.first + np.flatnonzero(~np.isnan(run.readings[fault.first :, fault.probe]))
        if not lasting[heard[: NAMED_WITHIN[fault.kind]], fault.probe].any():
            unnamed.append(fault.kind)
        if fault.last + 200 < len(celsius) and lasting[-50:, fault.probe].any():
            unforgiven.append(fault.kind)
    healthy = np.delete(lasting[WARM_UP:], [fault.probe for fault in run.faults], axis=1)
    coverage = float(np.mean(np.abs(errors) <= 1.96 * sigma[WARM_UP:]))
    accused = float(healthy.mean()) if healthy.size else 0.0
    return Score(rmse, rmse / informed_rmse(run), coverage, accused, unnamed, unforgiven)
