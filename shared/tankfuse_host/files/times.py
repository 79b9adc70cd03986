"""Times, as loggers and spreadsheets write them."""

import re
import unicodedata
import warnings
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.table import Options

SPREADSHEET_DAYS = (25569.0, 73051.0)  # 1970 to 2100
LAST_SECOND = 7258118400.0  # the year 2200
_SHORT_DATE = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})\b\.?[,T ]*(.*)")
_LONG_DATE = re.compile(r"(\d{4})\s*[./年-]\s*(\d{1,2})\s*[./月-]\s*(\d{1,2})[.日]?[,T_ ]*(.*)")
_CLOCK = re.compile(r"(\d{1,2})[:.h](\d\d)(?:[:.](\d\d)([.,]\d+)?)?\s*([ap])?(?:\.?m\.?)?\s*(.*)", re.IGNORECASE)
_PLAIN = re.compile(r"\d+([.,]\d+)?([eE]\+?\d\d?)?")


class AmbiguousDate(ValueError):
    """Day and month could be either way round."""


def iso(seconds: float) -> str:
    """UTC, with milliseconds only if there are any."""
    moment = datetime.fromtimestamp(round(seconds, 3), UTC)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")[:-6] + "Z"


class TimeReader:
    """Reads one column's times in file order, as seconds since 1970.

    The first date with a part above 12 settles the day order. Until then a date that could be
    either raises AmbiguousDate, and the caller reads on and then starts again.
    """

    def __init__(self, options: Options) -> None:
        self.order = options.date_order
        self._zone: tzinfo = UTC
        self._scale: tuple[float, float] | None = None
        self._last = 0.0
        if options.timezone:
            try:
                self._zone = ZoneInfo(options.timezone)
            except (KeyError, ValueError, OSError):
                raise BadInput(f"--timezone: {shown(options.timezone)} is not a zone; try Europe/Berlin") from None

    def rewind(self) -> None:
        """Go back to the top of the file, keeping the day order."""
        self._last = 0.0

    @staticmethod
    def complaint(text: str, ambiguous: bool) -> str:
        if ambiguous:
            return f"{shown(text)} could be day/month or month/day; add --date-order dmy or --date-order mdy"
        return f"{shown(text)} is not a date and time; write it like 2026-01-15T08:00:00Z"

    def parse(self, text: str) -> float:
        """Raises ValueError."""
        try:
            if text[4:5] == "-" and text[-1] == "Z":
                try:
                    return _in_range(datetime.fromisoformat(text).timestamp())
                except ValueError:
                    pass
            text = " ".join(unicodedata.normalize("NFKC", text[:100]).strip("='\"").split())
            if _PLAIN.fullmatch(text) and not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d", text):
                return _in_range(self._count(float(text.replace(",", "."))))
            moment = self._moment(text)
            self._last = moment.timestamp() if moment.tzinfo else self._local(moment)
            return _in_range(self._last)
        except (OverflowError, OSError):
            raise ValueError(text) from None

    def _count(self, number: float) -> float:
        """Spreadsheet days, or seconds, ms, µs or ns since 1970 or the start, judged by the first."""
        if self._scale is None:
            if SPREADSHEET_DAYS[0] <= number <= SPREADSHEET_DAYS[1]:
                self._scale = (SPREADSHEET_DAYS[0], 86400.0)
            else:
                self._scale = (0.0, next((s for s in (1.0, 1e-3, 1e-6) if number * s < LAST_SECOND), 1e-9))
        origin, unit = self._scale
        seconds = (number - origin) * unit
        if not origin:
            return round(seconds, 3)
        # Days are seldom written finely enough to hit the second exactly.
        seconds = round(seconds) if abs(seconds - round(seconds)) < 0.06 else round(seconds, 3)
        return self._local(datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None))

    def _local(self, moment: datetime) -> float:
        """In the hour that repeats when clocks go back, the first pass unless that would step back."""
        first, second = (moment.replace(tzinfo=self._zone, fold=fold).timestamp() for fold in (0, 1))
        return second if first < self._last <= second else first

    def _moment(self, text: str) -> datetime:
        if match := _LONG_DATE.fullmatch(text):
            year, month, day = map(int, match.groups()[:3])
        elif match := _SHORT_DATE.fullmatch(text):
            year, month, day = self._short_date(*map(int, match.groups()[:3]))
        else:
            return _free_form(text)
        clock = _CLOCK.fullmatch(match[4] or "0:00")
        if not clock or clock[6] not in ("", "Z", "z", "UTC", "GMT"):
            return _free_form(f"{year:04}-{month:02}-{day:02} {match[4]}")
        hour = int(clock[1])
        if clock[5]:
            hour = hour % 12 + (12 if clock[5] in "pP" else 0)
        micro = min(round(1e6 * float((clock[4] or "0").replace(",", "."))), 999999)
        return datetime(year, month, day, hour, int(clock[2]), int(clock[3] or 0), micro, UTC if clock[6] else None)

    def _short_date(self, a: int, b: int, c: int) -> tuple[int, int, int]:
        order = self.order
        if order is None:
            if max(a, b) > 12:
                order = self.order = "dmy" if a > 12 else "mdy"
            elif a != b:
                raise AmbiguousDate
        if order == "ymd":
            return 2000 + a, b, c
        year = c if c > 99 else 2000 + c
        return (year, a, b) if order == "mdy" else (year, b, a)


def _in_range(seconds: float) -> float:
    if not 0.0 <= seconds < LAST_SECOND:
        raise ValueError(seconds)
    return seconds


def _free_form(text: str) -> datetime:
    from dateutil import parser

    text = re.sub(r"(UTC|GMT)(?=[-+]\d)", "", text)  # dateutil reads UTC+8 the POSIX way, as 8 hours west
    with warnings.catch_warnings(action="error"):
        try:
            moment, check = (
                parser.parse(text, default=datetime(year, day, day)) for year, day in ((2000, 1), (2004, 2))
            )
        except (Warning, ArithmeticError, TypeError):
            raise ValueError(text) from None
    if moment.date() != check.date():  # part of the date came from the default
        raise ValueError(text)
    return moment
