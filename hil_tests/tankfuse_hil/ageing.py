"""Seeded simulated half-years, hourly, in which some probes drift slowly."""

from dataclasses import dataclass

import numpy as np

from tankfuse_gateway.fusion.drift import Advice, Ledger
from tankfuse_hil.scenario import Array

HOURS, MONTH_HOURS = 180 * 24, 720


@dataclass(frozen=True)
class Ageing:
    probes: int
    drifting: int
    onset_months: float = 0.0
    layered: bool = False  # but for six hours each week


AGEINGS = {
    "six that hold": Ageing(6, 0),
    "one of three drifts": Ageing(3, 1),
    "two of six drift": Ageing(6, 2),
    "one of four begins to drift": Ageing(4, 1, 3.0),
    "one of eight drifts, in layers": Ageing(8, 1, layered=True),
}


def simulate_ageing(ageing: Ageing, seed: int) -> tuple[Array, Array]:
    """A row of readings for each hour, and each probe's drift in °C a month. Even a sound one moves a little."""
    rng, hours, count = np.random.default_rng(seed), np.arange(HOURS)[:, None], ageing.probes
    rates = np.zeros(count)
    size = rng.uniform(0.33, 0.45, ageing.drifting) / (HOURS / MONTH_HOURS - ageing.onset_months)
    rates[rng.permutation(count)[: ageing.drifting]] = size * rng.choice([-1, 1], ageing.drifting)
    readings = 42 + 0.4 * np.sin(hours / 9.0) + rng.uniform(-0.15, 0.15, count) + rng.normal(0, 0.04, (HOURS, count))
    readings += rng.normal(0, 0.006, count) * hours / MONTH_HOURS + rates * (
        hours / MONTH_HOURS - ageing.onset_months
    ).clip(0)
    if ageing.layered:
        strength = ((hours + rng.integers(168)) % 168 - 6).clip(0, 20) / 20
        readings += 6 * strength * np.tanh(np.linspace(-2, 2, count) + 0.3 * np.sin(hours / 50))
    return readings.round(2), rates


def advice_of(ageing: Ageing, readings: Array) -> list[Advice]:
    ledger = Ledger(ageing.probes, 0.5, not ageing.layered)
    for step, means in enumerate(readings.reshape(-1, 2, ageing.probes).mean(axis=1).tolist()):
        ledger.add(7200 * step, means)
    return ledger.advise([()] * ageing.probes, 365)
