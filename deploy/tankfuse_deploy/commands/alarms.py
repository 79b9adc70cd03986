"""List the running gateway's alarms, acknowledge them, or shelve them."""

import argparse
import sys
from contextlib import closing
from pathlib import Path

from tankfuse_deploy.service.gateway_client import find_gateway
from tankfuse_deploy.service.remarks import add_remark, remark_of
from tankfuse_gateway.alarms.book import LONGEST_SHELVING
from tankfuse_gateway.store.history import WHOLE_LOG, History, write_log
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.files.durations import parse_duration
from tankfuse_host.site.load import name_of_site
from tankfuse_host.state import find_state

LOG_LINES = 200


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("--ack", metavar="NAME", help="an alarm's name as listed, or all")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--shelve", metavar="NAME", help="with --for")
    which.add_argument("--unshelve", metavar="NAME")
    parser.add_argument("--for", dest="length", metavar="8h", help="at most 7 days")
    parser.add_argument("--settle", metavar="FILE", help="a state file that was lost: what it held has been put back")
    parser.add_argument("--log", action="store_true", help=f"show the last {LOG_LINES} events instead")
    parser.add_argument("--csv", action="store_true", help="with --log: the whole log, as CSV")
    add_remark(parser)
    parser.add_argument("--state", type=Path, metavar="DIR", help="the gateway's, if not in the usual place")


def run(args: argparse.Namespace) -> None:
    site = name_of_site(args.site)
    state = find_state(site, args.state)
    if bool(args.shelve) != bool(args.length):
        raise BadInput("--shelve and --for go together")
    if args.csv and not args.log:
        raise BadInput("--csv goes with --log")
    seconds = parse_duration("--for", args.length, LONGEST_SHELVING) if args.length else 0.0
    if args.log and not (args.ack or args.shelve or args.unshelve or args.settle):
        with closing(History(state)) as history:
            events = history.events(WHOLE_LOG if args.csv else LOG_LINES)
        if args.csv:
            write_log(events, sys.stdout)
        for event in [] if args.csv else reversed(events):
            remark = ": ".join(filter(None, (event["by"], event["note"])))
            line = f"{event['time'][:19]}Z  {event['event']:14} {event['key']}: {event['message']}"
            print(f"{line} [{remark}]" if remark else line)
        return
    if (gateway := find_gateway(site, state)) is None:
        raise Failure(f"{state}: no gateway of this site is running with this state; start it, or use --state")
    with closing(gateway):
        listed = more = gateway.ask(
            {
                "alarms": 0,
                "ack": args.ack,
                "shelve": args.shelve or args.unshelve,
                "seconds": seconds,
                "settle": args.settle,
                **remark_of(args),
            }
        )
        while more:
            listed = listed + (more := gateway.ask({"alarms": len(listed)}))
    for alarm in listed:
        until = f" (until {alarm['shelved_until'][:19]}Z)" if alarm["shelved_until"] else ""
        print(
            f"{alarm['key']}: {alarm['priority']}, {alarm['state']}{until}, since {alarm['since'][:19]}Z: "
            f"{alarm['message']}"
        )
    if not listed:
        print("no alarms")
