"""Messages in UDP datagrams that cannot be forged or replayed. Both ends of the Wi-Fi link run this, with no I/O.

A datagram is a header, one message, and a MAC of both IPv4 addresses and all that comes before it. Each end draws a
nonce for each peer when it starts, and takes only datagrams that have that nonce and a counter higher than the last.
Every datagram also offers its sender's own nonce and last counter, for the other direction.

An authentic datagram with the wrong nonce changes nothing. It is answered with a challenge: a datagram with no
message, made from its offer. Whoever learns a new nonce from a challenge sends its latest messages again.
A sender that knows no nonce yet sends no message, only to be challenged.
"""

import struct

from tankfuse_core.link.mac import Mac

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

DATAGRAM_VERSION = 1
# version, the sender's id, the receiver's nonce and a counter under it, the sender's own nonce and its last counter
HEADER, HEADER_BYTES = "<BI8sI8sI", 29
NONCE_BYTES, TAG_BYTES = 8, 16
MAX_DATAGRAM = 160  # bytes; more than a header, the longest message and a MAC
NO_NONCE = b"\0\0\0\0\0\0\0\0"
MOST_RESENT = 5  # a board's health and three calibrations, and a reading


class Session:
    """What one end knows of one peer."""

    def __init__(self, nonce: bytes) -> None:
        self.nonce, self.received = nonce, 0
        self.peer_nonce, self.sent = NO_NONCE, 0
        self.latest: list[bytes] = []  # the messages of the last turn in which any were sent
        self.turn = -1


class Endpoint:
    """One end of the link, at `address`. Peers are IPv4 addresses of 4 bytes, and `transmit` sends one a datagram.

    `rejected` counts datagrams that were not authentic, and messages that were not fresh.
    """

    def __init__(
        self,
        mac: Mac,
        address: bytes,
        identity: int,
        random: "Callable[[int], bytes]",
        transmit: "Callable[[bytes, bytes], None]",
    ) -> None:
        self.rejected = 0
        self._mac, self._address, self._identity = mac, address, identity
        self._random, self._transmit = random, transmit
        self._sessions: dict[bytes, Session] = {}
        self._turn = 0

    def next_turn(self) -> None:
        """Begin a turn of the caller's loop. A challenge has one turn's messages sent again, and no older ones."""
        self._turn = (self._turn + 1) & 0xFFFFFF

    def send(self, peer: bytes, message: bytes) -> None:
        session = self._session(peer)
        if session.turn != self._turn:
            session.turn, session.latest = self._turn, []
        if len(session.latest) < MOST_RESENT:
            session.latest.append(message)
        if session.peer_nonce != NO_NONCE:
            session.sent += 1
            self._put(peer, session.peer_nonce, session.sent, message)
        elif len(session.latest) == 1:
            self._put(peer, NO_NONCE, 0, b"")

    def receive(self, peer: bytes, datagram: bytes) -> "tuple[int, bytes] | None":
        """The sender's id and its message, if the datagram has one that is authentic and fresh."""
        if not self._is_authentic(peer, datagram):
            self.rejected += 1
            return None
        _, sender, nonce, counter, offered, offered_counter = struct.unpack_from(HEADER, datagram)
        session, message = self._session(peer), datagram[HEADER_BYTES:-TAG_BYTES]
        if nonce != session.nonce or counter <= session.received:
            self.rejected += bool(message)
            if nonce != session.nonce:
                self._put(peer, offered, (offered_counter + 1) & 0xFFFFFFFF, b"")
            return None
        is_new = offered != session.peer_nonce
        session.peer_nonce, session.sent = offered, offered_counter if is_new else max(session.sent, offered_counter)
        if message:
            session.received = counter
            return sender, message
        if is_new:  # a challenge uses up no counter, since the peer's own messages may be about to
            latest, session.latest = session.latest, []
            for message in latest:
                self.send(peer, message)
        return None

    def _session(self, peer: bytes) -> Session:
        if peer not in self._sessions:
            self._sessions[peer] = Session(self._random(NONCE_BYTES))
        return self._sessions[peer]

    def _put(self, peer: bytes, nonce: bytes, counter: int, message: bytes) -> None:
        session = self._sessions[peer]
        body = struct.pack(HEADER, DATAGRAM_VERSION, self._identity, nonce, counter, session.nonce, session.received)
        body += message
        self._transmit(peer, body + self._mac.digest(self._address + peer + body)[:TAG_BYTES])

    def _is_authentic(self, peer: bytes, datagram: bytes) -> bool:
        if not HEADER_BYTES + TAG_BYTES <= len(datagram) < MAX_DATAGRAM or datagram[0] != DATAGRAM_VERSION:
            return False
        due, differences = self._mac.digest(peer + self._address + datagram[:-TAG_BYTES]), 0
        for at in range(TAG_BYTES):  # every byte, so that the time taken tells nothing
            differences |= due[at] ^ datagram[at - TAG_BYTES]
        return not differences
