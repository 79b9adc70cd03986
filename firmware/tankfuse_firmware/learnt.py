"""Keeps a head's verdicts and what it has learnt of its probes on the flash, as 32-bit floats behind a header."""

import os
import struct

from tankfuse_core.status import COLD, STUCK
from tankfuse_core.tank.filter import TankFilter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FILE, FORMAT = "learnt", 2
EVERY_MS, SOONEST_MS = 3600000, 300000  # between saves; a new verdict is saved sooner
# Version 1 is one reference temperature and then 25 rows, each a number for every probe. Rows 4 to 8 hold five
# numbers of covariance for each probe in turn. For each of the first arrays of `kept`, this gives its row in that,
# or 100 and its place among those five, or 255 for none.
ROWS_1 = b"\xff\x00\x01\x02\x64\x65\x66\x67\x68\x09\xff\xff\xff\xff\x10\x11\x0f"
COVARIANCE_ROW_1, VERDICT_ROW_1, ROW_COUNT_1 = 4, 23, 25


class LearntFile:
    """The file of what a head has learnt. One that is of other probes, as `roster` shows, is not read."""

    def __init__(self, roster: int) -> None:
        self._roster = roster
        self._saved, self._verdicts = 0, b""

    def restore(self, tank: TankFilter) -> None:
        arrays = tank.kept()
        count = len(arrays[0])
        try:
            with open(FILE, "rb") as file:
                found = file.read(2), os.stat(FILE)[6]
                if found == (bytes((FORMAT, self._roster)), 2 + 4 * count * len(arrays)):
                    for numbers in arrays:
                        for i in range(count):
                            value = struct.unpack("<f", file.read(4))[0]
                            numbers[i] = int(value) if isinstance(numbers, bytearray) else value
                elif found == (bytes((1, self._roster)), 6 + 4 * count * ROW_COUNT_1):
                    _migrate(file, tank, count)
        except OSError:
            pass  # there is none yet

    def save_if_due(self, now: int, tank: TankFilter) -> None:
        since = now - self._saved
        if since >= EVERY_MS or (since >= SOONEST_MS and self._verdicts != _verdicts(tank)):
            self.save(now, tank)

    def save(self, now: int, tank: TankFilter) -> None:
        self._saved, self._verdicts = now, _verdicts(tank)
        try:
            with open("saving.tmp", "wb") as file:
                file.write(bytes((FORMAT, self._roster)))
                for numbers in tank.kept():
                    for value in numbers:
                        file.write(struct.pack("<f", value))
            os.rename("saving.tmp", FILE)
        except OSError:
            pass  # a full flash must not stop the measuring


def _verdicts(tank: TankFilter) -> bytes:
    return bytes([tank.verdict(i) for i in range(len(tank.models.lag))] + [int(tank.disputed)])


def _migrate(file: "Any", tank: TankFilter, count: int) -> None:
    def number(at: int) -> float:
        file.seek(6 + 4 * at)
        return struct.unpack("<f", file.read(4))[0]

    arrays, reference = tank.kept(), number(-1)
    for i in range(count):
        for numbers, row in zip(arrays, ROWS_1):
            if row != 255:
                numbers[i] = number(row * count + i if row < 100 else COVARIANCE_ROW_1 * count + 5 * i + row - 100)
        tank.models.reference[i] = reference if tank.models.blocks[i] else 0.0
        if STUCK <= (verdict := int(number(VERDICT_ROW_1 * count + i))) <= COLD:
            tank.presume(i, verdict)
    tank.models.evaluate(reference)
