"""Options that several calibrate actions share."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path

from tankfuse_deploy.boards.client import BoardClient
from tankfuse_deploy.calibration.gateway_calibrations import GatewayCalibrations
from tankfuse_deploy.service.gateway_client import find_gateway
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.site.load import find_board
from tankfuse_host.site.model import Channel, Site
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


def add_probes(parser: argparse.ArgumentParser, usb: bool = True) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument(
        "probes", nargs="*", metavar="PROBE", help="TANK/PROBE, or TANK for all of its probes and analysers"
    )
    if usb:
        parser.add_argument(
            "--usb", action="append", default=[], metavar="TANK/PROBE=PORT", help="reach this board by USB"
        )
    parser.add_argument("--state", type=Path, metavar="DIR", help="of a running gateway, if not in the usual place")


def chosen_probes(site: Site, wanted: list[str], usb: Sequence[str] = ()) -> dict[str, Channel]:
    """The probes to calibrate: those named; else those on the boards that are on USB; else all."""
    known, boards = site.sensors, [find_board(site, entry.rpartition("=")[0]) for entry in usb]
    if not known:
        raise BadInput(f"{site.path}: the site has no probes or analysers of its own")
    wanted = wanted or [f"{board.tank}/{probe.name}" for board in boards for probe in board.probes] or list(known)
    for name in wanted:
        if not any(name in (its, its.partition("/")[0]) for its in known):
            raise BadInput(f"{site.path}: no probe {shown(name)}; its probes are {', '.join(list(known)[:20])}")
    return {name: sensor for name, sensor in known.items() if name in wanted or name.partition("/")[0] in wanted}


def open_clients(site: Site, args: argparse.Namespace) -> tuple[BoardClient, GatewayCalibrations]:
    """The client of the boards, which the caller closes, and that of the gateway's calibrations."""
    consoles = {find_board(site, entry.rpartition("=")[0]).name: entry.rpartition("=")[2] for entry in args.usb}
    state = find_state(site.name, args.state)
    gateway = find_gateway(site.name, state)
    return BoardClient(site, gateway, consoles), GatewayCalibrations(state, gateway)
