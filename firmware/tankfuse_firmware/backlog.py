"""A head's results, kept until the gateway has them on disk, and sent oldest first."""

import struct

from tankfuse_core.link.messages import OLDEST, RESULT, Message, ahead, encode
from tankfuse_firmware.spool import Spool

FIRST_RETRY_MS = 1000
LAST_RETRY_MS = 8000


class Backlog:
    """One result is in flight at a time. The gateway's receipt says which it wants next, so
    loss, repeats, reordering and a gateway that restarts all come down to moving a cursor.
    """

    def __init__(self, round_size: int, roster: int, boot: int) -> None:
        self.spool = Spool(5 + round_size)
        self.due = 0
        self._roster = roster
        self._boot = boot
        self._cursor = 0  # the result to send; its low 16 bits are its seq
        self._retry = FIRST_RETRY_MS

    def pending(self) -> bool:
        return self._cursor < self.spool.end

    def add(self, when: int, flags: int, packed: bytes) -> None:
        self.spool.add(struct.pack("<IB", when & 0xFFFFFFFF, flags) + packed)

    def next_message(self, now: int) -> bytes | None:
        if not self.pending() or now < self.due:
            return None
        self._cursor = max(self._cursor, self.spool.oldest)
        record = self.spool.get(self._cursor)
        if record is None:
            return None
        self.due = now + self._retry
        self._retry = min(2 * self._retry, LAST_RETRY_MS)
        when, flags = struct.unpack("<IB", record[:5])
        kind = RESULT | flags | (OLDEST if self._cursor == self.spool.oldest else 0)
        return encode(kind, (self._boot, self._cursor & 0xFFFF, (now - when) & 0xFFFFFFFF, self._roster), record[5:])

    def receipt(self, message: Message) -> None:
        boot, answered, received, stored = message.fields
        cursor, spool = self._cursor, self.spool
        if boot != self._boot or not self.pending() or ahead(answered, cursor):
            return  # not about the result in flight
        self.due, self._retry = 0, FIRST_RETRY_MS
        wanted = cursor + ahead(received, cursor) + 1
        if message.flags & OLDEST:
            self._cursor = spool.oldest
        elif wanted > spool.end:  # the gateway remembers an earlier boot that drew the same number
            self._boot, self._cursor = (self._boot + 1) & 0xFFFF, spool.oldest
        else:
            self._cursor = max(wanted, spool.oldest)
            spool.forget(min(cursor + ahead(stored, cursor) + 1, self._cursor))
