"""The gateway's end of the Wi-Fi link."""

import errno
import os
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from tankfuse_core.link.datagram import MAX_DATAGRAM, Endpoint
from tankfuse_core.link.mac import datagram_mac
from tankfuse_gateway.sources.boards.transports import Rejects
from tankfuse_host.errors import BadInput
from tankfuse_host.outage import Outage
from tankfuse_host.ports import REOPEN_SECONDS
from tankfuse_host.site.keys import read_site_key, update_key
from tankfuse_host.site.links import WifiLink
from tankfuse_host.site.model import Board, Site, Wifi
from tankfuse_host.site.wifi import board_id

MOST_READ = 500  # datagrams in a step, so that a flood cannot hold up the loop
ADVICE = {
    errno.EADDRNOTAVAIL: "this machine does not have that address; bring its network up, or correct wifi.listen",
    errno.EADDRINUSE: "in use by another program, perhaps the gateway service",
}


class UdpPort:
    """The gateway's UDP socket, opened once its address and the site's key are there. It never blocks or raises."""

    def __init__(self, site: Site, wifi: Wifi) -> None:
        self.site, self.name = site, wifi.listen
        self.outage = Outage(f"Wi-Fi port {wifi.listen}")
        self._wifi, self._retry = wifi, 0.0
        self._socket: socket.socket | None = None
        self._endpoint: Endpoint | None = None

    def fileno(self) -> int | None:
        if self._socket is None and time.monotonic() >= self._retry:
            self._retry = time.monotonic() + REOPEN_SECONDS
            self._open()
        return self._socket.fileno() if self._socket else None

    def receive(self, rejects: Rejects) -> Iterator[tuple[bytes, int, bytes]]:
        """The address, id and message of each datagram that is authentic and fresh. The others are counted."""
        if self.fileno() is None or not (self._socket and (endpoint := self._endpoint)):
            return
        endpoint.next_turn()
        with suppress(OSError):  # there are no more
            for _ in range(MOST_READ):
                datagram, (host, _) = self._socket.recvfrom(MAX_DATAGRAM)
                if found := endpoint.receive(peer := socket.inet_aton(host), datagram):
                    yield peer, *found
        rejects.rejected, endpoint.rejected = rejects.rejected + endpoint.rejected, 0

    def send(self, peer: bytes, message: bytes) -> None:
        if self._endpoint:
            self._endpoint.send(peer, message)

    def flush(self) -> None:
        """Do nothing, since a datagram leaves at once."""

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = self._endpoint = None

    def _open(self) -> None:
        try:
            mac = datagram_mac(update_key(read_site_key(self.site)))
            self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            self._socket.bind((str(self._wifi.address), self._wifi.port))
        except BadInput as error:
            self.outage.down(str(error))
        except OSError as error:
            self.close()
            self.outage.down(ADVICE.get(error.errno or 0, f"cannot listen there ({error.strerror})"))
        else:
            self._endpoint = Endpoint(mac, self._wifi.address.packed, 0, os.urandom, self._transmit)
            self.outage.up()

    def _transmit(self, peer: bytes, datagram: bytes) -> None:
        if self._socket:
            with suppress(OSError):  # the network is down, and boards ask again
                self._socket.sendto(datagram, (socket.inet_ntoa(peer), self._wifi.port))


class WifiTransport:
    """The boards on Wi-Fi. Each is answered where it was last heard, so that it can be sent a change of address."""

    def __init__(self, rejects: Rejects) -> None:
        self._rejects = rejects
        self._routes: dict[str, tuple[UdpPort, bytes]] = {}  # by board

    def configure(self, site: Site, ports: dict[str, Any]) -> dict[str, UdpPort]:
        addresses = {
            board.name: link.address.packed for board in site.boards.values() if (link := board.link(WifiLink))
        }
        self._by_address = {address: site.boards[name] for name, address in addresses.items()}
        self._by_id = {board_id(board): board for board in self._by_address.values()}
        self._routes = {name: route for name, route in self._routes.items() if name in addresses}
        self._addresses, self._ports = addresses, {port.name: port for port, _ in self._routes.values()}
        if site.wifi:
            self._port = self._ports[site.wifi.listen] = ports.get(site.wifi.listen) or UdpPort(site, site.wifi)
            self._port.site = site
        return self._ports

    def receive(self) -> Iterator[tuple[Board, bytes]]:
        for port in self._ports.values():
            for address, sender, message in port.receive(self._rejects):
                # Its id still tells a board whose address has been changed, and its address one that is renamed.
                if board := self._by_id.get(sender) or self._by_address.get(address):
                    self._routes[board.name] = port, address
                    yield board, message
                else:
                    self._rejects.ignore("Wi-Fi board", socket.inet_ntoa(address))

    def send(self, board: Board, payload: bytes) -> None:
        port, address = self._routes.get(board.name) or (self._port, self._addresses[board.name])
        port.send(address, payload)
