"""A Modbus line with input modules on it, at the level of its bytes and on the campaign's clock."""

import struct
from collections import deque
from random import Random

from pymodbus.framer import FramerRTU

from tankfuse_hil.campaign.world import REGISTERS, World

TURNAROUND = 0.02  # seconds
ILLEGAL_ADDRESS = 2


class SimulatedLine:
    """Stands in for a `Wire`. Replies come in the order of their requests, but at any time.

    A line that has gone `deaf` stays so until it is opened afresh.
    """

    def __init__(self, world: World, seed: int) -> None:
        self.deaf = False
        self._world, self._random = world, Random(seed)
        self._tcp = world.scheme.startswith("tcp")
        self._time = 0.0
        self._coming: deque[tuple[float, bytes | None]] = deque()  # None is the end of the connection

    def now(self) -> float:
        self._time = max(self._time, self._world.seconds)
        return self._time

    def send(self, frame: bytes) -> None:
        if self.deaf:
            return
        world, random = self._world, self._random
        reply = self._answer(*struct.unpack(">BBHH", frame[6:] if self._tcp else frame[:6]))
        if self._tcp:
            reply = frame[:4] + len(reply).to_bytes(2) + reply
        else:
            reply += FramerRTU.compute_CRC(reply).to_bytes(2, "big")
        if world.on("garbled") and not self._tcp and random.random() < 0.5:
            at = random.randrange(len(reply))
            wrong = bytes([reply[at] ^ 1 << random.randrange(8)])
            reply = random.randbytes(random.randrange(3)) + reply[:at] + wrong + reply[at + 1 :]
        cut = random.randrange(1, len(reply)) if world.on("split", "line cut") else len(reply)
        self._queue(random.uniform(0.1, 1.2) if world.on("late") and random.random() < 0.5 else TURNAROUND, reply[:cut])
        if world.on("line cut") and random.random() < 0.5:
            self._queue(0.0, None)
            return
        self._queue(random.uniform(0, 0.05), reply[cut:])
        if world.on("repeated") and random.random() < 0.5:
            self._queue(random.uniform(0, 0.1), reply)

    def receive(self, seconds: float) -> bytes:
        deadline = self.now() + max(seconds, 0.0)
        due, data = self._coming.popleft() if self._coming and self._coming[0][0] <= deadline else (deadline, b"")
        self._time = max(self._time, due)
        if data is None:
            raise ConnectionResetError
        return data

    def close(self) -> None:
        self.deaf = False
        if self._tcp:  # behind a converter or on a serial port, the module answers all the same
            self._coming.clear()

    def _answer(self, unit: int, function: int, address: int, count: int) -> bytes:
        world = self._world
        microamps = {at: round(4000 + 160 * world.truth(tank, world.seconds)) for tank, at in REGISTERS.items()}
        values = [microamps.get((unit, address + n), 0) for n in range(count)]
        if (fault := world.on("exception")) and self._random.random() < fault.share:
            return bytes((unit, function | 0x80, fault.value))
        if world.strict and not all(values):
            return bytes((unit, function | 0x80, ILLEGAL_ADDRESS))
        return struct.pack(f">BBB{count}H", unit, function, 2 * count, *values)

    def _queue(self, delay: float, data: bytes | None) -> None:
        if data != b"":
            self._coming.append((max(self.now(), self._coming[-1][0] if self._coming else 0.0) + delay, data))
