"""Work out each tank's temperature from a recording, and which of its probes were wrong."""

import argparse
import logging
import os
import sys
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path

from tankfuse._commands.progress import with_progress
from tankfuse._methods import METHODS, load_method
from tankfuse._replay.account import Account
from tankfuse._replay.engine import run_method
from tankfuse._replay.layout import Figure, Layout, Method, layout_of
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.output import as_text, refuse_overwrite, replacing
from tankfuse_host.files.table import Options
from tankfuse_host.files.trace import Trace
from tankfuse_host.site.places import DEEPEST, SHALLOWEST


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trace", type=Path, help="CSV or .xlsx, as a logger or historian wrote it")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the figures, as CSV")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="the recording's story, on one page")
    parser.add_argument("--limits", type=_limits, metavar="LOW,HIGH", help="in °C, for the report; default: the site's")
    parser.add_argument("--site", type=Path, help="for places, limits, tolerances, weights and analysers")
    parser.add_argument(
        "--heights",
        type=_heights,
        metavar="M,M,...",
        help="of the probes above the floor, in the order of their columns",
    )
    parser.add_argument("--depth", type=_depth, metavar="M", help="of the liquid; default: top height + bottom height")
    parser.add_argument("--method", choices=list(METHODS), default="default", metavar="NAME", help=", ".join(METHODS))
    parser.add_argument("--on", choices=["host", "bench", "boards"], default="host", help="default: host, in process")
    parser.add_argument(
        "--rig", type=Path, default=Path("rig.toml"), metavar="FILE", help="for --on boards (default: rig.toml)"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw it, as .png, .svg or .pdf")
    Options.add_to(parser, trace=True)


def run(args: argparse.Namespace) -> None:
    if not (args.out or args.report or args.plot):
        raise BadInput("say what to write: --out FILE.csv, --report FILE.html or --plot FILE.png")
    refuse_overwrite(args.out, args.trace, args.site)
    refuse_overwrite(args.report, args.trace, args.site, args.out, args.plot)
    refuse_overwrite(args.plot, args.trace, args.site, args.out)
    if args.depth and not args.heights:
        raise BadInput("--depth goes with --heights")
    trace = Trace(args.trace, Options.of(args))
    layout = layout_of(trace, args.site, args.limits, args.heights, args.depth)
    method = _method(args, trace)
    plot = None
    if args.plot:
        from tankfuse._replay.plot import Plot

        plot = Plot(args.plot, layout, trace.rows)
    report = None
    if args.report:
        from tankfuse._report.page import Report, check_target

        check_target(args.report)
        report = Report(trace, layout)
    placed, with_fields = any(tank.places for tank in layout.tanks), (args.method, args.on) == ("default", "host")
    if placed and not with_fields:
        logging.getLogger("tankfuse").warning("places are used only by the default method on the host")
    account, names = Account(trace, layout, with_fields), [_quoted(as_text(source)) for source in layout.sources]
    plain = ["\n"] * len(names)
    with replacing(args.out or Path(os.devnull)) as file:
        file.write("time,source,celsius,sigma,status" + ",coldest,hottest" * placed + "\n")
        for row, figures in with_progress(run_method(method, layout, trace), trace.rows, "replaying"):
            file.write(_lines(row[1], names, figures, _endings(layout) if placed else plain))
            account.add(row, figures)
            if plot:
                plot.add(row, figures)
            if report:
                report.add(row, figures)
        if plot:
            plot.save(f"{args.trace.name}, {args.method} method on the {args.on}", fields=account.fields)
        if report:
            report.save(args.report, args.method, account)
    print("\n".join(trace.understood()), file=sys.stderr)
    print("\n".join(account.lines()), file=sys.stderr if args.out == Path("/dev/stdout") else sys.stdout)


def _limits(text: str) -> tuple[float, float]:
    low, high = map(float, text.split(","))
    if not low < high:
        raise argparse.ArgumentTypeError(f"{text} is not LOW,HIGH")
    return low, high


def _heights(text: str) -> list[float]:
    try:
        heights = [float(part) for part in text.split(",")]
        if all(0 <= height <= DEEPEST for height in heights):
            return heights
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{shown(text)} is not a list of metres above the floor, as in 0.1,0.4,0.9")


def _depth(text: str) -> float:
    with suppress(ValueError):
        if SHALLOWEST <= float(text) <= DEEPEST:
            return float(text)
    raise argparse.ArgumentTypeError(f"{shown(text)} is not a depth; use {SHALLOWEST:g} to {DEEPEST:g} metres")


def _method(args: argparse.Namespace, trace: Trace) -> Method:
    if args.on == "host":
        return load_method(args.method)
    if args.method != "default":
        raise BadInput(f"boards run the default method only; use --on host for {args.method}")
    trace.check_cells()
    logging.getLogger("tankfuse.alarms").setLevel(logging.ERROR)  # the summary covers them
    (rig,) = entry_points(group="tankfuse.rigs", name=args.on)  # the rigs depend on this package, not it on them
    return rig.load()(args.rig, trace.period)


def _lines(stamp: str, names: list[str], figures: list[Figure], endings: list[str]) -> str:
    return "".join(
        [
            f"{stamp},{name},,,{status}{ending}"
            if celsius is None
            else f"{stamp},{name},{celsius:.4f},{sigma:.4f},{status}{ending}"
            for name, (celsius, sigma, status), ending in zip(names, figures, endings, strict=True)
        ]
    )


def _endings(layout: Layout) -> list[str]:
    zones = [layout.zones.get(source) for source in layout.sources]
    return [f",{its.coldest:.4f},{its.hottest:.4f}\n" if its else ",,\n" for its in zones]


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if any(mark in name for mark in ',";') else name
