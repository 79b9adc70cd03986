"""Scores the field model on simulated runs, against the plain mean, least and greatest of the working probes."""

from dataclasses import dataclass

import numpy as np

from tankfuse._methods.default import TankReplay
from tankfuse._replay.layout import TankLayout
from tankfuse_core.status import PROBE_STATUS, STUCK
from tankfuse_hil.scenario import Array
from tankfuse_hil.scoring import WARM_UP, rms
from tankfuse_hil.uneven import DEPTH, UnevenRun


@dataclass(frozen=True)
class UnevenScore:
    ratio: float  # of the mean's error to the plain mean's
    extremes: float  # °C by which their error exceeds that of the least and greatest working probe
    coverage: float  # of the 95% band
    accused: float  # share of working probes' rows with a lasting status
    named: float  # share of a broken probe's rows with one


def estimate_field(run: UnevenRun) -> tuple[Array, Array]:
    """A row per time of mean, coldest, hottest and sigma; and of every probe's status."""
    count = len(run.places)
    layout = TankLayout(
        "t", list(map(str, range(count))), slice(count), {}, places=dict(enumerate(run.places)), depth=DEPTH
    )
    tank, figures, statuses = TankReplay(layout, float(run.seconds[1])), [], []
    for now, readings in zip(run.seconds.tolist(), run.readings.tolist(), strict=True):
        probes, result = tank.step(now, readings)
        assert result.zones
        figures.append(
            (result.estimate.celsius, result.zones.coldest, result.zones.hottest, result.estimate.variance**0.5)
        )
        statuses.append([PROBE_STATUS.index(status) for _, _, status in probes])
    return np.array(figures), np.array(statuses)


def score_field(run: UnevenRun) -> UnevenScore:
    figures, statuses = estimate_field(run)
    working = np.ones(run.readings.shape, bool)
    for fault in run.faults:
        working[fault.first :, fault.probe] = False
    sound, lasting = np.where(working, run.readings, np.nan), statuses >= STUCK
    plain = np.transpose([rule(sound, axis=1) for rule in (np.nanmean, np.nanmin, np.nanmax)]) - run.truth
    errors = figures[:, :3] - run.truth
    return UnevenScore(
        ratio=rms(errors[:, 0]) / rms(plain[:, 0]),
        extremes=rms(errors[:, 1:]) - rms(plain[:, 1:]),
        coverage=float(np.mean((np.abs(errors[:, 0]) <= 1.96 * figures[:, 3])[WARM_UP:])),
        accused=float(lasting[:, working.all(axis=0)].mean()),
        named=float(lasting[~working].mean()) if run.faults else 1.0,
    )
