"""A time that is spread over columns of its own for the year, the day, the hour and so on."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

from tankfuse_host.files.headings import outside_brackets, words

_PARTS = {
    "year": "years?|yr|yy|yyyy|jahr|annee|ano|anno|jaar|rok|год|年",
    "month": "months?|mon?|mm|monat|mois|mes|mese|maand|месяц|月",
    "day": "days?|dd|dy|tag|jour|dia|giorno|dag|день|日",
    "ordinal": "doy|jday|julian(?: day| date)?|day of (?:the )?year|yday",
    "hour": "hours?|hr|hh|stunde|heure|hora|ora|uur|час|时|時",
    "minute": "minutes?|min|mm|mn|mi|minuto|minuut|минута|分",
    "second": "seconds?|sec|ss|sekunde|seconde|segundo|секунда|秒",
    "clock": "time|hhmm|hour ?min(?:ute)?|zeit|uhrzeit",
}


@dataclass(frozen=True)
class Calendar:
    columns: dict[str, int]  # by part

    def stamp(self, cells: list[str]) -> str:
        """In ISO 8601. Cells that make no time are given back as they are, for the error to show."""
        text = {part: cells[at] for part, at in self.columns.items()}
        try:
            clock = text.pop("clock", "0")
            value = {part: int(cell.removesuffix(".0")) for part, cell in text.items()}
            hours, minutes, *rest = map(float, clock.split(":")) if ":" in clock else divmod(int(clock), 100)
            moment = datetime(value["year"] + 2000 * (value["year"] < 100), value.get("month", 1), value.get("day", 1))
            moment += timedelta(
                days=value.get("ordinal", 1) - 1,
                hours=value.get("hour", hours),
                minutes=value.get("minute", minutes),
                seconds=value.get("second", sum(rest)),
            )
        except (ValueError, OverflowError):
            return " | ".join(cells[at] for at in self.columns.values())
        return moment.isoformat()


def find_calendar(names: list[str]) -> Calendar | None:
    """Its columns stand side by side, so that a later `Min` or `HR` is not taken for one."""
    columns: dict[str, int] = {}
    for at, name in enumerate(names):
        text = words(outside_brackets(name))
        if part := next((p for p, pattern in _PARTS.items() if p not in columns and re.fullmatch(pattern, text)), None):
            columns[part] = at
        elif "year" in columns:
            break
        else:
            columns.clear()
    if "month" in columns:
        columns.pop("ordinal", None)
    elif "day" in columns:
        columns["ordinal"] = columns.pop("day")
    if "hour" in columns and "clock" in columns:
        del columns["clock"]
    return Calendar(columns) if "year" in columns and columns.keys() & {"day", "ordinal"} else None
