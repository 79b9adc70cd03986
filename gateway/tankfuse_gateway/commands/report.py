"""Report how the tanks did over a span of the gateway's history, and which probes should be pulled."""

import argparse
import json
import time
from pathlib import Path

from tankfuse_gateway.commands.export import moment_of
from tankfuse_gateway.report.history import findings_of
from tankfuse_gateway.report.page import check_target, page_of
from tankfuse_host.errors import BadInput, shown, some_of
from tankfuse_host.files.durations import parse_duration
from tankfuse_host.files.output import refuse_overwrite, replacing
from tankfuse_host.site.load import load_site
from tankfuse_host.site.section import plain_name
from tankfuse_host.state import DATABASE, find_state

LONGEST = 100 * 366 * 86400.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("tanks", nargs="*", metavar="TANK", help="default: all")
    parser.add_argument(
        "--since", default="7d", metavar="7d|TIME", help="so long before --until, or a time (default: 7d)"
    )
    parser.add_argument(
        "--until", metavar="1d|TIME", help="so long ago, or a time, in UTC unless it says (default: now)"
    )
    parser.add_argument("--out", type=Path, metavar="FILE.html", help="the report, on one page")
    parser.add_argument("--json", action="store_true", help="print its findings, and nothing else")
    parser.add_argument("--state", type=Path, metavar="DIR", help="the gateway's, if not in the usual place")


def run(args: argparse.Namespace) -> None:
    if not (args.out or args.json):
        raise BadInput("say what to write: --out FILE.html or --json")
    site, names = load_site(args.site), list(dict.fromkeys(map(plain_name, args.tanks)))
    state = find_state(site.name, args.state)
    if unknown := [name for name in names if name not in site.tanks]:
        raise BadInput(f"{site.path}: there is no tank {shown(unknown[0])}; it has {some_of(list(site.tanks))}")
    until = _time("--until", args.until, time.time()) if args.until else time.time()
    if not 0 < until - (since := _time("--since", args.since, until)) <= LONGEST:
        raise BadInput("--since: it must be before --until, by a century at most")
    if args.out:
        check_target(args.out)
        refuse_overwrite(args.out, args.site, state / DATABASE)
    findings = findings_of(site, state, [site.tanks[name] for name in names or site.tanks], since, until)
    if args.out:
        with replacing(args.out) as file:
            file.write(page_of(findings))
    print(json.dumps(findings.as_json(), indent=2) if args.json else f"wrote {args.out}")


def _time(option: str, text: str, end: float) -> float:
    is_length = text.strip()[-1:].isalpha() and not text.strip().upper().endswith("Z")
    return end - parse_duration(option, text, LONGEST) if is_length else moment_of(option, text, end)
