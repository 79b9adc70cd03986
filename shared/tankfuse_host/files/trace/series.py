"""A column of a wide table or a tag of a long one, with what its heading and first values say that it is."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from math import log
from statistics import StatisticsError, correlation, median, quantiles

from tankfuse_core.probe.one_wire import JUST_POWERED, UNPLUGGED
from tankfuse_host.errors import shown
from tankfuse_host.files.headings import Meaning, is_other_unit, meaning, outside_brackets, temperature_unit, words
from tankfuse_host.files.numbers import NO_SENSOR, parse_number, to_celsius
from tankfuse_host.files.times import SPREADSHEET_DAYS
from tankfuse_host.files.trace.cells import is_number, is_stamp, is_time_heading

SAMPLE = 1000  # values
START = 20  # of them, for how a series begins
IN_STEP = 0.9  # a correlation
LONGEST_NUMBER = 16  # characters; a longer cell that is no number is an id, not a reading gone wrong
DEW_MISS = 0.4  # °C; a humidity in whole percent leaves this much
_INITIALS = re.compile(r"(?<= )[A-Z]/[A-Z]\b|\bS/N\b")  # as in S/N or I/O
_UNIT_HEADING = re.compile(
    r"(?:\w+ )*(?:units?|uom|eu|einheit|unite|unidad|unita|eenheid|单位|単位)(?: of measure\w*| \d+)?"
)
_NO_UNIT = re.compile(r"|none|n a|avg|average|mean|smp|sample|inst|value|min|max|actual|pv")


@dataclass(eq=False)
class Series:
    number: int  # by which --columns knows it
    index: int  # of its column
    heading: str
    notes: list[str] = field(default_factory=list)  # from the other header rows, or a column of units
    key: tuple[str, ...] = ()  # its tag, in a long table
    context: str = ""  # what a long table says of all its tags alike
    cells: list[str] = field(default_factory=list)  # the first that are not empty
    unit: str | None = None  # C, F or K, once that is settled
    mark: str = ""  # goes before its number in --columns, if that number is also a heading
    slash_unit: str | None = None  # what follows a slash in its heading, if that is a unit and not a probe's name

    @property
    def label(self) -> str:
        """For a message."""
        return shown(self.heading or self.number, 30)

    @cached_property
    def meaning(self) -> Meaning:
        return meaning(self.heading)

    @cached_property
    def noted_kinds(self) -> tuple[str, ...]:
        """What is said of it outside its heading. A short note is a unit."""
        return meaning(self.context).kinds or meaning(" ".join(n for n in self.notes[-1:] if len(n) > 5)).kinds

    @property
    def is_path(self) -> bool:
        """Whether it is named TANK/PROBE."""
        name = _INITIALS.sub("", outside_brackets(self.meaning.name))
        return "/" in name and not (self.meaning.other_unit or self.slash_unit)

    @property
    def holds_units(self) -> bool:
        return bool(_UNIT_HEADING.fullmatch(text := words(self.heading)) or (text == "scale" and not self.numbers))

    @cached_property
    def stated_unit(self) -> str | None:
        in_cells = (re.sub(r"^[-+−\d.,\s]+", "", cell) for cell in self.cells[:5] if cell[0] in "-+−0123456789")
        units = (*map(temperature_unit, self.notes), meaning(self.context).unit, *map(temperature_unit, in_cells))
        return self.meaning.unit or next(filter(None, units), None)

    @cached_property
    def numbers(self) -> list[float]:
        return [parse_number(cell) or 0.0 for cell in self.cells if is_number(cell)]

    @cached_property
    def celsius(self) -> list[float]:
        """Without those that a broken probe gives."""
        own = any(temperature_unit(cell) for cell in self.cells[:5])
        values = [number if own else to_celsius(number, self.unit) for number in self.numbers]
        return [value for value in values if -200 <= value <= 850 and value not in (0, JUST_POWERED, UNPLUGGED)]

    @cached_property
    def levels(self) -> list[float]:
        """Its median at the start, and on the whole."""
        return [median(self.celsius[:count]) for count in (START, SAMPLE)] if self.celsius else []

    def no_values(self) -> str | None:
        """Why it cannot be read as temperatures at all."""
        if self.cells and not self.numbers and any(map(is_stamp, self.cells[:5])):
            return "another time"
        if self.numbers and min(self.numbers) > SPREADSHEET_DAYS[0] and is_time_heading(self.heading):
            return "another time"
        wordy = not self.numbers and any(
            not _is_blank(cell) and (not cell[0].isdigit() or len(cell) > LONGEST_NUMBER) for cell in self.cells
        )
        return "words" if wordy and not self.is_path else None

    def other_unit(self) -> str | None:
        notes = [note for note in self.notes if is_other_unit(note) and not _NO_UNIT.fullmatch(words(note) or "%")]
        in_cells = [unit for cell in self.cells[:1] if is_other_unit(unit := re.sub(r"^[-+\d.,]+\s*", "", cell))]
        units = (unit.strip("()[]") for unit in (self.meaning.other_unit, self.slash_unit, *notes, *in_cells) if unit)
        return None if self.stated_unit else next(units, None)

    def pattern(self) -> str | None:
        """What its values show it to be, if not a measurement."""
        numbers = self.numbers
        if not self.cells:
            return "empty"
        if not numbers or any(n != int(n) for n in numbers) or re.search("[.,]", "".join(self.cells[:START])):
            return None
        steps = {b - a for a, b in pairwise(numbers)}
        if len(numbers) > 5 and len(steps) <= 2 and 0 not in steps and max(steps) >= 1:
            return "a counter"
        return "a flag" if set(numbers) <= {0, 1} else "a constant" if len(numbers) > 5 and steps == {0} else None

    def has_no_sensor(self) -> bool:
        return not self.key and len(set(self.numbers)) == 1 and self.numbers[0] in NO_SENSOR

    def has_readings(self) -> bool:
        """Of whatever quantity."""
        return bool(self.numbers) and self.pattern() != "a counter"

    def agrees(self, other: "Series", celsius: float) -> bool:
        """On the whole, or at the start, since a probe may fail later."""
        return any(abs(ours - theirs) <= celsius for ours, theirs in zip(self.levels, other.levels, strict=False))

    def is_written_like(self, other: "Series") -> bool:
        """To as many decimals, as the channels of one logger are; or else it rises and falls with the other."""
        if self.decimals == other.decimals:
            return True
        with suppress(StatisticsError):
            return len(self.celsius) == len(other.celsius) and correlation(self.celsius, other.celsius) > IN_STEP
        return False

    @cached_property
    def decimals(self) -> int:
        return max((len(found) for cell in self.cells[:START] for found in re.findall(r"[.,](\d+)", cell)), default=0)

    def is_dew_point(self, air: "Series", humidity: "Series") -> bool:
        """Whether it follows from those two by Magnus's formula, whatever it is called."""
        misses = []
        for own, celsius, percent in zip(self.celsius[:100], air.celsius, humidity.numbers, strict=False):
            if not (0.0 < percent <= 100.0 and -60.0 < celsius < 150.0):
                return False
            wetness = log(percent / 100.0) + 17.62 * celsius / (243.12 + celsius)
            misses.append(abs(243.12 * wetness / (17.62 - wetness) - own))
        return len(misses) > 2 and quantiles(misses, n=10)[-1] < DEW_MISS and not self.agrees(air, 1.0)


def pass_on_units(columns: list[Series]) -> str | None:
    """A column that repeats one unit says it of the values beside it: before it, unless the first such has none.

    If it is the only one, its temperature unit is given, for the whole table.
    """
    for column in columns:  # under such a heading, a last letter will do
        if column.holds_units and not column.numbers:
            column.cells = [re.sub(r"(?<=\w )([CF])$", r"°\1", cell) for cell in column.cells]
    measured = {column.index: column for column in columns if column.has_readings()}
    units = [
        c
        for c in columns
        if len(set(c.cells)) == 1 and not c.numbers and (temperature_unit(c.cells[0]) or is_other_unit(c.cells[0]))
        if len(c.cells[0]) > 1 or c.holds_units or not c.heading
    ]
    side = -1 if units and units[0].index - 1 in measured else 1
    for column in units:
        if column.index + side in measured:
            measured[column.index + side].notes.append(column.cells[0])
    return temperature_unit(units[0].cells[0]) if len(units) == 1 else None


def _is_blank(cell: str) -> bool:
    try:
        return parse_number(cell) is None
    except ValueError:
        return False
