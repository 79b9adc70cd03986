"""Moves version 1's messages into chunks, oldest first, a little in each write.

Each step is part of one transaction, so a kill loses nothing. It frees several times the pages that it takes,
so it needs no room beyond the log's.
"""

import sqlite3

from tankfuse_gateway.store import chunks
from tankfuse_gateway.store.rollups import Rollups

STEP = 2400  # messages, while the disk has room for the log of so many


def migrate_some(db: sqlite3.Connection, count: int) -> bool:
    """Move a few of version 1's messages into chunks. False when there are none left."""
    rows = db.execute("SELECT * FROM messages ORDER BY id LIMIT ?", (count,)).fetchall()
    if not rows:
        db.execute("DROP TABLE messages")
        return False
    db.execute("DELETE FROM messages WHERE id <= ?", (rows[-1][0],))
    chunks.put(db, rows)
    rollups = Rollups()
    rollups.add_stored(rows)
    rollups.write(db)
    return True
