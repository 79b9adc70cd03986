"""The network between the gateway and a real broker."""

import select
import socket

from tankfuse_hil.campaign.relay import Record, Relay
from tankfuse_hil.campaign.world import World


class Network:
    """The simulated network to the broker. Frozen, it keeps what it is given until it thaws, as TCP does."""

    def __init__(self, world: World, port: int) -> None:
        self.record = Record()
        self.relays: list[Relay] = []
        self._world, self._port = world, port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"

    def tick(self) -> None:
        for relay in self.relays:
            relay.tick()

    def pump(self, patience: float) -> bool:
        """Move bytes, and say whether any moved. It waits only while the broker owes an answer."""
        self.relays = [relay for relay in self.relays if relay.open]
        moving = [] if self._world.on("broker frozen") else self.relays
        relays = {sock: relay for relay in moving for sock in (relay.near, relay.far)}
        owed = any(relay.owed and not relay.deaf for relay in moving)
        ready = select.select([self._server, *relays], [], [], patience * owed)[0]
        for sock in ready:
            if sock is self._server:
                self.relays.append(Relay(self._world, sock.accept()[0], self._port, self.record))
            elif relays[sock].open:
                relays[sock].pass_on(sock)
        return bool(ready)

    def cut(self) -> None:
        while self.relays:
            self.relays.pop().close()

    def close(self) -> None:
        self.cut()
        self._server.close()
