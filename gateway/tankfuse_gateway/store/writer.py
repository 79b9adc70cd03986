"""One write to the database: new messages, roll-ups and events, with a little migration and pruning."""

import sqlite3
from typing import NamedTuple

import orjson

from tankfuse_gateway.store import chunks
from tankfuse_gateway.store.database import SCHEMA, Row, has_table
from tankfuse_gateway.store.migration import STEP, migrate_some
from tankfuse_gateway.store.retention import Undelivered, is_over_size, trim
from tankfuse_gateway.store.rollups import Rollups, expire
from tankfuse_host.site.model import Retention

MOST_EVENTS = 50000
Event = tuple[str, ...]  # time, key, what happened, priority, source, message
# One statement for all rows, since after each statement this thread must wait its turn with the loop.
TOPICS = """
INSERT INTO topics (name, id, seq)
SELECT key, json_extract(value, '$[0]'), json_extract(value, '$[1]') FROM json_each(?) WHERE true
ON CONFLICT DO UPDATE SET seq = excluded.seq
"""
NOTES = "INSERT OR REPLACE INTO notes SELECT key, value FROM json_each(?)"


class Batch(NamedTuple):
    """All that one write needs. Nothing in it is changed while the disk's thread has it."""

    rows: list[Row]
    topics: str  # JSON: each changed topic's id and seq, by name
    notes: dict[str, str]  # each as JSON
    events: list[Event]
    rollups: Rollups | None
    retention: Retention
    undelivered: Undelivered
    clock: int
    wall: float


class Writer:
    """Writes batches, on the disk's thread. `write` begins a transaction, and `written` follows its commit."""

    def __init__(self) -> None:
        self.migrating = False
        self._tail: list[Row] = []  # the newest on disk, still in small chunks
        self._db: sqlite3.Connection | None = None
        self._unfinished = False  # the migration, after the write in hand
        self._step = STEP  # of the migration; halved whenever the disk refuses a write

    def write(self, db: sqlite3.Connection, batch: Batch) -> int:
        """Write a batch, and give the number of undelivered messages that the size cap has cost."""
        if db is not self._db:
            if not has_table(db, "chunks"):
                db.executescript(SCHEMA)
            self._db, self.migrating, self._tail = db, has_table(db, "messages"), []
        db.execute("BEGIN IMMEDIATE")
        rows, tail = batch.rows, self._tail
        # Nothing is trimmed during a migration, which makes far more room than trimming would.
        self._unfinished = self.migrating and migrate_some(db, self._step)
        spared = tail[0][0] if tail else 1 << 62
        lost = 0 if self.migrating else trim(db, batch.retention, batch.clock, batch.undelivered, spared)
        if tail and len(tail) + len(rows) >= chunks.MERGED:
            db.execute("DELETE FROM chunks WHERE last >= ?", (tail[0][0],))
            rows = [*tail, *rows]
        chunks.put(db, rows)
        if batch.rollups:
            batch.rollups.write(db)
            expire(db, batch.wall, is_over_size(db, batch.retention))
        if batch.events:
            db.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", batch.events)
            db.execute("DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", (MOST_EVENTS,))
        db.execute(TOPICS, (batch.topics,))
        db.execute(NOTES, (orjson.dumps(batch.notes).decode(),))
        return lost

    def written(self, rows: list[Row]) -> None:
        self._tail = [*self._tail, *rows] if len(self._tail) + len(rows) < chunks.MERGED else []
        self.migrating = self._unfinished
        self._step = min(self._step + self._step // 16 + 1, STEP)

    def refused(self) -> None:
        self._step = max(self._step // 2, 1)
