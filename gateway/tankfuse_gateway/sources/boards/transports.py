"""The gateway's end of each kind of link: from a board and its message to bytes on a port, and back."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

from tankfuse_core.link import wire, xbee
from tankfuse_host.ports import Port
from tankfuse_host.site.links import CableLink, RadioLink
from tankfuse_host.site.model import Board, Site

MAX_STRANGERS = 32  # addresses remembered, for the doctor to list


@dataclass
class Rejects:
    """Counts of what has arrived and was not used."""

    garbled: int = 0
    ignored: int = 0  # from addresses that the site does not list
    rejected: int = 0  # datagrams that were forged, replayed or from another site
    strangers: set[str] = field(default_factory=set)

    def ignore(self, kind: str, address: str) -> None:
        self.ignored += 1
        if address not in self.strangers and len(self.strangers) < MAX_STRANGERS:
            self.strangers.add(address)
            logging.getLogger("tankfuse").warning("ignoring %s %s, which the site file does not list", kind, address)

    def frames(self, reader: xbee.FrameReader | wire.WireReader, port: Port) -> list[bytes]:
        """The whole frames that have come on a port. Its damaged ones are counted."""
        frames = reader.feed(data) if (data := port.read()) else []
        self.garbled, reader.garbled = self.garbled + reader.garbled, 0
        return frames


class Transport(Protocol):
    def configure(self, site: Site, ports: dict[str, Any]) -> dict[str, Any]:
        """The ports that it needs, by name. It takes those that are open already from `ports`."""

    def receive(self) -> Iterator[tuple[Board, bytes]]: ...

    def send(self, board: Board, payload: bytes) -> None: ...


class CableTransport:
    def __init__(self, rejects: Rejects) -> None:
        self._rejects = rejects
        self._readers: dict[str, wire.WireReader] = {}

    def configure(self, site: Site, ports: dict[str, Any]) -> dict[str, Port]:
        self._boards = {link.port: board for board in site.boards.values() if (link := board.link(CableLink))}
        self._ports = {board.name: ports.get(path) or Port(path) for path, board in self._boards.items()}
        self._readers = {path: self._readers.get(path) or wire.WireReader() for path in self._boards}
        return {port.path: port for port in self._ports.values()}

    def receive(self) -> Iterator[tuple[Board, bytes]]:
        for path, board in self._boards.items():
            yield from ((board, frame) for frame in self._rejects.frames(self._readers[path], self._ports[board.name]))

    def send(self, board: Board, payload: bytes) -> None:
        self._ports[board.name].write(wire.frame(payload))


class RadioTransport:
    def __init__(self, rejects: Rejects) -> None:
        self._rejects, self._reader = rejects, xbee.FrameReader()
        self._short: dict[bytes, bytes] = {}  # each radio's network address, as last heard

    def configure(self, site: Site, ports: dict[str, Any]) -> dict[str, Port]:
        self._boards = {link.address: board for board in site.boards.values() if (link := board.link(RadioLink))}
        self._port = (ports.get(site.radio.port) or Port(site.radio.port)) if site.radio else None
        return {self._port.path: self._port} if self._port else {}

    def receive(self) -> Iterator[tuple[Board, bytes]]:
        for frame in self._rejects.frames(self._reader, self._port) if self._port else ():
            if frame[0] == xbee.RECEIVE and len(frame) >= 12:
                if board := self._boards.get(address := frame[1:9]):
                    self._short[address] = frame[9:11]
                    yield board, frame[12:]
                else:
                    self._rejects.ignore("radio", address.hex().upper())

    def send(self, board: Board, payload: bytes) -> None:
        if self._port and (link := board.link(RadioLink)) and link.address:
            self._port.write(xbee.transmit(0, link.address, payload, self._short.get(link.address, xbee.UNKNOWN)))
