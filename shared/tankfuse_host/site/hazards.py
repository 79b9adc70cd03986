"""What cannot work in a site file, which `check` and `flash` refuse, and what may not work, of which they warn.

The gateway runs with either, since a plant may be using the file.
"""

import sys
from collections.abc import Iterator

from tankfuse_host.errors import BadInput
from tankfuse_host.site.chips import CHIPS
from tankfuse_host.site.links import RadioLink
from tankfuse_host.site.model import Site


def refuse_hazards(site: Site, board: str | None = None) -> None:
    """If there are none, it warns of the risks."""
    if found := [f"{site.path}: {name}: {hazard}" for name, hazard in hazards(site) if board in (None, name)]:
        raise BadInput("\n".join(found))
    for name, risk in risks(site):
        if board in (None, name):
            print(f"{site.path}: warning: {name}: {risk}", file=sys.stderr)


def risks(site: Site) -> Iterator[tuple[str, str]]:
    for board in site.boards.values():
        chip = CHIPS[board.chip]
        selects = {f"cs of {probe.name}": probe.cs for probe in board.probes if probe.cs != board.pins["cs"]}
        for use, pin in (board.pins | selects).items():
            if pin in chip.strapping:
                yield board.name, f"pins.{use}: an {chip.title} reads GPIO {pin} at reset; move it if booting fails"


def hazards(site: Site) -> Iterator[tuple[str, str]]:
    for board in site.boards.values():
        if board.is_head and board.link(RadioLink) and site.radio is None:
            cause = "its radio would have to be the coordinator, which boards take for the gateway"
            yield board.name, f"{cause}; give the gateway an XBee in [radio], or wire the node to the head"
