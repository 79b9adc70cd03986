"""The network between the gateway and a real broker, which the campaign can cut, freeze or make refuse."""

import select
import socket
from contextlib import suppress

from tankfuse_hil.campaign.world import World

REFUSAL = bytes((0x20, 3, 0, 0x87, 0))  # an MQTT 5 CONNACK: not authorized


class Network:
    """Frozen, it keeps what it is given until it thaws, as TCP does."""

    def __init__(self, world: World, port: int) -> None:
        self._world, self._port = world, port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self._peers: dict[socket.socket, socket.socket] = {}

    def pump(self, seconds: float = 0.0) -> None:
        world = self._world
        if world.on("broker lost", "broker refuses"):
            self.cut()
        for sock in select.select([self._server, *([] if world.on("broker frozen") else self._peers)], [], [], seconds)[
            0
        ]:
            with suppress(OSError):
                self._accept() if sock is self._server else self._pass_on(sock)

    def cut(self) -> None:
        while self._peers:
            self._peers.popitem()[0].close()

    def close(self) -> None:
        self.cut()
        self._server.close()

    def _accept(self) -> None:
        near = self._server.accept()[0]
        if self._world.on("broker lost", "broker refuses"):
            with near:
                near.settimeout(1.0)
                near.recv(4096)
                near.sendall(REFUSAL if self._world.on("broker refuses") else b"")
            return
        far = socket.create_connection(("127.0.0.1", self._port))
        for sock in (near, far):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peers |= {near: far, far: near}

    def _pass_on(self, sock: socket.socket) -> None:
        data = b""
        with suppress(OSError):
            data = sock.recv(1 << 16)
        if data:
            self._peers[sock].sendall(data)
        elif other := self._peers.pop(sock, None):
            self._peers.pop(other).close()
            other.close()
