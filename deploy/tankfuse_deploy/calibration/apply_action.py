"""Send calibrations to their boards, and confirm them by reading back."""

import argparse
import sys
from contextlib import closing
from pathlib import Path

from tankfuse_core.link.messages import CALIBRATION, GET_CALIBRATION, SET_CALIBRATION
from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve
from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.options import add_boards, add_records, chosen_probes, open_reach
from tankfuse_deploy.reach import Reach
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.site.load import load_site
from tankfuse_host.site.model import Board


def configure(parser: argparse.ArgumentParser) -> None:
    add_boards(parser)
    add_records(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--record", type=Path, metavar="FILE", help="this record, instead of each probe's newest")
    which.add_argument("--previous", action="store_true", help="restore the record before the one on the board")
    which.add_argument("--standard", action="store_true", help="go back to IEC 60751, as for a new probe")


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    if args.record and not args.probes:
        args.probes = [record.load(args.record).probe]
    boards = chosen_probes(site, args)
    if args.record and len(boards) > 1:
        raise BadInput(f"{args.record}: a record is for one probe; name it as TANK/PROBE")
    if (args.previous or args.standard) and not (args.probes or args.usb):
        raise BadInput("name the probes that are to go back")
    if not (args.probes or args.usb):
        boards = {name: board for name, board in boards.items() if record.history(args.records, name)}
        if not boards:
            raise BadInput(f"{args.records}: no records for this site's probes; name one with TANK/PROBE --record FILE")
    status = 0
    with closing(open_reach(site, args)) as reach:
        for name, board in boards.items():
            try:
                print(f"{name}: {_apply(args, reach, name, board)}, confirmed by reading back", flush=True)
            except Failure as error:
                print(f"{name}: {error}", file=sys.stderr)
                status = max(status, error.status)
    return status


def _apply(args: argparse.Namespace, reach: Reach, name: str, board: Board) -> str:
    assert board.probe
    rtd, records = board.probe.rtd, record.history(args.records, name)
    present = _read_back(reach, board)
    matches = [at for at, known in enumerate(records) if record.same_fields(known.fields, present)]
    if args.standard:
        curve = Curve(NOMINAL_OHMS[rtd])
        fields, what = (curve.r0, curve.a, curve.b, curve.c, 0, 0.0), "the IEC 60751 curve"
    else:
        if args.previous:
            records = (
                records[: matches[0]] if matches else [r for r in records if r.fields[4] <= (present[4] or 0xFFFF)]
            )
        if not (args.record or records):
            raise BadInput(
                f"no {'earlier ' if args.previous else ''}record in {args.records}; --standard gives IEC 60751"
            )
        chosen = record.load(args.record) if args.record else records[-1]
        if chosen.rtd != rtd:
            raise BadInput(f"{chosen.path} is for a {chosen.rtd}, but the site file says {rtd}")
        fields, what = chosen.fields, str(chosen.path)  # type: ignore[assignment]
    if present[4] and not matches:
        record.save_from_board(args.records, name, rtd, present)
    for _ in range(3):  # a late answer to an earlier question may show the old one
        reach.ask(board, SET_CALIBRATION, fields, CALIBRATION)
        if record.same_fields(_read_back(reach, board), fields):
            return f"applied {what}"
    raise Failure("the board did not keep the calibration; check that its probe type is the site file's")


def _read_back(reach: Reach, board: Board) -> tuple[float, ...]:
    reply = reach.ask(board, GET_CALIBRATION, (), CALIBRATION)
    if reply is None:
        raise Failure("the board does not answer; `tankfuse doctor` may say why")
    return reply.fields
