"""A head's results, kept until the gateway has them on disk. After an outage the newest goes first."""

import struct

from tankfuse_core.link.messages import OLDEST, RESULT, Message, ahead, encode
from tankfuse_core.link.rounds import from_earlier_boot
from tankfuse_firmware.spool import Spool

FIRST_RETRY_MS = 1000
LAST_RETRY_MS = 8000
BEHIND = 3  # results waiting, from which on it is an outage
SAVE_MS = 30000  # between writes to the flash in an outage: what a power cut can cost
LEAST_GAP_PERIODS = 3  # taken to have passed in a restart, so that nothing from before it looks live
FIRST = 1  # among a record's flags: it is the first of its boot
NOTE = "<HI"  # the boot's number, and its clock


class Backlog:
    """A head's undelivered results.
    One result is in flight at a time. The gateway's receipt says which it wants next, so loss, repeats, reordering and
    a gateway that restarts all come down to moving a cursor.

    After a restart it goes on with the same numbers, and with a clock that is a little later than at the save.
    """

    def __init__(self, round_size: int, roster: int, boot: int, period_ms: int = 0) -> None:
        least_gap = LEAST_GAP_PERIODS * period_ms + 2000
        self.spool = spool = Spool(5 + round_size, roster)
        self.due = 0
        self.acknowledged = 0  # results of this boot that have had a receipt
        self._roster = roster
        self._boot, clock = struct.unpack(NOTE, spool.note) if len(spool.note) == 6 else (boot, -least_gap)
        self._skew, self._inherited = clock + least_gap, spool.end
        self._cursor = self._flying = (
            spool.oldest
        )  # the next in order, and the one in flight; their low 16 bits are seqs
        self._shown = spool.end  # one past the newest that has been answered out of order
        self._retry = FIRST_RETRY_MS
        self._saved = 0

    def pending(self) -> bool:
        return self._cursor < self.spool.end

    def add(self, when: int, flags: int, packed: bytes) -> None:
        flags |= FIRST if self.spool.end == self._inherited else 0
        self.spool.add(struct.pack("<IB", (when + self._skew) & 0xFFFFFFFF, flags) + packed)
        if self.spool.end - self._cursor >= BEHIND and when - self._saved >= SAVE_MS:
            self.save(when)

    def save(self, now: int) -> None:
        self._saved = now
        if self.pending():
            self.spool.save(struct.pack(NOTE, self._boot, (now + self._skew) & 0xFFFFFFFF))

    def next_message(self, now: int) -> bytes | None:
        spool = self.spool
        if not self.pending() or now < self.due:
            return None
        self._cursor = max(self._cursor, spool.oldest)
        self._flying = number = (
            spool.end - 1 if spool.end - self._cursor >= BEHIND and self._shown < spool.end else self._cursor
        )
        record = spool.get(number)
        if record is None:
            return None
        self.due = now + self._retry
        self._retry = min(2 * self._retry, LAST_RETRY_MS)
        when, flags = struct.unpack("<IB", record[:5])
        kind = RESULT | flags & ~FIRST | (OLDEST if number == spool.oldest else 0)
        packed = from_earlier_boot(record[5:], flags & FIRST) if number < self._inherited else record[5:]
        return encode(kind, (self._boot, number & 0xFFFF, (now + self._skew - when) & 0xFFFFFFFF, self._roster), packed)

    def receipt(self, message: Message) -> None:
        boot, answered, received, stored = message.fields
        cursor, spool = self._cursor, self.spool
        if boot != self._boot or not self.pending() or ahead(answered, self._flying):
            return  # not about the result in flight
        self.due, self._retry = 0, FIRST_RETRY_MS
        if self._flying >= self._shown:
            self._shown = self._flying + 1
            self.acknowledged += 1
        wanted = cursor + ahead(received, cursor) + 1
        if message.flags & OLDEST:
            self._cursor = spool.oldest
        elif wanted > spool.end:  # the gateway remembers an earlier boot that drew the same number
            self._boot, self._cursor = (self._boot + 1) & 0xFFFF, spool.oldest
        else:
            self._cursor = max(wanted, spool.oldest)
            spool.forget(min(cursor + ahead(stored, cursor) + 1, self._cursor))
