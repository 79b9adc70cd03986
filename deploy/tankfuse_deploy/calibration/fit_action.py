"""Fit each probe to its points, and write its record and certificate."""

import argparse
import logging
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import Path

from tankfuse_core.probe.rtd import NOMINAL_OHMS
from tankfuse_deploy.calibration.audit import Paperwork, add_paperwork, past_date
from tankfuse_deploy.calibration.fit import Fit, fit_curve
from tankfuse_deploy.calibration.line_fit import LineFit, fit_line
from tankfuse_deploy.calibration.options import at_least
from tankfuse_deploy.calibration.platinum import probe_type
from tankfuse_deploy.calibration.points import Point
from tankfuse_deploy.calibration.points_file import read_points
from tankfuse_deploy.calibration.results import publish
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.table import Options

log = logging.getLogger("tankfuse")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "points", type=Path, help="CSV or .xlsx with the columns reference, ohms or reading, and optionally probe"
    )
    parser.add_argument("--probe", metavar="TANK/PROBE", help="whose points they are, in a file of one probe")
    parser.add_argument("--serial", default="", metavar="TEXT", help="that probe's, if the site file does not give it")
    parser.add_argument(
        "--rtd", type=str.lower, choices=list(NOMINAL_OHMS), help="default: judged from the resistances"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--reference-uncertainty",
        type=at_least(0),
        default=0.02,
        metavar="°C",
        help="at k = 2, the bath's included (default: 0.02)",
    )
    parser.add_argument("--date", type=past_date, metavar="YYYY-MM-DD", help="default: of the points, or today")
    add_paperwork(parser)
    Options.add_to(parser, times=False)


def run(args: argparse.Namespace) -> None:
    paperwork, probes = Paperwork.of(args), read_points(args.points, Options.of(args))
    if (args.probe or args.serial) and len(probes) > 1:
        raise BadInput(f"{args.points}: it has {len(probes)} probes, and --probe and --serial are for a file of one")
    contents = {}
    for name, points in probes.items():
        fit, name = _fit(args, name, points), args.probe or name
        day = args.date or _day_of(args.points, points[-1])
        contents[name] = paperwork.describe(name, fit, day, args.serial or points[-1].serial)
    publish(contents, args.records, args.json)
    for name in contents:
        if paperwork.site and not paperwork.sensor(name):
            log.warning(
                "%s has no probe %s; to file the record under one, add --probe", paperwork.site.path, shown(name)
            )


def _fit(args: argparse.Namespace, name: str, points: list[Point]) -> Fit | LineFit:
    where, unit = f"{args.points}: probe {shown(name)}", "°C" if points[0].is_reading else "Ω"
    try:
        fit = (
            fit_line(points, args.reference_uncertainty)
            if points[0].is_reading
            else fit_curve(probe_type(where, points, args.rtd), points, args.reference_uncertainty)
        )
    except ValueError as error:
        raise BadInput(f"{where}: {error}") from None
    if fit.uncertainty >= 100:
        raise BadInput("--reference-uncertainty cannot be right")
    for point in fit.rejected:
        slip = f"{point.reference:g} °C with {point.value:g} {unit} does not fit the other points"
        log.warning("%s: line %d: %s, and is left out; was it mistyped?", args.points, point.line, slip)
    return fit


def _day_of(path: Path, point: Point) -> date:
    with suppress(ValueError):
        day = datetime.fromisoformat(point.time).date()
        if not date(1971, 1, 1) < day <= date.today() + timedelta(1):
            raise BadInput(f"{path}: line {point.line}: {day} cannot be the day of a calibration; give it with --date")
        return day
    return date.today()
