"""Time zones, as a heading, a cell or an option names them."""

import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from tankfuse_host.errors import BadInput, shown

# Those that mean one thing the world over.
ZONE_HOURS = {"CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "SAST": 2, "EEST": 3, "MSK": 3}
ZONE_HOURS |= {"AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
ZONE_HOURS |= {"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_OFFSET = re.compile(r"(?:(?:GMT|UTC) ?|[( ](?=[-+]\d\d:\d\d))([-+−])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d)")
_LAST_NAME = re.compile(r"(.*\d(?: ?[AaPp][Mm])?) ([A-Z]{3,4}|[A-Z][a-z]{3,}/[A-Z][\w/]+)")


def split_zone(stamp: str, otherwise: tzinfo | None) -> tuple[str, tzinfo | None]:
    """A time less the zone's name at its end, and that zone. A name such as CST needs `otherwise` to say which."""
    if not (match := _LAST_NAME.fullmatch(stamp)) or match[2] in ("UTC", "GMT"):
        return stamp, None
    zone = zone_in(match[2])
    return (match[1], zone) if zone is not UTC else (match[1], otherwise) if otherwise else (stamp, None)


def zone_named(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise BadInput(f"--timezone: {shown(name)} is not a zone; try Europe/Berlin") from None


def zone_in(heading: str) -> tzinfo:
    if match := _OFFSET.search(heading):
        return timezone(timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * (1 if match[1] == "+" else -1))
    for name in re.findall(r"\b[A-Z][a-z]{3,}/[A-Z]\w+", heading):
        with suppress(BadInput):
            return zone_named(name)
    hours = [ZONE_HOURS[word] for word in re.findall(r"\b[A-Z]{3,4}\b", heading) if word in ZONE_HOURS]
    if len(hours) > 1:  # as in CET/CEST
        return ZoneInfo({1: "Europe/Berlin", 2: "Europe/Helsinki"}[min(hours)]) if min(hours) in (1, 2) else UTC
    return timezone(timedelta(hours=hours[0])) if hours else UTC
