"""Each source's least, mean and greatest value over minutes and longer, so that any span draws alike.

Each further series in the table of published fields is kept as one more source, under a negative id: see `series_id`.
"""

import json
import sqlite3
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from math import ceil
from operator import add
from typing import Any, NamedTuple

from tankfuse_gateway.store.database import Row, has_table
from tankfuse_host.figures import FIELDS

HOURS, DAY = 7200, 86400  # the two longest steps
KEPT = {60: 7 * DAY, 600: 90 * DAY, 7200: 800 * DAY, DAY: None}  # each step, and for how long: the longest, for good
SQUEEZED = {60: 6 * 3600, 600: 7 * DAY, 7200: 90 * DAY}  # the same, while the store is at its size cap
MOST_POINTS = 1500
ROLLED_UP = {field.name: field.series for field in FIELDS if field.series is not None}
SERIES_SHIFT = 52  # bits, which hold any topic's id
ASIDE = ("stuck", "offset", "cold", "fault")
LEARNT = ("offset", "lag", "noise")  # kept for the steps of hours only
# Values are whole thousandths, which SQLite stores in a few bytes.
ADD = """
INSERT INTO rollups VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
    low = coalesce(min(low, excluded.low), low, excluded.low),
    high = coalesce(max(high, excluded.high), high, excluded.high),
    total = total + excluded.total, count = count + excluded.count,
    sigma = max(sigma, excluded.sigma), aside = aside + excluded.aside,
    "offset" = coalesce(excluded."offset", "offset"),
    lag = coalesce(excluded.lag, lag),
    noise = coalesce(excluded.noise, noise)
"""
READ = """
SELECT {}, min(low) / 1e3, round(1.0 * sum(total) / sum(count)) / 1e3, max(high) / 1e3,
    max(sigma) / 1e3, sum(aside), round(avg("offset")) / 1e3, round(avg(lag)) / 1e3, round(avg(noise)) / 1e3
FROM (
    SELECT * FROM rollups WHERE step = :step AND topic = :topic AND start IN (SELECT value FROM json_each(:starts))
    UNION ALL SELECT * FROM temp.unwritten WHERE step = :step AND topic = :topic AND start BETWEEN :since AND :until
) GROUP BY 1
"""
TABLE = 'step, start, topic, low, high, total, count, sigma, aside, "offset", lag, noise'
TALLIES = """
SELECT start, topic, sum(count), min(low) / 1e3, sum(total) / 1e3 / sum(count), max(high) / 1e3, max(sigma) / 1e3,
    avg("offset") / 1e3, avg(lag) / 1e3, avg(noise) / 1e3
FROM ({}) GROUP BY start, topic HAVING sum(count) ORDER BY start
"""
COLUMNS = ("low", "mean", "high", "sigma", "aside", *LEARNT)
# By topic and minute: least, greatest, total, count, greatest sigma, how often set aside, and a payload.
Minutes = dict[tuple[int, str], list[Any]]
JOINS: tuple[Callable[[Any, Any], Any], ...] = (min, max, add, add, max, add)  # of two such tallies


def series_id(topic: int, series: int) -> int:
    return -(topic + (series << SERIES_SHIFT))


class Tally(NamedTuple):
    figures: int
    low: float
    mean: float
    high: float
    sigma: float
    offset: float | None
    lag: float | None
    noise: float | None


class Rollups:
    """The roll-ups, gathered in memory until `write`."""

    def __init__(self) -> None:
        self.minutes: Minutes = {}

    def add(self, topic: int, payload: dict[str, Any]) -> None:
        if "status" not in payload or "test" in payload or "maintenance" in payload or "undated" in payload:
            return
        tally = self.minutes.get(key := (topic, payload["time"][:16]))
        if tally is None:
            tally = self.minutes[key] = [1e9, -1e9, 0.0, 0, 0.0, 0, payload]
        if payload["status"] in ASIDE:
            tally[5] += 1
        is_held = "overdue" in payload or ("age" in payload and "reading" in payload)  # and so is no history
        if (celsius := payload.get("celsius")) is not None and not is_held and payload["status"] != "dry":
            if celsius < tally[0]:
                tally[0] = celsius
            if celsius > tally[1]:
                tally[1] = celsius
            tally[2] += celsius
            tally[3] += 1
            if (sigma := payload.get("sigma") or 0) > tally[4]:
                tally[4] = sigma
        for name in ROLLED_UP.keys() & payload.keys():
            if payload[name] is not None and not (is_held and ROLLED_UP[name] == 0):
                self.add(
                    series_id(topic, ROLLED_UP[name]),
                    {"time": payload["time"], "status": "ok", "celsius": payload[name]},
                )

    def add_stored(self, rows: Iterable[Row]) -> None:
        for _, topic, _, _, payload in rows:
            with suppress(ValueError, TypeError, KeyError):
                self.add(topic, json.loads(payload))

    def merge(self, other: "Rollups") -> None:
        """Add another set of tallies to this one, without changing any tally in place."""
        for key, theirs in other.minutes.copy().items():
            ours = self.minutes.get(key)
            self.minutes[key] = (
                [join(a, b) for join, a, b in zip(JOINS, ours, theirs, strict=False)] + ours[-1:]
                if ours
                else theirs.copy()
            )

    def write(self, db: sqlite3.Connection) -> None:
        db.executemany(ADD, _rows(self.minutes))


def expire(db: sqlite3.Connection, wall: float, squeeze: bool) -> None:
    """Delete old roll-ups, thirty steps' worth at most, so that no write takes long."""
    for step, kept in (SQUEEZED if squeeze else KEPT).items():
        if kept and (oldest := _oldest(db, step)):
            db.execute("DELETE FROM rollups WHERE step = ? AND start < ?", (step, min(wall - kept, oldest + 30 * step)))


def series(
    db: sqlite3.Connection,
    topics: list[int],
    since: float,
    until: float,
    least: int,
    unwritten: Minutes,
    zone: tzinfo | None = None,
) -> dict[str, Any]:
    """`times`, and for each topic its COLUMNS, from the finest step that reaches back so far and is not too fine.

    With a `zone`, days are that zone's, to the nearest step of hours, for as long as those steps are kept.
    """
    reach = max(since, _oldest(db, max(KEPT)) + max(KEPT))
    fitting = [s for s in KEPT if s >= least and until - since <= MOST_POINTS * s and _oldest(db, s) <= reach]
    step = min(fitting, default=max(KEPT))
    first, width = int(since - since % step), step * int((until - since) / step / MOST_POINTS + 1)
    times, starts = (list(range(first, int(until) + 1, each)) for each in (width, step))
    query = READ.format("(start - :since) / :width")
    if zone and width == DAY and least <= HOURS and _oldest(db, HOURS) <= reach:
        times, step, query = _midnights(since, until, zone), HOURS, READ.format("day_of(start)")
        first = (times[0] + step // 2 - 1) // step * step
        starts = list(range(first, int(until) + 1, step))
        db.create_function("day_of", 1, lambda start: bisect_right(times, start + step // 2) - 1)
    options = {"since": first, "until": until, "width": width, "step": step, "starts": json.dumps(starts)}
    with db:
        db.execute("PRAGMA temp_store = MEMORY")
        db.execute("DROP TABLE IF EXISTS temp.unwritten")
        db.execute("CREATE TEMP TABLE unwritten AS SELECT * FROM rollups LIMIT 0")
        wanted = {key: tally for key, tally in unwritten.items() if key[0] in topics}
        db.executemany(f"INSERT INTO temp.unwritten VALUES ({', '.join('?' * 12)})", _rows(wanted))
    sources = []
    for topic in topics:
        table = [[None] * len(COLUMNS)] * len(times)
        for at, *values in db.execute(query, options | {"topic": topic}):
            table[at] = values
        sources.append(dict(zip(COLUMNS, zip(*table, strict=True), strict=True)))
    return {"times": times, "seconds": width, "sources": sources}


def add_unwritten(db: sqlite3.Connection, minutes: Minutes) -> None:
    """Put tallies that the table lacks in a temporary one, which `tallies` reads too."""
    with db:
        db.execute(f"CREATE TEMP TABLE IF NOT EXISTS unwritten ({TABLE})")
        db.execute("CREATE INDEX IF NOT EXISTS temp.unwritten_steps ON unwritten (step, start, topic)")
        db.executemany(f"INSERT INTO temp.unwritten VALUES ({', '.join('?' * 12)})", _rows(minutes))


def tallies(
    db: sqlite3.Connection, step: int, topics: list[int], since: float, until: float
) -> Iterator[tuple[int, int, Tally]]:
    """Each step that overlaps the span, in order: its start, a topic, and its tally. It needs `add_unwritten`."""
    tables = ["temp.unwritten", *["main.rollups"] * has_table(db, "rollups")]
    wanted = "step = :step AND start IN (SELECT value FROM json_each(:starts))"
    wanted += " AND topic IN (SELECT value FROM json_each(:topics))"
    rows = " UNION ALL ".join(f"SELECT * FROM {table} WHERE {wanted}" for table in tables)
    starts = range(int(since - since % step), ceil(until), step)
    for at in range(0, len(starts), MOST_POINTS):
        options = {
            "step": step,
            "starts": json.dumps(list(starts[at : at + MOST_POINTS])),
            "topics": json.dumps(topics),
        }
        yield from ((row[0], row[1], Tally(*row[2:])) for row in db.execute(TALLIES.format(rows), options).fetchall())


def fields_kept(db: sqlite3.Connection) -> list[str]:
    """The names of the rolled-up fields that any source has had."""
    kept = db.execute(
        "SELECT DISTINCT -topic >> ? FROM rollups WHERE step = ? AND topic < 0", (SERIES_SHIFT, DAY)
    ).fetchall()
    return [name for name, series in ROLLED_UP.items() if (series,) in kept]


def _midnights(since: float, until: float, zone: tzinfo) -> list[int]:
    first, last = (datetime.fromtimestamp(end, zone) for end in (since, until))
    first = first.replace(hour=0, minute=0, second=0, microsecond=0)
    return [int((first + timedelta(days)).timestamp()) for days in range((last.date() - first.date()).days + 1)]


def _oldest(db: sqlite3.Connection, step: int) -> int:
    return db.execute("SELECT min(start) FROM rollups WHERE step = ?", (step,)).fetchone()[0] or 0


@lru_cache(maxsize=256)
def _seconds(minute: str) -> int | None:
    with suppress(ValueError):
        return int(datetime.fromisoformat(minute).replace(tzinfo=UTC).timestamp())
    return None


def _rows(minutes: Minutes) -> Iterable[tuple[Any, ...]]:
    for (topic, minute), (low, high, total, count, sigma, aside, payload) in minutes.items():
        if (seconds := _seconds(minute)) is not None:
            ends = (round(1000 * low), round(1000 * high)) if count else (None, None)
            values = (topic, *ends, round(1000 * total), count, round(1000 * sigma), aside)
            learnt = [round(1000 * payload[key]) if key in payload else None for key in LEARNT]
            for step in KEPT:
                yield step, seconds - seconds % step, *values, *([None] * 3 if step < 3600 else learnt)
