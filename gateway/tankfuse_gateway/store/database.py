"""The gateway's SQLite file: its schema, opening it, and telling damage from a disk that merely refuses."""

import fcntl
import os
import sqlite3
from contextlib import closing
from pathlib import Path

from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.state import DATABASE

SCHEMA_VERSION = 2
# It also takes version 1 to 2, but for the table `messages`, which migration.py empties.
SCHEMA = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS topics (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, seq INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS notes (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
-- `last` is the id of its last message. `clock` is the gateway's running time, which no wall clock can step.
CREATE TABLE chunks (last INTEGER PRIMARY KEY, count, clock, earliest, latest, data);
CREATE TABLE rollups (
    step, start, topic, low, high, total, count, sigma, aside, "offset", lag, noise, PRIMARY KEY (step, start, topic)
) WITHOUT ROWID;
CREATE TABLE events (id INTEGER PRIMARY KEY, time, key, event, priority, source, message);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
DISK_ERRORS = ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY", "LOCKED", "PERM", "NOMEM", "PROTOCOL")
Row = tuple[int, int, int, int, str]  # a message: id, topic, clock, retain and payload


def is_damage(error: Exception) -> bool:
    """Whether the file's content is at fault. A sector that cannot be read counts."""
    name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
    return name in ("IOERR_READ", "IOERR_CORRUPTFS") or not name.startswith(DISK_ERRORS)


def connect(path: Path, options: str = "") -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True, check_same_thread=False)


def has_table(db: sqlite3.Connection, name: str) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone())


def check_version(db: sqlite3.Connection, path: Path) -> None:
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) > SCHEMA_VERSION:
        raise BadInput(f"{path}: its format is version {version}, and this tankfuse reads {SCHEMA_VERSION}; upgrade it")


def open_to_write(path: Path, exclusive: bool = False) -> sqlite3.Connection:
    """Open the database. An `exclusive` connection works on a full disk, with no index. Raises sqlite3.Error."""
    if not path.exists():  # made whole or not at all, so that an empty file always means a loss
        fresh = path.with_suffix(".new")
        fresh.unlink(missing_ok=True)
        with closing(connect(fresh)) as db:
            db.executescript(SCHEMA)
        fresh.rename(path)
    db = connect(path)
    try:
        if exclusive:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        check_version(db, path)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # or a power cut could take back a seq already published
        db.execute("PRAGMA secure_delete = FAST")  # Debian's default writes zeros over every freed page
        db.execute("SELECT max(id) FROM topics").fetchone()
    except BaseException:
        db.close()
        raise
    return db


def open_to_read(state: Path) -> sqlite3.Connection:
    path = state / DATABASE
    if not path.exists():
        raise BadInput(f"{state}: no gateway history here; --state is the folder that holds {DATABASE}")
    # A reader needs the log's files, and cannot make them in a folder that it may only read.
    # While there are none, nobody is writing.
    at_rest = not os.access(state, os.W_OK) and not path.with_name(DATABASE + "-wal").exists()
    try:
        db = connect(path, "mode=ro" + "&immutable=1" * at_rest)
        check_version(db, path)
    except sqlite3.Error as error:
        raise BadInput(f"{path}: {error}; {remedy(error)}") from None
    return db


def remedy(error: Exception) -> str:
    return "start the gateway, which salvages it" if is_damage(error) else "check its permissions and the disk's space"


def find_damage(path: Path) -> str | None:
    """Check the database by reading every page, and writing none. Raises BadInput for a newer format."""
    if not path.stat().st_size:
        return "the file is empty"
    try:
        with closing(connect(path, "mode=ro")) as db:
            check_version(db, path)
            db.execute("SELECT 1 FROM topics, notes LIMIT 1").fetchone()
            return None if db.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok" else "a page is malformed"
    except (sqlite3.Error, UnicodeError) as error:
        return str(error) if is_damage(error) else None


def lock(state: Path) -> int:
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
