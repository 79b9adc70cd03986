"""The gateway's SQLite file: one table that is both the history and, past a mark, the outbox."""

import fcntl
import json
import logging
import os
import sqlite3
import time
from collections import deque
from itertools import islice
from pathlib import Path
from typing import Any

from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.site.model import Retention
from tankfuse_host.state import DATABASE

log = logging.getLogger("tankfuse")

SCHEMA_VERSION = 1
SCHEMA = f"""
BEGIN;
CREATE TABLE topics (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, seq INTEGER NOT NULL);
-- `clock` is the gateway's running time in seconds, which no change of the wall clock can step.
CREATE TABLE messages (
    id INTEGER PRIMARY KEY, topic INTEGER NOT NULL, clock INTEGER NOT NULL,
    retain INTEGER NOT NULL, payload TEXT NOT NULL
);
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
MAX_UNSAVED = 50000  # messages held in memory while the disk refuses them
TRIM_ROWS = 10000  # deleted in one write at most, so that no write holds the loop up

Stored = tuple[int, int, int, int, str]


def open_database(state: Path, create: bool) -> sqlite3.Connection:
    path = state / DATABASE
    try:
        if not create and not path.exists():
            raise BadInput(f"{state}: no gateway history here; --state is the folder that holds {DATABASE}")
        db = sqlite3.connect(
            path.absolute().as_uri() + ("" if create else "?mode=ro"), uri=True, check_same_thread=False
        )
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if create and not version and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            db.executescript(SCHEMA)
        elif version != SCHEMA_VERSION:
            raise BadInput(
                f"{path}: its format is version {version}, and this tankfuse reads {SCHEMA_VERSION}; upgrade it"
            )
    except sqlite3.Error as error:
        raise BadInput(f"{path}: {error}; check its permissions, or restore a backup or move it aside") from None
    return db


class Store:
    """Messages and notes are gathered, and `flush` writes them in one transaction. Only then does
    `outbox` give a message out, unless the disk has refused it: live publishing must go on.
    """

    def __init__(self, state: Path, retention: Retention) -> None:
        self._lock = _lock(state)
        self.retention = retention
        self.trouble: str | None = None  # why the last write failed
        self.dropped = 0  # messages given up before the broker had them
        self.writes = 0
        self._db = db = open_database(state, create=True)
        try:
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")  # or a power cut could take back a seq already published
            self.notes: dict[str, Any] = {key: json.loads(value) for key, value in db.execute("SELECT * FROM notes")}
            self._topics = {name: [number, seq] for number, name, seq in db.execute("SELECT * FROM topics")}
        except sqlite3.Error as error:
            raise Failure(f"{state / DATABASE}: {error}; restore a backup, or move it aside") from None
        self._names = {entry[0]: name for name, entry in self._topics.items()}
        self.last_id = self._saved = self._released = self.notes.get("last_id", 0)
        self.delivered = self.notes.get("delivered", 0)
        self._clock_offset = self.notes.get("clock", 0) - time.monotonic()
        self._unsaved: deque[Stored] = deque()
        self._changed_topics: set[str] = set()
        self._changed_notes: set[str] = set()
        self._due = 0.0

    def add(self, topic: str, when: str, fields: dict[str, Any], retain: bool = True) -> dict[str, Any]:
        """Give a message its seq and queue it."""
        entry = self._topics.get(topic)
        if entry is None:
            entry = self._topics[topic] = [len(self._topics) + 1, 0]
            self._names[entry[0]] = topic
        entry[1] += 1
        self._changed_topics.add(topic)
        self.last_id += 1
        payload = {"time": when, "seq": entry[1], **fields}
        self._unsaved.append((self.last_id, entry[0], self._clock(), retain, _encode(payload)))
        return payload

    def note(self, key: str, value: Any) -> None:
        """State that must survive a restart, saved together with the messages that go with it."""
        self.notes[key] = value
        self._changed_notes.add(key)

    def seconds_to_flush(self) -> float:
        # Acknowledgements alone wait for the next batch: losing them costs only a repeat.
        return max(self._due - time.monotonic(), 0.0) if self._unsaved or self._changed_notes else float("inf")

    def flush(self) -> None:
        self._due = time.monotonic() + self.retention.flush
        try:
            with self._db as db:
                lost = self._trim()
                db.executemany("INSERT OR REPLACE INTO messages VALUES (?, ?, ?, ?, ?)", self._unsaved)
                topics = [(name, *self._topics[name]) for name in self._changed_topics]
                db.executemany(
                    "INSERT INTO topics (name, id, seq) VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET seq = excluded.seq",
                    topics,
                )
                notes = {key: self.notes[key] for key in self._changed_notes}
                notes |= {"last_id": self.last_id, "delivered": self.delivered, "clock": self._clock()}
                db.executemany(
                    "INSERT OR REPLACE INTO notes VALUES (?, ?)", [(k, _encode(v)) for k, v in notes.items()]
                )
        except sqlite3.Error as error:
            self._refused(str(error))
        else:
            self.trouble, self._saved = None, self.last_id
            self.dropped += lost
            self.writes += 1
            self._unsaved.clear()
            self._changed_topics.clear()
            self._changed_notes.clear()
        self._released = self.last_id

    def outbox(self, after: int, limit: int) -> list[tuple[int, str, bool, str]]:
        """Id, topic, retain and payload of the next messages."""
        rows: list[Stored] = []
        if after < self._saved:
            try:
                rows = self._db.execute(
                    "SELECT * FROM messages WHERE id > ? ORDER BY id LIMIT ?", (after, limit)
                ).fetchall()
            except sqlite3.Error as error:
                self.trouble = str(error)
        if not rows and self._unsaved and after < self._released:
            start = max(after + 1 - self._unsaved[0][0], 0)
            rows = [row for row in islice(self._unsaved, start, start + limit) if row[0] <= self._released]
        return [(number, self._names[topic], bool(retain), payload) for number, topic, _, retain, payload in rows]

    def close(self) -> None:
        self.flush()
        self._db.close()
        os.close(self._lock)

    def _clock(self) -> int:
        return int(time.monotonic() + self._clock_offset)

    def _refused(self, cause: str) -> None:
        if self.trouble is None:
            log.error("cannot write the history: %s; publishing goes on", cause)
        self.trouble = cause
        while len(self._unsaved) > MAX_UNSAVED:
            self.dropped += self._unsaved.popleft()[0] > self.delivered
        try:  # a full disk may still have room once the log has been folded back
            self._db.execute("PRAGMA wal_checkpoint(RESTART)")
        except sqlite3.Error:
            log.debug("the checkpoint failed too")

    def _trim(self) -> int:
        """Apply the retention period and the size cap. Gives the number of undelivered messages lost."""
        db = self._db
        oldest = db.execute("SELECT id, clock FROM messages ORDER BY id LIMIT 1").fetchone()
        if oldest is None:
            return 0
        pages, free, size = (
            db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("page_count", "freelist_count", "page_size")
        )
        excess = 1.0 - self.retention.megabytes * 1e6 / ((pages - free) * size)
        if excess > 0:
            last = oldest[0] + min(int((excess + 0.05) * (self._saved - oldest[0])), TRIM_ROWS + len(self._unsaved))
            lost = db.execute(
                "SELECT count(*) FROM messages WHERE id > ? AND id <= ?", (self.delivered, last)
            ).fetchone()
            db.execute("DELETE FROM messages WHERE id <= ?", (last,))
            return int(lost[0])
        expiry = self._clock() - self.retention.days * 86400
        if oldest[1] < expiry:
            last = min(oldest[0] + TRIM_ROWS + len(self._unsaved), self.delivered)
            db.execute("DELETE FROM messages WHERE id <= ? AND clock < ?", (last, expiry))
        return 0


_encode = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False, allow_nan=False).encode


def _lock(state: Path) -> int:
    try:
        state.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(state, os.O_RDONLY)
    except OSError as error:
        raise BadInput(f"{state}: cannot keep state there: {error.strerror}; choose another with --state") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise Failure(f"{state}: another gateway is running with this state; stop it, or use another --state") from None
    return descriptor
