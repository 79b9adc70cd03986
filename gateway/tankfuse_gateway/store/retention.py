"""Applies the retention period and the size cap."""

import sqlite3

from tankfuse_host.site.model import Retention

TRIM_CHUNKS = 40  # deleted in one write at most, so that no write holds the loop up


def is_over_size(db: sqlite3.Connection, retention: Retention) -> bool:
    pages, free, size = (db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("page_count", "freelist_count", "page_size"))
    return (pages - free) * size > retention.megabytes * 1e6


def trim(db: sqlite3.Connection, retention: Retention, clock: int, delivered: int, spared: int) -> int:
    """Gives the number of undelivered messages lost. Those from `spared` on are kept."""
    lost = 0
    for _ in range(TRIM_CHUNKS):
        oldest = db.execute(
            "SELECT last, count, clock FROM chunks WHERE last < ? ORDER BY last LIMIT 1", (spared,)
        ).fetchone()
        if not oldest or not (
            (oldest[2] < clock - retention.days * 86400 and oldest[0] <= delivered) or is_over_size(db, retention)
        ):
            break
        lost += min(max(oldest[0] - delivered, 0), oldest[1])
        db.execute("DELETE FROM chunks WHERE last = ?", (oldest[0],))
    return lost
