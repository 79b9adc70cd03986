"""Check every port, radio, board, analyser and the broker, and say what to do about each failure."""

import argparse
import logging
from pathlib import Path

from tankfuse_deploy.checks import check_site
from tankfuse_deploy.reach import find_gateway
from tankfuse_host.site.load import load_site
from tankfuse_host.state import find_state


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("--state", type=Path, metavar="DIR", help="of a running gateway, if not in the usual place")


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    logging.getLogger("tankfuse").setLevel(logging.ERROR)  # each trouble is a finding, and is said once
    gateway = find_gateway(site, find_state(site, args.state))
    if gateway:
        print("ok    gateway: running, so the checks go through it")
    failures = 0
    for subject, passed, words in check_site(site, gateway):
        print(f"{'ok  ' if passed else 'FAIL'}  {subject}: {words}", flush=True)
        failures += not passed
    print(f"{failures} to fix" if failures else "all is well")
    return int(bool(failures))
