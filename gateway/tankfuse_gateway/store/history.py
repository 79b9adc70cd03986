"""Reads what a gateway has stored, while it runs or afterwards."""

import csv
import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, tzinfo
from heapq import heappop, heappush
from itertools import chain, groupby, islice, takewhile
from math import inf
from pathlib import Path
from typing import Any, TextIO

from tankfuse_gateway.store import chunks, rollups
from tankfuse_gateway.store.database import Row, has_table, open_to_read, remedy
from tankfuse_host.errors import Failure
from tankfuse_host.files.output import as_text

EVENT = ("time", "key", "event", "priority", "source", "message")
WHOLE_LOG = 1 << 30  # more events than are ever kept
EXTREMES = {"coldest": "low", "hottest": "high"}  # of their series; any other field is drawn by its mean
LOG_COLUMNS = (*EVENT, "by", "note")


def source_of(topic: str) -> str | None:
    """The source of a topic that carries a temperature: `plant`, TANK or TANK/NAME."""
    match topic.split("/"):
        case ["plant"]:
            return "plant"
        case ["tanks", tank]:
            return tank
        case ["tanks", tank, "probes" | "analysers", name]:
            return f"{tank}/{name}"
    return None


def with_remark(message: str, name: str, note: str) -> str:
    """An event's message with who and why on further lines, so that an older release still reads the log."""
    line = message.replace("\n", " ")
    return f"{line}\n{name}\n{note}" if name or note else line


def seconds_of(payload: dict[str, Any]) -> float:
    return datetime.fromisoformat(payload["time"]).timestamp()


def write_log(events: list[dict[str, str]], file: TextIO) -> None:
    """Write the alarm log as CSV, oldest first."""
    rows = ([as_text(event[column]) for column in LOG_COLUMNS] for event in reversed(events))
    csv.writer(file, lineterminator="\n").writerows([LOG_COLUMNS, *rows])


class History:
    """A reader of the database. Its transactions are short, since a long one makes the gateway's log grow."""

    def __init__(self, state: Path) -> None:
        self._state = state
        self._db = open_to_read(state)
        with self._reading():
            self.topics: dict[str, int] = dict(self._db.execute("SELECT name, id FROM topics"))
            self._last = int((self._db.execute("SELECT value FROM notes WHERE key = 'last_id'").fetchone() or [0])[0])

    def messages(self, topics: list[str]) -> Iterator[tuple[str, Any]]:
        """Each stored message's topic and payload, as published."""
        names = {self.topics[topic]: topic for topic in topics if topic in self.topics}
        with self._reading():
            for _, topic, _, _, payload in takewhile(lambda row: row[0] <= self._last, chunks.all_after(self._db, 0)):
                if topic in names:
                    yield names[topic], json.loads(payload)

    def by_time(self, topics: list[str], since: float = -inf, until: float = inf) -> Iterator[tuple[str, Any]]:
        """Stored messages in order of measurement, from `since` up to but not including `until`.

        Messages are nearly in that order already. So runs of them are merged by their earliest time, and only
        those that overlap are in memory together.
        """
        names = {self.topics[topic]: topic for topic in topics if topic in self.topics}
        waiting: list[tuple[float, int, int, Any]] = []
        with self._reading():
            runs = sorted(run for run in self._runs() if run[1] + 1 > since and run[0] < until)
            for earliest, _, first, last in [*runs, (inf, inf, 1, 0)]:
                while waiting and waiting[0][0] < earliest:
                    _, _, topic, fields = heappop(waiting)
                    yield names[topic], fields
                for number, topic, _, _, payload in islice(chunks.all_after(self._db, first - 1), last - first + 1):
                    if (
                        topic in names
                        and number <= last
                        and since <= (when := seconds_of(fields := json.loads(payload))) < until
                    ):
                        heappush(waiting, (when, number, topic, fields))

    def series(
        self,
        topics: list[str],
        since: float,
        until: float,
        least_step: int = 0,
        unwritten: rollups.Minutes | None = None,
        fields: Sequence[tuple[str, str]] = (),
        zone: tzinfo | None = None,
    ) -> dict[str, Any]:
        """`fields` are further series, each as a topic and a field's name. They are given under `fields`, in order."""
        numbers = [self.topics.get(topic, 0) for topic in topics]
        numbers += [rollups.series_id(self.topics.get(topic, 0), rollups.ROLLED_UP[name]) for topic, name in fields]
        with self._reading():
            series = rollups.series(self._db, numbers, since, until, least_step, unwritten or {}, zone)
        series["sources"], further = series["sources"][: len(topics)], series["sources"][len(topics) :]
        return series | {
            "fields": [its[EXTREMES.get(name, "mean")] for (_, name), its in zip(fields, further, strict=True)]
        }

    def roll_up_the_rest(self) -> None:
        """Have `tallies` take in the messages that the roll-ups lack, which in the first release's file is all."""
        with self._reading():
            old = self._db.execute("SELECT * FROM messages") if has_table(self._db, "messages") else ()
            rows: Iterator[Row] = chain(old, chunks.all_after(self._db, self.note("rolled up", self._last)))
            while batch := list(islice(rows, 20000)):
                (unwritten := rollups.Rollups()).add_stored(batch)
                rollups.add_unwritten(self._db, unwritten.minutes)

    def tallies(
        self, step: int, series: Sequence[tuple[str, str]], since: float, until: float
    ) -> Iterator[tuple[int, list[rollups.Tally | None]]]:
        """Each step in the span that has any: its start, and a tally of each series, given as a topic and a field."""
        numbers = [self.topics.get(topic, 0) for topic, _ in series]
        numbers = [
            n if name == "celsius" else rollups.series_id(n, rollups.ROLLED_UP[name])
            for n, (_, name) in zip(numbers, series, strict=True)
        ]
        with self._reading():
            rollups.add_unwritten(self._db, {})
            for start, rows in groupby(rollups.tallies(self._db, step, numbers, since, until), lambda row: row[0]):
                found = {topic: tally for _, topic, tally in rows}
                yield start, [found.get(number) for number in numbers]

    def note(self, key: str, default: Any = None) -> Any:
        with self._reading():
            row = self._db.execute("SELECT value FROM notes WHERE key = ?", (key,)).fetchone()
            return json.loads(str(row[0])) if row else default

    def all_events(self, only: Sequence[str] = ()) -> Iterator[dict[str, str]]:
        """The alarm log in the order of writing, or `only` some kinds of event."""
        query = f"SELECT id, {', '.join(EVENT)} FROM events WHERE id > ? AND "
        query += "(? OR event IN (SELECT value FROM json_each(?))) ORDER BY id LIMIT 2000"
        after = 0
        with self._reading():
            while has_table(self._db, "events") and (
                rows := self._db.execute(query, (after, not only, json.dumps(only))).fetchall()
            ):
                after = rows[-1][0]
                yield from (_event(row[1:]) for row in rows)

    def fields_kept(self) -> list[str]:
        with self._reading():
            return rollups.fields_kept(self._db) if has_table(self._db, "rollups") else []

    def events(self, limit: int, prefix: str = "", before: str = "~") -> list[dict[str, str]]:
        """The alarm log, newest first, from before a time in ISO 8601."""
        query = (
            f"SELECT {', '.join(EVENT)} FROM events WHERE substr(key, 1, ?) = ? AND time < ? ORDER BY id DESC LIMIT ?"
        )
        with self._reading():
            rows = (
                self._db.execute(query, (len(prefix), prefix, before, limit)) if has_table(self._db, "events") else ()
            )
            return [_event(row) for row in rows]

    def close(self) -> None:
        self._db.close()

    def _runs(self) -> Iterator[tuple[float, float, int, int]]:
        """Each run of messages: its earliest and latest time, and its first and last id."""
        done = 0
        while done < self._last:
            query = "SELECT earliest, latest, last - count + 1, last FROM chunks WHERE last > ? ORDER BY last LIMIT 1"
            chunk = self._db.execute(query, (done,)).fetchone() if has_table(self._db, "chunks") else None
            if chunk and chunk[2] == done + 1:
                stamps, first, done = [str(number) for number in chunk[:2]], chunk[2], chunk[3]
            elif rows := chunks.after(self._db, done):
                stamps, first, done = [row[4][chunks.STAMP] for row in rows], rows[0][0], rows[-1][0]
            else:
                return
            yield _seconds(min(stamps)), _seconds(max(stamps)), first, min(done, self._last)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError) as error:
            raise Failure(f"{self._state}: cannot read the history: {error}; {remedy(error)}") from None


def _event(row: tuple[str, ...]) -> dict[str, str]:
    return dict(zip(LOG_COLUMNS, (*row[:-1], *row[-1].split("\n"), "", ""), strict=False))


def _seconds(stamp: str) -> float:
    return datetime.fromisoformat(f"{stamp[:8]}T{stamp[8:]}Z" if stamp.isdigit() else stamp + "Z").timestamp()
