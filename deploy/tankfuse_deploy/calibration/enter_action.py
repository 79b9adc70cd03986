"""Make a record from the coefficients on a probe's certificate."""

import argparse
import re
from datetime import date

from tankfuse_core.probe.rtd import IEC_C, NOMINAL_OHMS, Curve, plausible
from tankfuse_deploy.calibration.audit import AuditDetails, add_audit_options, past_date
from tankfuse_deploy.calibration.fit import Fit, tolerance_class
from tankfuse_deploy.calibration.options import at_least
from tankfuse_deploy.calibration.results import publish
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.numbers import parse_number
from tankfuse_host.site.section import name_trouble, plain_name

COEFFICIENTS = ("a", "b", "c", "alpha", "delta", "beta")


def number(text: str) -> float:
    if (value := parse_number(text)) is None:
        raise ValueError(text)
    return value


def span(text: str) -> tuple[float, float]:
    low, high = map(float, text.split(","))
    if not -200 <= low < high <= 850:
        raise ValueError(text)
    return low, high


def configure(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-[\d.]")  # argparse would take -5.8e-7 for an option
    parser.add_argument("probe", metavar="TANK/PROBE")
    parser.add_argument("--r0", type=number, required=True, metavar="OHMS")
    for name in COEFFICIENTS:
        parser.add_argument(
            f"--{name}", type=number, help="below 0 °C; default: IEC 60751" if name in ("c", "beta") else None
        )
    parser.add_argument("--uncertainty", type=at_least(0), default=0.1, metavar="°C", help="at k = 2 (default: 0.1)")
    parser.add_argument("--range", type=span, default=(0.0, 100.0), metavar="LOW,HIGH", help="default: 0,100")
    parser.add_argument("--date", type=past_date, metavar="YYYY-MM-DD", help="default: today")
    parser.add_argument("--serial", default="", metavar="TEXT", help="the probe's, if the site file does not give it")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_audit_options(parser)


def run(args: argparse.Namespace) -> None:
    parts = [plain_name(part) for part in args.probe.split("/")]
    if len(parts) != 2 or any(map(name_trouble, parts)):
        raise BadInput(f"{shown(args.probe)} is not TANK/PROBE")
    curve, name, day = _curve(args), "/".join(parts), args.date or date.today()
    rtd = next((rtd for rtd, nominal in NOMINAL_OHMS.items() if plausible(curve, nominal)), None)
    if rtd is None:
        raise BadInput(
            f"R0 = {curve.r0:g} Ω, A = {curve.a:.4e}, B = {curve.b:.3e}, C = {curve.c:.3e} is no pt100 or pt1000; "
            f"check "
            "the signs and powers of ten. A is near 3.91e-3 and B near -5.8e-7; α is near 0.00385 and δ near 1.5"
        )
    if args.uncertainty >= 100:
        raise BadInput("--uncertainty cannot be right")
    low, high = args.range
    grade = tolerance_class(rtd, curve, low, high)
    entered = Fit((), [], [], [], low, high, args.uncertainty, args.uncertainty, rtd, curve, grade)
    content = AuditDetails.of(args).describe(name, entered, day, args.serial) | {"entered": True}
    publish({name: content}, args.records, args.json)


def _curve(args: argparse.Namespace) -> Curve:
    given = {name for name in COEFFICIENTS if getattr(args, name) is not None}
    if given - {"c"} == {"a", "b"}:
        return Curve(args.r0, args.a, args.b, IEC_C if args.c is None else args.c)
    if given - {"beta"} == {"alpha", "delta"}:
        c = IEC_C if args.beta is None else -args.alpha * args.beta / 1e8
        return Curve(args.r0, args.alpha * (1 + args.delta / 100), -args.alpha * args.delta / 1e4, c)
    raise BadInput("give --a and --b, with --c if there is one; or else --alpha and --delta, with --beta")
