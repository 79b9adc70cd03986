"""The tank's heat-transfer model (Yang 2020 and Zhang 2019, eq. 4) at one point, with A = A' = 1.

The state is the pulp's temperature ψ and the heat source γ, in °C a second. The papers give no
noise figures, so these are assumed: they suit a tank that wanders by tenths of a degree an hour.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

TEMPERATURE_NOISE = 2e-6  # ω: °C² a second
SOURCE_NOISE = 5e-10  # η: (°C/s)² a second
FIRST_SOURCE_VARIANCE = 1e-6  # (°C/s)²
LONGEST_STEP = 3600.0  # seconds; no heat source is extrapolated further


def transition(seconds: float) -> Array:
    return np.array([[1.0, min(seconds, LONGEST_STEP)], [0.0, 1.0]])


def process_noise(seconds: float) -> Array:
    step = min(seconds, LONGEST_STEP)
    source = SOURCE_NOISE * np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
    return source + np.diag([TEMPERATURE_NOISE * seconds, 0.0])


def first_state(celsius: float, variance: float) -> tuple[Array, Array]:
    return np.array([celsius, 0.0]), np.diag([variance, FIRST_SOURCE_VARIANCE])


def faded(covariance: Array, factors: Array) -> Array:
    """Λ^½ P Λ^½, which unlike the papers' Λ·P stays symmetric."""
    return covariance * np.sqrt(np.outer(factors, factors))
