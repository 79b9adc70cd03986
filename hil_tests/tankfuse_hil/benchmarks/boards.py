"""Time and bytes allocated for each sample on MicroPython, and the heap that boards have left."""

import json
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from tankfuse_deploy.boards.bundle import compile_files, write_files
from tankfuse_hil.bench.interpreter import micropython
from tankfuse_hil.benchmarks import Result
from tankfuse_hil.benchmarks.heap import measure_heap

BLOCK = 32  # bytes of heap, on a 64-bit port
RUNS = 7  # of which the best counts, as a shared machine's speed varies twofold
TARGETS = (1.0, 11.5, 30.0)  # kB: a quarter of all that the first release allocated
NODE_SAMPLES = (1.0, 0.6 * 18.3, 0.6 * 56.1)  # the most time, in a node's samples; a52f72d took 18.3 and 56.1


def measure() -> Iterator[Result]:
    interpreter = micropython()
    if interpreter is None:
        yield Result("boards", "not measured", "needs MicroPython", False)
        return
    yield from measure_heap()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timing = Path(__file__).parents[1] / "onboard/timing.py"
        write_files(compile_files({"timing": timing.read_text("utf-8")}), folder)
        program = (
            "import sys\nclass M: UART = SPI = Pin = None\nsys.modules['machine'] = M\nimport timing\ntiming.report()"
        )
        command = [*interpreter, "-X", "heapsize=100M", "-c", program]
        runs = [subprocess.check_output(command, cwd=folder).decode().split("@") for _ in range(RUNS)]
    best = [min(json.loads(figures)[2] for figures in each) for each in zip(*(run[2::3] for run in runs), strict=True)]
    parts, node = runs[0], best[0]
    for before, after, figures, microseconds, target, most in zip(
        parts[::3], parts[1::3], parts[2::3], best, TARGETS, NODE_SAMPLES, strict=False
    ):
        what, samples, _, allocated = json.loads(figures)
        floats = BLOCK * (_floats(after) - _floats(before)) / samples
        figure = (
            f"{microseconds:.0f} µs, {allocated / 1000:.1f} kB allocated, {floats / allocated:.0%} of it boxed floats"
        )
        rest = (allocated - floats) / 1000
        yield Result(
            f"MicroPython {what}", f"{figure}, {rest:.1f} kB else", f"at most {target} kB else", rest <= target
        )
        if most > 1:
            ratio = microseconds / node
            yield Result(f"MicroPython {what}", f"{ratio:.1f} node samples", f"at most {most:.1f}", ratio <= most)


def _floats(heap_map: str) -> int:
    """The number of floats in MicroPython's map of its heap, which marks each with an F."""
    return sum(line.count("F", 10) for line in heap_map.splitlines() if re.match("[0-9a-f]{5,}: ", line))
