"""List each probe's calibrations and field checks, as found and as left, what is due, and whether it is drifting."""

import argparse
import time
from contextlib import suppress
from datetime import date
from pathlib import Path

from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.gateway_calibrations import GatewayCalibrations
from tankfuse_deploy.calibration.options import add_probes, add_records, chosen_probes
from tankfuse_deploy.service.gateway_client import find_gateway
from tankfuse_gateway.fusion.drift import Advice
from tankfuse_gateway.report.history import findings_of
from tankfuse_gateway.tanks.calibration_book import Entry, date_of
from tankfuse_host.errors import Failure
from tankfuse_host.site.load import load_site
from tankfuse_host.site.model import Channel, Probe, Site
from tankfuse_host.state import find_state
from tankfuse_host.words import in_degrees

ROW = "  {:10}  {:11}  {:20}  {:>8}  {:>7}  {}"


def configure(parser: argparse.ArgumentParser) -> None:
    add_probes(parser, usb=False)
    add_records(parser)


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    state, gateway, status = find_state(site.name, args.state), None, 0
    with suppress(Failure):  # the records can be listed without it
        gateway = find_gateway(site.name, state)
    ledger = GatewayCalibrations(state, gateway)
    chosen = chosen_probes(site, args.probes)
    advice = _advice(site, state, {sensor.tank for sensor in chosen.values()})
    for name, sensor in chosen.items():
        title = name + (f" (serial {sensor.serial})" if sensor.serial else "")
        try:
            records, entries = record.history(args.records, name), record.entries(args.records, name)
        except Failure as error:
            print(f"{title}: {error}")
            status = error.status
            continue
        current = [known.day for known in records if known.suits(sensor.serial) and not known.is_withdrawn]
        print(f"{title}: {_standing(current, _in_use(ledger, name, sensor), site.calibration_days)}")
        if replaced := ledger.replaced(name):
            print(f"  the probe was replaced on {replaced.date()}")
        if its := advice.get(sensor):
            print(f"  {its.advice}: {in_degrees(its.reason, site.degrees)}")
        if entries:
            print(ROW.format("date", "kind", "number", "as found", "as left", "result"), *map(_row, entries), sep="\n")
            if gateway:
                ledger.list_records(name, entries, are_all=True)
    return status


def _advice(site: Site, state: Path, tanks: set[str]) -> dict[Channel, Advice]:
    """On each probe of these tanks, if the gateway's history can be read."""
    now, its_tanks = time.time(), [site.tanks[name] for name in tanks]
    with suppress(Failure, OSError):
        found = findings_of(site, state, its_tanks, now - 3600, now).tanks
        return {
            c: p.advice
            for tank, its in zip(its_tanks, found, strict=True)
            for c, p in zip(tank.members, its.probes, strict=True)
        }
    return {}


def _in_use(ledger: GatewayCalibrations, name: str, sensor: Channel) -> int | None:
    """The day of the calibration that is applied, 0 for none, or None if that cannot be known from here."""
    with suppress(Failure):
        if ledger.gateway:
            done = ledger.ask(name)["calibrated"]
            return (date.fromisoformat(done) - date_of(0)).days if done else 0
        if not isinstance(sensor, Probe) and ledger.state.is_dir():
            stored = ledger.correction(name)
            return stored.day if stored and stored.suits(sensor.serial) else 0
    return None


def _standing(recorded: list[int], in_use: int | None, days: int) -> str:
    """A probe's calibration status in words. `recorded` has the days of its records that are still in use."""
    newest = max(recorded, default=0)
    day = newest if in_use is None else in_use
    unapplied = f"; its record of {date_of(newest)} is not in use" if newest > day else ""
    unapplied += "; no record of that is here" * bool(day and day not in recorded)
    if not day:
        return "not calibrated" + unapplied
    due = date_of(day + days)
    return f"calibrated on {date_of(day)}, {'OVERDUE since' if due < date.today() else 'due on'} {due}{unapplied}"


def _row(entry: Entry) -> str:
    errors = ("—" if error is None else f"{error:+.3f}" for error in (entry.found, entry.left))
    return ROW.format(entry.date, entry.kind, entry.number, *errors, entry.result).rstrip()
