"""Gathers a tank's readings into rounds, and packs each round's result.

A packed round is the tank's sigma as a 16-bit float, then three bytes for the tank and three
for each probe: a status above 21 bits of m°C from -200 °C, or of fault code. So a tank of 16
probes fits one radio frame.
"""

import struct
from math import sqrt

from tankfuse_core.link.messages import TEST, Message, ahead
from tankfuse_core.probe.reading import Reading
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_core.status import FAULT, OK, OUTLIER, RECOVERING, SILENT, STALE
from tankfuse_core.tank.filter import TankFilter

_VALUE_MASK = (1 << 21) - 1
_ZERO = 200000
_REORDER_WINDOW = 64  # a reading further behind than this is from a node that has restarted


def round_size(probes: int) -> int:
    return 5 + 3 * probes


def _put(packed: bytearray, at: int, status: int, value: int) -> None:
    value = max(0, min(value, _VALUE_MASK))
    struct.pack_into("<HB", packed, at, value & 0xFFFF, status << 5 | value >> 16)


def _half_at_least(sigma: float) -> float:
    """What is never less once it is a 16-bit float. MicroPython packs subnormal ones wrongly, so they are not used."""
    return min(max(sigma * 1.001, 1e-4), 6e4)


def from_earlier_boot(packed: bytes, first: int) -> bytes:
    """Sigma's sign says that the round's age leaves out a spell without power; an older gateway refuses it.
    Sigma's last bit then says whether it was the first round of its own boot.
    """
    return bytes((packed[0] & 0xFE | first, packed[1] | 0x80)) + packed[2:]


def unpack_round(packed: bytes) -> tuple[int, float, float, list[tuple[int, float, int]]]:
    """The tank's status, °C and sigma, and each probe's status, reading and fault. ValueError if it is malformed."""
    if len(packed) < 8 or len(packed) % 3 != 2:
        raise ValueError("not a round")
    cells: list[tuple[int, float, int]] = []
    for at in range(2, len(packed), 3):
        cell = int.from_bytes(packed[at : at + 3], "little")
        status, value = cell >> 21, cell & _VALUE_MASK
        if status > (FAULT if cells else STALE) or (cells and value > _ZERO + 1000 * MAX_CELSIUS):
            raise ValueError("impossible status or reading")
        cells.append((status, 0.0, value) if status == FAULT else (status, (value - _ZERO) / 1000.0, 0))
    sigma = abs(struct.unpack("<e", packed[:2])[0])
    if not 0.0 <= sigma < 1e5:
        raise ValueError("bad sigma")
    return cells[0][0], cells[0][1], sigma, cells[1:]


class Rounds:
    """The caller decides when a round opens and closes. Of two readings from one probe the later counts."""

    def __init__(self, probes: int, tolerance: float) -> None:
        self.readings: list[Reading | None] = [None] * probes
        self.tank = TankFilter(probes, tolerance)
        self.resting = 0  # a bit for each probe that is in maintenance
        self._tolerance = tolerance
        self._boots = [-1] * probes
        self._seqs = [0] * probes
        self._waiting = set(range(probes))
        self._marked = self.testing = False

    def is_new(self, index: int, message: Message) -> bool:
        boot, seq = message.fields[0], message.fields[1]
        return boot != self._boots[index] or not -_REORDER_WINDOW < ahead(seq, self._seqs[index]) <= 0

    def hear(self, index: int, message: Message) -> None:
        """Take a READING, unless it is a repeat, has been overtaken or makes no sense."""
        boot, seq, status, fault, milli, variance, estimate, estimate_variance = message.fields
        celsius = milli / 1000.0
        sane = MIN_CELSIUS <= celsius <= MAX_CELSIUS and 1e-9 < variance < 1e7 and abs(estimate) < 1e4
        if self.is_new(index, message) and (status in (FAULT, SILENT) or (status in (OK, OUTLIER) and sane)):
            self._boots[index], self._seqs[index] = boot, seq
            reading = Reading(status, celsius, variance, estimate, estimate_variance, fault)
            self.put(index, reading, bool(message.flags & TEST))

    def put(self, index: int, reading: Reading, test: bool) -> None:
        self.readings[index] = None if reading.status == SILENT else reading
        self._waiting.discard(index)
        self._marked = self._marked or test

    def open(self) -> None:
        """Wait for every probe afresh. What came early is used only if nothing newer does."""
        self._waiting = set(range(len(self.readings)))

    def complete(self) -> bool:
        return not self._waiting

    def status_of(self, index: int, reading: Reading | None) -> int:
        if reading and self.resting >> index & 1:
            return FAULT if reading.status == FAULT else OUTLIER
        return self.tank.probe_status(index)

    def close(self, seconds: float) -> tuple[int, bytes]:
        """Fuse the round. Gives message flags and the packed round."""
        readings, marked = self.readings, self._marked
        if marked != self.testing and (marked or any(readings)):  # test codes must teach the real filter nothing
            self.testing = marked
            del self.tank  # first, since a head has no room for two
            self.tank = TankFilter(len(readings), self._tolerance)
        tank = self.tank
        resting = self.resting
        tank.update(seconds, [None if resting >> i & 1 else r for i, r in enumerate(readings)] if resting else readings)
        packed = bytearray(round_size(len(readings)))
        struct.pack_into("<e", packed, 0, _half_at_least(sqrt(tank.variance)))
        _put(packed, 2, STALE if self.testing and not marked else tank.status, round(1000 * tank.celsius) + _ZERO)
        for index in range(len(readings)):
            reading, at = readings[index], round_size(index)
            status = self.status_of(index, reading)
            if reading is None:
                _put(packed, at, SILENT, 0)
            elif status == FAULT:
                _put(packed, at, FAULT, reading.fault or RECOVERING)
            else:
                _put(packed, at, status, round(1000 * reading.celsius) + _ZERO)
        self.readings = [None] * len(readings)
        self._marked = False
        return TEST if marked else 0, bytes(packed)
