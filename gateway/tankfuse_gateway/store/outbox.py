"""Numbers the messages and keeps them: one sequence that is both the history and, past a mark, the outbox."""

import json
import logging
import os
import sqlite3
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import asdict
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from tankfuse_gateway.store import chunks
from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.database import Row, lock
from tankfuse_gateway.store.disk import Disk
from tankfuse_gateway.store.pages import Page, Pages
from tankfuse_gateway.store.reservation import SequenceReservation, limit_by_clock
from tankfuse_gateway.store.retention import Undelivered
from tankfuse_gateway.store.rollups import Minutes, Rollups
from tankfuse_gateway.store.worker import Outcome, Wake, Worker
from tankfuse_gateway.store.writer import MOST_EVENTS, Batch, Event
from tankfuse_host.errors import BadInput
from tankfuse_host.site.model import Retention
from tankfuse_host.state import DATABASE

log = logging.getLogger("tankfuse")

ALARMS = "alarms/"
MAX_UNSAVED = 50000  # messages held in memory while the disk refuses them
MAX_WAITING = 500000  # the same, while it has not answered
MOST_MINUTES = 200000  # of roll-ups, held while the disk refuses them
ROLLUP_SECONDS = 60  # between their writes; after a kill, the rest are made again from the messages
CURRENT_SECONDS = 15  # an older message is retained only if its topic has no newer
READ_AHEAD = 3000  # messages
MIGRATION_PAUSE = 0.05  # seconds between its steps
READ_PAUSE = 0.25  # seconds after a read that has failed
STALL_SECONDS = 30.0  # of one write, after which the disk is reported
Outgoing = tuple[int, str, bool, str]  # id, topic, retain and payload
Behind = dict[str, tuple[int, int]]  # by topic: the id above which its messages are undelivered, and how many those are


def encode(value: Any) -> str:
    return orjson.dumps(value).decode()


def _encode_note(value: Any) -> str:
    """One note that orjson refuses, such as half a surrogate pair, must not cost the whole write."""
    try:
        return encode(value)
    except TypeError:
        return json.dumps(value, default=lambda odd: asdict(odd) if hasattr(odd, "__dataclass_fields__") else str(odd))


class PendingWrite(NamedTuple):
    batch: Batch
    notes: dict[str, Any]
    since: float
    outcome: "Future[Outcome]"


class Store:
    """The message store: messages and notes are gathered, and `flush` writes them in one transaction.
    Only then does `outbox` give a message out, unless the disk has refused it: live publishing must go on.

    A method that is given `wake` does not wait for the disk. The disk's thread calls `wake` when it has done.
    """

    def __init__(self, state: Path, retention: Retention, clock: Clock | None = None) -> None:
        self._lock = lock(state)
        self.retention = retention
        self.trouble: str | None = None  # why the last write failed
        self.lost = self.denied = 0  # messages given up for want of room, and because the broker will never take them
        self._writing: PendingWrite | None = None
        self._reading: Future[Page | None] | None = None
        self._time, self._disk, self._reservation = (
            clock or Clock(),
            Disk(state / DATABASE),
            SequenceReservation(state, self._lock),
        )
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
        self.behind: Behind = {topic: (after, count) for topic, (after, count) in self.notes.get("behind", {}).items()}
        self._clock_offset = self.notes.get("clock", 0) - self._time.now()
        self._unsaved: deque[Row] = deque()
        self._changed_topics: set[str] = set()
        self._changed_notes: set[str] = set()
        self._newest: dict[int, int] = {}  # by topic, since the start: the id of its newest retained message
        self._due, self._next_read, self._rolled = 0.0, 0.0, -ROLLUP_SECONDS
        self._by_clock = self._closing = self._catching_up = False
        self._rollups, self._pages = Rollups(), Pages()
        self._events: list[Event] = []
        if self._disk.damage or self._reservation.ahead or (self._reservation.value and not existed):
            self._jump(self._reservation.value or limit_by_clock(self._time.wall()))
        if aside := self.notes.get("salvaging"):
            self._disk.salvage(state / aside)
        self._alarms = deque(self._undelivered_alarms())
        self._roll_up_again()
        self._worker = Worker(self._disk, self._reservation)

    @property
    def dropped(self) -> int:
        return self.lost + self.denied

    @property
    def backlog(self) -> int:
        """How many messages are undelivered. Other threads call this."""
        return self.last_id - self.delivered + sum(count for _, count in self.behind.copy().values())

    @property
    def stalled(self) -> bool:
        return self._writing is not None and time.monotonic() - self._writing.since > STALL_SECONDS

    def add(self, topic: str, when: str, fields: dict[str, Any], retain: bool = True) -> dict[str, Any]:
        """Give a message its seq and queue it."""
        entry, epoch = self._topics.get(topic), self.notes.get("epoch", 0)
        if entry is None:
            entry = self._topics[topic] = [len(self._names) + 1, 0]
            if entry[0] in self._names or epoch:  # a salvage may have left holes
                entry[0] = max(epoch, *self._names, 0) + 1
            self._names[entry[0]] = topic
        seq = (entry[1] if entry[1] > epoch else epoch) + 1
        payload = {"time": when, "seq": seq, **fields}
        if epoch:
            payload["epoch"] = epoch
        row = self.last_id + 1, entry[0], self._clock(), int(retain), encode(payload)  # first, since it may raise
        entry[1], self.last_id = seq, row[0]
        if seq > self._highest:
            self._highest = seq
        self._changed_topics.add(topic)
        self._unsaved.append(row)
        self._rollups.add(entry[0], payload)
        if retain:
            self._newest[entry[0]] = self.last_id
        if topic.startswith(ALARMS):
            self._alarms.append((self.last_id, topic, True, row[4]))
        return payload

    def note(self, key: str, value: Any) -> None:
        """Keep state that must survive a restart, saved together with the messages that go with it."""
        self.notes[key] = value
        self._changed_notes.add(key)

    def log(self, event: Event) -> None:
        self._events.append(tuple(text.encode(errors="replace").decode() for text in event))

    def unwritten_minutes(self) -> Minutes:
        """The roll-ups that are still in memory. Other threads call this."""
        unwritten, writing = Rollups(), self._writing
        for rollups in filter(None, (writing and writing.batch.rollups, self._rollups)):
            unwritten.merge(rollups)
        return unwritten.minutes

    def topics(self) -> list[str]:
        return list(self._topics)

    def seconds_to_flush(self) -> float:
        if self._writing:
            return float("inf")
        if self._mending():
            return 0.0
        # Acknowledgements alone wait for the next batch: losing them costs only a repeat.
        return (
            max(self._due - time.monotonic(), 0.0)
            if self._unsaved or self._changed_notes or self._worker.migrating
            else float("inf")
        )

    def flush(self, wake: Wake = None) -> None:
        """Write what has been gathered. Given `wake`, call it only when due, and `settle` once woken."""
        self.settle(wait=True)
        self._due = time.monotonic() + self.retention.flush
        if replace := bool(self._disk.damage):
            self._changed_topics, self._changed_notes = set(self._topics), set(self.notes)
        batch, notes = self._gather()
        outcome = self._worker.write(batch, self._saved, self._highest, replace, wake)
        self._writing = PendingWrite(batch, notes, time.monotonic(), outcome)
        self.settle(wait=not wake)

    def flush_soon(self) -> None:
        self._due = 0.0

    def settle(self, wait: bool = False) -> None:
        if wait and self._reading:
            self._reading.result()
        if not (writing := self._writing):
            return
        if wait or writing.outcome.done():
            outcome = writing.outcome.result()
            self._writing = None
            self._written(writing, outcome) if outcome.written else self._failed(writing, outcome)
        elif len(self._unsaved) > MAX_WAITING:
            self.lost += len(self._unsaved) - len(writing.batch.rows)
            self._unsaved = deque(writing.batch.rows)

    def outbox(self, after: int, limit: int, wake: Wake = None) -> list[Outgoing]:
        """The next messages to deliver. They wait for a salvage, which may yet put older ones before them."""
        if self._mending():
            return []
        rows: list[Row] = []
        while not rows and after < self._saved and not self._disk.damage:
            if not (page := self._saved_page(after, limit, wake)):
                return []
            rows, after = page.rows, page.last
        if not rows and self._unsaved and after < self._released:
            start = bisect_right(self._unsaved, after, key=itemgetter(0))
            rows = list(islice(self._unsaved, start, start + limit))
        recent, newest, released = self._clock() - CURRENT_SECONDS, self._newest, self._released
        return [
            (number, self._names[topic], bool(retain and (clock >= recent or newest.get(topic) == number)), payload)
            for number, topic, clock, retain, payload in rows
            if topic in self._names and number <= released
        ]

    def alarms(self, after: int) -> list[Outgoing]:
        """The alarm messages in the outbox, which may go ahead of the rest."""
        while self._alarms and not self._is_undelivered(self._alarms[0]):
            self._alarms.popleft()
        if not self._alarms or self._alarms[-1][0] <= after:
            return []
        return [alarm for alarm in self._alarms if after < alarm[0] <= self._released and self._is_undelivered(alarm)]

    def catching_up(self, wake: Wake = None) -> bool:
        """Whether the messages that are going out are old."""
        if self.delivered >= self._released:
            self._catching_up = False
        elif oldest := self.outbox(self.delivered, 1, wake):
            self._catching_up = not oldest[0][2] and '"late":true' not in oldest[0][3]
        return self._catching_up or bool(self._disk.salvaging)

    def damage(self) -> str | None:
        """What to tell a person, for as long as a damaged file lies in the state folder."""
        if not (wrecks := self._worker.wrecks):
            return None
        return (
            f"the database was damaged or empty, and is kept as {wrecks[-1]}; what could be read is salvaged, "
            "and seq may skip. Check the disk, then move that file out of the state folder"
        )

    def close(self) -> None:
        self._closing = True
        self.flush()
        self._worker.close()
        os.close(self._lock)

    def _mending(self) -> bool:
        return bool(self._disk.damage or self._disk.salvaging) and not self.trouble

    def _is_undelivered(self, message: Outgoing) -> bool:
        return message[0] > self.behind.get(message[1], (self.delivered,))[0]

    def _saved_page(self, after: int, limit: int, wake: Wake) -> Page | None:
        if not wake:
            self.settle(wait=True)
            return self._worker.read(after, limit, self._saved, None).result()
        if self._reading and self._reading.done():
            page, self._reading = self._reading.result(), None
            if page:
                self._pages.read(page)
            else:
                self._next_read = time.monotonic() + READ_PAUSE
        page = self._pages.find(after, limit)
        if not (page or self._reading or time.monotonic() < self._next_read):
            self._reading = self._worker.read(after, READ_AHEAD, self._saved, wake)
        return page

    def _clock(self) -> int:
        return int(self._time.now() + self._clock_offset)

    def _jump(self, above: int) -> None:
        """Go on from a seq that cannot have been used. Every payload then says so, in `epoch`."""
        self._highest = max(above, self._highest)
        self.note("epoch", self._highest)

    def _gather(self) -> tuple[Batch, dict[str, Any]]:
        clock, rollups = self._clock(), None
        if self._closing or clock - self._rolled >= ROLLUP_SECONDS:
            rollups, self._rollups = self._rollups, Rollups()
            self.note("rolled up", self.last_id)
        waiting = [alarm[0] for alarm in self._alarms if self._is_undelivered(alarm)]
        for key, value in (("alarms waiting", waiting), ("behind", self.behind.copy())):
            if value != self.notes.get(key):
                self.note(key, value)
        notes = {key: self.notes[key] for key in self._changed_notes}
        notes |= {"last_id": self.last_id, "delivered": self.delivered, "clock": clock}
        behind = {self._topics[topic][0]: after for topic, (after, _) in self.behind.items() if topic in self._topics}
        batch = Batch(
            list(self._unsaved),
            encode({name: self._topics[name] for name in self._changed_topics}),
            {key: _encode_note(value) for key, value in notes.items()},
            self._events,
            rollups,
            self.retention,
            Undelivered(self.delivered, behind),
            clock,
            self._time.wall(),
        )
        self._changed_topics, self._changed_notes, self._events = set(), set(), []
        return batch, notes

    def _written(self, writing: PendingWrite, outcome: Outcome) -> None:
        batch, last = writing.batch, writing.notes["last_id"]
        if self._disk.salvaging or outcome.lost:
            self._pages, self._reading = Pages(), None
        self._pages.written(batch.rows, self._saved, last, self._saved - self.delivered)
        if self._worker.migrating:
            self._due = min(self._due, time.monotonic() + MIGRATION_PAUSE)
        if batch.rollups:
            self._rolled = batch.clock
        self.trouble, self._saved, self._released = None, last, last
        self.saved_notes |= writing.notes
        self.lost += outcome.lost
        for _ in batch.rows:
            self._unsaved.popleft()

    def _failed(self, writing: PendingWrite, outcome: Outcome) -> None:
        batch = writing.batch
        self._changed_topics, self._changed_notes = set(self._topics), set(self.notes)
        self._events = (batch.events + self._events)[-MOST_EVENTS:]
        if batch.rollups and len(batch.rollups.minutes) <= MOST_MINUTES:
            batch.rollups.merge(self._rollups)
            self._rollups = batch.rollups
        if outcome.refusal is None:
            return
        if self.trouble is None:
            log.error("cannot write the history: %s; publishing goes on", outcome.refusal)
        self.trouble = outcome.refusal
        while len(self._unsaved) > MAX_UNSAVED:
            number, topic, _, _, _ = self._unsaved.popleft()
            self.lost += self._is_undelivered((number, self._names[topic], False, ""))
        if not outcome.ceiling_holds and not self._by_clock:
            self._by_clock = True
            self._jump(limit_by_clock(self._time.wall()))
        self._released = writing.notes["last_id"]

    def _roll_up_again(self) -> None:
        """Rebuild the roll-ups that were still in memory when the gateway was killed."""
        try:
            if self._disk.db:
                self._rollups.add_stored(chunks.all_after(self._disk.db, self.notes.get("rolled up", self._saved)))
        except sqlite3.Error as error:
            self._disk.failed(error)

    def _undelivered_alarms(self) -> Iterator[Outgoing]:
        """The undelivered alarms, found by their ids, since reading a long backlog would hold up the start."""
        db, numbers = self._disk.db, self.notes.get("alarms waiting")
        try:
            if db and numbers is None:  # from the first release, which kept no list
                rows = chunks.all_after(db, self.delivered)
            else:
                rows = (row for n in numbers or () if db for row in chunks.after(db, n - 1)[:1])
            for number, topic, _, _, payload in rows:
                if (name := self._names.get(topic, "")).startswith(ALARMS):
                    yield number, name, True, payload
        except sqlite3.Error as error:
            self._disk.failed(error)
