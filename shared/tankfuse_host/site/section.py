"""Typed access to one TOML table, with errors that name the key and its line."""

import difflib
import math
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.numbers import parse_number
from tankfuse_host.files.text import find_encoding, printable, require_file

MAX_BYTES = 2 << 20
MAX_NAME = 64
REQUIRED: Any = object()


def plain_name(given: str) -> str:
    return unicodedata.normalize("NFC", given.strip())


def name_trouble(name: str) -> str | None:
    """A name becomes one level of an MQTT topic."""
    if 0 < len(name) <= MAX_NAME and printable(name) and not re.search("[/+#]", name):
        return None
    return f"cannot be a name; use 1 to {MAX_NAME} characters, without / + or #"


def read_text(path: Path) -> str:
    require_file(path)
    if not path.is_file() or path.stat().st_size > MAX_BYTES:
        raise BadInput(f"{path}: a site file is an ordinary file of at most {MAX_BYTES >> 20} MB")
    encoding = find_encoding(path, str(path), "save the file as UTF-8", comments=True)
    text = path.read_text(encoding, errors="replace").rstrip("\x1a")
    text = re.sub(r"(?m)^```\w*$", "", text)  # as pasted from a page
    return re.sub(r"""("[^"\n]*"|'[^'\n]*')|[\xa0\ufeff\u3000]""", lambda match: match[1] or " ", text)


def read_root(path: Path) -> "Section":
    text = read_text(path)
    try:
        return Section(path, text, (), tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        hint = "; use straight quotation marks" if re.search("[“”„‘’]", text) else ""
        raise BadInput(f"{path}: not valid TOML: {str(error)[:200]}{hint}") from None
    except (RecursionError, ValueError):
        raise BadInput(f"{path}: not valid TOML: a value is nested too deeply or is too long") from None


class Section:
    def __init__(self, path: Path, text: str, keys: tuple[str, ...], table: dict[str, Any]) -> None:
        self.path = path
        self._text = text
        self._keys = keys
        self._table = table

    def error(self, key: str | None, cause: str) -> BadInput:
        keys = (*self._keys, key) if key is not None else self._keys
        where = ".".join(k if re.fullmatch(r"[\w-]{1,64}", k) else shown(k) for k in keys)
        line = _line_of(self._text, keys)
        return BadInput(f"{self.path}: {where}: {cause}" + (f" (line {line})" if line else ""))

    def allow(self, *known: str) -> "Section":
        """Refuse any other key. From here on, keys are in lower case."""
        table = {}
        for key, value in self._table.items():
            plain = key.strip().lower()
            if plain not in known:
                nearest = difflib.get_close_matches(plain[:MAX_NAME], known, 1)
                advice = f'did you mean "{nearest[0]}"?' if nearest else f"use one of {', '.join(known)}"
                raise self.error(key, f"unknown key; {advice}")
            if plain in table:
                raise self.error(key, "given twice")
            table[plain] = value
        self._table = table
        return self

    def __contains__(self, key: str) -> bool:
        return key in self._table

    def names(self) -> list[str]:
        return [key.strip().lower() for key in self._table]

    def raw(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self._table and default is REQUIRED:
            raise self.error(key, "missing; add it")
        return self._table.get(key, default)

    def section(self, key: str) -> "Section":
        table = self.raw(key, {})
        if not isinstance(table, dict):
            raise self.error(key, f"{shown(table)} is not a table; write {key} = {{ ... }}")
        return Section(self.path, self._text, (*self._keys, key), table)

    def named(self, key: str, most: int) -> Iterator[tuple[str, "Section"]]:
        """The sub-tables of `key`, whose names the user chose."""
        parent = self.section(key)
        if len(parent._table) > most:
            raise self.error(key, f"{len(parent._table)} {key} are more than the limit of {most}")
        seen = set()
        for given in parent._table:
            name = parent.name(given, given)
            if name in seen:
                raise parent.error(given, "given twice")
            seen.add(name)
            yield name, parent.section(given)

    def name(self, key: str, given: str) -> str:
        if trouble := name_trouble(name := plain_name(given)):
            raise self.error(key, f"{shown(given)} {trouble}")
        return name

    def text(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self:
            return self.raw(key, default)
        value = self.raw(key)
        if not isinstance(value, str) or not value.strip() or not printable(value.strip()) or len(value) > 1000:
            raise self.error(key, f"{shown(value)} is not a line of text in quotation marks")
        return value.strip()

    def file(self, key: str) -> Path | None:
        """Relative to the site file."""
        return self.path.absolute().parent / self.text(key) if key in self else None

    def flag(self, key: str, default: bool = False) -> bool:
        value = self.raw(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"{shown(value)} is not true or false")
        return value

    def choice(self, key: str, what: str, choices: Collection[Any], default: Any = REQUIRED) -> Any:
        value = self.raw(key, default)
        for choice in choices:
            if value == choice or re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", str(value)).lower()) == re.sub(
                "-", "", str(choice)
            ):
                return choice
        *others, last = (f'"{c}"' if isinstance(c, str) else str(c) for c in choices)
        raise self.error(key, f"{shown(value)} is not {what}; use {', '.join(others)} or {last}")

    def number(self, key: str, low: float, high: float, default: Any = REQUIRED) -> Any:
        return self.checked(key, self.raw(key), low, high) if key in self else self.raw(key, default)

    def whole(self, key: str, low: int, high: int, default: Any = REQUIRED) -> int:
        value = self.number(key, low, high, default)
        if value != int(value):
            raise self.error(key, f"{value} is not a whole number")
        return int(value)

    def checked(self, key: str, given: Any, low: float, high: float) -> float:
        try:
            value = parse_number(given.strip()) if isinstance(given, str) else given
            if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
                raise ValueError
        except (ValueError, OverflowError):
            raise self.error(key, f"{shown(given)} is not a number") from None
        if not low <= value <= high:
            raise self.error(key, f"{value:g} is out of range; use {low:g} to {high:g}")
        return float(value)


def _line_of(text: str, keys: tuple[str, ...]) -> int:
    """The line that spells out most of `keys`, since tomllib keeps no positions. 0 if none does."""
    wanted = [key.strip().lower() for key in keys]
    table: list[str] = []
    best, depth = 0, 0
    for number, line in enumerate(text.split("\n"), 1):
        match = re.match(r"\s*(?:\[([^\]]{1,300})\]|([^=#\[]{1,300})=)", line)
        if match:
            parts = ["".join(p).strip().lower() for p in re.findall(r"\"([^\"]*)\"|'([^']*)'|([\w-]+)", match[0])]
            table, path = (parts, parts) if match[1] else (table, table + parts)
            shared = min(len(path), len(wanted))
            if shared > depth and path[:shared] == wanted[:shared]:
                best, depth = number, shared
    return best
