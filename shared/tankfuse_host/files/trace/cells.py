"""What a cell or a row looks like, before it is known which table it belongs to."""

import re

from tankfuse_host.files.dates import plain_stamp
from tankfuse_host.files.headings import words
from tankfuse_host.files.numbers import parse_number
from tankfuse_host.files.table import is_footer

DATE = re.compile(r"\d+\s*[-/.年]\s*\w+\s*[-/.月]\s*\d+|\b[A-Za-z]{3,9}\.? \d{1,4}\b|^\d{8}(T|$)")
CLOCK = re.compile(r"\d{1,2}:\d\d")
_TIME_WORDS = re.compile(
    r"(?:(?:unix|utc|local|elapsed|last|created) )?(?:time|date|timestamp|datetime|epoch|ts|elapsed|changed|updated"
    r"|zeit|uhrzeit"
    r"|zeitstempel|datum|heure|temps|horodatage|fecha|hora|tiempo|data(?= ?e? ora|$)|ora|tijd|tid|czas|время|дата|"
    r"时间|時間|日期|日時|時刻|시간|날짜)\b.*"
)


def is_time_heading(cell: str) -> bool:
    return bool(_TIME_WORDS.fullmatch(words(cell)))


def is_stamp(cell: str) -> bool:
    cell = plain_stamp(cell)
    return bool(
        CLOCK.match(cell)
        or ((DATE.search(cell) or " " not in cell) and re.search(r"\d[ T_,]+\d{1,2}[:.h]\d\d|\d{8}T\d", cell))
    )


def is_number(cell: str) -> bool:
    try:
        return parse_number(cell) is not None
    except ValueError:
        return False


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and cells[0] != "#" and not is_time_heading(cells[0])


def is_total(cells: list[str]) -> bool:
    """A row of a summary, such as Min or Average, which has no time."""
    return cells[0][:1].isalpha() and is_footer(cells) and stamp_column(cells) < 0


def stamp_column(cells: list[str]) -> int:
    """The first that has a clock time, or -1."""
    return next((at for at, cell in enumerate(cells[:16]) if is_stamp(cell)), -1)
