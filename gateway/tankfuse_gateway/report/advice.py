"""The advice on each probe, from a gateway's history."""

import json
from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from itertools import chain
from pathlib import Path

from tankfuse_gateway.fusion.drift import DAY, KEPT_DAYS, STEP, Advice, Ledger
from tankfuse_gateway.store.history import History, seconds_of
from tankfuse_gateway.store.record import MALFORMED
from tankfuse_gateway.tanks import calibration_book
from tankfuse_host.site.model import Site, TankConfig

LOOK_BACK_DAYS = 2 * KEPT_DAYS  # for a gateway that has been off for a long time
FreshStarts = dict[str, list[float]]  # by TANK/NAME: the times at which it was calibrated or replaced


def fresh_starts(history: History, state: Path, site: Site) -> FreshStarts:
    """From the log; and from what is in use, since the log may have been pruned, or be an earlier release's."""
    starts: FreshStarts = defaultdict(list)
    for event in history.all_events(("calibrated", "replaced")):
        starts[event["source"]].append(seconds_of(event))
    for probe in (probe for tank in site.tanks.values() for probe in tank.probes):
        if noted := history.note("calibration/" + probe.target):
            starts[probe.target].append(noted[0] * DAY)
    with suppress(OSError, *MALFORMED):
        book = json.loads((state / calibration_book.FILE).read_bytes())
        for name, sensor in site.sensors.items():
            replaced = [
                its["number"] for its in book["entries"].get(name, ()) if its["kind"] == calibration_book.REPLACED
            ]
            starts[sensor.target] += [datetime.fromisoformat(stamp).timestamp() for stamp in replaced]
            starts[sensor.target].append(book["corrections"].get(name, {}).get("day", 0) * DAY)
    return starts


def advice_on(history: History, site: Site, tank: TankConfig, until: float, starts: FreshStarts) -> list[Advice]:
    """For each of a tank's probes, as it stood at `until`. A day's means stand in where its steps have been pruned."""
    ledger = Ledger(len(tank.members), tank.tolerance, tank.stirred or not tank.places)
    series = [(f"tanks/{tank.name}/probes/{probe.name}", "celsius") for probe in tank.members]
    days = list(history.tallies(DAY, series, until - LOOK_BACK_DAYS * DAY, until))[-KEPT_DAYS:]
    steps = history.tallies(STEP, series, days[0][0], min(until, days[-1][0] + DAY)) if days else iter(())
    first = next(steps, None)
    pruned = [day for day in days if not first or day[0] + DAY <= first[0]]
    for start, tallies in chain(pruned, [first] if first else [], steps):
        ledger.add(start, [tally.mean if tally else None for tally in tallies])
    return ledger.advise(
        [[when for when in starts.get(p.target, ()) if when <= until] for p in tank.members], site.calibration_days
    )
