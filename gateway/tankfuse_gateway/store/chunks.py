"""Messages on disk: runs of them, compressed whole, so that each comes back exactly as it was published."""

import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby

from tankfuse_gateway.store.database import Row, has_table

MERGED = 600  # messages; the small chunks of single writes are merged when they reach this many
# Primes the compressor, which matters for a small chunk. It is part of the format, and can never change.
PRIMER = (
    b'"active":true,"source":"","message":"","since":"uptime":,"reset":"power on","rssi":-,"sends_failed":0,'
    b'"garbled":0,"ignored":0,"results_dropped":0,"free_heap":,"settings":"current","firmware":"","late":true,'
    b'"detail":"not heard from","celsius":null,"sigma":null,"status":"silent","reading":null,"status":"stale",'
    b'"status":"degraded","spread":0.0}\n,"ph":,"orp":,"origin":"analyser"}\n,"origin":"gateway"}\n'
    b',"status":"ok","origin":"head"}\n'
    b'1 0 1 {"time":"2027-01-01T00:00:00.000Z","seq":1,"celsius":41.9,"sigma":0.0,"status":"ok","reading":42.0,'
    b'"calibrated":null,"calibration_uncertainty":null,"offset":-0.0,"lag":0.0,"noise":0.0}\n'
)
STAMP = slice(9, 28)  # of a payload: its time, to the second


def put(db: sqlite3.Connection, rows: Sequence[Row]) -> None:
    for _, numbered in groupby(enumerate(rows), lambda item: (item[1][0] - item[0], item[0] // (2 * MERGED))):
        run = [row for _, row in numbered]
        clock, stamps, packer = run[-1][2], [row[4][STAMP] for row in run], zlib.compressobj(zdict=PRIMER)
        text = "\n".join([f"{topic} {clock - its} {retain} {payload}" for _, topic, its, retain, payload in run])
        data = packer.compress(text.encode()) + packer.flush()
        db.execute(
            "INSERT INTO chunks VALUES (?, ?, ?, ?, ?, ?)",
            (run[-1][0], len(run), clock, _number(min(stamps)), _number(max(stamps)), data),
        )


def unpack(last: int, count: int, clock: int, data: bytes) -> list[Row]:
    """The messages in a chunk. Raises DatabaseError."""
    try:
        unpacker = zlib.decompressobj(zdict=PRIMER)
        lines = [line.split(" ", 3) for line in unpacker.decompress(data).decode().split("\n")]
        if unpacker.eof and len(lines) == count:
            return [
                (number, int(t), clock - int(c), int(r), p)
                for number, (t, c, r, p) in enumerate(lines, last - count + 1)
            ]
    except (zlib.error, ValueError, TypeError):
        pass
    raise sqlite3.DatabaseError("a chunk of messages is malformed")


def after(db: sqlite3.Connection, number: int) -> list[Row]:
    """The next chunk's worth of messages, in order. During a migration some are in version 1's table."""
    found: list[list[Row]] = []
    with db:
        db.execute("BEGIN")  # or a migration could move rows between the two looks
        if has_table(db, "chunks"):
            query = "SELECT last, count, clock, data FROM chunks WHERE last > ? ORDER BY last LIMIT 1"
            found += [[row for row in unpack(*chunk) if row[0] > number] for chunk in db.execute(query, (number,))]
        if has_table(db, "messages"):
            found.append(
                db.execute("SELECT * FROM messages WHERE id > ? ORDER BY id LIMIT ?", (number, MERGED)).fetchall()
            )
    return min(filter(None, found), default=[], key=lambda rows: rows[0][0])


def all_after(db: sqlite3.Connection, number: int) -> Iterator[Row]:
    while rows := after(db, number):
        yield from rows
        number = rows[-1][0]


def put_missing(db: sqlite3.Connection, rows: Iterable[Row]) -> None:
    """Store those messages that are not stored yet, since a salvage may find one twice."""
    wanted = {row[0]: row for row in rows}
    if wanted:
        for last, count in db.execute(
            "SELECT last, count FROM chunks WHERE last BETWEEN ? AND ?", (min(wanted), max(wanted) + 2 * MERGED)
        ):
            for number in range(last - count + 1, last + 1):
                wanted.pop(number, None)
        put(db, [wanted[number] for number in sorted(wanted)])


def _number(stamp: str) -> int:
    """A message's time as the number YYYYMMDDhhmmss."""
    with suppress(ValueError):
        return int(stamp.translate(str.maketrans("", "", "-T:")))
    return 0
