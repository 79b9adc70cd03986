"""Finds a sensor in a JSON payload, and what the payload says of it: whose it is, when, and in what unit."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from tankfuse_host.files.numbers import unit_of

ID_KEYS = ("Id", "id", "ID")
UNIT_KEYS = ("TempUnit", "unit", "Unit", "unit_of_measurement")
MILLISECONDS = 1e11  # a count since 1970 that is larger than this is not in seconds
_NOT_NUMBER = re.compile(r'("(?:[^"\\]|\\.)*")|[-+]?\b(?:nan|inf(?:inity)?)\b', re.IGNORECASE)


def parse(text: str) -> Any:
    """JSON, in which a bare `nan` or `inf`, as C prints them, spoils only its own value. Raises ValueError."""
    try:
        return json.loads(_NOT_NUMBER.sub(lambda found: found[1] or f'"{found[0]}"', text))
    except RecursionError:
        raise ValueError("nested too deeply") from None


@dataclass(frozen=True)
class Found:
    """A value, the keys that lead to it, and the objects that hold it, nearest first."""

    value: Any
    keys: tuple[str, ...]
    holders: tuple[dict[str, Any], ...]

    def near(self, key: str) -> Any:
        """What that key or path has beside the value, or failing that above it."""
        return next((found.value for holder in self.holders for found in find(holder, key)), None)

    def matches(self, wanted: tuple[tuple[str, str], ...]) -> bool:
        return all(as_word(self.near(key)) == as_word(value) for key, value in wanted)

    def identity(self) -> tuple[str, str] | None:
        """The key and the id that are beside it."""
        beside = self.holders[0] if self.holders else {}
        return next(((key, str(beside[key])) for key in ID_KEYS if type(beside.get(key)) in (str, int)), None)

    def unit(self) -> str | None:
        stated = (holder.get(key) for holder in self.holders for key in UNIT_KEYS)
        return next((unit for text in stated if isinstance(text, str) and (unit := unit_of(text))), None)


def as_word(value: Any) -> str:
    """An id is the same as a number or as text, and in either case."""
    return str(value).lower()


def _items(document: Any) -> dict[str, Any]:
    if isinstance(document, list):
        return {str(index): item for index, item in enumerate(document)}
    return document if isinstance(document, dict) else {}


def find(document: Any, path: str, keys: tuple[str, ...] = (), holders: tuple[Any, ...] = ()) -> Iterator[Found]:
    """A key may itself have dots in it, a number picks from a list, and `*` stands for any one key."""
    items = _items(document)
    for key, value in items.items():
        if path in (key, "*"):
            yield Found(value, (*keys, key), (items, *holders))
        elif path.startswith((key + ".", "*.")):
            rest = path.removeprefix(key + "." if path.startswith(key + ".") else "*.")
            yield from find(value, rest, (*keys, key), (items, *holders))


def temperatures(document: Any) -> Iterator[Found]:
    """Every number, three keys deep at most, whose last key suggests a temperature."""
    for path in ("*", "*.*", "*.*.*"):
        for found in find(document, path):
            if type(found.value) in (int, float) and re.search("temp|^t[CF]?$|^value$", found.keys[-1], re.IGNORECASE):
                yield found


def seconds_since_1970(value: Any) -> float | None:
    """Of ISO 8601, which with no zone is this machine's local time, or of a count of seconds or milliseconds."""
    with suppress(ValueError, OverflowError, OSError):
        if type(value) in (int, float) or (isinstance(value, str) and re.fullmatch(r"[\d.]+", value)):
            count = float(value)
            return (count / 1000 if count > MILLISECONDS else count) if 0 <= count < 100 * MILLISECONDS else None
        if isinstance(value, str):
            return datetime.fromisoformat(value).timestamp()
    return None
