"""What main.py calls. No failure ends at the prompt or in a tight loop of reboots."""

from binascii import crc32

import machine

from tankfuse_firmware import storage
from tankfuse_firmware.board import Board
from tankfuse_firmware.clock import sleep_ms
from tankfuse_firmware.control import Firmware

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CRASH_PAUSE_MS = 5000
PROMPT_SECONDS = 600  # a board left at the prompt goes back to work after this long


def start(watchdog: "Any", folder: str, on_trial: bool) -> None:
    try:
        _serve(watchdog, Firmware(folder, on_trial))
    except KeyboardInterrupt:
        _hold_off(watchdog)
        return
    except Exception as error:
        print("tankfuse: restarting after", repr(error))
        sleep_ms(CRASH_PAUSE_MS)
    machine.reset()


def _serve(watchdog: "Any", firmware: Firmware) -> None:
    data, on_trial = storage.settings_for_boot()
    try:
        board = Board(data, on_trial, storage.refused_crc(), firmware)
    except Exception as error:
        print("tankfuse: cannot start with these settings:", repr(error))
        if on_trial or firmware.on_trial:
            return  # the next boot takes the old ones
        board = None
    board = board or Board(None, False, crc32(data), firmware)
    board.run(watchdog)


def _hold_off(watchdog: "Any") -> None:
    """A watchdog cannot be stopped, so feed it for a while, or it would cut `tankfuse flash` short."""
    left = [PROMPT_SECONDS]

    def feed(_: "Any") -> None:
        if left[0]:
            left[0] -= 1
            watchdog.feed()

    machine.Timer(0).init(period=1000, callback=feed)
