"""Times, as loggers and spreadsheets write them."""

import re
import time
import warnings
from datetime import UTC, datetime
from functools import lru_cache

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.dates import SHORT_DATE, date_in, english_months, plain_stamp
from tankfuse_host.files.table import Options
from tankfuse_host.files.zones import split_zone, zone_in, zone_named

SPREADSHEET_DAYS = (25569.0, 73051.0)  # 1970 to 2100
LAST_SECOND = 7258118400.0  # the year 2200
TIME_UNITS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "milli": 1e-3, "s": 1.0, "sec": 1.0, "second": 1.0}
TIME_UNITS |= {"min": 60.0, "minute": 60.0, "h": 3600.0, "hr": 3600.0, "hour": 3600.0, "d": 86400.0, "day": 86400.0}
UNIT_WORDS = {1e-9: "nanoseconds", 1e-6: "microseconds", 1e-3: "milliseconds", 1.0: "seconds", 60.0: "minutes"}
UNIT_WORDS |= {3600.0: "hours", 86400.0: "days"}
RECENT = 1e9  # seconds since 1970: a number that gives a date from 2001 to next year is unlikely to be anything else
_ELAPSED = re.compile(
    r"(?:(\d{1,4})(?: ?d(?:ays?)?,? ?|[. ]))?(\d{1,5}):([0-5]\d)(?::([0-5]\d)(?:[.,:](\d+))?)?(?: ?([ap])m)?",
    re.IGNORECASE,
)
_LONG_DATE = re.compile(r"(\d{4})\s*[./年-]\s*(\d{1,2})\s*[./月-]\s*(\d{1,2})[.日]?[,T_ ]*(.*)")
_CLOCK = re.compile(r"(\d{1,2})[:.h](\d\d)(?:[:.'](\d\d)([.,:]\d+)?)?\s*([ap])?(?:\.?m\.?)?\s*(.*)", re.IGNORECASE)
_UNIT = re.compile(r"(?i)(?:[(\[/_ ]|^)(ms|milli|min|h|hr|hour|d|day)(?:ute)?s?\b")
_PLAIN = re.compile(r"\d+([.,]\d+)?([eE]\+?\d\d?)?")
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d")


class NeedsStart(ValueError):
    """The times and --start do not go together."""


def iso(seconds: float) -> str:
    """UTC, with milliseconds only if there are any."""
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{_to_the_second(whole)}.{milliseconds:03}Z" if milliseconds else _to_the_second(whole) + "Z"


@lru_cache(maxsize=8)
def _to_the_second(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()[:-6]


class TimeReader:
    """Reads one column's times in file order, as seconds since 1970. `heading` may name a zone or a unit.

    `given` overrules that, with the seconds in a unit or a pattern for strptime. Once a bare number has been read,
    `counted` says what it was taken for, and `guessed` whether nothing bore that out; it might then be
    `other_form`. `zone_name` says where times with no zone were put, once there has been one.
    """

    def __init__(self, options: Options, heading: str = "", given: float | str | None = None) -> None:
        self.counted, self.guessed, self.other_form, self.zone_name = "", False, "min", ""
        self._pattern, self._has_dates = None, False
        self._order = options.date_order or "dmy"
        self._zone = zone_named(options.timezone) if options.timezone else zone_in(heading)
        self._given_zone = self._zone if options.timezone else None
        unit = None if re.search(r"\w:\w", heading) else _UNIT.search(heading)
        self._unit = given if isinstance(given, float) else TIME_UNITS[unit[1].lower()] if unit else 1.0
        self._is_given = isinstance(given, float)
        self._is_stated = self._is_given or bool(unit or re.search(r"(?i)(?<![a-z])(s|secs?|seconds?)\b", heading))
        self._scale: tuple[float, float] | None = None
        self._last = self._days = 0.0
        self._origin: float | None = None
        self._start = None
        try:
            self._start = self.parse(options.start) if options.start else None
        except ValueError:
            raise BadInput(f"--start: {self.complaint(options.start or '', ValueError())}") from None
        self._scale, self.counted, self.guessed, self.zone_name = None, "", False, ""
        self._last = 0.0
        self._pattern = given if isinstance(given, str) else None

    @staticmethod
    def complaint(text: str, error: ValueError) -> str:
        if isinstance(error, NeedsStart):
            return f"{shown(text)} {error}"
        return f"{shown(text)} is not a date and time such as 2026-01-15T08:00:00Z"

    def parse(self, text: str) -> float:
        """Raises ValueError."""
        try:
            if self._pattern:
                return self._patterned(text, self._pattern)
            if text[4:5] == "-" and text[-1] == "Z" and self._start is None:
                try:
                    self._has_dates = True
                    return _in_range(datetime.fromisoformat(text).timestamp())
                except ValueError:
                    pass
            text = plain_stamp(text)
            if self._start is not None or _ELAPSED.fullmatch(text):
                return _in_range(self._elapsed(text))
            if _PLAIN.fullmatch(text) and (self._is_given or not _COMPACT.fullmatch(text)):
                return _in_range(self._count(float(text.replace(",", "."))))
            text, zone = split_zone(re.sub(r"(?<=\d{4}) \([\w ]+\)$", "", text), self._given_zone)
            moment, self._has_dates = self._moment(text), True
            moment = moment.replace(tzinfo=zone) if zone and not moment.tzinfo else moment
            self._last = moment.timestamp() if moment.tzinfo else self._local(moment)
            return _in_range(self._last)
        except (OverflowError, OSError, re.error):
            raise ValueError(text) from None

    def _patterned(self, text: str, pattern: str) -> float:
        moment = datetime.strptime(text, pattern)
        if not re.search("%[yYGcx]", pattern):
            return _in_range(self._elapsed(f"{moment.timetuple().tm_yday}d {moment:%H:%M:%S.%f}"))
        self._last = moment.timestamp() if moment.tzinfo else self._local(moment)
        return _in_range(self._last)

    def _past_midnight(self, seconds: float) -> float:
        """A time of day that falls by over twelve hours is on the next day."""
        self._days += 86400 * (seconds < self._last - 43200 and self._last <= 86400)
        self._last = seconds
        return seconds + self._days

    def _elapsed(self, text: str) -> float:
        """A number, or a clock time that may pass midnight, counted from the first row."""
        if self._start is None:
            raise NeedsStart("has no date; give the time of the first row with --start")
        if _PLAIN.fullmatch(text.removeprefix("-")):
            seconds = float(text.replace(",", ".")) * self._unit
            seconds = self._past_midnight(seconds) if self._unit == 3600 else seconds
            self.counted, self.guessed = f"{self._unit_words(self._unit)} from --start", not self._is_stated
        elif match := _ELAPSED.fullmatch(text):
            days, hours, minutes, whole = (int(part or 0) for part in match.groups()[:4])
            if self._origin is None and not (match[4] or match[6] or self._pattern):
                self.counted, self.guessed, self.other_form = "hours and minutes from --start", not hours, "%M:%S"
            hours = hours % 12 + 12 * (match[6] in "pP") if match[6] else hours
            seconds = 86400 * days + 3600 * hours + 60 * minutes + whole + float("0." + (match[5] or "0"))
            self._days += 86400 * (self._origin is not None and seconds < self._last - 43200)
            self._last, seconds = seconds, seconds + self._days
        else:
            raise NeedsStart("is not an elapsed time; leave --start out if the file has dates")
        self._origin = seconds if self._origin is None else self._origin
        return round(self._start + seconds - self._origin, 3)

    def _count(self, number: float) -> float:
        """Spreadsheet days, or seconds, ms, µs or ns since 1970 or the start, judged by the first."""
        if self._scale is None:
            self._scale = self._scale_for(number)
            if self.guessed and self._has_dates:
                self._scale, self.counted, self.guessed = None, "", False
                raise ValueError(number)
        origin, unit = self._scale
        seconds = (number - origin) * unit
        if not origin:
            return round(self._past_midnight(seconds) if unit == 3600 else seconds, 3)
        # Days are seldom written finely enough to hit the second exactly.
        seconds = round(seconds) if abs(seconds - round(seconds)) < 0.06 else round(seconds, 3)
        return self._local(datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None))

    def _scale_for(self, first: float) -> tuple[float, float]:
        """The number that stands for 1970, and the seconds in a unit."""
        stated = self._is_stated and first * self._unit < LAST_SECOND
        if SPREADSHEET_DAYS[0] <= first <= SPREADSHEET_DAYS[1] and (self._unit == 86400 or not stated):
            self.counted, self.guessed = "spreadsheet days", not stated and first == int(first)
            return SPREADSHEET_DAYS[0], 86400.0
        unit = next((s for s in (1.0, 1e-3, 1e-6) if first * s < LAST_SECOND), 1e-9)
        latest = time.time() + 366 * 86400
        if self._is_given or (stated and not RECENT < first * unit < latest):
            unit = self._unit
        recent = first * unit > RECENT
        self.counted = self._unit_words(unit) + (" since 1970" if recent else ", dated from 1970 for want of --start")
        self.guessed = not (stated or (recent and first * unit < latest))
        return 0.0, unit

    @staticmethod
    def _unit_words(unit: float) -> str:
        return UNIT_WORDS.get(unit, f"steps of {unit:g} s")

    def _local(self, moment: datetime) -> float:
        """In the hour that repeats when clocks go back, the first pass unless that would step back."""
        self.zone_name = self.zone_name or f"times that name no zone are taken to be in {self._zone}"
        first, second = (moment.replace(tzinfo=self._zone, fold=fold).timestamp() for fold in (0, 1))
        return second if first < self._last <= second else first

    def _moment(self, text: str) -> datetime:
        if match := re.fullmatch(r"(\d{5})(?:\.0+)? (\d\d?:.*)", text):  # a spreadsheet's day, and a clock time
            text = f"{iso(86400 * (int(match[1]) - SPREADSHEET_DAYS[0]))[:10]} {match[2]}"
        if match := _LONG_DATE.fullmatch(text):
            year, month, day = map(int, match.groups()[:3])
        elif match := SHORT_DATE.fullmatch(text):
            year, month, day = date_in(self._order, *map(int, match.groups()[:3])).timetuple()[:3]
        else:
            return _free_form(text)
        clock = _CLOCK.fullmatch(match[4] or "0:00")
        if not clock or clock[6] not in ("", "Z", "z", "UTC", "GMT"):
            return _free_form(f"{year:04}-{month:02}-{day:02} {match[4]}")
        hour = int(clock[1])
        if clock[5]:
            hour = hour % 12 + (12 if clock[5] in "pP" else 0)
        micro = min(round(1e6 * float("0." + (clock[4] or ".0")[1:])), 999999)
        return datetime(year, month, day, hour, int(clock[2]), int(clock[3] or 0), micro, UTC if clock[6] else None)


def _in_range(seconds: float) -> float:
    if not 0.0 <= seconds < LAST_SECOND:
        raise ValueError(seconds)
    return seconds


def _free_form(text: str) -> datetime:
    from dateutil import parser

    # dateutil reads UTC+8 the POSIX way, as 8 hours west
    text = re.sub(r"(UTC|GMT)(?=[-+]\d)", "", english_months(text))
    with warnings.catch_warnings(action="error"):
        try:
            moment, check = (parser.parse(text, default=its) for its in (datetime(2000, 1, 1), datetime(2004, 2, 2)))
        except (Warning, ArithmeticError, TypeError):
            raise ValueError(text) from None
    if moment.date() != check.date():  # part of the date came from the default
        raise ValueError(text)
    return moment
