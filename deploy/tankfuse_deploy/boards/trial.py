"""Follows a board that has been sent new firmware, until it keeps that or goes back to the old."""

import time

from tankfuse_core.link import messages
from tankfuse_deploy.boards.client import BoardClient
from tankfuse_gateway.sources.boards.supervisor import firmware_of
from tankfuse_host.errors import Failure
from tankfuse_host.site.model import Board

RESTART_SECONDS = 60.0
TRIAL_SECONDS, TRIAL_PERIODS = 240.0, 2  # a minute more than a board gives new firmware
LONGEST_CAUSE = 4  # pieces
NOT_A_PIECE = b"\0\0", 0xFF, 0  # which a board answers with its state, changing nothing
WAITING = (
    "it has the new firmware, and will try it once the gateway has taken its stored results; "
    "start the gateway, and run this again to see the outcome"
)
UNTOLD = "it hung or lost power, or the old firmware is too old to say why"


def await_trial(client: BoardClient, board: Board, version: int, period: float) -> None:
    """Wait until the board has kept the firmware `version`. Raises Failure."""
    began = time.monotonic()
    while time.monotonic() - began < RESTART_SECONDS + TRIAL_SECONDS + TRIAL_PERIODS * period:
        running = _running(client, board)
        if running == (version, 0):
            return
        if running and running[0] != version:
            want = client.ask(board, messages.PIECE, NOT_A_PIECE, messages.WANT, 1)
            if want and want.fields[3] == messages.SAVED:
                if time.monotonic() - began > RESTART_SECONDS:
                    raise Failure(WAITING)
            elif want and _running(client, board) == running:
                raise Failure(f"the new firmware failed, so the board keeps the old one: {_cause(client, board)}")
        time.sleep(0.3)
    raise Failure("it has not been heard with the new firmware; `tankfuse doctor` shows which one it runs")


def _running(client: BoardClient, board: Board) -> tuple[int, int] | None:
    reply = client.measurement(board, tries=1)
    return firmware_of(reply) if reply else None


def _cause(client: BoardClient, board: Board) -> str:
    text = b""
    for _ in range(LONGEST_CAUSE):
        reply = client.ask(board, messages.CAUSE, (len(text),), messages.CAUSE, 2)
        text += reply.tail if reply else b""
        if not reply or len(reply.tail) < messages.PIECE_BYTES:
            break
    return "".join(c if c.isprintable() else " " for c in text.decode(errors="replace")) or UNTOLD
