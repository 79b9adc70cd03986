"""Finds a MicroPython to run boards on."""

import logging
import shutil
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from tankfuse_deploy.boards.bundle import compile_module

log = logging.getLogger("tankfuse")
FIRMWARE_HEAP = 128 * 1024  # bytes free when main.py starts
# With Wi-Fi on, an emulated ESP32 had 41,000 bytes of Python's own heap free for a head of four converters. The same
# firmware has 27,000 free in FIRMWARE_HEAP here, where objects are up to twice as large.
WIFI_HEAP = FIRMWARE_HEAP + 41000 - 27000
HEAP = "208K"  # with room for the simulated silicon; what that leaves over is taken away at boot
# What the PyPI package's own script does, without needing its folder on PATH.
LAUNCHER = "import sys, micropython_run; sys.exit(micropython_run.run_main(['micropython', *sys.argv[1:]]))"


@cache
def micropython() -> tuple[str, ...] | None:
    """The command that starts MicroPython, if there is one."""
    if find_spec("micropython_run"):
        return sys.executable, "-c", LAUNCHER
    if found := shutil.which("micropython"):
        return (found,)
    log.warning("no MicroPython on this machine, so the bench runs the firmware on CPython")
    return None


@cache
def silicon_files() -> dict[str, bytes]:
    """The simulated silicon, compiled so that it takes little of the firmware's heap."""
    root = Path(__file__).parents[2]
    sources = [root / "tankfuse_hil/__init__.py", *(root / "tankfuse_hil/onboard").glob("*.py")]
    return {
        str(source.relative_to(root).with_suffix(".mpy")): compile_module(source.read_text("utf-8"), source.name)
        for source in sources
    }
