"""Numbers the messages and keeps them: one sequence that is both the history and, past a mark, the outbox."""

import logging
import os
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from tankfuse_gateway.store import chunks
from tankfuse_gateway.store.ceiling import Ceiling, ceiling_by_clock
from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.database import Row, lock
from tankfuse_gateway.store.disk import Disk
from tankfuse_gateway.store.rollups import Minutes
from tankfuse_gateway.store.writer import Event, Writer
from tankfuse_host.errors import BadInput
from tankfuse_host.site.model import Retention
from tankfuse_host.state import DATABASE

log = logging.getLogger("tankfuse")

ALARMS = "alarms/"
MAX_UNSAVED = 50000  # messages held in memory while the disk refuses them
CURRENT_SECONDS = 15  # an older message is retained only if its topic has no newer
MOST_RECENT, READ_AHEAD = 20000, 3000  # saved messages that are kept in memory for the outbox
MIGRATION_PAUSE = 0.05  # seconds between its steps
LOOK_SECONDS = 2.0  # between looks for damaged files that have been set aside
REFUSALS = (sqlite3.Error, OSError, UnicodeError)
Outgoing = tuple[int, str, bool, str]  # id, topic, retain and payload


def encode(value: Any) -> str:
    return orjson.dumps(value).decode()


class Batch(NamedTuple):
    rows: list[Row]
    notes: dict[str, Any]
    lost: int  # undelivered messages that the size cap has cost


class Store:
    """Messages and notes are gathered, and `flush` writes them in one transaction. Only then does
    `outbox` give a message out, unless the disk has refused it: live publishing must go on.
    """

    def __init__(self, state: Path, retention: Retention, clock: Clock | None = None) -> None:
        self._lock = lock(state)
        self.retention = retention
        self.trouble: str | None = None  # why the last write failed
        self.dropped = 0  # messages given up before the broker had them
        self._committing: tuple[Batch, Future[None]] | None = None
        self._time, self._disk, self._ceiling = clock or Clock(), Disk(state / DATABASE), Ceiling(state, self._lock)
        existed = self._disk.path.exists()
        try:
            topics, self.notes = self._disk.load()
        except (sqlite3.Error, OSError) as error:
            if existed:
                os.close(self._lock)
                raise BadInput(f"{self._disk.path}: {error}; check its permissions") from None
            topics, self.notes, self.trouble = {}, {}, str(error)
        self.saved_notes = dict(self.notes)  # as of the last write
        self._topics = {name: [number, seq] for number, (name, seq) in topics.items()}
        self._names = {entry[0]: name for name, entry in self._topics.items()}
        self._highest = max([self.notes.get("epoch", 0), *(entry[1] for entry in self._topics.values())])
        self.last_id = self._saved = self._released = self.notes.get("last_id", 0)
        self.delivered = self.notes.get("delivered", 0)
        self._clock_offset = self.notes.get("clock", 0) - self._time.now()
        self._unsaved: deque[Row] = deque()
        self._changed_topics: set[str] = set()
        self._changed_notes: set[str] = set()
        self._newest: dict[int, int] = {}  # by topic, since the start: the id of its newest retained message
        self._due = self._next_look = 0.0
        self._wrecks: list[str] = []
        self._by_clock = self._closing = False
        self._writer = Writer()
        self._recent: list[Row] = []  # the last that were written, which the outbox mostly wants next
        self._read: list[Row] = []
        if self._disk.damage or self._ceiling.ahead or (self._ceiling.value and not existed):
            self._jump(self._ceiling.value or ceiling_by_clock(self._time.wall()))
        if aside := self.notes.get("salvaging"):
            self._disk.salvage(state / aside)
        self._alarms = deque(self._undelivered_alarms())
        self._roll_up_again()

    def add(self, topic: str, when: str, fields: dict[str, Any], retain: bool = True) -> dict[str, Any]:
        """Give a message its seq and queue it."""
        entry, epoch = self._topics.get(topic), self.notes.get("epoch", 0)
        if entry is None:
            entry = self._topics[topic] = [len(self._names) + 1, 0]
            if entry[0] in self._names or epoch:  # a salvage may have left holes
                entry[0] = max(epoch, *self._names, 0) + 1
            self._names[entry[0]] = topic
        entry[1] = seq = (entry[1] if entry[1] > epoch else epoch) + 1
        if seq > self._highest:
            self._highest = seq
        self._changed_topics.add(topic)
        self.last_id += 1
        payload = {"time": when, "seq": seq, **fields}
        if epoch:
            payload["epoch"] = epoch
        self._unsaved.append(row := (self.last_id, entry[0], self._clock(), int(retain), encode(payload)))
        self._writer.rollups.add(entry[0], payload)
        if retain:
            self._newest[entry[0]] = self.last_id
        if topic.startswith(ALARMS):
            self._alarms.append((self.last_id, topic, True, row[4]))
        return payload

    def note(self, key: str, value: Any) -> None:
        """State that must survive a restart, saved together with the messages that go with it."""
        self.notes[key] = value
        self._changed_notes.add(key)

    def log(self, event: Event) -> None:
        self._writer.events.append(event)

    def unwritten_minutes(self) -> Minutes:
        """Other threads call this."""
        return self._writer.rollups.minutes.copy()

    def topics(self) -> list[str]:
        return list(self._topics)

    def seconds_to_flush(self) -> float:
        if self._committing:
            return float("inf")
        if (self._disk.salvaging or self._disk.damage) and not self.trouble:
            return 0.0
        # Acknowledgements alone wait for the next batch: losing them costs only a repeat.
        return (
            max(self._due - time.monotonic(), 0.0)
            if self._unsaved or self._changed_notes or self._writer.migrating
            else float("inf")
        )

    def flush(self, wake: Callable[[], None] | None = None) -> None:
        """Given `wake`, it leaves an everyday write's wait for the disk to a thread. That calls `wake` when it is time
        to `settle`.
        """
        self.settle(wait=True)
        self._due = time.monotonic() + self.retention.flush
        try:
            if self._disk.damage:
                self._disk.replace()
                self._changed_topics, self._changed_notes, self._next_look = set(self._topics), set(self.notes), 0.0
            everyday = not (self._disk.salvaging or self.trouble)
            batch = self._write(self._disk.open())
        except REFUSALS as error:
            self._failed(error)
            return
        self._committing = batch, self._disk.commit(wake if everyday and self._writer.is_everyday() else None)
        self.settle()

    def settle(self, wait: bool = False) -> None:
        if self._committing and (wait or self._committing[1].done()):
            (batch, commit), self._committing = self._committing, None
            try:
                commit.result()
            except REFUSALS as error:
                self._failed(error)
            else:
                self._written(batch)

    def outbox(self, after: int, limit: int) -> list[Outgoing]:
        """The next messages. They wait for a salvage, which may yet put older ones before them."""
        rows: list[Row] = []
        if (self._disk.salvaging or self._disk.damage) and not self.trouble:
            return []
        try:
            if after < self._saved and not self._disk.damage:
                rows = self._saved_rows(after, limit)
        except (sqlite3.Error, OSError) as error:
            self._disk.failed(error)
            return []
        if not rows and self._unsaved and after < self._released:
            start = max(after + 1 - self._unsaved[0][0], 0)
            rows = [row for row in islice(self._unsaved, start, start + limit) if row[0] <= self._released]
        recent, newest = self._clock() - CURRENT_SECONDS, self._newest
        return [
            (number, self._names[topic], bool(retain and (clock >= recent or newest.get(topic) == number)), payload)
            for number, topic, clock, retain, payload in rows
            if topic in self._names
        ]

    def alarms(self, after: int) -> list[Outgoing]:
        """Those in the outbox, which may go ahead of the rest."""
        while self._alarms and self._alarms[0][0] <= self.delivered:
            self._alarms.popleft()
        if not self._alarms or self._alarms[-1][0] <= after:
            return []
        return [alarm for alarm in self._alarms if after < alarm[0] <= self._released]

    def catching_up(self) -> bool:
        """Whether the messages that are going out are old."""
        oldest = self.outbox(self.delivered, 1) if self.delivered < self._released else []
        return bool(oldest and not oldest[0][2] and '"late":true' not in oldest[0][3]) or bool(self._disk.salvaging)

    def damage(self) -> str | None:
        """What to tell a person, for as long as a damaged file lies in the state folder."""
        if time.monotonic() >= self._next_look:
            self._next_look, self._wrecks = time.monotonic() + LOOK_SECONDS, self._disk.wrecks()
        if not self._wrecks:
            return None
        return (
            f"the database was damaged or empty, and is kept as {self._wrecks[-1]}; what could be read is salvaged, "
            "and seq may skip. Check the disk, then move that file out of the state folder"
        )

    def close(self) -> None:
        self._closing = True
        self.flush()
        self._disk.close()
        os.close(self._lock)

    def _saved_rows(self, after: int, limit: int) -> list[Row]:
        for rows in (self._recent, self._read):
            if rows and rows[0][0] <= after + 1 <= rows[-1][0] and rows[-1][0] - rows[0][0] < len(rows):
                found = rows[(start := after + 1 - rows[0][0]) : start + limit]
                if len(found) == limit or found[-1][0] == self._saved:
                    return found
        self.settle(wait=True)
        self._read = list(islice(chunks.all_after(self._disk.open(), after), max(limit, READ_AHEAD)))
        return self._read[:limit]

    def _clock(self) -> int:
        return int(self._time.now() + self._clock_offset)

    def _jump(self, above: int) -> None:
        """Go on from a seq that cannot have been used. Every payload then says so, in `epoch`."""
        self._highest = max(above, self._highest)
        self.note("epoch", self._highest)

    def _write(self, db: sqlite3.Connection) -> Batch:
        """All but the commit."""
        rows, writer = list(self._unsaved), self._writer
        writer.prepare(db)
        lost = writer.write(rows, self.retention, self._clock(), self._time.wall(), self.delivered, self._closing)
        if self._disk.salvaging:
            for finds in self._disk.salvaged():
                finds.put_back(db, self._saved)
            self.note("salvaging", self._disk.salvaging and self._disk.salvaging.name)
        db.executemany(
            "INSERT INTO topics (name, id, seq) VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET seq = excluded.seq",
            [(name, *self._topics[name]) for name in self._changed_topics],
        )
        if (waiting := [a[0] for a in self._alarms if a[0] > self.delivered]) != self.notes.get("alarms waiting"):
            self.note("alarms waiting", waiting)
        if writer.rolls:
            self.note("rolled up", self.last_id)
        notes = {key: self.notes[key] for key in self._changed_notes}
        notes |= {"last_id": self.last_id, "delivered": self.delivered, "clock": self._clock()}
        db.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", [(k, encode(v)) for k, v in notes.items()])
        self._changed_topics, self._changed_notes = set(), set()
        return Batch(rows, notes, lost)

    def _written(self, batch: Batch) -> None:
        self._disk.written()
        self._writer.written(batch.rows)
        waiting = min(self._saved - self.delivered, MOST_RECENT)
        self._recent = (self._recent[-waiting:] if waiting > 0 and not batch.lost else []) + batch.rows
        if self._writer.migrating:
            self._due = min(self._due, time.monotonic() + MIGRATION_PAUSE)
        self.trouble, self._saved = None, batch.notes["last_id"]
        self.saved_notes |= batch.notes
        self.dropped += batch.lost
        for _ in batch.rows:
            self._unsaved.popleft()
        self._ceiling.keep_above(self._highest, False)
        self._released = self._saved

    def _failed(self, error: Exception) -> None:
        self._disk.roll_back()
        self._changed_topics, self._changed_notes = set(self._topics), set(self.notes)
        if self._disk.failed(error) and not isinstance(error, OSError):
            return  # the next flush, at once, goes to a new file
        cause = getattr(error, "strerror", None) or str(error)
        if self.trouble is None:
            log.error("cannot write the history: %s; publishing goes on", cause)
        self.trouble = cause
        self._writer.refused()
        while len(self._unsaved) > MAX_UNSAVED:
            self.dropped += self._unsaved.popleft()[0] > self.delivered
        if not self._ceiling.keep_above(self._highest, True) and not self._by_clock:
            self._by_clock = True
            self._jump(ceiling_by_clock(self._time.wall()))
        self._released = self.last_id

    def _roll_up_again(self) -> None:
        """What a kill caught in memory."""
        try:
            if self._disk.db:
                self._writer.rollups.add_stored(
                    chunks.all_after(self._disk.db, self.notes.get("rolled up", self._saved))
                )
        except sqlite3.Error as error:
            self._disk.failed(error)

    def _undelivered_alarms(self) -> Iterator[Outgoing]:
        """Found by their ids, since reading a long backlog through would hold up the start."""
        db, numbers = self._disk.db, self.notes.get("alarms waiting")
        try:
            if db and numbers is None:  # from the first release, which kept no list
                rows = chunks.all_after(db, self.delivered)
            else:
                rows = (row for n in numbers or () if db and n > self.delivered for row in chunks.after(db, n - 1)[:1])
            for number, topic, _, _, payload in rows:
                if (name := self._names.get(topic, "")).startswith(ALARMS):
                    yield number, name, True, payload
        except sqlite3.Error as error:
            self._disk.failed(error)
