"""Applies the retention period and the size cap."""

import sqlite3

from tankfuse_host.site.model import Retention

TRIM_ROWS = 10000  # deleted in one write at most, beyond those being added, so that no write holds the loop up


def trim(db: sqlite3.Connection, retention: Retention, clock: int, delivered: int, adding: int) -> int:
    """Gives the number of undelivered messages lost."""
    oldest = db.execute("SELECT id, clock FROM messages ORDER BY id LIMIT 1").fetchone()
    if oldest is None:
        return 0
    pages, free, size = (db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("page_count", "freelist_count", "page_size"))
    excess = 1.0 - retention.megabytes * 1e6 / ((pages - free) * size)
    if excess > 0:
        newest = db.execute("SELECT max(id) FROM messages").fetchone()[0]
        last = oldest[0] + min(int((excess + 0.05) * (newest - oldest[0])), TRIM_ROWS + adding)
        lost = db.execute("SELECT count(*) FROM messages WHERE id > ? AND id <= ?", (delivered, last)).fetchone()
        db.execute("DELETE FROM messages WHERE id <= ?", (last,))
        return int(lost[0])
    expiry = clock - retention.days * 86400
    if oldest[1] < expiry:
        last = min(oldest[0] + TRIM_ROWS + adding, delivered)
        db.execute("DELETE FROM messages WHERE id <= ? AND clock < ?", (last, expiry))
    return 0
