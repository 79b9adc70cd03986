"""Fit each probe to its points, and write its record and certificate."""

import argparse
import logging
from datetime import date, datetime
from pathlib import Path

from tankfuse_core.probe.rtd import NOMINAL_OHMS
from tankfuse_deploy.calibration.audit import AuditDetails, add_audit_options, is_past, past_date
from tankfuse_deploy.calibration.fit import Fit, fit_curve
from tankfuse_deploy.calibration.line_fit import LineFit, fit_line
from tankfuse_deploy.calibration.options import at_least
from tankfuse_deploy.calibration.platinum import probe_type
from tankfuse_deploy.calibration.points import Point
from tankfuse_deploy.calibration.points_file import RESUME_DAYS, read_points
from tankfuse_deploy.calibration.results import publish
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.table import Options

log = logging.getLogger("tankfuse")
USUAL_REFERENCE = 0.02  # °C at k = 2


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
        metavar="°C",
        help="at k = 2, the bath's included (default: 0.02)",
    )
    parser.add_argument("--date", type=past_date, metavar="YYYY-MM-DD", help="default: of the points, or today")
    add_audit_options(parser)
    Options.add_to(parser, times=False)


def run(args: argparse.Namespace) -> None:
    details, probes = AuditDetails.of(args), read_points(args.points, Options.of(args))
    if (args.probe or args.serial) and len(probes) > 1:
        raise BadInput(f"{args.points}: it has {len(probes)} probes, and --probe and --serial are for a file of one")
    contents = {}
    for name, points in probes.items():
        name = args.probe or name
        fit = _fit(args, name, points)
        day = args.date or _day_of(args.points, points)
        contents[name] = details.describe(name, fit, day, args.serial or points[-1].serial)
        if args.reference_uncertainty is None:
            contents[name]["reference_assumed"] = True
    publish(contents, args.records, args.json)


def _fit(args: argparse.Namespace, name: str, points: list[Point]) -> Fit | LineFit:
    where, unit = f"{args.points}: probe {shown(name)}", "°C" if points[0].is_reading else "Ω"
    of_reference = USUAL_REFERENCE if args.reference_uncertainty is None else args.reference_uncertainty
    try:
        fit = (
            fit_line(points, of_reference)
            if points[0].is_reading
            else fit_curve(probe_type(where, points, args.rtd), points, of_reference)
        )
    except ValueError as error:
        raise BadInput(f"{where}: {error}") from None
    if fit.uncertainty >= 100:
        raise BadInput("--reference-uncertainty cannot be right")
    for point in fit.rejected:
        slip = f"{point.reference:g} °C with {point.value:g} {unit} does not fit the other points"
        log.warning("%s: line %d: %s, and is left out; was it mistyped?", args.points, point.line, slip)
    return fit


def _day_of(path: Path, points: list[Point]) -> date:
    """The day of a calibration: that of its last point, or else today."""
    try:
        days = sorted((datetime.fromisoformat(point.time).date(), point.line) for point in points if point.time)
    except ValueError:
        log.warning("%s: its dates are not like 2026-01-31, so the record is dated today; if not, add --date", path)
        return date.today()
    for day, line in days:
        if not is_past(day):
            raise BadInput(f"{path}: line {line}: {day} cannot be the day of a calibration; correct it, or add --date")
    if days and (days[-1][0] - days[0][0]).days > RESUME_DAYS:
        log.warning(
            "%s: line %d: points from %s to %s are fitted as one calibration; remove any that are old",
            path,
            days[0][1],
            days[0][0],
            days[-1][0],
        )
    return days[-1][0] if days else date.today()
