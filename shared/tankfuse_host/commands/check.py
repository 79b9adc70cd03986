"""Check a site file."""

import argparse
import sys
from pathlib import Path

from tankfuse_host.site.capacity import warnings_for
from tankfuse_host.site.hazards import refuse_hazards
from tankfuse_host.site.load import load_site


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    refuse_hazards(site)
    for warning in warnings_for(site):
        print(f"{site.path}: warning: {warning}", file=sys.stderr)
    print(f"{site.path}: ok: site {site.name}, sampled every {site.period:g} s")
    for tank in site.tanks.values():
        parts = [f"{probe.name} ({probe.rtd}, {probe.wires}-wire)" for probe in tank.probes]
        parts += [f"{analyser.name} ({', '.join(analyser.loops)})" for analyser in tank.analysers]
        print(f"  {tank.name}: {', '.join([*parts, tank.remote] if tank.remote else parts)}")
