"""Reads what a gateway has stored, while it runs or afterwards."""

import json
import sqlite3
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from tankfuse_gateway.store.outbox import open_database
from tankfuse_host.errors import Failure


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
    def __init__(self, state: Path) -> None:
        self._state = state
        self._db = open_database(state, create=False)
        self._db.execute("BEGIN")  # one view throughout, though the gateway writes on
        self.topics: dict[str, int] = {name: number for number, name in self._query("SELECT id, name FROM topics")}

    def messages(self, topics: list[str], by_time: bool = False, newest: int = 1 << 62) -> Iterator[tuple[str, Any]]:
        """Topic and payload, as published or `by_time` of measurement, among the `newest` messages of all."""
        names = {self.topics[topic]: topic for topic in topics if topic in self.topics}
        order = "julianday(json_extract(payload, '$.time')), id" if by_time else "id"
        query = f"""SELECT topic, payload FROM messages WHERE id > (SELECT max(id) FROM messages) - ?
                    AND topic IN (SELECT value FROM json_each(?)) ORDER BY {order}"""
        for number, payload in self._query(query, newest, json.dumps(list(names))):
            yield names[number], json.loads(payload)

    def close(self) -> None:
        self._db.close()

    def _query(self, query: str, *values: object) -> Iterator[Any]:
        try:
            yield from self._db.execute(query, values)
        except sqlite3.Error as error:
            raise Failure(f"{self._state}: cannot read the history: {error}") from None
