"""Powers a bench board up: puts the silicon in place, then runs main.py as the ESP32 port does."""

import gc
import json
import os
import random
import sys

from tankfuse_hil.onboard import esp32
from tankfuse_hil.onboard.flash import FileFlash
from tankfuse_hil.onboard.world import World

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


_ballast: list[bytearray] = []


def _leave_free(size: int) -> None:
    heap: Any = gc
    gc.collect()
    while (extra := heap.mem_free() - size) > 0:
        _ballast.append(bytearray(min(extra, 2048)))


def power_on() -> None:
    config = json.loads(os.getenv("TANKFUSE_BOARD") or "")
    random.seed(config["now"] + 1)  # for hum and a floating bus
    world = World(config)
    esp32.power_up(world, config)
    modules: Any = sys.modules
    on_micropython = sys.implementation.name == "micropython"
    if not on_micropython:
        gc.mem_free = gc.threshold = lambda *_: 0  # type: ignore[attr-defined]
        # Adafruit's driver names these in annotations, and the real ones would look for a Raspberry Pi.
        modules["busio"] = modules["digitalio"] = type("Names", (), {"SPI": object, "DigitalInOut": object})
    if config["access point"]:
        from tankfuse_hil.onboard import station

        station.power_up(world, config["access point"])
        modules["network"] = modules["socket"] = modules["esp32"] = modules["gc"] = station
    if on_micropython:
        import vfs

        if config["console"]:
            open(config["console"], "r+b").close()  # makes it the controlling terminal, so Ctrl-C works
        sys.path.pop()  # the silicon's folder
        flash = FileFlash(config["flash"])
        vfs.umount("/")
        vfs.mount(vfs.VfsLfs2(flash), "/")
        os.chdir("/")
        _leave_free(config["heap"])
    else:
        os.chdir(config["flash"])
    modules["machine"], modules["time"], modules["select"] = esp32, world, world
    sys.path.insert(0, "")
    try:
        if "main.py" in os.listdir():
            with open("main.py") as main:
                exec(main.read(), {})
    finally:
        world.show_prompt()
