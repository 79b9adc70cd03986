"""Keeps what a head has learnt of its probes on the flash, as 32-bit floats behind a header."""

import os
import struct

from tankfuse_core.tank.filter import TankFilter

FILE, FORMAT = "learnt", 1
EVERY_MS, SOONEST_MS = 3600000, 300000  # between saves; a new verdict is saved sooner


class Lessons:
    """What was learnt of other probes, which `roster` shows, is not taken."""

    def __init__(self, roster: int) -> None:
        self._header = bytes((FORMAT, roster))
        self._saved, self._verdicts = 0, b""

    def restore(self, tank: TankFilter) -> None:
        try:
            with open(FILE, "rb") as file:
                if file.read(2) == self._header and os.stat(FILE)[6] == 2 + 4 * sum([len(a) for a in tank.kept()]):
                    for numbers in tank.kept():
                        for at in range(len(numbers)):
                            value = struct.unpack("<f", file.read(4))[0]
                            numbers[at] = int(value) if isinstance(numbers, bytearray) else value
        except OSError:
            pass  # there is none yet

    def save_if_due(self, now: int, tank: TankFilter) -> None:
        if now - self._saved >= (EVERY_MS if self._verdicts == _verdicts(tank) else SOONEST_MS):
            self.save(now, tank)

    def save(self, now: int, tank: TankFilter) -> None:
        self._saved, self._verdicts = now, _verdicts(tank)
        try:
            with open("saving.tmp", "wb") as file:
                file.write(self._header)
                for numbers in tank.kept():
                    for value in numbers:
                        file.write(struct.pack("<f", value))
            os.rename("saving.tmp", FILE)
        except OSError:
            pass  # a full flash must not stop the measuring


def _verdicts(tank: TankFilter) -> bytes:
    return bytes([state + (8 if barred else 0) for state, barred in zip(tank.judge.health.state, tank.guard.barred)])
