"""Sets a damaged database aside, and reads what is left of it page by page.

SQLite gives up at the first bad page, and with it on every page below. Its recovery extension is not in
Python, so this reads the leaf pages itself, by the documented file format. It never writes to the file.
"""

import json
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import IO, Any

from tankfuse_gateway.store.database import Row

ASIDE = ".damaged-"
TABLE_LEAF, INDEX_LEAF, INDEX_INNER = 13, 10, 2
INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)  # by serial type
MALFORMED = (IndexError, ValueError, struct.error, OSError)


def set_aside(path: Path) -> Path:
    """Renames it and its log. Raises OSError."""
    aside = next(name for n in count(1) if not (name := path.with_name(f"{path.name}{ASIDE}{n}")).exists())
    for ending in ("-wal", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    Path(f"{path}-shm").unlink(missing_ok=True)
    return aside


class Wreck:
    """`topics` is name and seq by id, `notes` as they were stored, and `last_id` that of the newest message."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: dict[int, tuple[str, int]] = {}
        self.notes: dict[str, Any] = {}
        self.last_id = 0

    def survey(self) -> None:
        for kind, page, cells in self._pages():
            rows = list(_records(kind, page, cells[-1:]))
            if rows and len(rows[0]) == 5:
                self.last_id = max(self.last_id, rows[0][0])
                continue
            for row in _records(kind, page, cells):
                match row:
                    case (int(number), str(name), int(seq)):
                        self.topics[number] = name, max(seq, self.topics.get(number, ("", 0))[1])
                    case (str(name), int(number)):  # the index of names
                        self.topics.setdefault(number, (name, 0))
                    case (str(key), str(value)):
                        with suppress(ValueError):
                            self.notes[key] = json.loads(value)

    def messages(self) -> Iterator[list[Row]]:
        """A page at a time, in no particular order."""
        for kind, page, cells in self._pages():
            yield [row for row in _records(kind, page, cells) if _is_message(row)]

    def _pages(self) -> Iterator[tuple[int, bytes, tuple[int, ...]]]:
        """Each page that holds rows, with its cells' places."""
        with ExitStack() as stack, suppress(FileNotFoundError):
            file = stack.enter_context(self.path.open("rb"))
            size = int.from_bytes(file.read(18)[16:], "big")
            size = size if size >= 512 and not size & (size - 1) else 4096
            places = {number + 1: (file, number * size) for number in range(self.path.stat().st_size // size)}
            with suppress(FileNotFoundError):
                log = stack.enter_context(open(f"{self.path}-wal", "rb"))
                places |= {number: (log, at) for number, at in _committed(log, size).items()}
            places.pop(1, None)  # the schema
            for source, at in places.values():
                with suppress(*MALFORMED):
                    source.seek(at)
                    page = source.read(size)
                    if page[0] in (TABLE_LEAF, INDEX_LEAF, INDEX_INNER):
                        layout = f">{int.from_bytes(page[3:5], 'big')}H"
                        yield page[0], page, struct.unpack_from(layout, page, 12 if page[0] == INDEX_INNER else 8)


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


def _records(kind: int, page: bytes, cells: tuple[int, ...]) -> Iterator[Any]:
    """Those that lie whole on the page. A table's first column is its rowid."""
    for at in cells:
        with suppress(*MALFORMED):
            size, at = _varint(page, at + 4 * (kind == INDEX_INNER))
            rowid, at = _varint(page, at) if kind == TABLE_LEAF else (None, at)
            header, next_type = _varint(page, at)
            values: list[Any] = []
            place = at + header
            while next_type < at + header:
                serial, next_type = _varint(page, next_type)
                data = page[place : place + (INTEGER_BYTES[serial] if serial < 12 else (serial - 12) // 2)]
                place += len(data)
                if serial > 12:
                    values.append(data.decode())
                else:
                    values.append(rowid if not serial else int.from_bytes(data, "big", signed=True) + (serial == 9))
            if place == at + size:
                yield tuple(values)


def _varint(page: bytes, at: int) -> tuple[int, int]:
    value = 0
    for place in range(at, at + 8):
        value = value << 7 | page[place] & 0x7F
        if page[place] < 0x80:
            return value, place + 1
    raise ValueError


def _is_message(row: tuple[Any, ...]) -> bool:
    with suppress(ValueError, TypeError, KeyError):
        return [type(value) for value in row] == [int, int, int, int, str] and json.loads(row[4])["seq"] > 0
    return False
