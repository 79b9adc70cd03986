"""Finds a sensor in a JSON payload, and what the payload says of it: whose it is, when, and in what unit."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from tankfuse_host.files.numbers import split_unit, unit_of

ID_KEYS = ("Id", "id", "ID")
UNIT_KEYS = ("TempUnit", "unit", "Unit", "unit_of_measurement")
MILLISECONDS = 1e11  # a count since 1970 that is larger than this is not in seconds
LATEST_TIME = 1e11  # seconds since 1970, in the year 5138
LONGEST_UNIT = 40  # characters of a value, or of a key's end, in which a unit is looked for
# A string need not be closed, or one that is cut off would be searched again from each of its escaped quotes.
_NOT_NUMBER = re.compile(r'("(?:[^"\\]|\\.)*"?)|[-+]?\b(?:nan|inf(?:inity)?)\b', re.IGNORECASE)
_UNIT_LETTER = re.compile(r"(?:(?i:temp(?:erature)?\d*[ _.-]?[cfk])|(?:^|[ _.])(?:t[CFK]|[tT]_[cfkCFK]))$")
_COUNT = re.compile(r"[\d.]+")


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
        """The value of a key or path that is beside this value, or failing that above it."""
        return next((found.value for holder in self.holders for found in find(holder, key)), None)

    def matches(self, wanted: tuple[tuple[str, str], ...]) -> bool:
        """Whether each wanted key has that value near it, as a number or as text, and in either case."""
        return all(as_text(self.near(key)).lower() == value.lower() for key, value in wanted)

    def identity(self) -> tuple[str, str] | None:
        """The key and the text of the id that is beside the value."""
        beside = self.holders[0] if self.holders else {}
        return next(((key, as_text(beside[key])) for key in ID_KEYS if type(beside.get(key)) in (str, int)), None)

    def unit(self) -> str | None:
        """The unit in the value's key, or else the one that is stated beside or above it."""
        stated = (holder.get(key) for holder in self.holders for key in UNIT_KEYS)
        units = (unit_of(text) for text in stated if isinstance(text, str) and len(text) <= LONGEST_UNIT)
        return self._unit_in_key() or next(filter(None, units), None)

    def _unit_in_key(self) -> str | None:
        """`temp_f` is in °F, unless a `temp_a` or the like beside it shows that the letters number the probes."""
        key, path = self.keys[-1] if self.keys else "", ".".join(self.keys)[-LONGEST_UNIT:]
        if key and _UNIT_LETTER.search(path) and not any(key[:-1] + other in self.holders[0] for other in "abdeABDE"):
            return key[-1].upper()
        return split_unit(key[-LONGEST_UNIT:])[1]


def as_text(value: Any) -> str:
    """An id as text that can be stored and published. JSON can spell half a surrogate pair, and UTF-8 cannot."""
    return "" if isinstance(value, list | dict) else str(value).encode(errors="backslashreplace").decode()


def _items(document: Any) -> dict[str, Any]:
    if isinstance(document, list):
        return {str(index): item for index, item in enumerate(document)}
    return document if isinstance(document, dict) else {}


def find(document: Any, path: str, keys: tuple[str, ...] = (), holders: tuple[Any, ...] = ()) -> Iterator[Found]:
    """The values at a dotted path. A key may have dots in it, a number picks from a list, and `*` is any one key."""
    items = _items(document)
    steps = path.split(".")
    for taken in range(1, len(steps) + 1):
        wanted, rest = ".".join(steps[:taken]), steps[taken:]
        for key in items if wanted == "*" else items.keys() & {wanted}:
            if rest:
                yield from find(items[key], ".".join(rest), (*keys, key), (items, *holders))
            else:
                yield Found(items[key], (*keys, key), (items, *holders))


def temperatures(document: Any) -> Iterator[Found]:
    """Every number, three keys deep at most, whose last key suggests a temperature. `tC` and `tF` are one, in °C."""
    for path in ("*", "*.*", "*.*.*"):
        for found in find(document, path):
            key, beside = found.keys[-1], found.holders[0]
            is_twin = key[-1:].upper() == found.unit() != "C" and any(key[:-1] + c in beside for c in "cC")
            if type(found.value) in (int, float) and re.search("(?i)temp|^t[CF]?$|^value$", key) and not is_twin:
                yield found


def seconds_since_1970(value: Any, near: float | None) -> float | None:
    """A payload's time, from ISO 8601 or a count of seconds or milliseconds. None if it is no time.

    One with no zone is None, unless a time is given that it is `near`. It is then this machine's local time, and of the
    two that it may be as summer time ends, the nearer.
    """
    seconds = -1.0
    with suppress(ValueError, OverflowError, OSError):
        if type(value) in (int, float) or (isinstance(value, str) and _COUNT.fullmatch(value)):
            seconds = float(value) / (1000 if float(value) > MILLISECONDS else 1)
        elif isinstance(value, str) and ((moment := datetime.fromisoformat(value)).tzinfo or near is not None):
            seconds = min(
                (moment.replace(fold=fold).timestamp() for fold in (0, 1)), key=lambda at: abs(at - (near or 0))
            )
    return seconds if 0 <= seconds < LATEST_TIME else None
