"""Plays one seed. It limits the size of its process's files and changes its folder, so give it a process of its own."""

import logging
import os
import resource
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, chdir, closing
from pathlib import Path
from unittest import mock

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tankfuse_gateway.service import Gateway
from tankfuse_gateway.sources.modbus.source import Modbus
from tankfuse_hil.bench.pty import Pty
from tankfuse_hil.bench.site import write_site
from tankfuse_hil.campaign.checker import breaches
from tankfuse_hil.campaign.cluster import Cluster
from tankfuse_hil.campaign.line import SimulatedLine
from tankfuse_hil.campaign.network import Network
from tankfuse_hil.campaign.recovery import Heard
from tankfuse_hil.campaign.world import PERIOD, Fault, World, site_content
from tankfuse_host.errors import Failure
from tankfuse_host.state import DATABASE

PATIENCE = 20.0  # seconds of real time for one second of the campaign


def play(seed: int, broker_port: int, faults: Sequence[Fault] | None = None) -> list[str]:
    """Play one seed of the campaign, and give the checker's findings."""
    logging.disable()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(chdir(folder))  # the head's flash
        return [
            f"seed {seed}, {breach}" for breach in _Run(World(seed, faults), seed, broker_port, folder, stack).play()
        ]


class _Listener:
    def __init__(self, world: World, port: int, name: str) -> None:
        self.heard: Heard = []
        self._world, self._name, prefix = world, name, f"tankfuse/{name}/"
        self._prefix, self._client = prefix, Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _c, _d, m: self.heard.append(
            (world.seconds, m.topic.removeprefix(prefix), bytes(m.payload))
        )
        self._client.connect("127.0.0.1", port)
        self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
        self._client.subscribe([(prefix + "#", 0), (f"spBv1.0/{name}/#", 0)])
        self.catch_up()

    def speak(self) -> None:
        """Publish a reading, as the probe that speaks on a topic."""
        celsius = self._world.truth("heard", self._world.seconds) + self._world.random.gauss(0, 0.03)
        self._client.publish(f"{self._name}/probe", f"{celsius:.3f}")
        self.catch_up()

    def catch_up(self) -> None:
        """Wait for all that the broker has. It keeps order, so a message of our own marks the end."""
        count = len(self.heard)
        self._client.publish(self._prefix + "mark")
        while not any(topic == "mark" for _, topic, _ in self.heard[count:]):
            if self._client.loop(PATIENCE):
                raise Failure("the campaign's broker has gone")

    def close(self) -> None:
        self._client.disconnect()


class _Run:
    def __init__(self, world: World, seed: int, port: int, folder: Path, stack: ExitStack) -> None:
        self._world, name = world, f"{folder.name}-{seed}"
        self._network = stack.enter_context(closing(Network(world, port)))
        self._state = folder / "state"
        self._sites = [
            write_site(folder, site_content(world, folder, name, self._network.address, high)) for high in (41.0, 50.0)
        ]
        self._radio = stack.enter_context(closing(Pty(folder / "xbee")))
        self._cluster = Cluster(world, self._sites[0], self._radio, seed)
        self._listener = stack.enter_context(closing(_Listener(world, port, name)))
        self._line = line = SimulatedLine(world, seed)
        stack.enter_context(mock.patch("tankfuse_gateway.sources.modbus.line.Wire", lambda bus: line))
        self._gateway: Gateway | None = None
        stack.callback(self._kill)
        stack.callback(_limit_files, False)

    def play(self) -> list[str]:
        world = self._world
        for second in range(world.end):
            world.seconds = float(second)
            _limit_files(False)
            self._strike()
            _limit_files(bool(world.on("disk full")))
            if self._gateway is None and not world.on("killed"):
                self._gateway = Gateway(self._sites[0], self._state, world)
            if self._gateway and world.on("reload"):
                self._sites.reverse()
                self._gateway.reload(self._sites[0])
            self._cluster.step()
            if not second % PERIOD:
                self._listener.speak()
            self._settle()
            self._listener.catch_up()
        modern = [relay.modern for relay in self._network.relays if relay.open]
        return breaches(world, self._listener.heard, self._cluster.readings, self._network.record, modern)

    def _strike(self) -> None:
        world, path = self._world, self._state / DATABASE
        self._network.tick()
        self._line.deaf |= bool(world.on("line deaf"))
        if world.on("clock step"):
            world.offsets.append(world.offsets[-1] + world.random.choice((-1, 1)) * world.random.uniform(4e3, 4e8))
        if world.on("killed", "page damaged", "file emptied"):
            self._kill()
        if world.on("page damaged") and path.exists() and (size := path.stat().st_size):
            with path.open("r+b") as file:
                file.seek(4096 * world.random.randrange(size // 4096))
                file.write(world.random.randbytes(4096))
        if world.on("file emptied"):
            path.write_bytes(b"")
            Path(f"{path}-wal").unlink(missing_ok=True)

    def _kill(self) -> None:
        """Leaves the state folder and the broker as `kill -9` would: with nothing more said or written."""
        gateway, self._gateway = self._gateway, None
        if gateway:
            left = self._state.with_name("left")
            gateway.store.settle(wait=True)
            shutil.copytree(self._state, left, ignore=shutil.ignore_patterns("*.sock", "*-shm"))
            self._network.cut()
            gateway.close()
            shutil.rmtree(self._state)
            os.rename(left, self._state)

    def _settle(self) -> None:
        """Let everything happen that takes no time on the campaign's clock."""
        gateway, deadline = self._gateway, time.monotonic() + PATIENCE
        if gateway is None:
            self._cluster.talk()
            self._network.pump(0.0)
            return
        gateway.step(0)
        for line in gateway.part(Modbus).lines:
            line.idle.wait(PATIENCE)
        while self._cluster.talk() or self._radio.unread():
            gateway.step(0)
        gateway.step(0)
        if self._world.seconds % 2:  # so that a kill finds something unwritten
            gateway.store.flush()
        still = 0
        while still < 2:
            if time.monotonic() > deadline:
                raise Failure("the gateway and the broker have not come to rest")
            gateway.store.settle(wait=True)
            gateway.step(0)
            dialling = [thread for thread in threading.enumerate() if thread.name.endswith("(_connect)")]
            for thread in dialling:
                thread.join()
            still = 0 if self._network.pump(PATIENCE) or dialling else still + 1


def _limit_files(full: bool) -> None:
    resource.setrlimit(resource.RLIMIT_FSIZE, (0 if full else resource.RLIM_INFINITY, resource.RLIM_INFINITY))
