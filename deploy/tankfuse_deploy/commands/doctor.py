"""Check every port, radio, board, analyser and the broker, and say what to do about each failure."""

import argparse
import logging
from collections import Counter
from importlib.metadata import version
from itertools import chain
from pathlib import Path

from tankfuse_deploy.doctor.checks import check_site
from tankfuse_deploy.doctor.notify import check_notify
from tankfuse_deploy.service.gateway_client import find_gateway
from tankfuse_host.files.durations import parse_duration
from tankfuse_host.site.load import load_site
from tankfuse_host.state import find_state

MARKS = {True: "ok", False: "FAIL", None: "wait"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("--state", type=Path, metavar="DIR", help="of a running gateway, if not in the usual place")
    parser.add_argument("--listen", metavar="10m", help="wait so long for probes that report seldom")
    parser.add_argument("--notify", action="store_true", help="also send a test notice to each service")


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    listen = parse_duration("--listen", args.listen, 86400.0) if args.listen else None
    logging.getLogger("tankfuse").setLevel(logging.ERROR)  # each trouble is a finding, and is said once
    print(f"tankfuse {version('tankfuse')}")
    gateway = find_gateway(site.name, find_state(site.name, args.state))
    if gateway:
        print("ok    gateway: running, so the checks go through it")
    findings = chain(check_site(site, gateway, listen), check_notify(site) if args.notify else ())
    tally: Counter[bool | None] = Counter()
    for subject, passed, words in findings:
        print(f"{MARKS[passed]:4}  {subject}: {words}", flush=True)
        tally[passed] += 1
    unsure = f"nothing to fix so far, but {tally[None]} not heard from yet" if tally[None] else "all is well"
    print(f"{tally[False]} to fix" if tally[False] else unsure)
    return int(bool(tally[False]))
