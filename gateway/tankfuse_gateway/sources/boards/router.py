"""Messages to and from the site's boards by name, whichever link they are on."""

from collections.abc import Callable

from tankfuse_core.link.messages import RELAYED, Message, encode
from tankfuse_gateway.sources.boards.transports import CableTransport, RadioTransport, Rejects, Transport
from tankfuse_gateway.sources.boards.wifi import UdpPort, WifiTransport
from tankfuse_host.ports import Port
from tankfuse_host.site.links import CableLink, RadioLink, WifiLink, WireLink
from tankfuse_host.site.model import Board, Site

# A WireLink has none, since it is reached through the head.
TRANSPORTS: dict[type, Callable[[Rejects], Transport]] = {
    CableLink: CableTransport,
    RadioLink: RadioTransport,
    WifiLink: WifiTransport,
}


class BoardRouter:
    def __init__(self, site: Site) -> None:
        self.rejects = Rejects()
        self.ports: dict[str, Port | UdpPort] = {}
        self._heard_on: dict[str, type] = {}  # by board: a head answers on its old uplink until it has new settings
        self._transports = {kind: make(self.rejects) for kind, make in TRANSPORTS.items()}
        self.configure(site)

    def configure(self, site: Site) -> None:
        self._site = site
        self._behind_head = {board.tank: board for board in site.boards.values() if board.link(WireLink)}
        former, self.ports = self.ports, {}
        for transport in self._transports.values():
            self.ports |= transport.configure(site, former)
        for name in former.keys() - self.ports.keys():
            former[name].close()

    def descriptors(self) -> list[int]:
        return [fd for port in self.ports.values() if (fd := port.fileno()) is not None]

    def receive(self) -> list[tuple[Board, Message]]:
        arrived = []
        for kind, board, payload in ((kind, *pair) for kind, way in self._transports.items() for pair in way.receive()):
            try:
                message = Message(payload)
            except ValueError:
                self.rejects.garbled += 1
                continue
            self._heard_on[board.name] = kind
            if not message.flags & RELAYED:
                arrived.append((board, message))
            elif board.is_head and board.tank in self._behind_head:
                arrived.append((self._behind_head[board.tank], message))
        return arrived

    def send(self, board: Board, kind: int, fields: tuple[float, ...] = (), tail: bytes = b"") -> None:
        """Queue a message; `flush` sends it."""
        if isinstance(board.uplink, WireLink) and (head := self._site.tanks[board.tank].head):
            board, kind = head, kind | RELAYED
        link = board.link(self._heard_on.get(board.name, type(board.uplink))) or board.uplink
        self._transports[type(link)].send(board, encode(kind, fields, tail))

    def flush(self) -> None:
        for port in self.ports.values():
            port.flush()

    def close(self) -> None:
        for port in self.ports.values():
            port.close()
