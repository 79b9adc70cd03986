"""Fit each probe's curve to its points, and write its record and certificate."""

import argparse
import logging
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

from tankfuse_core.probe.rtd import NOMINAL_OHMS
from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.fit import fit_curve
from tankfuse_deploy.calibration.options import add_records, at_least
from tankfuse_deploy.calibration.points import Point, probe_type, read_points
from tankfuse_deploy.calibration.results import publish
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.table import Options

log = logging.getLogger("tankfuse")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("points", type=Path, help="CSV or .xlsx with the columns reference, ohms and optionally probe")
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
    parser.add_argument("--reference-name", default="", metavar="TEXT", help="the thermometer, for the certificate")
    parser.add_argument(
        "--date", type=date.fromisoformat, metavar="YYYY-MM-DD", help="default: of the points, or today"
    )
    add_records(parser)
    Options.add_to(parser, times=False)


def run(args: argparse.Namespace) -> None:
    fits = {}
    for name, points in read_points(args.points, Options.of(args)).items():
        where = f"{args.points}: probe {shown(name)}"
        try:
            fits[name] = fit = fit_curve(probe_type(where, points, args.rtd), points, args.reference_uncertainty)
        except ValueError as error:
            raise BadInput(f"{where}: {error}") from None
        for point in fit.rejected:
            slip = f"{point.reference:g} °C with {point.ohms:g} Ω does not fit the other points"
            log.warning("%s: line %d: %s, and is left out; was it mistyped?", args.points, point.line, slip)
    contents = {
        name: record.describe(name, fit, args.date or _day_of(fit.points), args.reference_name)
        for name, fit in fits.items()
    }
    publish(contents, args.records, args.json)


def _day_of(points: list[Point]) -> date:
    with suppress(ValueError):
        return datetime.fromisoformat(points[-1].time).date()
    return date.today()
