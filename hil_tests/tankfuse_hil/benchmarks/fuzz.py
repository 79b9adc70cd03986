"""Fuzzes each parser with atheris, and checks that its time is linear in the length of its input."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from tankfuse_hil.benchmarks import Result
from tankfuse_hil.fuzz.targets import TARGETS, Target

SECONDS = 20  # for each target
SHORT, LONG = 2000, 16000  # bytes
MOST_RATIO = 3 * LONG // SHORT  # linear time gives 8, and quadratic 64
LEAST_SECONDS = 0.002  # a long input that takes less is too quick to time, and to matter
PIECES = (1, 2, 6)  # lengths of what is repeated


def measure() -> Iterator[Result]:
    for target in TARGETS:
        yield _fuzzed(target) if find_spec("atheris") else Result(f"fuzz {target.name}", "not run, for lack of atheris")
        yield _growth(target)


def _fuzzed(target: Target) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        crash = Path(folder, "crash")
        options = f"-max_total_time={SECONDS}", "-timeout=10", f"-exact_artifact_path={crash}"
        command = [sys.executable, "-m", "tankfuse_hil.fuzz", target.name, *options]
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", env=os.environ | {"TMPDIR": folder}
        )
        if runs := re.search(r"^Done (\d+) runs", done.stderr, re.MULTILINE):
            figure = f"no fault in {int(runs[1]):,} inputs"
        else:
            figure = f"fails on {crash.read_bytes()!r}\n{done.stdout}" if crash.exists() else done.stderr
    return Result(f"fuzz {target.name}", figure, "a value or its own error", bool(runs))


def _growth(target: Target) -> Result:
    """The worst ratio of a long input's time to a short one's, over every way of stretching the target's seeds."""
    worst, slowest = 0.0, 0.0
    for short, long in _stretched(target.seeds):
        if (seconds := _seconds(target, long)) >= LEAST_SECONDS:
            ratio = seconds / _seconds(target, short)
            if ratio > worst:  # only now is it worth the time to take the noise out
                seconds = min(_seconds(target, long) for _ in range(3))
                worst = max(worst, seconds / min(_seconds(target, short) for _ in range(3)))
        slowest = max(slowest, seconds)
    figure = f"at most {1000 * slowest:.1f} ms" + (f", and {worst:.1f} times as long as {SHORT}" if worst else "")
    return Result(f"{target.name}, {LONG} bytes", figure, f"at most {MOST_RATIO} times", worst <= MOST_RATIO)


def _stretched(seeds: tuple[bytes, ...]) -> Iterator[tuple[bytes, bytes]]:
    """Pairs of a short and a long input: a seed with one piece repeated, whole or cut off there."""
    for seed in seeds:
        spans = {(at, min(at + size, len(seed))) for at in range(len(seed)) for size in PIECES} | {(0, len(seed))}
        for start, end in sorted(spans):
            head, piece = seed[:start], seed[start:end]
            for tail in {seed[end:], b""}:
                yield head + piece * (SHORT // len(piece)) + tail, head + piece * (LONG // len(piece)) + tail


def _seconds(target: Target, data: bytes) -> float:
    start = time.thread_time()
    target.run(data)
    return time.thread_time() - start
