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
from tankfuse_core.status import FAULT, OK, OUTLIER, SILENT, STALE
from tankfuse_core.tank.filter import FRESH_PERIODS, TankFilter

_VALUE_MASK = (1 << 21) - 1
_ZERO = 200000
_REORDER_WINDOW = 64  # a reading further behind than this is from a node that has restarted


def round_size(probes: int) -> int:
    return 5 + 3 * probes


def _put(packed: bytearray, at: int, status: int, value: int) -> None:
    value = max(0, min(value, _VALUE_MASK))
    struct.pack_into("<HB", packed, at, value & 0xFFFF, status << 5 | value >> 16)


def _half_at_least(sigma: float) -> float:
    """Sigma, raised so that it is never less as a 16-bit float. MicroPython packs subnormal ones wrongly."""
    return min(max(sigma * 1.001, 1e-4), 6e4)


def from_earlier_boot(packed: bytes, first: int) -> bytes:
    """Mark a packed round as made before the head's last restart.
    Sigma's sign says that the round's age leaves out a spell without power; an older gateway refuses it. Sigma's last
    bit then says whether it was the first round of its own boot.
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


class Inbox:
    """The readings of one round. The caller opens and closes it. Of two from one probe the later counts."""

    def __init__(self, probes: int) -> None:
        self.readings: list[Reading | None] = [None] * probes
        self._boots = [-1] * probes
        self._seqs = [0] * probes
        self._waiting = set(range(probes))
        self._marked = False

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
        """Begin a round, waiting for every probe afresh. What came early is used only if nothing newer does."""
        self._waiting = set(range(len(self.readings)))

    def complete(self) -> bool:
        return not self._waiting

    def take(self) -> "tuple[list[Reading | None], bool]":
        """The readings, and whether any was made from a test code. The inbox is then empty."""
        taken = self.readings, self._marked
        self.readings, self._marked = [None] * len(self.readings), False
        return taken


class Rounds:
    """A head's rounds: what its `inbox` has gathered, fused and packed."""

    def __init__(self, probes: int, tolerance: float, period: float) -> None:
        self.inbox, self.tank = Inbox(probes), TankFilter(probes, tolerance)
        self.in_maintenance = 0  # a bit for each probe
        self.testing = False
        self._tolerance, self._patience = tolerance, [FRESH_PERIODS * period] * probes

    def close(self, seconds: float) -> tuple[int, bytes]:
        """Fuse the round. Gives message flags and the packed round."""
        readings, marked = self.inbox.take()
        if marked != self.testing and (marked or any(readings)):  # test codes must teach the real filter nothing
            self.testing = marked
            del self.tank  # first, since a head has no room for two
            self.tank = TankFilter(len(readings), self._tolerance)
        tank, left_out, used, patience = self.tank, self.in_maintenance, readings, self._patience
        if left_out:
            used = [None if left_out >> i & 1 else readings[i] for i in range(len(readings))]
            patience = [0.0 if left_out >> i & 1 else patience[i] for i in range(len(readings))]
        tank.update(seconds, used, patience)
        packed = bytearray(round_size(len(readings)))
        struct.pack_into("<e", packed, 0, _half_at_least(sqrt(tank.variance)))
        _put(packed, 2, STALE if self.testing and not marked else tank.status, round(1000 * tank.celsius) + _ZERO)
        for i in range(len(readings)):
            reading = readings[i]
            if reading is None:
                _put(packed, round_size(i), SILENT, 0)
            elif reading.status == FAULT:
                _put(packed, round_size(i), FAULT, reading.fault)
            else:
                status = OUTLIER if left_out >> i & 1 else tank.probe_status(i, reading)
                _put(packed, round_size(i), status, round(1000 * reading.celsius) + _ZERO)
        return TEST if marked else 0, bytes(packed)
