"""Time and bytes allocated for each sample on MicroPython."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from tankfuse_deploy.bundle import compile_files, write_files
from tankfuse_hil.bench.interpreter import micropython
from tankfuse_hil.benchmarks import Result


def measure() -> Iterator[Result]:
    interpreter = micropython()
    if interpreter is None:
        yield Result("boards", "not measured", "needs MicroPython", False)
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timing = Path(__file__).parents[1] / "onboard/timing.py"
        write_files(compile_files({"timing": timing.read_text("utf-8")}), folder)
        program = "from timing import report; report()"
        output = subprocess.check_output([*interpreter, "-X", "heapsize=100M", "-c", program], cwd=folder)
    for what, (microseconds, allocated) in json.loads(output):
        yield Result(f"MicroPython {what}", f"{microseconds:.0f} µs, {allocated / 1000:.1f} kB allocated")
