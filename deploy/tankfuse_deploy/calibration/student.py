"""Student's t, which is all that the fit would need of scipy."""

import numpy as np

STEPS = 20001


def t_quantile(freedom: int, probability: float) -> float:
    """A quantile in the upper half of Student's t. With t = √ν·tan θ, the density cos^(ν−1) θ is summed."""
    theta = np.linspace(np.pi / 2, 0.0, STEPS)
    density = np.cos((theta[1:] + theta[:-1]) / 2) ** (freedom - 1)
    tail = np.concatenate([[0.0], np.cumsum(density)]) / (2 * density.sum())
    return float(np.sqrt(freedom) * np.tan(np.interp(1 - probability, tail, theta)))
