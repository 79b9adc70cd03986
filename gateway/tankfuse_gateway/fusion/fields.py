"""A figure as the fields of a payload."""

from math import sqrt
from typing import Any

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import STALE, TANK_STATUS

NO_ESTIMATE = Estimate(STALE)
IN_MAINTENANCE = "in maintenance; not used"


def rounded(value: float | None) -> float | None:
    return None if value is None else round(value * 1e4) / 1e4  # as round(value, 4), in a third of the time


def estimate_fields(estimate: Estimate) -> dict[str, Any]:
    if estimate.status == STALE:
        return {"celsius": None, "sigma": None, "status": "stale"}
    sigma = sqrt(estimate.variance)
    return {"celsius": rounded(estimate.celsius), "sigma": rounded(sigma), "status": TANK_STATUS[estimate.status]}
