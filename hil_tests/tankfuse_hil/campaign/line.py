"""An RS-485 line with input modules on it, at the level of its bytes and on the campaign's clock."""

import struct
from collections import deque
from random import Random

from pymodbus.framer import FramerRTU

from tankfuse_hil.campaign.world import REGISTERS, World

TURNAROUND = 0.02  # seconds


class SimulatedLine:
    """Stands in for a `Wire`. Replies come in the order of their requests, but at any time."""

    def __init__(self, world: World, seed: int) -> None:
        self._world, self._random = world, Random(seed)
        self._time = 0.0
        self._coming: deque[tuple[float, bytes]] = deque()

    def now(self) -> float:
        self._time = max(self._time, self._world.seconds)
        return self._time

    def send(self, frame: bytes) -> None:
        world, random = self._world, self._random
        unit, function, address, count = struct.unpack(">BBHH", frame[:6])
        microamps = {at: round(4000 + 160 * world.truth(tank, world.seconds)) for tank, at in REGISTERS.items()}
        values = [microamps.get((unit, address + n), 0) for n in range(count)]
        reply = struct.pack(f">BBB{count}H", unit, function, 2 * count, *values)
        reply += FramerRTU.compute_CRC(reply).to_bytes(2, "big")
        if world.on("garbled") and random.random() < 0.5:
            at = random.randrange(len(reply))
            reply = (
                random.randbytes(random.randrange(3))
                + reply[:at]
                + bytes([reply[at] ^ 1 << random.randrange(8)])
                + reply[at + 1 :]
            )
        cut = random.randrange(1, len(reply)) if world.on("split") else len(reply)
        self._queue(random.uniform(0.1, 1.2) if world.on("late") and random.random() < 0.5 else TURNAROUND, reply[:cut])
        self._queue(random.uniform(0, 0.05), reply[cut:])
        if world.on("repeated") and random.random() < 0.5:
            self._queue(random.uniform(0, 0.1), reply)

    def receive(self, seconds: float) -> bytes:
        deadline = self.now() + max(seconds, 0.0)
        due, data = self._coming.popleft() if self._coming and self._coming[0][0] <= deadline else (deadline, b"")
        self._time = max(self._time, due)
        return data

    def close(self) -> None:
        pass

    def _queue(self, delay: float, data: bytes) -> None:
        if data:
            self._coming.append((max(self.now(), self._coming[-1][0] if self._coming else 0.0) + delay, data))
