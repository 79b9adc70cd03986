"""The node's filter, SOFE and whole replay, each against its yardstick."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.rtd import Curve
from tankfuse_core.probe.ukf import FadingUkf
from tankfuse_hil.benchmarks import Result
from tankfuse_hil.scenario import Scenario, simulate
from tankfuse_hil.studies.yang2020 import experiment, fusion_seconds
from tankfuse_host.files.times import iso

STEPS, PASSES, ROWS = 5000, 5, 10000
# The peak that the kernel gives a parent includes the parent's own size at the fork, so the child reports its own.
REPLAY = (
    "import sys; from tankfuse_host.cli import main; status = main(); "
    "print(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1]); sys.exit(status)"
)


def _step_seconds(passes: int) -> dict[str, float]:
    curve = Curve(1000.0)
    readings = [curve.ohms(t) for t in np.random.default_rng(1).normal(42, 0.1, STEPS).tolist()]
    theirs = UnscentedKalmanFilter(
        1, 1, 5.0, lambda x: np.array([curve.ohms(x[0])]), lambda x, dt: x, JulierSigmaPoints(1, 2.0)
    )
    theirs.x[:], theirs.Q[:], theirs.R[:] = 42.0, 3e-4, 0.15
    ukf, node = FadingUkf(curve, 42.0, 1.0), ProbeFilter(curve)
    ways: dict[str, Callable[[float], object]] = {
        "filterpy": lambda ohms: (theirs.predict(), theirs.update(ohms)),
        "ukf": lambda ohms: ukf.step(ohms, 3e-4, 0.15),
        "node": lambda ohms: node.update_ohms(5.0, ohms),
    }
    best = dict.fromkeys(ways, np.inf)
    for _ in range(passes):
        for name, step in ways.items():
            start = time.perf_counter()
            for ohms in readings:
                step(ohms)
            best[name] = min(best[name], (time.perf_counter() - start) / STEPS)
    return best


def _write_trace(path: Path, rows: int) -> Path:
    """Write a trace of three tanks of three probes."""
    runs = [simulate(Scenario(("steps", "spikes", fault), rows=rows), 1) for fault in ("wind", "stuck", "jump")]
    with open(path, "w") as file:
        print("time", *(f"tank{t}/p{p}" for t in range(3) for p in range(3)), sep=",", file=file)
        for at, row in enumerate(np.hstack([run.readings for run in runs]).tolist()):
            print(iso(1768435200 + 5 * at), *(f"{value:.3f}" for value in row), sep=",", file=file)
    return path


def _write_wide(path: Path, columns: int) -> Path:
    """Write a trace of twenty rows, of many tanks of four probes."""
    readings = np.random.default_rng(1).normal(42, 0.05, (20, columns)).round(2).tolist()
    with open(path, "w") as file:
        print("time", *(f"tank{n // 4}/p{n % 4}" for n in range(columns)), sep=",", file=file)
        for at, row in enumerate(readings):
            print(iso(1768435200 + 5 * at), *row, sep=",", file=file)
    return path


def _replay(trace: Path) -> tuple[float, float]:
    """Seconds and peak megabytes of the whole command."""
    start = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-c", REPLAY, "replay", trace, "--out", trace.with_suffix(".out")], stderr=subprocess.DEVNULL
    )
    return time.perf_counter() - start, int(output.split()[-1]) / 1000


def measure() -> Iterator[Result]:
    yield Result("machine", f"{os.cpu_count()} cores, {os.uname().machine}, CPython {sys.version.split()[0]}")
    step = _step_seconds(PASSES)
    yield Result("FilterPy UKF step", f"{1e6 * step['filterpy']:.1f} µs")
    for name, what in (("ukf", "our UKF step"), ("node", "whole node step (curve, screening, noise, UKF)")):
        ratio = step["filterpy"] / step[name]
        yield Result(what, f"{1e6 * step[name]:.2f} µs, {ratio:.0f} times FilterPy", "at least 20", ratio >= 20)
    fusion = fusion_seconds(experiment()[1])
    ratio = fusion["matrix"] / fusion["sofe"]
    yield Result("SOFE against the general batch", f"{ratio:.2f} times as fast", "at least 2.4", ratio >= 2.4)
    yield Result(
        "SOFE against a batch that knows R is diagonal", f"{fusion['diagonal'] / fusion['sofe']:.2f} times as fast"
    )
    with tempfile.TemporaryDirectory() as folder:
        traces = [_write_trace(Path(folder, f"{rows}.csv"), rows) for rows in (ROWS, 10 * ROWS)]
        # Ten short runs around the long one, so that both see the machine over a like spell.
        runs = [(*_replay(traces[turn == 5]), _step_seconds(1)["filterpy"]) for turn in range(11)]
        narrow, wide = (_replay(_write_wide(Path(folder, "wide.csv"), columns))[0] for columns in (1023, 4092))
    yield Result("four times the columns", f"{wide / narrow:.1f} times as long", "at most 5", wide <= 5 * narrow)
    (long, large, _), (short, small, filterpy) = runs.pop(5), np.mean(runs, axis=0).tolist()
    ratio = 9 * ROWS / short * filterpy
    yield Result(
        "whole replay",
        f"{9 * ROWS / short:.0f} readings a second, {ratio:.1f} times FilterPy's steps",
        "at least 5",
        ratio >= 5,
    )
    yield Result("ten times the rows", f"{long / short:.1f} times as long", "at most 11", long <= 11 * short)
    yield Result(
        "memory at ten times the rows", f"{large:.1f} MB against {small:.1f} MB", "within 5%", large <= 1.05 * small
    )
