"""Work out each tank's temperature from a recording, and which of its probes were wrong."""

import argparse
import json
import logging
import os
import sys
from contextlib import suppress
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path

from tankfuse._commands.progress import with_progress
from tankfuse._methods import METHODS, load_method
from tankfuse._replay.account import Account
from tankfuse._replay.engine import run_method
from tankfuse._replay.layout import Figure, Layout, Method, Wishes, layout_of
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.output import as_text, refuse_overwrite, replacing
from tankfuse_host.files.table import Options
from tankfuse_host.files.trace import Trace
from tankfuse_host.site.inputs import INPUTS
from tankfuse_host.site.places import DEEPEST, SHALLOWEST


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trace", type=Path, help="CSV or .xlsx, as a logger or historian wrote it")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the figures, as CSV")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="the recording's story, on one page")
    parser.add_argument("--json", action="store_true", help="print the report's findings, and nothing else")
    parser.add_argument("--limits", type=_limits, metavar="LOW,HIGH", help="in °C, for the report; default: the site's")
    parser.add_argument("--site", type=Path, help="for places, limits, tolerances, weights and analysers")
    parser.add_argument(
        "--heights",
        type=_heights,
        metavar="M,M,...",
        help="of the probes above the floor, in the order of their columns",
    )
    parser.add_argument(
        "--depth",
        type=partial(_between, "a depth", SHALLOWEST, DEEPEST),
        metavar="M",
        help="of the liquid; default: top height + bottom height",
    )
    parser.add_argument("--angles", type=_angles, metavar="DEG,DEG,...", help="of the probes round the wall, likewise")
    parser.add_argument(
        "--tolerance",
        type=partial(_between, "a tolerance", 0.05, 50),
        metavar="C",
        help="°C that a probe may move from its peers; default: the site's, or 0.5",
    )
    parser.add_argument("--stirred", action="store_true", help="its probes should agree, whatever their places")
    for name, meaning in (("level", "in metres"), ("running", "true or false"), ("setpoint", "in °C")):
        parser.add_argument(f"--{name}", metavar="COLUMN", help=f"{meaning}; or COLUMN=TANK,COLUMN=TANK")
    parser.add_argument("--method", choices=list(METHODS), default="default", metavar="NAME", help=", ".join(METHODS))
    parser.add_argument("--on", choices=["host", "bench", "boards"], default="host", help="default: host, in process")
    parser.add_argument(
        "--rig", type=Path, default=Path("rig.toml"), metavar="FILE", help="for --on boards (default: rig.toml)"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw it, as .png, .svg or .pdf")
    Options.add_to(parser, trace=True)


def run(args: argparse.Namespace) -> None:
    if not (args.out or args.report or args.plot or args.json):
        raise BadInput("say what to write: --out FILE.csv, --report FILE.html, --plot FILE.png or --json")
    refuse_overwrite(args.out, args.trace, args.site)
    refuse_overwrite(args.report, args.trace, args.site, args.out, args.plot)
    refuse_overwrite(args.plot, args.trace, args.site, args.out)
    signals = {name: words for name in INPUTS if (words := getattr(args, name))}
    if signals and (args.method, args.on) != ("default", "host"):
        raise BadInput(f"--{min(signals)} is used only by the default method on the host")
    wishes = Wishes(
        args.site, args.limits, args.heights, args.angles, args.depth, args.tolerance, args.stirred, signals
    )
    trace = Trace(args.trace, Options.of(args), signals=wishes.columns())
    layout = layout_of(trace, wishes)
    method = _method(args, trace)
    plot = None
    if args.plot:
        from tankfuse._replay.plot import Plot

        plot = Plot(args.plot, layout, trace.rows)
    placed, with_fields = any(tank.places for tank in layout.tanks), (args.method, args.on) == ("default", "host")
    if placed and not with_fields:
        logging.getLogger("tankfuse").warning("places are used only by the default method on the host")
    account, names = Account(trace, layout, with_fields), [_quoted(as_text(source)) for source in layout.sources]
    report = None
    if args.report or args.json:
        from tankfuse._report.feed import Report
        from tankfuse_gateway.report.page import check_target

        if args.report:
            check_target(args.report)
        report = Report(trace, layout, account)
    plain, further = ["\n"] * len(names), layout.further_columns
    with replacing(args.out or Path(os.devnull)) as file:
        file.write("time,source,celsius,sigma,status" + "".join("," + name for name in further) + "\n")
        for row, figures in with_progress(run_method(method, layout, trace), trace.rows, "replaying"):
            file.write(_lines(row[1], names, figures, _endings(layout, further) if further else plain))
            account.add(row, figures)
            if plot:
                plot.add(row, figures)
            if report:
                report.add(row, figures)
        if plot:
            plot.save(f"{args.trace.name}, {args.method} method on the {args.on}", fields=account.fields)
        findings = report.finish(args.method) if report else None
        if report and findings and args.report:
            report.save(findings, args.report)
    print("\n".join(trace.understood()), file=sys.stderr)
    print(
        "\n".join(account.lines(findings)),
        file=sys.stderr if args.json or args.out == Path("/dev/stdout") else sys.stdout,
    )
    if findings and args.json:
        print(json.dumps(findings.as_json(), indent=2))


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


def _angles(text: str) -> list[float]:
    return [_between("an angle", -360, 360, part) for part in text.split(",")]


def _between(what: str, low: float, high: float, text: str) -> float:
    with suppress(ValueError):
        if low <= float(text) <= high:
            return float(text)
    raise argparse.ArgumentTypeError(f"{shown(text)} is not {what}; use {low:g} to {high:g}")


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


def _endings(layout: Layout, columns: list[str]) -> list[str]:
    blank, tanks = "," * len(columns) + "\n", {name: layout.further(name) for name in layout.rows}
    return [
        "".join(_cell(its.get(c)) for c in columns) + "\n" if (its := tanks.get(s)) else blank for s in layout.sources
    ]


def _cell(value: float | bool | None) -> str:
    return "," if value is None else f",{str(value).lower()}" if isinstance(value, bool) else f",{value:.4f}"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if any(mark in name for mark in ',";') else name
