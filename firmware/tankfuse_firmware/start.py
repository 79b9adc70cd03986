"""What main.py calls. No failure ends at the prompt or in a tight loop of reboots.

The rest of the firmware is loaded only inside `start`, so that an error in any of it is caught.
"""

import time
from binascii import crc32

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CRASH_PAUSE_SECONDS = 5
PROMPT_MS = 600000  # a board left at the prompt goes back to work after this long


def start(watchdog: "Any", folder: str, on_trial: bool) -> None:
    try:
        _serve(watchdog, folder, on_trial)
    except KeyboardInterrupt:
        machine.WDT(timeout=PROMPT_MS).feed()  # a watchdog cannot be stopped, but it can be re-timed
        return
    except Exception as error:
        print("tankfuse: restarting after", repr(error))
        if on_trial:
            _note_cause(error)
        time.sleep(CRASH_PAUSE_SECONDS)
    machine.reset()


def _serve(watchdog: "Any", folder: str, firmware_on_trial: bool) -> None:
    from tankfuse_firmware import storage
    from tankfuse_firmware.board import Board
    from tankfuse_firmware.control import Firmware

    firmware = Firmware(folder, firmware_on_trial)
    data, on_trial = storage.settings_for_boot()
    try:
        board = Board(data, on_trial, storage.refused_crc(), firmware)
    except Exception as error:
        if firmware_on_trial:
            raise
        print("tankfuse: cannot start with these settings:", repr(error))
        if on_trial:
            return  # the next boot takes the old ones
        board = None
    board = board or Board(None, False, crc32(data), firmware)
    board.run(watchdog)
    if firmware.on_trial:
        raise OSError("its rounds were not acknowledged in time")


def _note_cause(error: Exception) -> None:
    """Save why new firmware failed, for the old firmware to tell `tankfuse update`."""
    try:
        with open("slot.why", "w") as file:
            file.write(f"{type(error).__name__}: {error}")
    except OSError:
        pass  # the rollback matters more
