"""A board's main.py, which no update replaces. It starts one whole version of the firmware.

`slot` names the folder that holds it, and is empty for the one that was flashed. An update leaves `slot.new`.
That is tried for one boot, as `slot.try`, and becomes `slot` only once its rounds have been acknowledged.
If it fails before that, `slot.why` has the error.
"""

import gc
import os
import sys

import machine

WATCHDOG_MS = 30000


def choose() -> tuple[str, bool]:
    """The folder of the firmware to start, and whether it is on trial."""
    names = os.listdir()
    if "slot.try" in names:
        os.remove("slot.try")
    on_trial = "slot.new" in names
    if on_trial:
        os.rename("slot.new", "slot.try")
    with open("slot.try" if on_trial else "slot") as file:
        return file.read(), on_trial


def main() -> None:
    watchdog = machine.WDT(timeout=WATCHDOG_MS)
    folder, on_trial = choose()
    if folder:
        sys.path.insert(0, folder)
    # Collect often while the code loads, or it leaves the heap in crumbs.
    gc.threshold(2048)  # type: ignore[attr-defined,unused-ignore]
    try:
        from tankfuse_firmware.start import start
    except Exception as error:
        if on_trial:
            try:
                with open("slot.why", "w") as file:
                    file.write(f"{type(error).__name__}: {error}")
            finally:
                machine.reset()
        raise
    start(watchdog, folder, on_trial)


main()
