"""List each probe's calibrations and field checks, as found and as left, and what is due."""

import argparse
from contextlib import suppress
from datetime import date

from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.gateway_calibrations import GatewayCalibrations
from tankfuse_deploy.calibration.options import add_probes, add_records, chosen_probes
from tankfuse_deploy.service.gateway_client import find_gateway
from tankfuse_gateway.tanks.calibration_book import Entry, date_of
from tankfuse_host.errors import Failure
from tankfuse_host.site.load import load_site
from tankfuse_host.site.model import Channel, Probe
from tankfuse_host.state import find_state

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
    for name, sensor in chosen_probes(site, args.probes).items():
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
        if entries:
            print(ROW.format("date", "kind", "number", "as found", "as left", "result"), *map(_row, entries), sep="\n")
            if gateway:
                ledger.list_records(name, entries, are_all=True)
    return status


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
