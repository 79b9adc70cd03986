"""Check a site file."""

import argparse
import csv
import os
import sys
from pathlib import Path

from tankfuse_host.errors import BadInput
from tankfuse_host.files.output import as_text
from tankfuse_host.site.capacity import warnings_for
from tankfuse_host.site.hazards import refuse_hazards
from tankfuse_host.site.load import load_site
from tankfuse_host.site.registers import register_map
from tankfuse_host.site.renames import load_sources, renames, sources_of
from tankfuse_host.site.wifi import read_password
from tankfuse_host.state import find_state


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("--registers", action="store_true", help="print the PLC's register map, as CSV")
    parser.add_argument("--state", type=Path, metavar="DIR", help="the gateway's, if not in the usual place")


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    refuse_hazards(site)
    if site.wifi and site.wifi.password_file and os.access(site.wifi.password_file, os.R_OK):
        read_password(site.wifi)
    renamed = renames(load_sources(find_state(site.name, args.state)), sources_of(site))
    moves = [
        f"{old} is renamed to {new}: its maintenance and calibrations follow it; its history and alarms start afresh"
        for old, new in sorted(renamed.items())
        if old.partition("/")[0] not in renamed or "/" not in old
    ]
    for warning in warnings_for(site) + moves:
        print(f"{site.path}: warning: {warning}", file=sys.stderr)
    if args.registers:
        if site.plc is None:
            raise BadInput(f"{site.path}: it has no [plc], so there are no registers")
        rows = [(at, kind, as_text(source), holds) for at, kind, source, holds in register_map(site)]
        csv.writer(sys.stdout, lineterminator="\n").writerows([("address", "type", "source", "holds"), *rows])
        return
    print(f"{site.path}: ok: site {site.name}, sampled every {site.period:g} s")
    for tank in site.tanks.values():
        parts = [f"{probe.name} ({probe.rtd}, {probe.wires}-wire)" for probe in tank.probes]
        parts += [f"{channel.name} ({channel.topic or channel.bus})" for channel in tank.existing]
        parts += [f"{analyser.name} ({', '.join(analyser.loops)})" for analyser in tank.analysers]
        print(f"  {tank.name}: {', '.join([*parts, tank.remote] if tank.remote else parts)}")
        for board in (site.boards[name] for name in dict.fromkeys(probe.board for probe in tank.probes)):
            if len(board.probes) > 1 and not board.is_head:
                print(f"    {board.name} carries {', '.join(probe.name for probe in board.probes)}")
        if tank.places:
            print(f"    in {tank.depth:g} m of liquid: {', '.join(f'{n} {place}' for n, place in tank.places.items())}")
