"""Take probes, analysers or tanks out of service for a time. With no target, list what is."""

import argparse
import time
from pathlib import Path
from typing import Any

from tankfuse_deploy.service.out_of_service import maintain
from tankfuse_deploy.service.remarks import add_remark, remark_of
from tankfuse_gateway.tanks.maintenance import LONGEST
from tankfuse_host.errors import BadInput, shown, some_of
from tankfuse_host.files.durations import parse_duration
from tankfuse_host.files.times import iso
from tankfuse_host.site.load import load_site
from tankfuse_host.site.section import plain_name
from tankfuse_host.state import find_state


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="TANK, TANK/PROBE or TANK/ANALYSER")
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--for", dest="length", metavar="2h", help="at most 366 days")
    how.add_argument("--end", action="store_true", help="put them back now; a tank's probes and analysers too")
    parser.add_argument("--replaced", action="store_true", help="a new probe is in this place: forget the old one")
    add_remark(parser)
    parser.add_argument("--state", type=Path, metavar="DIR", help="the gateway's, if not in the usual place")


def run(args: argparse.Namespace) -> None:
    site, targets = load_site(args.site), [plain_name(target) for target in args.targets]
    state = find_state(site.name, args.state)
    known = site.targets + (list(maintain(site, state, [], None)) if args.end else [])
    if unknown := [target for target in targets if target not in known]:
        raise BadInput(f"{site.path}: there is no {shown(unknown[0])}; it has {some_of(known, 20)}")
    if bool(targets) != bool(args.length is not None or args.end or args.replaced):
        raise BadInput("name what is to be maintained, with --for 2h, --end or --replaced")
    seconds = parse_duration("--for", args.length, LONGEST) if args.length is not None else 0.0 if args.end else None
    more: dict[str, Any] = remark_of(args) | {"replaced": args.replaced}
    active = maintain(site, state, targets, seconds, **more)
    for target in targets if args.replaced else ():
        print(f"{target}: what was learnt of the old probe is forgotten")
    for target, left in sorted(active.items()):
        print(f"{target}: in maintenance until {iso(round(time.time() + left))}")
    if not active:
        print("nothing is in maintenance")
