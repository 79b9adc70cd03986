"""Reads what a gateway has stored, while it runs or afterwards."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from datetime import datetime
from heapq import heappop, heappush
from math import inf
from pathlib import Path
from typing import Any

from tankfuse_gateway.store.database import open_to_read, remedy
from tankfuse_host.errors import Failure, shown

BLOCK = 4000  # messages
SECONDS = "round((julianday(json_extract(payload, '$.time')) - 2440587.5) * 86400, 3)"  # since 1970


def source_of(topic: str) -> str | None:
    """`plant`, TANK or TANK/NAME for a topic that carries a temperature."""
    match topic.split("/"):
        case ["plant"]:
            return "plant"
        case ["tanks", tank]:
            return tank
        case ["tanks", tank, "probes" | "analysers", name]:
            return f"{tank}/{name}"
    return None


def seconds_of(payload: dict[str, Any]) -> float:
    return datetime.fromisoformat(payload["time"]).timestamp()


class History:
    """Reads in short transactions, since a long one would make the gateway's log grow for as long as it lasted."""

    def __init__(self, state: Path) -> None:
        self._state = state
        self._db = open_to_read(state)
        self._first, self._last = (self._query(f"SELECT {end}(id) FROM messages")[0][0] or 0 for end in ("min", "max"))
        self.topics: dict[str, int] = {name: number for number, name in self._query("SELECT id, name FROM topics")}

    def messages(self, topics: list[str], newest: int = 1 << 62) -> Iterator[tuple[str, Any]]:
        """Topic and payload as published, among the `newest` messages of all."""
        names = {self.topics[topic]: topic for topic in topics if topic in self.topics}
        for start in range(max(self._first, self._last - newest + 1), self._last + 1, BLOCK):
            for number, payload in self._block("topic, payload", start, names):
                yield names[number], self._parse(payload)

    def by_time(self, topics: list[str], since: float = -inf, until: float = inf) -> Iterator[tuple[str, Any]]:
        """The same in order of measurement, from `since` up to but not including `until`.

        Messages are nearly in that order already. So blocks are merged by their earliest time, and only
        those that overlap are in memory together.
        """
        names = {self.topics[topic]: topic for topic in topics if topic in self.topics}
        blocks = []
        for start in range(self._first, self._last + 1, BLOCK):
            earliest, latest = self._block(f"min({SECONDS}), max({SECONDS})", start, names)[0]
            if earliest is not None and latest >= since and earliest < until:
                blocks.append((earliest, start))
        waiting: list[tuple[float, int, int, str]] = []
        for earliest, start in [*sorted(blocks), (inf, 0)]:
            while waiting and waiting[0][0] < earliest:
                _, _, number, payload = heappop(waiting)
                yield names[number], self._parse(payload)
            for row in self._block(f"{SECONDS}, id, topic, payload", start, names) if earliest < inf else ():
                if row[0] is not None and since <= row[0] < until:
                    heappush(waiting, row)

    def close(self) -> None:
        self._db.close()

    def _block(self, columns: str, start: int, topics: Iterable[int]) -> list[Any]:
        query = f"SELECT {columns} FROM messages WHERE id BETWEEN ? AND ? AND topic IN (SELECT value FROM json_each(?))"
        return self._query(query, start, min(start + BLOCK - 1, self._last), json.dumps(list(topics)))

    def _parse(self, payload: str) -> Any:
        try:
            return json.loads(payload)
        except (ValueError, TypeError):
            raise Failure(f"{self._state}: a message in the history is damaged: {shown(payload)}") from None

    def _query(self, query: str, *values: object) -> list[Any]:
        try:
            return self._db.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise Failure(f"{self._state}: cannot read the history: {error}; {remedy(error)}") from None
