"""The database as the store uses it: opened if at all possible, and replaced when it is found damaged."""

import json
import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import Any

from tankfuse_gateway.store.database import find_damage, is_damage, open_to_write
from tankfuse_gateway.store.salvage import ASIDE, DamagedDatabase, SalvagedRows, set_aside

log = logging.getLogger("tankfuse")

CHECKED_AT_ONCE = 64e6  # bytes; a larger file is checked while the gateway runs
SALVAGE_SECONDS = 0.1  # in each write
Topics = dict[int, tuple[str, int]]


class Disk:
    """The open database file. `damage` is set when some is found, and the store then calls `replace`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.db: sqlite3.Connection | None = None
        self.damage: str | None = None
        self.salvaging: Path | None = None
        self._exclusive = False
        self._pages: Iterator[SalvagedRows] = iter(())
        self._salvaged: list[SalvagedRows] = []  # read, and not yet written

    def load(self) -> tuple[Topics, dict[str, Any]]:
        """Read the topics and notes. Raises sqlite3.Error or OSError if the disk refuses."""
        large = self.path.exists() and self.path.stat().st_size > CHECKED_AT_ONCE
        self.damage = find_damage(self.path) if self.path.exists() and not large else None
        try:
            if not self.damage:
                db = self.open()
                topics = {number: (name, seq) for number, name, seq in db.execute("SELECT * FROM topics")}
                notes = {key: json.loads(value) for key, value in db.execute("SELECT * FROM notes")}
                if large:
                    Thread(target=self._check, args=(db,), daemon=True).start()
                return topics, notes
        except (sqlite3.Error, ValueError, TypeError) as error:
            if not self.failed(error):
                raise
        damaged = DamagedDatabase(self.path)
        damaged.survey()
        last_id = max(damaged.last_id, damaged.notes.get("last_id", 0))
        return damaged.topics, {"delivered": last_id} | damaged.notes | {"last_id": last_id}

    def open(self) -> sqlite3.Connection:
        if self.db is None:
            try:
                self.db, self._exclusive = open_to_write(self.path), False
            except sqlite3.Error as error:
                if is_damage(error):
                    raise
                self.db, self._exclusive = open_to_write(self.path, exclusive=True), True
        return self.db

    def roll_back(self) -> None:
        if self.db:
            with suppress(sqlite3.Error):
                self.db.rollback()

    def failed(self, error: Exception) -> bool:
        """Note a database error, and say whether it shows damage."""
        if is_damage(error) and not isinstance(error, OSError):
            self.damage = str(error)
        elif self.db:
            with suppress(sqlite3.Error):  # a full disk may still have room once the log has been folded back
                self.db.execute("PRAGMA wal_checkpoint(PASSIVE)")  # which does not wait for a reader
        return self.damage is not None

    def written(self) -> None:
        self._salvaged = []
        if self._exclusive:  # let `export` in again
            self.close()

    def replace(self) -> None:
        """Start a new file, moving the old before closing it so that SQLite writes no log into it. Raises OSError."""
        aside = set_aside(self.path)
        log.error("%s is damaged (%s); it is kept as %s, and salvaged", self.path, self.damage, aside.name)
        self.close()
        self.salvage(aside)
        self.damage = None

    def salvage(self, aside: Path) -> None:
        self.salvaging, self._pages = aside, DamagedDatabase(aside).rows()

    def salvaged(self) -> list[SalvagedRows]:
        """The salvaged rows that are next to be put back. `salvaging` ends when there are no more."""
        deadline = time.monotonic() + SALVAGE_SECONDS
        for rows in () if self._salvaged else self._pages:
            self._salvaged.append(rows)
            if self._salvaged and time.monotonic() > deadline:
                break
        if not self._salvaged:
            self.salvaging = None
        return self._salvaged

    def wrecks(self) -> list[str]:
        return sorted(
            file.name for file in self.path.parent.glob(f"{self.path.name}{ASIDE}*") if file.name[-1].isdigit()
        )

    def close(self) -> None:
        db, self.db = self.db, None
        if db:
            with suppress(sqlite3.Error):
                db.close()

    def _check(self, opened: sqlite3.Connection) -> None:
        with suppress(OSError):
            if (damage := find_damage(self.path)) and self.db is opened:
                self.damage = damage
