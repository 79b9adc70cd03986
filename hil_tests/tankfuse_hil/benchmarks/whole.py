"""A long run of the whole-gateway test."""

import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from tankfuse_hil.benchmarks import Result

SEEDS, EXAMPLES = range(100, 110), 50


def _failure(seed: int) -> str | None:
    command = [sys.executable, "-m", "tankfuse_hil.whole.run", str(seed), str(EXAMPLES)]
    return f"run: {' '.join(command)}" if subprocess.run(command, capture_output=True).returncode else None


def measure() -> Iterator[Result]:
    with ThreadPoolExecutor(2) as pool:
        failures = list(filter(None, pool.map(_failure, SEEDS)))
    yield from (Result("to see a breach", failure) for failure in failures)
    figure = f"{len(failures)} of {len(SEEDS)} runs of {EXAMPLES} sites breach an invariant"
    yield Result("whole gateway", figure, "none", not failures)
