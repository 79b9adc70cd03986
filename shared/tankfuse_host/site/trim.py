"""The keys that every temperature channel has, whatever reads it."""

from typing import TypedDict

from tankfuse_host.site.model import Place
from tankfuse_host.site.places import read_place
from tankfuse_host.site.section import Section

TRIM_KEYS = ("offset", "serial")
LARGEST_OFFSET = 10.0  # °C; more is a wrong unit or a broken probe


class Trim(TypedDict):
    offset: float
    serial: str
    place: Place | None


def read_trim(section: Section) -> Trim:
    return {
        "offset": section.number("offset", -LARGEST_OFFSET, LARGEST_OFFSET, 0.0),
        "serial": section.text("serial", ""),
        "place": read_place(section),
    }
