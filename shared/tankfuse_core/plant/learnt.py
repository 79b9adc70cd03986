"""What has been learnt of a tank's probes, in the terms that a person wants, and only once it is known."""

from math import sqrt

from tankfuse_core.tank.filter import TankFilter

OFFSET_KNOWN = 0.05  # °C, one sigma
LAG_KNOWN, LAG_SHARE = 8.0, 0.15  # a lag's sigma must be under so many seconds, or this share of the lags' spread
NOISE_BLOCKS = 2.0


def lag_is_known(lag: float, variance: float) -> bool:
    return variance < max(LAG_KNOWN, LAG_SHARE * lag) ** 2


def learnt_figures(tank: TankFilter) -> list[dict[str, float]]:
    """Each probe's learnt `offset` from the tank and `noise`, in °C, and `lag` behind the quickest, in s."""
    models = tank.models
    found: list[dict[str, float]] = [{} for _ in models.bias]
    spread = max(models.lag, default=0.0) - min(models.lag, default=0.0)
    timed = [i for i, variance in enumerate(models.lag_variance) if lag_is_known(spread, variance)]
    for i, habit in enumerate(found):
        if models.unknown[i] < OFFSET_KNOWN**2 and models.blocks[i] > NOISE_BLOCKS:
            habit["offset"] = round(models.bias[i], 3)
        if i in timed and len(timed) > 1:
            habit["lag"] = round(models.lag[i] - min([models.lag[j] for j in timed]), 1)
        if models.blocks[i] >= NOISE_BLOCKS:
            habit["noise"] = round(sqrt(tank.weights.white[i] + tank.weights.slow[i]), 3)
    return found
