"""Long tables, which have one row for each tag and time."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from tankfuse_host.files.headings import temperature_unit, words
from tankfuse_host.files.table import MAX_COLUMNS
from tankfuse_host.files.text import tidy
from tankfuse_host.files.trace.cells import is_time_heading
from tankfuse_host.files.trace.quality import QUALITY, flag_in, good_flags
from tankfuse_host.files.trace.rows import DataRow, Rows
from tankfuse_host.files.trace.series import SAMPLE, Series

_TAG = re.compile(
    r"(?:tag|entity|sensor|probe|channel|point|device|node|mote|logger|item|variable|parameter|signal|metric|series"
    r"|topic|field"
    r"|source|location|kanal|messstelle|capteur|canal|датчик|тег|位号|测点|)(?: ?(?:name|id|no|number|path))?"
)
_TANK = re.compile(r"(?:tank|vessel|reactor|fermenter|behalter|cuve)(?: ?(?:name|id|no))?")
_VALUE = re.compile(
    r"(?:\w+ )?(?:value|val|state|reading|result|pv|v|wert|messwert|valeur|valor|valore|waarde|значение|值|数值|値)"
)
_STATE = re.compile(r"(?i)(?:\w+ )*(?:state|mode|action|relay)|on|off|true|false|(?:heat|cool|hold)(?:ing)?|idle")
MOST_FLAGS = 100
_unit = lru_cache(64)(temperature_unit)


@dataclass(frozen=True)
class Shape:
    keys: list[int]
    values: list[int]
    tank: int | None
    unit: int | None
    qualities: list[int]


def long_shape(columns: list[Series], sample: list[DataRow], key: Series | None) -> Shape | None:
    """None for a wide table. `key` is the column that --key names."""

    def called(pattern: re.Pattern[str]) -> list[Series]:
        return [c for c in columns if c.heading and pattern.fullmatch(words(c.meaning.name))]

    def is_label(c: Series) -> bool:
        whole = all(re.fullmatch(r"\d+", cell) for cell in c.cells) and 2 * len(set(c.cells)) <= len(sample)
        worded = bool(c.cells) and not c.numbers and c.no_values() != "another time"
        return len(c.cells) >= len(sample) - 1 and (whole or worded)

    units, qualities = [c for c in columns if c.holds_units], [c for c in called(QUALITY) if len(set(c.cells)) < 12]
    worded = [c for c in columns if is_label(c) and not c.numbers and c not in units + qualities]
    valued = [c for c in called(_VALUE) if c.numbers or len(set(c.cells)) <= 2]  # a few may be words for no value
    stamps = [stamp for _, stamp, _ in sample]
    shared = 4 * len(set(stamps)) < 3 * len(stamps)  # several rows have one time
    named = [c for c in called(_TAG) + called(_TANK) if words(c.heading) and is_label(c)]
    named = [c for c in named if not c.numbers or valued or (len(set(c.cells)) > 1 and (shared or _takes_turns(c)))]
    varied = [c for c in worded if len(set(c.cells)) > 1 and (shared or _takes_turns(c) or valued)]
    keys = named + [c for c in worded if c not in named] if named else varied
    keys = [c for c in keys if not _is_row_id(c, shared and len(keys) == 1)]
    others = [c for c in keys if not (_STATE.fullmatch(words(c.heading)) or all(map(_STATE.fullmatch, c.cells)))]
    told_apart = len({(stamp, *(cells[c.index] for c in others)) for _, stamp, cells in sample})
    keys = [key] if key else others if 4 * told_apart >= 3 * len(sample) else keys  # a state is no probe's name
    keys = keys or [c for c in units if len(set(c.cells)) > 1]  # with no tag, at least the units part the quantities
    labels = {*keys, *units, *qualities}
    rest = [c for c in columns if c not in labels and c.no_values() != "another time"]
    untimed = [c for c in rest if not is_time_heading(c.heading)]  # but "Data" is a date in only some languages
    values = [c for c in valued if c in untimed and c.cells] or [c for c in untimed if c.numbers]
    values = values or [c for c in rest if c.numbers]
    if not keys or not values:
        return None
    tank = next((c.index for c in called(_TANK) if c in keys), None)
    indices = [sorted(c.index for c in group) for group in (keys, values, qualities)]
    return Shape(indices[0], indices[1], tank, units[0].index if units else None, indices[2])


def _is_row_id(column: Series, only_key_of_one_time: bool) -> bool:
    """It is new in every row, and nothing calls it a tag. So is a remark."""
    called_tag = _TAG.fullmatch(text := words(column.heading)) and text not in ("", "id", "no", "number")
    return len(set(column.cells)) == len(column.cells) > 5 and not (called_tag or only_key_of_one_time)


def _takes_turns(column: Series) -> bool:
    cells = column.cells
    return len(cells) > 5 and 2 * len(set(cells)) <= len(cells) < 2 * sum(a != b for a, b in pairwise(cells))


class Tags:
    """Reads the table through once, to find its `series` and how it marks quality."""

    def __init__(self, rows: Rows, shape: Shape, columns: list[Series]) -> None:
        self.shape = shape
        value_columns = [c for c in columns if c.index in shape.values]
        found: dict[tuple[str, ...], list[Series]] = {}
        flags: list[Counter[str]] = [Counter() for _ in shape.qualities]
        for line, _, cells in rows:
            key = self.key(cells)
            if key not in found:
                if len(found) * len(value_columns) >= MAX_COLUMNS:
                    raise rows.table.error(line, f"more than {MAX_COLUMNS} tags; export fewer")
                found[key] = [Series(0, c.index, c.heading, list(c.notes), key) for c in value_columns]
            for series in found[key]:
                if len(series.cells) < SAMPLE // 5 and cells[series.index]:
                    series.cells.append(cells[series.index])
                    if shape.unit is not None and cells[shape.unit] not in ("", *series.notes[:8]):
                        series.notes.append(cells[shape.unit])
            for counts, at in zip(flags, shape.qualities, strict=True):
                flag = flag_in(cells[at])
                if len(counts) < MOST_FLAGS or flag in counts:
                    counts[flag] += 1
        self._good = [good_flags(counts) for counts in flags]
        self.series = [series for group in found.values() for series in group]
        has_value_heading = any(_VALUE.fullmatch(words(c.heading)) for c in value_columns)
        self.lone = len(found) == 1 and not shape.qualities and not has_value_heading
        self._label(len(value_columns) > 1)

    def key(self, cells: list[str]) -> tuple[str, ...]:
        tags = [cells[at] for at in self.shape.keys]
        return tuple([tag if tag.isascii() and tag.isprintable() else tidy(tag) for tag in tags])

    def unit(self, cells: list[str]) -> str | None:
        """The row's own, since a tag may be switched from °C to °F."""
        return None if self.shape.unit is None else _unit(cells[self.shape.unit])

    def is_good(self, cells: list[str]) -> bool:
        return all(flag_in(cells[at]) in good for at, good in zip(self.shape.qualities, self._good, strict=True))

    def _label(self, several_values: bool) -> None:
        """A heading is the parts of the tag that tell it from the others. The rest is evidence only."""
        keys, shape = {series.key for series in self.series}, self.shape
        places = [place for place, at in enumerate(shape.keys) if at != shape.tank]
        telling = [place for place in places if len({key[place] for key in keys}) > 1] or places[-1:]
        for number, series in enumerate(self.series, 1):
            value, key = series.heading, series.key
            tag = " ".join(key[place] for place in telling if key[place])
            tag = tag if tag.count("/") == 1 and shape.tank is None else tag.replace("/", ".")
            label = f"{tag} {value}".strip() if several_values or not tag else tag
            series.number = number
            series.heading = label if shape.tank is None else f"{key[shape.keys.index(shape.tank)]}/{label}"
            common = [key[place] for place in places if place not in telling]
            series.context = " ".join([*common, "" if several_values else value])
