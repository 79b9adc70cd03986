"""Compare hand readings from a reference thermometer with the stored history."""

import argparse
import logging
from bisect import bisect_left, bisect_right
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean, median, stdev

from tankfuse_deploy.calibration.options import at_least
from tankfuse_gateway.store.history import History, seconds_of, source_of
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.columns import records
from tankfuse_host.files.dates import settle_order
from tankfuse_host.files.table import Options, Table
from tankfuse_host.files.times import TimeReader
from tankfuse_host.state import SERVICE_STATE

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


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "readings", type=Path, help="CSV or .xlsx with time, probe (TANK/NAME, or TANK for all) and reference"
    )
    parser.add_argument("--state", type=Path, default=SERVICE_STATE, metavar="DIR", help=f"default: {SERVICE_STATE}")
    parser.add_argument(
        "--tolerance", type=at_least(0.01), default=0.2, metavar="°C", help="what is consistent (default: 0.2)"
    )
    Options.add_to(parser)


def run(args: argparse.Namespace) -> int:
    with closing(History(args.state)) as history:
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
        print(f"{source}: {verdict}")
    return int(not all(verdict.startswith("consistent") for verdict in verdicts.values()))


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
    return {topic: sorted(some, key=lambda check: check.seconds) for topic, some in checks.items()}


def _verdict(path: Path, source: str, checks: list[Check], tolerance: float) -> str:
    matched = [check for check in checks if check.stored]
    if len(matched) < LEAST_CHECKS:
        advice = f"take {LEAST_CHECKS} or more, outside maintenance, and check --timezone"
        return f"no verdict: {len(matched)} of {len(checks)} readings have history near them; {advice}"
    errors = {check.line: error for check in matched if (error := check.error()) is not None}
    if len(errors) < max(2 * len(matched) / 3, 2):
        return f"replace: faulty or stuck at {len(matched) - len(errors)} of {len(matched)} checks"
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
    if abs(mean) > ADJUSTABLE or scatter > 1.5 * tolerance:
        return f"replace, once a second thermometer agrees ({figures})"
    return f"adjust by {-mean:+.2f} °C ({figures})" if abs(mean) > tolerance else f"consistent ({figures})"
