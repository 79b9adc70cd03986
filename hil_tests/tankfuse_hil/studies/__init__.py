"""The papers' experiments, rebuilt. Their data is not published, so all of it here is simulated and seeded."""

from dataclasses import dataclass

import numpy as np

from tankfuse_hil.scenario import Array


@dataclass(frozen=True)
class Study:
    title: str
    assumed: str
    rows: list[tuple[str, float, float | None]]  # what, ours, and the paper's if it gives one
    claims: list[tuple[str, bool]]  # and whether each holds here


def rmse(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def mae(errors: Array) -> float:
    return float(np.mean(np.abs(errors)))
