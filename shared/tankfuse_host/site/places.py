"""Where a tank's probes are: the `depth` and `place` keys of the site file."""

from tankfuse_host.site.model import Place
from tankfuse_host.site.section import Section

MOST_PLACED = 64  # probes in a tank that has places and no head
SHALLOWEST, DEEPEST = 0.01, 1000.0  # metres


def read_place(section: Section) -> Place | None:
    """The place of a probe or an analyser, if it has one."""
    if "place" not in section.allow(*section.names()):
        return None
    part = section.section("place").allow("height", "angle")
    height, angle = part.number("height", 0, DEEPEST), part.number("angle", -360, 360, None)
    return Place(height, None if angle is None else angle % 360)


def check_place(section: Section, depth: float | None) -> Place | None:
    """The same, once it is known to be in the liquid."""
    place = read_place(section)
    if place and depth is None:
        raise section.error("place", "needs the depth of the liquid; add depth = METRES to the tank")
    if place and depth and place.height > depth:
        cause = f"{place.height:g} m is above the liquid, whose depth is {depth:g} m"
        raise section.section("place").error("height", cause)
    return place


def read_places(probes: list[tuple[str, Section]], depth: float | None) -> dict[str, Place]:
    places = {name: place for name, section in probes if (place := check_place(section, depth))}
    for name, section in probes if places else ():
        if name not in places:
            raise section.error(None, f"has no place, though {next(iter(places))} has; give every probe one, or none")
    return places
