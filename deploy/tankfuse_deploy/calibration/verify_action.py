"""Compare hand readings from a reference thermometer with the stored history, and record the check."""

import argparse
import logging
from bisect import bisect_left, bisect_right
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from statistics import fmean, median, stdev

from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.audit import AuditDetails, add_audit_options
from tankfuse_deploy.calibration.gateway_calibrations import GatewayCalibrations
from tankfuse_deploy.calibration.results import save_with_certificate
from tankfuse_deploy.service.gateway_client import RunningGateway
from tankfuse_gateway.store.history import History, seconds_of, source_of
from tankfuse_host.errors import BadInput, Failure, shown
from tankfuse_host.files.columns import records
from tankfuse_host.files.dates import settle_order
from tankfuse_host.files.numbers import to_celsius
from tankfuse_host.files.table import Options, Table
from tankfuse_host.files.times import TimeReader, iso
from tankfuse_host.state import find_state, only_state

log = logging.getLogger("tankfuse")

COLUMNS = {"time": "timestamp", "date": "date", "probe": "source|tank", "reference": r"ref(erence)?\b.*"}
NEAR_SECONDS = 120.0  # stored readings this close to a hand reading are averaged...
FAR_SECONDS = 600.0  # ...and failing those, the nearest within this
LEAST_CHECKS = 3
ADJUSTABLE = 2.0  # °C; an error beyond this is damage, not drift


@dataclass
class Check:
    seconds: float
    reference: float
    line: int
    stored: list[tuple[float, float | None]] = field(default_factory=list)  # seconds away, and °C or a fault

    def error(self) -> float | None:
        """What the probe read too high, or None if it was faulty or stuck."""
        near = [value for away, value in self.stored if away <= NEAR_SECONDS] or [
            min(self.stored, key=lambda s: s[0])[1]
        ]
        values = [value for value in near if value is not None]
        return median(values) - self.reference if 2 * len(values) > len(near) else None


@dataclass(frozen=True)
class Verdict:
    name: str  # consistent, adjust, replace, or empty for none
    words: str
    mean: float | None = None  # °C too high


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "readings", type=Path, help="CSV or .xlsx with time, probe (TANK/NAME, or TANK for all) and reference"
    )
    parser.add_argument("--state", type=Path, metavar="DIR", help="of the gateway, if not in the usual place")
    add_audit_options(parser)
    Options.add_to(parser)


def run(args: argparse.Namespace) -> int:
    details = AuditDetails.of(args)
    state = find_state(details.site.name, args.state) if details.site else args.state or only_state()
    with closing(History(state)) as history:
        topics = {topic: source for topic in history.topics if "/" in (source := source_of(topic) or "")}
        checks = _read_checks(Table(args.readings, Options.of(args)), Options.of(args), topics)
        times = {topic: [check.seconds for check in some] for topic, some in checks.items()}
        for topic, payload in history.messages(list(checks)):
            value = payload.get("reading", payload["celsius"])
            if not (payload.get("test") or payload.get("maintenance")) and (
                value is not None or payload["status"] == "fault"
            ):
                when, near = seconds_of(payload), times[topic]
                for check in checks[topic][
                    bisect_left(near, when - FAR_SECONDS) : bisect_right(near, when + FAR_SECONDS)
                ]:
                    check.stored.append((abs(check.seconds - when), None if payload["status"] == "stuck" else value))
    verdicts = {
        topics[topic]: _verdict(args.readings, topics[topic], some, args.tolerance) for topic, some in checks.items()
    }
    for source, verdict in sorted(verdicts.items()):
        print(f"{source}: {verdict.words}")
    try:
        _record(details, state, {topics[topic]: some for topic, some in checks.items()}, verdicts)
    except (Failure, OSError) as error:
        log.warning("the check is not on record: %s; name another folder with --records", error)
    return int(any(verdict.name != "consistent" for verdict in verdicts.values()))


def _record(details: AuditDetails, state: Path, checks: dict[str, list[Check]], verdicts: dict[str, Verdict]) -> None:
    ledger = GatewayCalibrations(state, None)
    with suppress(OSError):
        ledger.gateway = RunningGateway(state)
    for source, verdict in verdicts.items():
        if verdict.name:
            matched = [check for check in checks[source] if check.stored]
            points = [{"time": iso(c.seconds), "reference": c.reference, "as_found": c.error()} for c in matched]
            content = {
                "version": record.CHECK_FORMAT,
                **details.heading(source, date.fromtimestamp(matched[-1].seconds)),
            }
            content |= {"verdict": verdict.name, "words": verdict.words, "mean_error": verdict.mean, "points": points}
            log.info("%s: record %s", source, save_with_certificate(content, details.records)[0])
            ledger.list_records(source, record.entries(details.records, source))


def _read_checks(table: Table, options: Options, topics: dict[str, str]) -> dict[str, list[Check]]:
    rows = list(records(table, COLUMNS, ("time", "probe", "reference")))
    stamps = [f"{row.text('date')} {row.text('time')}".strip() for row in rows]
    order, _, doubt = settle_order(table, options.date_order, zip((row.line for row in rows), stamps, strict=True))
    if doubt:
        log.warning("%s: %s", table.name, doubt)
    times = TimeReader(replace(options, date_order=order))
    checks: dict[str, list[Check]] = {}
    for row, stamp in zip(rows, stamps, strict=True):
        try:
            seconds = times.parse(stamp)
        except ValueError as error:
            raise table.error(row.line, times.complaint(stamp, error)) from None
        name, reference = row.text("probe"), row.number("reference", options.unit)
        matching = [topic for topic, source in topics.items() if name in (source, source.partition("/")[0])]
        if not matching:
            raise table.error(
                row.line, f"the history has no {shown(name)}; it has {', '.join(list(topics.values())[:20])}"
            )
        for topic in matching if reference is not None else ():
            checks.setdefault(topic, []).append(Check(seconds, reference or 0.0, row.line))
    if not checks:
        raise BadInput(f"{table.name}: no readings below the header")
    once = {topic: {(check.seconds, check.reference): check for check in some} for topic, some in checks.items()}
    return {topic: [some[key] for key in sorted(some)] for topic, some in once.items()}


def _verdict(path: Path, source: str, checks: list[Check], tolerance: float) -> Verdict:
    matched = [check for check in checks if check.stored]
    if len(matched) < LEAST_CHECKS:
        advice = f"take {LEAST_CHECKS} or more, outside maintenance, and check --timezone"
        return Verdict("", f"no verdict: {len(matched)} of {len(checks)} readings have history near them; {advice}")
    errors = {check.line: error for check in matched if (error := check.error()) is not None}
    if len(errors) < max(2 * len(matched) / 3, 2):
        return Verdict("replace", f"replace: faulty or stuck at {len(matched) - len(errors)} of {len(matched)} checks")
    centre = median(errors.values())
    wild = [line for line, error in errors.items() if abs(error - centre) > 3 * tolerance]
    if len(wild) == 1 and len(errors) >= 5:
        log.warning(
            "%s: line %d: %+.2f °C from the other checks of %s, so left out",
            path,
            wild[0],
            errors.pop(wild[0]) - centre,
            source,
        )
    if matched[-1].seconds - matched[0].seconds < 86400:
        log.warning("%s: the checks span less than a day, so they cannot show a daily swing", source)
    mean, scatter = fmean(errors.values()), stdev(errors.values())
    figures = f"{len(errors)} checks, mean error {mean:+.2f} °C, scatter {scatter:.2f} °C"
    references = [check.reference for check in matched if check.line in errors]
    if abs(fmean(references) + mean - to_celsius(fmean(references), "F")) < ADJUSTABLE < abs(mean):
        return Verdict("", f"no verdict: the references look like °F; add --unit F ({figures})")
    if abs(mean) > ADJUSTABLE or scatter > 1.5 * tolerance:
        return Verdict("replace", f"replace, once a second thermometer agrees ({figures})", mean)
    if abs(mean) > tolerance:
        return Verdict("adjust", f"adjust by {-mean:+.2f} °C ({figures})", mean)
    return Verdict("consistent", f"consistent ({figures})", mean)
