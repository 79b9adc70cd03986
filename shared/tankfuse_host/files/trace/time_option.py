"""`--time COLUMN[:UNIT]`, which overrules the guess of which column is the time and of how it is written."""

from contextlib import suppress
from dataclasses import replace

from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.durations import parse_duration
from tankfuse_host.files.headings import outside_brackets
from tankfuse_host.files.table import Options
from tankfuse_host.files.times import TIME_UNITS
from tankfuse_host.files.trace.header import Header, Unclear
from tankfuse_host.files.zones import zone_named

NO_COLUMN = "row"
LONGEST_STEP = 366 * 86400.0


def with_zone_from_time(options: Options, header: Header) -> Options:
    """The options, with a `--time` that names a zone and no column taken as short for `--timezone`."""
    if options.time and not options.timezone and not _columns(header, [options.time]):
        with suppress(BadInput):
            zone_named(options.time)
            return replace(options, time=None, timezone=options.time)
    return options


def with_time(name: str, header: Header, given: str) -> tuple[Header, float | str | None]:
    """The header with those columns as its time; and the seconds in one of its units, or a pattern for strptime."""
    splits = [(given, ""), *((given[:at], given[at + 1 :]) for at, mark in enumerate(given) if mark == ":")]
    for wanted, unit in splits:
        if columns := _columns(header, [wanted]) or _columns(header, wanted.split("+")):
            if not unit and len(columns) == 1 and header.time[0] == columns[0] and not header.calendar:
                return header, None  # a date keeps the clock time beside it
            return replace(header, time=columns, calendar=None), _unit(unit.strip())
    if given.lower().startswith(NO_COLUMN + ":"):
        return replace(header, time=(), calendar=None), parse_duration("--time", given[4:], LONGEST_STEP)
    raise Unclear(f"{name}: --time: there is no column {shown(given)}", header.top_line)


def _columns(header: Header, wanted: list[str]) -> tuple[int, ...]:
    """Nothing, unless all are found."""
    found = []
    for text in (part.strip().casefold() for part in wanted):
        spellings = ((name.casefold(), outside_brackets(name).strip().casefold()) for name in header.names)
        named = (at for at, its in enumerate(spellings) if text in its)
        numbered = (at for at in range(len(header.names)) if text.lstrip("#") == str(at + 1))
        if not text or (at := next(named, next(numbered, None))) is None:
            return ()
        found.append(at)
    return tuple(found)


def _unit(text: str) -> float | str | None:
    if not text or "%" in text:
        return text or None
    for spelling in (text.lower(), text.lower().removesuffix("s")):
        if spelling in TIME_UNITS:
            return TIME_UNITS[spelling]
    raise BadInput(f"--time: {shown(text)} is not a unit; use ns, us, ms, s, min, h or d, or a pattern such as %d%m%Y")
