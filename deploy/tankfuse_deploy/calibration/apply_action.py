"""Put calibrations in use, on their boards or at the gateway, and confirm them by reading back."""

import argparse
import logging
import sys
from contextlib import closing
from pathlib import Path

from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.gateway_calibrations import GatewayCalibrations
from tankfuse_deploy.calibration.holders import BoardHolder, Fields, GatewayHolder, holder_of
from tankfuse_deploy.calibration.options import add_probes, add_records, chosen_probes, open_clients
from tankfuse_deploy.calibration.record import Record, kind_words
from tankfuse_host.errors import BadInput, Failure, shown
from tankfuse_host.site.load import load_site
from tankfuse_host.site.model import Channel

log = logging.getLogger("tankfuse")


def configure(parser: argparse.ArgumentParser) -> None:
    add_probes(parser)
    add_records(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--record", type=Path, metavar="FILE", help="this record, instead of each probe's newest")
    which.add_argument("--previous", action="store_true", help="restore the record before the one in use")
    which.add_argument("--standard", action="store_true", help="go back to no calibration, as for a new probe")
    parser.add_argument("--failed", action="store_true", help="use a record even if it fails its tolerance as left")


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
    status, (client, ledger) = 0, open_clients(site, args)
    with closing(client):
        for name, sensor in sensors.items():
            try:
                print(
                    f"{name}: {_apply(args, name, sensor, holder_of(name, sensor, client, ledger), ledger)}", flush=True
                )
                ledger.list_records(name, record.entries(args.records, name))
            except Failure as error:
                print(f"{name}: {error}", file=sys.stderr)
                status = max(status, error.status)
    return status


def _apply(
    args: argparse.Namespace,
    name: str,
    sensor: Channel,
    holder: BoardHolder | GatewayHolder,
    ledger: GatewayCalibrations,
) -> str:
    records, present = record.history(args.records, name), holder.read()
    chosen = (
        None if args.standard else record.load(args.record) if args.record else _from_history(args, records, present)
    )
    if chosen and not args.record:
        if (replaced := ledger.replaced(name)) and chosen.is_before(replaced):
            return f"left as it is: the probe was replaced after {chosen.path}; calibrate the new one"
        if chosen.is_withdrawn and not args.previous and name not in args.probes:
            return f"left as it is: {chosen.path} was taken out of use; name the probe to apply it again"
    if chosen:
        _check_suits(chosen, name, sensor, holder)
        asked_for = args.failed or args.record or args.previous or record.same_fields(present, chosen.fields)
        if chosen.entry.result.endswith("fail as left") and not asked_for:
            raise Failure(f"left as it is: {chosen.path} fails its tolerance; calibrate it again, or add --failed")
        if chosen.entry.result.endswith("fail as left"):
            log.warning("%s: %s fails its tolerance as left", name, chosen.path)
    fields, what = (chosen.fields, str(chosen.path)) if chosen else holder.standard
    if present[-2] and not record.holding(records, present):
        record.save_from_board(args.records, name, holder.rtd, present)
    confirmed = holder.write(fields, (chosen.serial or sensor.serial) if chosen else "")
    for known in record.history(args.records, name):
        in_use = record.same_fields(known.fields, fields)
        if in_use or args.standard or args.previous or args.record:
            known.withdraw(not in_use)
    return f"applied {what}{' (no change)' * record.same_fields(present, fields)}, {confirmed}"


def _check_suits(chosen: Record, name: str, sensor: Channel, holder: BoardHolder | GatewayHolder) -> None:
    if chosen.rtd != holder.rtd:
        raise BadInput(f"{chosen.path} is for {kind_words(chosen.rtd)}, but the site file has {kind_words(holder.rtd)}")
    if not chosen.suits(sensor.serial):
        raise BadInput(
            f"{chosen.path} is for serial {shown(chosen.serial)}, but the site file has {shown(sensor.serial)}"
        )
    if "/" in chosen.probe and chosen.probe != name and not (chosen.serial and sensor.serial):
        log.warning(
            "%s: %s was made for %s; it is right only if that probe is now here", name, chosen.path, shown(chosen.probe)
        )


def _from_history(args: argparse.Namespace, records: list[Record], present: Fields) -> Record:
    if args.previous:
        matches = record.holding(records, present)
        records = records[: matches[0]] if matches else [r for r in records if r.day <= (present[-2] or 0xFFFF)]
    if not records:
        earlier = "earlier " if args.previous else ""
        raise BadInput(f"no {earlier}record in {args.records}; --standard goes back to no calibration")
    return records[-1]
