"""Sends new firmware to one board, which asks for what it lacks."""

import hmac
from collections.abc import Callable

from tankfuse_core.link import messages
from tankfuse_deploy.boards.bundle import manifest, version_of
from tankfuse_deploy.boards.client import BoardClient
from tankfuse_host.errors import Failure
from tankfuse_host.site.keys import update_key
from tankfuse_host.site.model import Board

PIECE = messages.PIECE_BYTES
TRIES = 12
MOST_REPEATS = 3  # times its own size that may be sent
NEEDS_USB = "it cannot be updated by radio yet: it needs `tankfuse flash` over USB once"
TROUBLES = {
    messages.REFUSED: "it does not accept this site's key; restore the key file, or flash the board over USB",
    messages.FAILED: "its flash is full or failing; flash it over USB",
}


class FirmwareTransfer:
    """One version of the firmware, signed with the site's key and ready to send in pieces."""

    def __init__(self, code: dict[str, bytes], key: bytes) -> None:
        self.version = version_of(code)
        self.files = [manifest(code), *(code[name] for name in sorted(code))]
        self._mac = hmac.digest(update_key(key), self.files[0], "sha256")

    def answer(self, want: tuple[bytes, int, int, int] | None) -> tuple[int, tuple[object, ...], bytes]:
        """The kind, fields and tail of the next message."""
        if want and want[0] == self._mac[:2] and want[3] == messages.MORE and want[1] < len(self.files):
            return messages.PIECE, want[:3], self.files[want[1]][want[2] : want[2] + PIECE]
        return messages.OFFER, (len(self.files[0]), self._mac), b""

    def deliver(self, client: BoardClient, board: Board, progress: Callable[[float], None]) -> int:
        """Send the firmware to a board, and give the bytes sent. Raises Failure."""
        want, sent, whole = None, 0, sum(map(len, self.files))
        while not (want and want[0] == self._mac[:2] and want[3] == messages.SAVED):
            kind, fields, tail = self.answer(want)
            reply = client.ask(board, kind, fields, messages.WANT, TRIES, tail)
            if reply is None or (sent := sent + len(tail)) > MOST_REPEATS * whole:
                raise Failure("the link is too poor, or the board has gone; run this again to go on from here")
            want = reply.fields
            if want[0] == self._mac[:2] and want[3] in TROUBLES:
                raise Failure(TROUBLES[want[3]])
            if want[0] != self._mac[:2] and want[3] == messages.SAVED:
                raise Failure("it is about to restart into other firmware; run this again in a few minutes")
            progress((sum(map(len, self.files[: want[1]])) + want[2]) / whole)
        return sent
