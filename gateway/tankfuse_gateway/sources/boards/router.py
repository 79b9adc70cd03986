"""Messages to and from the site's boards by name, whichever link they are on."""

import logging

from tankfuse_core.link import wire, xbee
from tankfuse_core.link.messages import RELAYED, Message, encode
from tankfuse_host.ports import Port
from tankfuse_host.site.model import Board, Site

log = logging.getLogger("tankfuse")
MAX_STRANGERS = 32  # addresses remembered, for the doctor to list


class BoardRouter:
    def __init__(self, site: Site) -> None:
        self.ports: dict[str, Port] = {}
        self.ignored = 0  # frames from addresses that the site does not list
        self.strangers: set[str] = set()
        self._damaged = 0
        self._short: dict[bytes, bytes] = {}  # each radio's network address, as last heard
        self._frames = xbee.FrameReader()
        self._wires: dict[str, wire.WireReader] = {}
        self.configure(site)

    def configure(self, site: Site) -> None:
        boards = site.boards.values()
        self._site = site
        self._radio = site.radio.port if site.radio else None
        self._by_address = {board.address: board for board in boards if board.address}
        self._by_port = {board.port: board for board in boards if board.port}
        self._behind_head = {board.tank: board for board in boards if board.wired}
        self._wires = {path: self._wires.get(path) or wire.WireReader() for path in self._by_port}
        paths = [*self._by_port, *([self._radio] if self._radio else [])]
        for path in self.ports.keys() - paths:
            self.ports[path].close()
        self.ports = {path: self.ports.get(path) or Port(path) for path in paths}

    @property
    def garbled(self) -> int:
        return self._damaged + self._frames.garbled + sum(reader.garbled for reader in self._wires.values())

    def descriptors(self) -> list[int]:
        return [fd for port in self.ports.values() if (fd := port.fileno()) is not None]

    def receive(self) -> list[tuple[Board, Message]]:
        payloads = []
        for path, port in self.ports.items():
            if not (data := port.read()):
                continue
            if path != self._radio:
                payloads += [(self._by_port[path], payload) for payload in self._wires[path].feed(data)]
                continue
            for frame in self._frames.feed(data):
                if frame[0] == xbee.RECEIVE and len(frame) >= 12:
                    if board := self._by_address.get(frame[1:9]):
                        payloads.append((board, frame[12:]))
                        self._short[frame[1:9]] = frame[9:11]
                    else:
                        self._ignore(frame[1:9].hex().upper())
        arrived = []
        for board, payload in payloads:
            try:
                message = Message(payload)
            except ValueError:
                self._damaged += 1
                continue
            if not message.flags & RELAYED:
                arrived.append((board, message))
            elif board.is_head and board.tank in self._behind_head:
                arrived.append((self._behind_head[board.tank], message))
        return arrived

    def send(self, board: Board, kind: int, fields: tuple[float, ...] = (), tail: bytes = b"") -> None:
        """Queue a message; `flush` sends it."""
        head = self._site.tanks[board.tank].head
        if board.wired and head:
            board, kind = head, kind | RELAYED
        payload = encode(kind, fields, tail)
        if board.port:
            self.ports[board.port].write(wire.frame(payload))
        elif board.address and self._radio:
            self.ports[self._radio].write(
                xbee.transmit(0, board.address, payload, self._short.get(board.address, xbee.UNKNOWN))
            )

    def flush(self) -> None:
        for port in self.ports.values():
            port.flush()

    def close(self) -> None:
        for port in self.ports.values():
            port.close()

    def _ignore(self, address: str) -> None:
        self.ignored += 1
        if address not in self.strangers and len(self.strangers) < MAX_STRANGERS:
            self.strangers.add(address)
            log.warning("ignoring radio %s, which the site file does not list", address)
