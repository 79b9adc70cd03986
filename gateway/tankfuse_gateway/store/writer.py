"""One write to the database: new messages, roll-ups and events, with a little of each kind of upkeep."""

import sqlite3
from collections.abc import Sequence

from tankfuse_gateway.store import chunks
from tankfuse_gateway.store.database import SCHEMA, Row, has_table
from tankfuse_gateway.store.migration import STEP, migrate_some
from tankfuse_gateway.store.retention import is_over_size, trim
from tankfuse_gateway.store.rollups import Rollups, expire
from tankfuse_host.site.model import Retention

ROLLUP_SECONDS = 60  # between their writes; after a kill, the rest are made again from the messages
MOST_EVENTS = 50000
MOST_MINUTES = 200000  # held while the disk refuses them
Event = tuple[str, str, str, str, str, str]  # time, key, what happened, priority, source, message


class Writer:
    """`write` is called inside a transaction, and `written` once that has been committed."""

    def __init__(self) -> None:
        self.rollups = Rollups()
        self.events: list[Event] = []
        self.migrating = False
        self.tail: list[Row] = []  # the newest on disk, still in small chunks
        self._db: sqlite3.Connection | None = None
        self._rolled = self._rolling = -ROLLUP_SECONDS
        self.rolls = self._unfinished = False  # of the write in hand
        self._logged = 0  # events, in the same
        self._step = STEP  # of the migration; halved whenever the disk refuses a write

    def prepare(self, db: sqlite3.Connection) -> None:
        if db is not self._db:
            if not has_table(db, "chunks"):
                db.executescript(SCHEMA)
            self._db, self.migrating, self.tail = db, has_table(db, "messages"), []
        db.execute("BEGIN IMMEDIATE")

    def write(
        self, rows: Sequence[Row], retention: Retention, clock: int, wall: float, delivered: int, closing: bool
    ) -> int:
        """Gives the number of undelivered messages that the size cap has cost."""
        db, tail = self._db, self.tail
        assert db
        # Nothing is trimmed during a migration, which makes far more room than trimming would.
        self._unfinished = self.migrating and migrate_some(db, self._step)
        lost = 0 if self.migrating else trim(db, retention, clock, delivered, tail[0][0] if tail else 1 << 62)
        if tail and len(tail) + len(rows) >= chunks.MERGED:
            db.execute("DELETE FROM chunks WHERE last >= ?", (tail[0][0],))
            rows = [*tail, *rows]
        chunks.put(db, rows)
        self._rolling = clock if closing or clock - self._rolled >= ROLLUP_SECONDS else self._rolled
        self.rolls = closing or self._rolling != self._rolled
        if self.rolls:
            self.rollups.write(db)
            expire(db, wall, is_over_size(db, retention))
        self._logged = len(self.events)
        if self.events:
            db.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", self.events)
            db.execute("DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", (MOST_EVENTS,))
        return lost

    def is_everyday(self) -> bool:
        """Whether the write in hand leaves the roll-ups alone, so that more may be gathered before it is committed."""
        return not (self.rolls or self.migrating)

    def written(self, rows: Sequence[Row]) -> None:
        self.tail = [*self.tail, *rows] if len(self.tail) + len(rows) < chunks.MERGED else []
        self.migrating, self._rolled = self._unfinished, self._rolling
        del self.events[: self._logged]
        self._step = min(self._step + self._step // 16 + 1, STEP)
        if self.rolls:
            self.rollups.minutes.clear()

    def refused(self) -> None:
        self._step = max(self._step // 2, 1)
        del self.events[:-MOST_EVENTS]
        if len(self.rollups.minutes) > MOST_MINUTES:
            self.rollups.minutes.clear()
