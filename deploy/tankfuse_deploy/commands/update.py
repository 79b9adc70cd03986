"""Send this version's firmware to boards, over their own links, while they go on measuring."""

import argparse
import sys
from contextlib import closing
from pathlib import Path

from tankfuse_core.link.messages import ON_TRIAL
from tankfuse_deploy.boards.bundle import firmware
from tankfuse_deploy.boards.client import BoardClient, DirectLinks
from tankfuse_deploy.boards.transfer import NEEDS_USB, FirmwareTransfer
from tankfuse_deploy.boards.trial import await_trial
from tankfuse_deploy.service.gateway_client import find_gateway
from tankfuse_gateway.sources.boards.supervisor import firmware_of
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.site.keys import site_key
from tankfuse_host.site.load import find_board, load_site
from tankfuse_host.site.model import Board
from tankfuse_host.state import find_state

STEPS = 10  # of progress shown


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument(
        "boards", nargs="*", metavar="BOARD", help="TANK/BOARD, TANK/PROBE, TANK/head or TANK; default: all"
    )
    parser.add_argument("--state", type=Path, metavar="DIR", help="of a running gateway, if not in the usual place")


def run(args: argparse.Namespace) -> int:
    site = load_site(args.site)
    named = {find_board(site, name).name for name in args.boards if name not in site.tanks}
    boards = [b for b in site.boards.values() if not args.boards or b.name in named or b.tank in args.boards]
    if not site.key_file.exists():
        raise BadInput(f"{site.key_file}: the site's key is not here, and boards take no firmware without it")
    transfer, halted, failures = FirmwareTransfer(firmware(), site_key(site)), set[str](), 0
    with closing(BoardClient(site, find_gateway(site.name, find_state(site.name, args.state)))) as client:
        if isinstance(client.network, DirectLinks):
            client.network.acknowledges = True
        for board in sorted(boards, key=lambda board: board.is_head):
            try:
                if board.tank in halted:
                    raise Failure("left as it is, since another board of its tank has failed to update")
                print(f"{board.name}: {_update(transfer, client, board, site.period, halted)}", flush=True)
            except Failure as error:
                print(f"{board.name}: {error}", file=sys.stderr)
                failures += 1
    return int(bool(failures))


def _update(transfer: FirmwareTransfer, client: BoardClient, board: Board, period: float, halted: set[str]) -> str:
    reply = client.measurement(board)
    if reply is None:
        raise Failure("does not answer; `tankfuse doctor` may say why")
    if (running := firmware_of(reply)) is None:
        raise Failure(NEEDS_USB)
    if running[0] == transfer.version and not running[1] & ON_TRIAL:
        return f"already has {transfer.version:08x}"
    shown = 0

    def progress(share: float) -> None:
        nonlocal shown
        if int(share * STEPS) > shown:
            shown = int(share * STEPS)
            print(f"{board.name}: {shown / STEPS:.0%}", file=sys.stderr, flush=True)

    halted.add(board.tank)
    sent = 0 if running[0] == transfer.version else transfer.deliver(client, board, progress)
    print(f"{board.name}: trying the new firmware for a few rounds", file=sys.stderr, flush=True)
    await_trial(client, board, transfer.version, period)
    halted.discard(board.tank)
    return f"updated from {running[0]:08x} to {transfer.version:08x}; {sent / 1000:.1f} kB sent"
