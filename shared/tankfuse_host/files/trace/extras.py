"""Columns that a file does not have as such: the items of a list in one cell, and a number that a comma has parted."""

import re
from dataclasses import dataclass

from tankfuse_host.files.table import MAX_COLUMNS
from tankfuse_host.files.trace.cells import is_number

_LIST = re.compile(r"[\[({](.*)[\])}]")
_KEYED = re.compile(r"""["']?([^"':,{}]+)["']?\s*:\s*["']?([^"',{}]*)""")
_JOIN = re.compile(r"(?:(?<=,)|^)\s*(\d{1,4})\+(\d{1,4})(?=[,=]|$)")


@dataclass(frozen=True)
class Extra:
    name: str
    source: int  # its column
    item: str | None = None  # its key or place in that cell's list
    fraction: int = 0  # otherwise, the column of its decimals

    def cell(self, cells: list[str]) -> str:
        """A cell that is not what it should be is given back whole, for the error to show."""
        own = cells[self.source]
        if self.item is None:
            return f"{own},{cells[self.fraction]}" if cells[self.fraction] else own
        items = items_in(own)
        return own if items is None else items.get(self.item, "")


def items_in(cell: str) -> dict[str, str] | None:
    """Of `[41.9, 42.1]` by their places from 1, and of `{"a": 41.9}` by their keys."""
    if not (inside := _LIST.fullmatch(cell)):
        return None
    if cell[0] == "{":
        return {key.strip(): value.strip() for key, value in _KEYED.findall(inside[1])}
    parts = re.split(";" if ";" in cell else "," if "," in cell else r"\s+", inside[1].strip())
    return {str(place): part.strip(" '\"") for place, part in enumerate(parts, 1)}


def listed(names: list[str], rows: list[list[str]]) -> list[Extra]:
    extras = []
    for at, name in enumerate(names):
        lists = [items_in(cells[at]) for cells in rows if at < len(cells) and cells[at][:1] in ("[", "(", "{")]
        if 2 * len(lists) > len(rows):
            keys = dict.fromkeys(key for items in lists for key, item in (items or {}).items() if is_number(item))
            extras += [Extra(f"{name or at + 1} {key}", at, key) for key in keys]
    return extras[:MAX_COLUMNS]


def joined(names: list[str], wanted: str, first_number: int) -> tuple[list[Extra], str]:
    """Each `3+4` in --columns becomes a column, and its new number takes that place."""
    extras: list[Extra] = []

    def numbered(match: re.Match[str]) -> str:
        whole, fraction = int(match[1]) - 1, int(match[2]) - 1
        if not (0 <= whole < fraction < len(names)):
            return match[0]
        extras.append(Extra(names[whole] or f"column {whole + 1}", whole, fraction=fraction))
        return f"#{first_number + len(extras) - 1}"

    return extras, _JOIN.sub(numbered, wanted)
