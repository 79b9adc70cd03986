"""Settles which of the numbers in a date such as 01/02/03 is the day, from all the dates of a file."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.table import Table

SHORT_DATE = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})\b\.?[,T ]*(.*)")
_HALF_DAY = re.compile(r"(?:(上午|午前|오전)|下午|午後|오후) ?(\d[\d:.]*)")
# How their names begin in German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = {
    "Jan": "j[aä]n|ene|gen",
    "Feb": "f[eé][bv]",
    "Mar": "m[aä]r|mrz|mrt|maart",
    "Apr": "a[pvb]r",
    "May": "ma[iyg]|mei",
    "Jun": "jun|juin|giu",
    "Jul": "jul|juil|lug",
    "Aug": "aug|ao[uû]|ago",
    "Sep": "se[pt]",
    "Oct": "o[cktu]t",
    "Nov": "nov",
    "Dec": "d[eé][cz]|dic",
}
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class DayOrMonth(BadInput):
    """Nothing in the file shows which comes first."""


def date_in(order: str, a: int, b: int, c: int) -> date:
    """Raises ValueError."""
    year = c if c > 99 else 2000 + c
    return date(2000 + a, b, c) if order == "ymd" else date(year, a, b) if order == "mdy" else date(year, b, a)


def plain_stamp(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", text[:100]).strip("='\"").split())
    return text if text.isascii() else _HALF_DAY.sub(lambda m: f"{m[2]} {'AM' if m[1] else 'PM'}", text)


def english_months(text: str) -> str:
    def translated(word: re.Match[str]) -> str:
        return next((name for name, starts in _MONTHS.items() if re.match(starts, word[0].lower())), word[0])

    return re.sub(r"[^\W\d]{3,}\.?", translated, text.replace(" de ", " "))


def settle_order(
    table: Table, given: str | None, stamps: Iterable[tuple[int, str]]
) -> tuple[str | None, str, str | None]:
    """The order; how it was found, in words; and a warning if it is a guess. `stamps` are line and text."""
    possible, advanced = dict.fromkeys(ORDERS), set[str]()
    first = doubt = None
    before: tuple[tuple[int, ...], str] | None = None
    for line, stamp in stamps:
        match = SHORT_DATE.fullmatch(plain_stamp(stamp))
        if not match and before is None:
            return given, "", None
        if given:
            return given, f"dates {ORDERS[given]}", None
        numbers = tuple(map(int, match.groups()[:3])) if match else ()
        if match and (before is None or numbers != before[0]):
            days = {order: day for order in possible if (day := _day(order, numbers))}
            first, possible = first or stamp, dict.fromkeys(days or possible)
            doubt = doubt or ((line, stamp) if numbers[0] != numbers[1] else None)
            if before and match[4] != before[1]:  # not a row a month or a year, all at one hour
                advanced |= {o for o, day in days.items() if abs(day - (_day(o, before[0]) or day)) == 1}
        before = (numbers, match[4]) if match else before
    if len(advanced := advanced & possible.keys()) == 1:
        return (order := advanced.pop()), f"dates {ORDERS[order]}, as midnight shows", None
    if doubt and {"dmy", "mdy"} <= possible.keys():
        raise DayOrMonth(str(table.error(doubt[0], ambiguity(doubt[1]))))
    order = next(iter(possible))
    guessed = order != "ymd" and "ymd" in possible
    warning = f"{shown(first)} is read {ORDERS[order]}; if the year is first, add --date-order ymd" if guessed else None
    return order, f"dates {ORDERS[order]}", warning


def ambiguity(text: str) -> str:
    return f"{shown(text)} could be day/month or month/day; add --date-order dmy or --date-order mdy"


def _day(order: str, numbers: tuple[int, ...]) -> int:
    """Its ordinal, or 0 if there is no such day."""
    try:
        return date_in(order, *numbers).toordinal()
    except ValueError:
        return 0
