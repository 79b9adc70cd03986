"""Time and bytes allocated for each sample on MicroPython."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from tankfuse_deploy.bundle import board_files, write_files
from tankfuse_hil.bench.interpreter import micropython, silicon_files
from tankfuse_hil.bench.site import bench_site, write_site
from tankfuse_hil.benchmarks import Result


def measure() -> Iterator[Result]:
    interpreter = micropython()
    if interpreter is None:
        yield Result("boards", "not measured", "needs MicroPython", False)
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        site = write_site(folder, bench_site(folder, {"t": ["p"]}, "127.0.0.1:1"))
        write_files(board_files(site, site.boards["t/p"]) | silicon_files(), folder)
        program = "from tankfuse_hil.onboard.timing import report; report()"
        output = subprocess.check_output([*interpreter, "-X", "heapsize=100M", "-c", program], cwd=folder)
    for what, (microseconds, allocated) in json.loads(output):
        yield Result(f"MicroPython {what}", f"{microseconds:.0f} µs, {allocated / 1000:.1f} kB allocated")
