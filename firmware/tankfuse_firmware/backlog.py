"""A head's results, kept until the gateway has them on disk, and sent oldest first."""

import struct

from tankfuse_core.messages import OLDEST, RESULT, Message, ahead, encode

LEAST_ROUNDS = 750  # an hour at 5 s, and time to reconnect
BUDGET = 20000  # bytes; a tank with few probes gets more rounds
FIRST_RETRY_MS = 1000
LAST_RETRY_MS = 8000


class Backlog:
    """One result is in flight at a time. The gateway's receipt says which it wants next, so
    loss, repeats, reordering and a gateway that restarts all come down to moving a cursor.
    """

    def __init__(self, round_size: int, roster: int, boot: int) -> None:
        self.dropped = 0
        self.due = 0
        self._size = 5 + round_size
        self._capacity = max(LEAST_ROUNDS, BUDGET // self._size)
        self._ring = bytearray(self._size * self._capacity)
        self._roster = roster
        self._boot = boot
        self._start = 0  # the oldest result's place in the ring...
        self._oldest = 0  # ...and its seq
        self._count = 0
        self._cursor = 0  # counted from the oldest
        self._retry = FIRST_RETRY_MS

    def pending(self) -> bool:
        return self._cursor < self._count

    def add(self, when: int, flags: int, packed: bytes) -> None:
        if self._count == self._capacity:
            self.dropped += 1
            self._forget(1)
        at = (self._start + self._count) % self._capacity * self._size
        self._ring[at : at + self._size] = struct.pack("<IB", when & 0xFFFFFFFF, flags) + packed
        self._count += 1

    def next_message(self, now: int) -> bytes | None:
        if not self.pending() or now < self.due:
            return None
        self.due = now + self._retry
        self._retry = min(2 * self._retry, LAST_RETRY_MS)
        at = (self._start + self._cursor) % self._capacity * self._size
        when, flags = struct.unpack_from("<IB", self._ring, at)
        fields = self._boot, (self._oldest + self._cursor) & 0xFFFF, (now - when) & 0xFFFFFFFF, self._roster
        return encode(RESULT | flags | (0 if self._cursor else OLDEST), fields, bytes(self._ring[at + 5 : at + self._size]))

    def receipt(self, message: Message) -> None:
        boot, answered, received, stored = message.fields
        if boot != self._boot or not self.pending() or ahead(answered, self._oldest) != self._cursor:
            return  # not about the result in flight
        self.due, self._retry = 0, FIRST_RETRY_MS
        wanted = 0 if message.flags & OLDEST else ahead(received, self._oldest) + 1
        if wanted > self._count:  # the gateway remembers an earlier boot that drew the same number
            self._boot, wanted = (self._boot + 1) & 0xFFFF, 0
        self._cursor = max(wanted, 0)
        self._forget(max(0, min(ahead(stored, self._oldest) + 1, self._cursor)))

    def _forget(self, count: int) -> None:
        self._start = (self._start + count) % self._capacity
        self._oldest = (self._oldest + count) & 0xFFFF
        self._count -= count
        self._cursor = max(self._cursor - count, 0)
