"""Applies the retention period and the size cap."""

import sqlite3
from typing import NamedTuple

from tankfuse_gateway.store import chunks
from tankfuse_host.site.model import Retention

TRIM_CHUNKS = 40  # deleted in one write at most, so that no write takes long


class Undelivered(NamedTuple):
    after: int  # every message with a higher id
    behind: dict[int, int]  # and, by the number of a topic, its messages above this id


def is_over_size(db: sqlite3.Connection, retention: Retention) -> bool:
    pages, free, size = (db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("page_count", "freelist_count", "page_size"))
    return (pages - free) * size > retention.megabytes * 1e6


def trim(db: sqlite3.Connection, retention: Retention, clock: int, undelivered: Undelivered, spared: int) -> int:
    """Delete old messages, but none from `spared` on. Gives the number of undelivered ones lost."""
    lost, (after, behind) = 0, undelivered
    delivered = min([after, *behind.values()])
    for _ in range(TRIM_CHUNKS):
        oldest = db.execute(
            "SELECT last, count, clock, data FROM chunks WHERE last < ? ORDER BY last LIMIT 1", (spared,)
        ).fetchone()
        if not oldest or not (
            (oldest[2] < clock - retention.days * 86400 and oldest[0] <= delivered) or is_over_size(db, retention)
        ):
            break
        if behind and oldest[0] > delivered:
            lost += sum(row[0] > behind.get(row[1], after) for row in chunks.unpack(*oldest))
        else:
            lost += min(max(oldest[0] - after, 0), oldest[1])
        db.execute("DELETE FROM chunks WHERE last = ?", (oldest[0],))
    return lost
