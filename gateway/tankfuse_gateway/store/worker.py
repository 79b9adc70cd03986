"""The one thread that waits for the disk. It does its jobs in order, and shares nothing with the loop but them."""

import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple, TypeVar

import orjson

from tankfuse_gateway.store import chunks
from tankfuse_gateway.store.disk import Disk
from tankfuse_gateway.store.pages import Page
from tankfuse_gateway.store.reservation import SequenceReservation
from tankfuse_gateway.store.writer import NOTES, Batch, Writer

LOOK_SECONDS = 2.0  # between looks for damaged files that have been set aside
REFUSALS = (sqlite3.Error, OSError, UnicodeError)
T = TypeVar("T")
Wake = Callable[[], None] | None


class Outcome(NamedTuple):
    lost: int = 0  # undelivered messages that the size cap has cost
    written: bool = False
    refusal: str | None = None  # with neither, the file is damaged, and the next write goes to a new one
    ceiling_holds: bool = True


class Worker:
    def __init__(self, disk: Disk, reservation: SequenceReservation) -> None:
        self.wrecks = disk.wrecks()
        self._disk, self._reservation, self._writer = disk, reservation, Writer()
        self._thread = ThreadPoolExecutor(1, "disk")
        self._next_look = 0.0

    @property
    def migrating(self) -> bool:
        return self._writer.migrating

    def write(self, batch: Batch, saved: int, highest_seq: int, replace: bool, wake: Wake) -> "Future[Outcome]":
        """Write a batch. With `replace`, the damaged file is renamed first, so it needs every topic and note."""
        return self._submit(lambda: self._write(batch, saved, highest_seq, replace), wake)

    def read(self, after: int, count: int, saved: int, wake: Wake) -> "Future[Page | None]":
        """Read from the database on the disk's thread. The result is None if the disk fails."""
        return self._submit(lambda: self._read(after, count, saved), wake)

    def close(self) -> None:
        self._thread.shutdown()
        self._disk.close()

    def _submit(self, job: Callable[[], T], wake: Wake) -> "Future[T]":
        future = self._thread.submit(job)
        if wake:
            future.add_done_callback(lambda _: wake())
        return future

    def _write(self, batch: Batch, saved: int, highest_seq: int, replace: bool) -> Outcome:
        disk = self._disk
        try:
            if replace:
                disk.replace()
            if replace or time.monotonic() >= self._next_look:
                self._next_look, self.wrecks = time.monotonic() + LOOK_SECONDS, disk.wrecks()
            lost = self._writer.write(db := disk.open(), batch)
            if disk.salvaging:
                for rows in disk.salvaged():
                    rows.put_back(db, saved)
            name = orjson.dumps(disk.salvaging and disk.salvaging.name).decode()
            db.execute(NOTES, (orjson.dumps({"salvaging": name}).decode(),))
            db.commit()
        except REFUSALS as error:
            disk.roll_back()
            if disk.failed(error) and not isinstance(error, OSError):
                return Outcome()
            self._writer.refused()
            cause = getattr(error, "strerror", None) or str(error)
            return Outcome(refusal=cause, ceiling_holds=self._reservation.keep_above(highest_seq, True))
        disk.written()
        self._writer.written(batch.rows)
        self._reservation.keep_above(highest_seq, False)
        return Outcome(lost, written=True)

    def _read(self, after: int, count: int, saved: int) -> Page | None:
        if self._disk.damage:
            return None
        try:
            rows = list(islice(chunks.all_after(self._disk.open(), after), count))
        except (sqlite3.Error, OSError) as error:
            self._disk.failed(error)
            return None
        return Page(after, rows[-1][0] if len(rows) == count else max([saved, *(row[0] for row in rows[-1:])]), rows)
