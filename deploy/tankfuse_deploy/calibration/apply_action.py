"""Put calibrations in use, on their boards or at the gateway, and confirm them by reading back."""

import argparse
import sys
from contextlib import closing
from pathlib import Path

from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.holders import AtGateway, Fields, OnBoard, holder_of
from tankfuse_deploy.calibration.options import add_probes, add_records, chosen_probes, open_reach
from tankfuse_deploy.calibration.record import Record
from tankfuse_host.errors import BadInput, Failure, shown
from tankfuse_host.site.load import load_site
from tankfuse_host.site.model import Sensor


def configure(parser: argparse.ArgumentParser) -> None:
    add_probes(parser)
    add_records(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--record", type=Path, metavar="FILE", help="this record, instead of each probe's newest")
    which.add_argument("--previous", action="store_true", help="restore the record before the one in use")
    which.add_argument("--standard", action="store_true", help="go back to no calibration, as for a new probe")


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    if args.record and not args.probes:
        args.probes = [record.load(args.record).probe]
    sensors = chosen_probes(site, args.probes, args.usb)
    if args.record and len(sensors) > 1:
        raise BadInput(f"{args.record}: a record is for one probe; name it as TANK/PROBE")
    if (args.previous or args.standard) and not (args.probes or args.usb):
        raise BadInput("name the probes that are to go back")
    if not (args.usb or args.standard or args.record):  # of a tank or a site, those that have been calibrated
        sensors = {n: sensor for n, sensor in sensors.items() if n in args.probes or record.history(args.records, n)}
        if not sensors:
            raise BadInput(f"{args.records}: no records for these probes; name one with TANK/PROBE --record FILE")
    status, (reach, ledger) = 0, open_reach(site, args)
    with closing(reach):
        for name, sensor in sensors.items():
            try:
                print(f"{name}: {_apply(args, name, sensor, holder_of(name, sensor, reach, ledger))}", flush=True)
                given = [record.load(args.record).entry] if args.record else []
                ledger.list_records(name, record.entries(args.records, name) + given)
            except Failure as error:
                print(f"{name}: {error}", file=sys.stderr)
                status = max(status, error.status)
    return status


def _apply(args: argparse.Namespace, name: str, sensor: Sensor, holder: OnBoard | AtGateway) -> str:
    records, present = record.history(args.records, name), holder.read()
    if args.standard:
        (fields, what), serial = holder.standard, ""
    else:
        chosen = record.load(args.record) if args.record else _from_history(args, records, present)
        if chosen.rtd != holder.rtd:
            kinds = [f"a {rtd} on a board" if rtd else "a probe that gives °C" for rtd in (chosen.rtd, holder.rtd)]
            raise BadInput(f"{chosen.path} is for {kinds[0]}, but the site file has {kinds[1]}")
        if not chosen.suits(sensor.serial):
            raise BadInput(
                f"{chosen.path} is for serial {shown(chosen.serial)}, but the site file has {shown(sensor.serial)}"
            )
        fields, what, serial = chosen.fields, str(chosen.path), chosen.serial or sensor.serial
    if present[-2] and not record.holding(records, present):
        record.save_from_board(args.records, name, holder.rtd, present)
    return f"applied {what}, {holder.write(fields, serial)}"


def _from_history(args: argparse.Namespace, records: list[Record], present: Fields) -> Record:
    if args.previous:
        matches = record.holding(records, present)
        records = records[: matches[0]] if matches else [r for r in records if r.day <= (present[-2] or 0xFFFF)]
    if not records:
        earlier = "earlier " if args.previous else ""
        raise BadInput(f"no {earlier}record in {args.records}; --standard goes back to no calibration")
    return records[-1]
