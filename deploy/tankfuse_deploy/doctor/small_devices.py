"""Finds out by trial whether a Modbus line's silent units need shorter reads, or a pause between them."""

import time
from collections.abc import Sequence
from dataclasses import replace

from tankfuse_gateway.sources.modbus.line import poll_once
from tankfuse_host.site.model import Bus, Instrument

LENGTHS = (64, 32, 16, 8, 4, 2, 1)  # registers
PAUSES = (0.02, 0.05, 0.1, 0.25, 0.5, 1.0)  # seconds
PAUSE_MARGIN = 2.0  # times the shortest pause that worked


def needed_options(bus: Bus, instruments: Sequence[Instrument], answering: int) -> str:
    """Options for the line's address with which more than `answering` instruments answer; empty if there are none."""

    def answers(trial: Bus) -> int:
        time.sleep(trial.pause)  # after the trial before
        return sum(not poll[0].silence for poll in poll_once(trial, instruments, patient=False))

    shortest, slowest = replace(bus, max_registers=LENGTHS[-1]), replace(bus, pause=max(PAUSES[-1], bus.pause))
    working = None
    for trial in (shortest, slowest, replace(shortest, pause=slowest.pause)):
        if answering < len(instruments) and (count := answers(trial)) > answering:
            working, answering = trial, count
    if working is None:
        return ""
    # Each option is then eased as far as it can be, which may be all the way if the silence was passing.
    pauses = [replace(working, pause=pause) for pause in (bus.pause, *PAUSES) if bus.pause <= pause < working.pause]
    working = next((trial for trial in pauses if answers(trial) >= answering), working)
    if working.pause > bus.pause:
        working = replace(working, pause=PAUSE_MARGIN * working.pause)
    lengths = [most for most in (bus.max_registers, *LENGTHS) if working.max_registers < most <= bus.max_registers]
    longer = [replace(working, max_registers=most) for most in lengths]
    working = next((trial for trial in longer if answers(trial) >= answering), working)
    changed = [key for key in ("max_registers", "pause") if getattr(working, key) != getattr(bus, key)]
    return "&".join(f"{key}={getattr(working, key):g}" for key in changed)
