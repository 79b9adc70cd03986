"""A head and its nodes, made of the firmware's own filters and backlog, on the gateway's radio port."""

from random import Random

from tankfuse_core.link import xbee
from tankfuse_core.link.messages import READING, RECEIPT, Message, encode
from tankfuse_core.link.rounds import Rounds, round_size
from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.reading import reading_fields
from tankfuse_core.probe.rtd import Curve
from tankfuse_firmware.backlog import Backlog
from tankfuse_hil.bench.pty import Pty
from tankfuse_hil.campaign.world import PERIOD, World
from tankfuse_hil.physics import SimulatedProbe
from tankfuse_host.site.model import Site
from tankfuse_host.site.settings import roster


class Cluster:
    """A simulated head and its nodes. `readings` has everything that each probe has read, in m°C."""

    def __init__(self, world: World, site: Site, radio: Pty, seed: int) -> None:
        self._world, self._site, self._radio, self._tank = world, site, radio, site.tanks["headed"]
        self.readings: dict[str, set[int]] = {probe.name: set() for probe in self._tank.probes}
        self._probes = [SimulatedProbe(Random(seed + n), 0.05, 0.2 * (n - 1), lag=5.0 * n) for n in range(3)]
        self._nodes = [ProbeFilter(Curve(1000.0)) for _ in self._probes]
        self._frames = xbee.FrameReader()
        self._head: tuple[Rounds, Backlog] | None = None
        self._booted = 0.0

    def step(self) -> None:
        world, now = self._world, self._world.seconds
        if world.on("head dead"):
            self._head = None
        elif self._head is None:
            backlog = Backlog(round_size(3), roster(self._tank), int(now), round(1000 * PERIOD))
            self._head, self._booted = (Rounds(3, self._tank.tolerance, PERIOD), backlog), now
        if now % PERIOD:
            return
        for index, (probe, node) in enumerate(zip(self._tank.probes, self._nodes, strict=True)):
            celsius = round(self._probes[index].read(world.truth("headed", now), PERIOD), 3)
            self.readings[probe.name].add(round(1000 * celsius))
            reading = node.update(PERIOD, celsius)
            if self._head:
                self._head[0].inbox.put(index, reading, False)
            else:
                self._send(probe.board, encode(READING, reading_fields(1, int(now / PERIOD), reading)))
        if self._head:
            self._head[1].add(self._uptime(), *self._head[0].close(PERIOD))

    def talk(self) -> bool:
        """Take the gateway's receipts and send what is due. True if anything was sent."""
        for frame in self._frames.feed(self._radio.read()):
            if self._head and not self._world.on("radio dead") and (message := Message(frame[14:])).kind == RECEIPT:
                self._head[1].receipt(message)
        payload = self._head[1].next_message(self._uptime()) if self._head else None
        if payload:
            self._send("headed/head", payload)
        return bool(payload)

    def _uptime(self) -> int:
        return round(1000 * (self._world.seconds - self._booted))

    def _send(self, board: str, payload: bytes) -> None:
        if not self._world.on("radio dead", "killed"):
            address = bytes.fromhex(self._site.boards[board].uplink.peer)
            self._radio.write(xbee.frame(bytes((xbee.RECEIVE,)) + address + b"\x40\x01\x01" + payload))
