"""Lengths of time, as typed."""

import re

from tankfuse_host.errors import BadInput, shown

UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_PART = r"(\d+(?:[.,]\d+)?) ?(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:ours?|rs?)?|d(?:ays?)?) ?"


def parse_duration(option: str, text: str, longest: float) -> float:
    """Seconds."""
    plain = text.strip().lower()[:40]
    if not re.fullmatch(f"(?:{_PART})+", plain):
        raise BadInput(f"{option}: {shown(text)} is not a length of time; write it like 30m, 2h or 1d")
    seconds = sum(float(count.replace(",", ".")) * UNITS[unit[0]] for count, unit in re.findall(_PART, plain))
    if not 0 < seconds <= longest:
        raise BadInput(f"{option}: {shown(text)} is out of range; use up to {longest / 86400:g} days")
    return seconds
