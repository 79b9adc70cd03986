"""Scores the default method on simulated runs, against a filter that is told every fault."""

from dataclasses import dataclass
from math import isnan

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tankfuse._methods.default import TankReplay
from tankfuse._replay.layout import TankLayout
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_core.status import OK, PROBE_STATUS, STALE, STUCK
from tankfuse_core.tank.filter import TOLERANCE
from tankfuse_hil.scenario import Array, Run

WARM_UP = 60  # rows left out of every figure
NAMED_WITHIN = {"dead": 12, "jump": 24, "stuck": 60, "wind": 60, "uncovered": 60, "drift": 660}  # readings


@dataclass(frozen=True)
class Score:
    rmse: float
    ratio: float  # to the informed filter's
    median_ratio: float  # the same for the plain median of the readings
    coverage: float  # of the 95% interval
    band: float  # RMS sigma over RMS error
    accused: float  # share of healthy probes' rows with a lasting status
    unnamed: list[str]  # faults not named in time
    unforgiven: list[str]  # faults that ended, but whose probe was still set aside at the end
    owned: float  # once outvoted: share of rows within the tolerance, or not `ok` and within that of the band


def estimate(run: Run) -> tuple[Array, Array, Array, Array]:
    """The tank's °C and sigma, each held while there is none; every probe's status; and the tank's."""
    rows, probes = run.readings.shape
    period = float(np.median(np.diff(run.seconds)))
    tank = TankReplay(TankLayout("tank", [str(probe) for probe in range(probes)], slice(probes), {}), period)
    held, statuses = np.zeros((rows, 2)), np.zeros((rows, probes + 1))
    for row, now in enumerate(run.seconds.tolist()):
        figures, result = tank.step(now, [None if isnan(value) else value for value in run.readings[row].tolist()])
        fused = result.estimate
        held[row] = held[row - 1] if fused.status == STALE else (fused.celsius, fused.variance)
        statuses[row] = [*(PROBE_STATUS.index(figure[2]) for figure in figures), fused.status]
    return held[:, 0], np.sqrt(held[:, 1]), statuses[:, :-1], statuses[:, -1]


def before_outvoted(run: Run) -> Run:
    """The run until half of the probes that still vote are wrong, after which nobody can know which those are."""
    silenced = [fault for fault in run.faults if fault.kind in ("dead", "stuck")]
    onsets = sorted(fault.first for fault in run.faults if fault not in silenced)
    end = min(onsets[(run.readings.shape[1] - len(silenced) - 1) // 2 :], default=len(run.truth))
    faults = [fault for fault in run.faults if fault.first + NAMED_WITHIN[fault.kind] < end]
    return Run(run.seconds[:end], run.truth[:end], run.readings[:end], run.offsets[:end], run.sigmas[:end], faults)


def informed_rmse(run: Run) -> float:
    """A level-and-rate Kalman filter that knows every noise, offset and fault, at its best fixed tuning;
    or the mean or median of the same sound readings, if that does better. None is told the lags.
    """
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
    sound = np.where(weights > 0, run.readings - run.offsets, np.nan)
    plain = _median(sound), np.ma.masked_invalid(sound).mean(axis=1).filled(np.nan)
    return min(float(np.sqrt(squares.min() / (len(run.truth) - WARM_UP))), *(rms(way - run.truth) for way in plain))


def score(run: Run) -> Score:
    celsius, sigma, statuses, tank_status = estimate(run)
    miss, faulty = np.abs(celsius - run.truth), [fault.probe for fault in run.faults]
    owned = (miss <= TOLERANCE + 1.96 * sigma) & ((tank_status != OK) | (miss <= TOLERANCE))
    run = before_outvoted(run)
    end = len(run.truth)
    celsius, sigma, statuses, owned = celsius[:end], sigma[:end], statuses[:end], owned[end:]
    errors = (celsius - run.truth)[WARM_UP:]
    rmse = rms(celsius - run.truth)
    lasting = statuses >= STUCK
    unnamed, unforgiven = [], []
    for fault in run.faults:
        heard = fault.first + np.flatnonzero(~np.isnan(run.readings[fault.first :, fault.probe]))
        if not lasting[heard[: NAMED_WITHIN[fault.kind]], fault.probe].any():
            unnamed.append(fault.kind)
        if fault.last + 200 < len(celsius) and lasting[-50:, fault.probe].any():
            unforgiven.append(fault.kind)
    healthy = np.delete(lasting[WARM_UP:], faulty, axis=1)
    coverage = float(np.mean(np.abs(errors) <= 1.96 * sigma[WARM_UP:]))
    accused = float(healthy.mean()) if healthy.size else 0.0
    informed, band = informed_rmse(run), rms(sigma) / rmse
    median = rms(_median(run.readings) - run.truth)
    return Score(
        rmse,
        rmse / informed,
        median / informed,
        coverage,
        band,
        accused,
        unnamed,
        unforgiven,
        float(owned.mean()) if owned.size else 1.0,
    )


def strays(celsius: Array, working: Array) -> float:
    """The furthest that a figure stays outside the span of the working probes, for more than three rows on end."""
    beyond = np.maximum(celsius - working.max(axis=1), working.min(axis=1) - celsius)
    return float(sliding_window_view(beyond, 4).min(axis=1).max(initial=0.0))


def _median(readings: Array) -> Array:
    """The median of the readings that a platinum probe can give; NaN where there is none."""
    return np.ma.median(
        np.ma.masked_outside(np.nan_to_num(readings, nan=1e9), MIN_CELSIUS, MAX_CELSIUS), axis=1
    ).filled(np.nan)


def rms(errors: Array) -> float:
    return float(np.sqrt(np.nanmean(errors[WARM_UP:] ** 2)))
