"""One plant and its gateway, joined only by the site file, the wire and the control socket."""

import json
import os
import random
import shutil
import socket
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomlkit
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tankfuse_hil.whole.model import PERIOD, Plant
from tankfuse_hil.whole.process import GatewayProcess
from tankfuse_hil.whole.servers import Servers
from tankfuse_hil.whole.sites import GATEWAY_ADDRESS, SITE_KEY, tank_tables
from tankfuse_hil.whole.views import Views
from tankfuse_hil.whole.wires import Wires

EPOCH = 1_800_000_000.0  # the true wall time when the monotonic clock is 0
PATIENCE_SECONDS = 20.0  # of real time, for a message to arrive


class Rig:
    def __init__(self, plant: Plant, servers: Servers) -> None:
        self.plant, self._servers, self._chance = plant, servers, random.Random(0)
        self.folder = Path(tempfile.mkdtemp(dir=servers.folder))
        self.name, self.state, self._file = self.folder.name, self.folder / "state", self.folder / "site.toml"
        self.notices = servers.inbox.lines.setdefault(self.name, [])
        self.disk_is_full = False
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.views = Views(self.name, self.client)
        self.wires = Wires(plant, self.folder, self.client, servers.modules)
        self._gateway: GatewayProcess | None = None
        self._join_broker()
        (self.folder / "urls").write_text(f"json://127.0.0.1:{servers.inbox.server_port}/{self.name}\n")
        (self.folder / "site.key").write_text(SITE_KEY.hex())
        self.write_site()

    @property
    def wall(self) -> float:
        return EPOCH + self.plant.now + self.plant.wall_ahead

    def write_site(self, **more: Any) -> None:
        content = {
            "site": {"name": self.name, "period": PERIOD, "degrees": self.plant.degrees},
            "mqtt": {"url": f"mqtt://{self._servers.broker.address}", "keepalive": 30},
            "store": {"flush": 0.01},
            "web": {"listen": str(self.views.web_port), "proxy": GATEWAY_ADDRESS},
            "plc": {"listen": str(self.views.plc_port)},
            "sparkplug": {"group": self.name},
            "notify": {"urls_file": "urls"},
            "tanks": tank_tables(self.plant, self.folder, self._servers.modules.url),
        }
        if self.wires.wifi_boards:
            content["wifi"] = {"ssid": "plant", "listen": f"{GATEWAY_ADDRESS}:{self.wires.wifi_port}"}
        self._file.write_text(tomlkit.dumps(content | more), "utf-8")

    def start(self) -> None:
        self._advance()  # or the Modbus units would give another plant's values
        self._gateway, self.disk_is_full = GatewayProcess(self._file, self.state, self.plant.now, self.wall), False
        self.call("connect")

    def stop(self, kill: bool) -> None:
        gateway, self._gateway = self._gateway, None
        if gateway and not kill:
            gateway.call("close")
        if gateway:
            gateway.kill()

    def call(self, command: str, *values: Any) -> None:
        if self._gateway:
            self._gateway.call(command, *values)

    def play(self, rounds: int) -> None:
        for number in range(rounds):
            self._advance(after_a_tick=number == 0)
            self._drain()
            self.call("step", self.plant.now, self.wall, True)

    def play_without_broker(self, rounds: int) -> None:
        self._servers.broker.close()
        try:
            for _ in range(rounds):
                self._advance()
                self.call("step", self.plant.now, self.wall)
        finally:
            self._servers.broker.start()
            self._join_broker()

    def step(self) -> None:
        """Let the gateway take what has been sent, and hear what it says. The clock stands still."""
        self._drain()
        self.call("step", self.plant.now, self.wall)

    def eventually(self, trouble: Callable[[], object]) -> None:
        """Assert that there comes a time when `trouble` gives nothing."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        self._drain()
        while found := trouble():
            assert time.monotonic() < deadline, found
            time.sleep(0.005)
            self.step()

    def ask(self, **request: Any) -> Any:
        """Through the control socket, as the commands do. A refusal gives None."""
        folder = os.open(self.state, os.O_RDONLY)
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as asker:
            asker.bind("")
            asker.settimeout(PATIENCE_SECONDS)
            asker.sendto(json.dumps(request).encode(), f"/proc/self/fd/{folder}/control.sock")
            os.close(folder)
            self.step()
            return json.loads(asker.recv(1 << 16)).get("report")

    def alarms(self) -> dict[str, dict[str, Any]]:
        page = self.views.page()
        return {alarm["key"]: alarm for alarm in page["alarms"] + page["returned"]}

    def close(self) -> None:
        self.stop(kill=True)
        self.client.disconnect()
        self.wires.close()
        shutil.rmtree(self.folder)

    def _join_broker(self) -> None:
        self.client.connect("127.0.0.1", self._servers.broker.port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
        self.client.subscribe(self.views.topics)
        self.wires.states.clear()

    def _advance(self, after_a_tick: bool = False) -> None:
        """A real gateway ticks between readings, and so closes a round that is overdue before the next begins."""
        self.plant.now += PERIOD
        for vessel in self.plant.vessels:
            vessel.advance(self.plant.now, self._chance)
        self.wires.set_registers()
        if after_a_tick:
            self.call("step", self.plant.now, self.wall)
        self.wires.send_round(self.wall)

    def _drain(self) -> None:
        """Once the broker has answered, it has passed on all that came before."""
        mark = self.client.publish("mark", qos=1)
        while not mark.is_published():
            self.client.loop(1.0)
