"""What an auditor asks of a calibration: whose it is, against what, how the probe was found and left, and when next."""

import argparse
import logging
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve
from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.fit import Fit
from tankfuse_deploy.calibration.line_fit import LineFit
from tankfuse_deploy.calibration.options import add_records, at_least
from tankfuse_deploy.calibration.points import Point
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.site.load import CALIBRATION_DAYS, load_site
from tankfuse_host.site.model import Channel, Probe, Site

log = logging.getLogger("tankfuse")
USUAL_SITE = Path("site.toml")


def add_audit_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for the record and its certificate")
    group.add_argument(
        "--site", type=Path, metavar="FILE", help="for serials and the next date (default: site.toml, if it is here)"
    )
    group.add_argument(
        "--reference-name", default="", metavar="TEXT", help="the thermometer or lab, with its certificate's number"
    )
    group.add_argument(
        "--tolerance",
        type=at_least(0.01),
        default=0.2,
        metavar="°C",
        help="the largest error that passes (default: 0.2)",
    )
    add_records(parser)


def site_of(args: argparse.Namespace) -> Site | None:
    """The site that the options name. A site.toml that was not asked for is used only if it can be read."""
    try:
        return load_site(args.site or USUAL_SITE)
    except BadInput:
        if args.site:
            raise
        return None


def is_past(day: date) -> bool:
    """Whether a date is not in the future. Tomorrow is allowed, as it may be today in the plant's time zone."""
    return date(1971, 1, 1) < day <= date.today() + timedelta(1)


def past_date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text} is not a date, as in 2026-01-31") from None
    if not is_past(day):
        raise argparse.ArgumentTypeError(f"{text} is {'in the future' if day > date.today() else 'too long ago'}")
    return day


@dataclass(frozen=True)
class AuditDetails:
    """What a record says besides its numbers, from the command's options and the site file."""

    records: Path
    thermometer: str
    tolerance: float
    site: Site | None

    @classmethod
    def of(cls, args: argparse.Namespace) -> "AuditDetails":
        return cls(args.records, args.reference_name, args.tolerance, site_of(args))

    def sensor(self, probe: str) -> Channel | None:
        return self.site.sensors.get(probe) if self.site else None

    def heading(self, probe: str, day: date, serial: str = "") -> dict[str, Any]:
        sensor = self.sensor(probe)
        return {
            "probe": probe,
            "serial": serial or (sensor.serial if sensor else ""),
            "date": day.isoformat(),
            "thermometer": self.thermometer,
            "tolerance": self.tolerance,
        }

    def describe(self, probe: str, fit: Fit | LineFit, day: date, serial: str = "") -> dict[str, Any]:
        """A calibration's record, less its number."""
        heading, key = self.heading(probe, day, serial), "ohms" if fit.rtd else "reading"
        self._compare_with_site(probe, fit.rtd)
        found, basis = self._as_found(heading, fit)
        points = [
            {"reference": point.reference, key: point.value, "as_found": error, "residual": residual}
            for point, error, residual in zip(fit.points, found, fit.residuals, strict=True)
        ]
        return {
            **_coefficients(fit),
            **heading,
            "next_date": (day + timedelta(self.site.calibration_days if self.site else CALIBRATION_DAYS)).isoformat(),
            "fitted": list(fit.free),
            "max_error": max(map(abs, fit.residuals), default=0.0),
            "uncertainty": fit.uncertainty,
            "range": [fit.low, fit.high],
            "reference_uncertainty": fit.reference_uncertainty,
            "as_found": self._result(found),
            "as_found_with": basis,
            "as_left": "not tested" if 0 < len(points) <= len(fit.free) else self._result(fit.residuals),
            "points": points,
            "rejected": [{"reference": p.reference, key: p.value, "line": p.line} for p in fit.rejected],
        }

    def _compare_with_site(self, probe: str, rtd: str | None) -> None:
        if not self.site:
            return
        if (sensor := self.sensor(probe)) is None:
            advice = "name it in the points, or with --probe"
            log.warning(
                "%s has no probe %s, so `apply` will not find this record; %s", self.site.path, shown(probe), advice
            )
        elif rtd != (its := sensor.rtd if isinstance(sensor, Probe) else None):
            kinds = record.kind_words(rtd), record.kind_words(its)
            log.warning("%s: this record is for %s, but the site file has %s", probe, *kinds)

    def _history(self, probe: str) -> list[record.Record]:
        """A probe's earlier records, as far as they can be read: a damaged one must not stop a new one."""
        try:
            return record.history(self.records, probe)
        except BadInput as error:
            log.warning("%s; so earlier records play no part in the errors as found", error)
            return []

    def _result(self, errors: list[float]) -> str | None:
        return None if not errors else "pass" if round(max(map(abs, errors)), 3) <= self.tolerance else "fail"

    def _as_found(self, heading: dict[str, Any], fit: Fit | LineFit) -> tuple[list[float], str]:
        """Each point's error before this calibration, and what the probe is taken to have been using."""
        points, rtd = fit.points, fit.rtd
        if all(point.shown is not None for point in points):
            return [
                (point.shown or 0.0) - point.reference for point in points
            ], "any calibration or offset that was in use during the bath"
        earlier = [
            known
            for known in self._history(heading["probe"])
            if known.rtd == rtd
            and known.entry.date < heading["date"]
            and known.suits(heading["serial"])
            and not known.is_withdrawn
        ]
        if earlier:
            last = earlier[-1]
            return [last.celsius(p.value) - p.reference for p in points], f"its calibration of {last.entry.date}"
        offset = sensor.offset if (sensor := self.sensor(heading["probe"])) else 0.0
        basis = f"the site file's offset of {offset:+g} °C" if offset else "no calibration"
        return [_uncalibrated(rtd, point) + offset - point.reference for point in points], basis


def _uncalibrated(rtd: str | None, point: Point) -> float:
    return Curve(NOMINAL_OHMS[rtd]).celsius(point.value) if rtd else point.value


def _coefficients(fit: Fit | LineFit) -> dict[str, Any]:
    if isinstance(fit, LineFit):
        return {"version": record.LINE_FORMAT, "gain": fit.gain, "offset": fit.offset}
    curve = fit.curve
    coefficients = {"r0": curve.r0, "a": curve.a, "b": curve.b, "c": curve.c}
    return {"version": record.CURVE_FORMAT, "rtd": fit.rtd, **coefficients, "class": fit.tolerance_class}
