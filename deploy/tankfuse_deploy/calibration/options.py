"""Options that several calibrate actions share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

from tankfuse_deploy.reach import Reach, find_gateway
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.site.load import find_board
from tankfuse_host.site.model import Board, Site
from tankfuse_host.state import find_state


def at_least(low: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= (value := float(text)) < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not a number from {low:g} up")
        return value

    return number


def add_records(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--records", type=Path, default=Path("calibrations"), metavar="DIR", help="default: calibrations"
    )


def add_boards(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("probes", nargs="*", metavar="PROBE", help="TANK/PROBE, or TANK for all of its probes")
    parser.add_argument("--usb", action="append", default=[], metavar="TANK/PROBE=PORT", help="reach this board by USB")
    parser.add_argument("--state", type=Path, metavar="DIR", help="of a running gateway, if not in the usual place")


def chosen_probes(site: Site, args: argparse.Namespace) -> dict[str, Board]:
    """Those named; else those on USB; else all."""
    known = {f"{board.tank}/{board.probe.name}": board for board in site.boards.values() if board.probe}
    wanted = args.probes or [entry.rpartition("=")[0] for entry in args.usb] or list(known)
    for name in wanted:
        if name not in known and not any(board.tank == name for board in known.values()):
            raise BadInput(f"{site.path}: no probe {shown(name)}; its probes are {', '.join(list(known)[:20])}")
    if not wanted:
        raise BadInput(f"{site.path}: the site has no probes")
    return {name: board for name, board in known.items() if name in wanted or board.tank in wanted}


def open_reach(site: Site, args: argparse.Namespace) -> Reach:
    consoles = {}
    for entry in args.usb:
        name, _, port = entry.rpartition("=")
        consoles[find_board(site, name).name] = port
    return Reach(site, find_gateway(site.name, find_state(site.name, args.state)), consoles)
