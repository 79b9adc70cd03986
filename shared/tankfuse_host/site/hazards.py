"""What cannot work in a site file, which `check` and `flash` refuse, and what may not work, of which they warn.

The gateway runs with either, since a plant may be using the file.
"""

import sys
from collections.abc import Iterator

from tankfuse_host.errors import BadInput
from tankfuse_host.site.chips import CHIPS
from tankfuse_host.site.links import RadioLink, WifiLink, WireLink
from tankfuse_host.site.model import Board, Site

MOST_WIFI_NODES = 5  # they all report at once, and a socket holds six datagrams, one of which may be the gateway's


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
        if board.is_head and board.link(WifiLink):
            yield from ((board.name, hazard) for hazard in _wifi_head_hazards(site, board))


def _wifi_head_hazards(site: Site, head: Board) -> Iterator[str]:
    names = {probe.board for probe in site.tanks[head.tank].probes} - {head.name}
    uplinks = [site.boards[name].uplink for name in names]
    if head.probes and (len(head.links) > 1 or WireLink() in uplinks):
        cause = "with probes of its own and a second link it would grow into the memory that Wi-Fi needs"
        yield f"{cause}; move its probes to another board, or use Wi-Fi alone"
    if (count := sum(isinstance(link, WifiLink) for link in uplinks)) > MOST_WIFI_NODES:
        cause = f"its socket cannot hold the readings of {count} Wi-Fi boards at once"
        yield f"{cause}; put the probes on {MOST_WIFI_NODES} boards or fewer, or leave the head out"
