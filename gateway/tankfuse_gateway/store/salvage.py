"""Sets a damaged database aside, and reads what is left of it page by page.

SQLite gives up at the first bad page, and with it on every page below. Its recovery extension is not in
Python, so this reads the leaf pages itself, by the documented file format. It never writes to the file.
"""

import json
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import IO, Any

from tankfuse_gateway.store import chunks
from tankfuse_gateway.store.database import Row

ASIDE = ".damaged-"
TABLE_LEAF, INDEX_LEAF, INDEX_INNER = 13, 10, 2
INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)  # by serial type
OTHER_TABLES = {12: "rollups", 7: "events"}  # by their number of columns
LARGEST_ROW = 1 << 23
MALFORMED = (LookupError, ValueError, struct.error, OSError)


def set_aside(path: Path) -> Path:
    """Rename a damaged database and its log. Raises OSError."""
    aside = next(name for n in count(1) if not (name := path.with_name(f"{path.name}{ASIDE}{n}")).exists())
    for ending in ("-wal", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    Path(f"{path}-shm").unlink(missing_ok=True)
    return aside


@dataclass
class SalvagedRows:
    messages: list[Row]
    others: list[tuple[Any, ...]]  # rows of `rollups` and `events`

    def put_back(self, db: sqlite3.Connection, last_id: int) -> None:
        chunks.put_missing(db, [row for row in self.messages if row[0] <= last_id])
        for row in self.others:
            db.execute(f"INSERT OR IGNORE INTO {OTHER_TABLES[len(row)]} VALUES ({', '.join('?' * len(row))})", row)


class DamagedDatabase:
    """A damaged file, read raw. `topics` is name and seq by id, and `last_id` that of the newest message."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: dict[int, tuple[str, int]] = {}
        self.notes: dict[str, Any] = {}
        self.last_id = 0
        self._places: dict[int, tuple[IO[bytes], int]] = {}
        self._size = 4096

    def survey(self) -> None:
        for kind, page, cells in self._pages():
            rows = list(self._records(kind, page, cells[-1:]))
            if rows and len(rows[0]) > 3:
                self.last_id = max([self.last_id, *(row[0] for row in _messages_in(rows[0]))])
                continue
            for row in self._records(kind, page, cells):
                match row:
                    case (int(number), str(name), int(seq)):
                        self.topics[number] = name, max(seq, self.topics.get(number, ("", 0))[1])
                    case (str(name), int(number)):  # the index of names
                        self.topics.setdefault(number, (name, 0))
                    case (str(key), str(value)):
                        with suppress(ValueError):
                            self.notes[key] = json.loads(value)

    def rows(self) -> Iterator[SalvagedRows]:
        """The rows that can still be read, a page at a time, in no particular order."""
        for kind, page, cells in self._pages():
            rows = list(self._records(kind, page, cells))
            yield SalvagedRows(
                [m for row in rows for m in _messages_in(row)], [row for row in rows if len(row) in OTHER_TABLES]
            )

    def _pages(self) -> Iterator[tuple[int, bytes, tuple[int, ...]]]:
        """Each page that holds rows, with its cells' places."""
        with ExitStack() as stack, suppress(FileNotFoundError):
            file = stack.enter_context(self.path.open("rb"))
            size = int.from_bytes(file.read(18)[16:], "big")
            self._size = size = size if size >= 512 and not size & (size - 1) else 4096
            self._places = {number + 1: (file, number * size) for number in range(self.path.stat().st_size // size)}
            with suppress(FileNotFoundError):
                log = stack.enter_context(open(f"{self.path}-wal", "rb"))
                self._places |= {number: (log, at) for number, at in _committed(log, size).items()}
            self._places.pop(1, None)  # the schema
            for number in self._places:
                with suppress(*MALFORMED):
                    page = self._page(number)
                    if page[0] in (TABLE_LEAF, INDEX_LEAF, INDEX_INNER):
                        layout = f">{int.from_bytes(page[3:5], 'big')}H"
                        yield page[0], page, struct.unpack_from(layout, page, 12 if page[0] == INDEX_INNER else 8)

    def _page(self, number: int) -> bytes:
        source, at = self._places[number]
        source.seek(at)
        return source.read(self._size)

    def _records(self, kind: int, page: bytes, cells: tuple[int, ...]) -> Iterator[Any]:
        """The records on a page. A table's first column is its rowid."""
        for at in cells:
            with suppress(*MALFORMED):
                size, at = _varint(page, at + 4 * (kind == INDEX_INNER))
                rowid, at = _varint(page, at) if kind == TABLE_LEAF else (None, at)
                values = _values(self._payload(kind, page, at, size))
                yield tuple(values if rowid is None else [rowid, *values[1:]])

    def _payload(self, kind: int, page: bytes, at: int, size: int) -> bytes:
        """A cell's payload, with what has overflowed onto a chain of other pages."""
        usable = self._size
        most, least = (
            usable - 35 if kind == TABLE_LEAF else (usable - 12) * 64 // 255 - 23,
            (usable - 12) * 32 // 255 - 23,
        )
        local = size if size <= most else least + (size - least) % (usable - 4)
        local = local if local <= most else least
        data, link = page[at : at + local], page[at + local : at + local + 4]
        while len(data) < size <= LARGEST_ROW:
            link, data = (following := self._page(int.from_bytes(link, "big")))[:4], data + following[4:]
        if len(data) < size:
            raise ValueError
        return data[:size]


def _committed(log: IO[bytes], size: int) -> dict[int, int]:
    """Where the write-ahead log has the newest copy of each page."""
    salt = log.read(32)[16:24]
    places: dict[int, int] = {}
    pending = {}
    while len(header := log.read(24)) == 24 and header[8:16] == salt:
        pending[int.from_bytes(header[:4], "big")] = log.tell()
        if any(header[4:8]):  # the last frame of a transaction
            places |= pending
            pending.clear()
        log.seek(size, 1)
    return places


def _values(record: bytes) -> list[Any]:
    place, next_type = _varint(record, 0)
    header, values = place, list[Any]()
    while next_type < header:
        serial, next_type = _varint(record, next_type)
        data = record[place : place + (INTEGER_BYTES[serial] if serial < 12 else (serial - 12) // 2)]
        place += len(data)
        if serial >= 12:
            values.append(data.decode() if serial % 2 else data)
        else:
            values.append(int.from_bytes(data, "big", signed=True) + (serial == 9) if serial else None)
    if place != len(record):
        raise ValueError
    return values


def _varint(page: bytes, at: int) -> tuple[int, int]:
    value = 0
    for place in range(at, at + 8):
        value = value << 7 | page[place] & 0x7F
        if page[place] < 0x80:
            return value, place + 1
    raise ValueError


def _messages_in(row: tuple[Any, ...]) -> list[Row]:
    """The messages in a row: a chunk's, or version 1's single one."""
    with suppress(ValueError, TypeError, KeyError, sqlite3.Error):
        if len(row) == 6:
            return chunks.unpack(*row[:3], row[5])
        if [type(value) for value in row] == [int, int, int, int, str] and json.loads(row[4])["seq"] > 0:
            return [row]
    return []
