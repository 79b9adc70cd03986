"""The size of a plain install, and that every command starts in it."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import entry_points
from pathlib import Path

from tankfuse_hil.benchmarks import Result


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([f"{folder}/bin/pip", "install", "--quiet", "--disable-pip-version-check", "."], check=True)
        megabytes = sum(path.lstat().st_blocks for path in Path(folder).rglob("*")) * 512 / 1e6
        names = entry_points(group="tankfuse.commands").names
        broken = [
            name
            for name in sorted(names)
            if subprocess.run([f"{folder}/bin/tankfuse", name, "--help"], capture_output=True).returncode
        ]
    yield Result("install, on disk", f"{megabytes:.0f} MB", "under 420", megabytes < 420)
    yield Result("install, commands that fail to start", ", ".join(broken) or "none", "none", not broken)
