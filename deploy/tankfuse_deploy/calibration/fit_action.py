"""Fit each probe's curve to its points, and write its record and certificate."""

import argparse
import json
import logging
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

from tankfuse_core.probe.rtd import NOMINAL_OHMS
from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.certificate import certificate
from tankfuse_deploy.calibration.fit import NAMES, Fit, fit_curve
from tankfuse_deploy.calibration.options import add_records, at_least
from tankfuse_deploy.calibration.points import Point, probe_type, read_points
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.output import replacing
from tankfuse_host.files.table import Options

log = logging.getLogger("tankfuse")
SUMMARY = ("r0", "a", "b", "c", "max_error", "uncertainty", "rtd", "fitted", "range", "class", "rejected")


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
    results = {}
    for name, fit in fits.items():
        content = record.describe(name, fit, args.date or _day_of(fit.points), args.reference_name)
        path = record.save(args.records, content)
        with replacing(path.with_suffix(".html")) as file:
            file.write(certificate(content))
        results[name] = {key: content[key] for key in SUMMARY} | {"record": str(path)}
        if not args.json:
            _report(name, fit, path)
    if args.json:
        print(json.dumps({"probes": results}, indent=2))


def _day_of(points: list[Point]) -> date:
    with suppress(ValueError):
        return datetime.fromisoformat(points[-1].time).date()
    return date.today()


def _report(name: str, fit: Fit, path: Path) -> None:
    curve = fit.curve
    print(f"{name}: {fit.rtd}, IEC 60751 class {fit.tolerance_class}, valid from {fit.low:.1f} to {fit.high:.1f} °C")
    for label, value in zip(NAMES, (curve.r0, curve.a, curve.b, curve.c), strict=True):
        print(f"  {label:2} = {value:<16.8g}{'fitted' if label in fit.free else 'kept at IEC 60751'}")
    print("  reference °C          ohms  residual °C")
    for point, residual in zip(fit.points, fit.residuals, strict=True):
        print(f"  {point.reference:12.3f}{point.ohms:14.4f}{residual:+13.3f}")
    print(f"  uncertainty ±{fit.uncertainty:.3f} °C (k = 2), with ±{fit.reference_uncertainty:g} °C for the reference")
    print(f"  record {path}\n  certificate {path.with_suffix('.html')}")
