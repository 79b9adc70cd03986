"""Brokers on the loopback address: an embedded one that needs no installing, a real Mosquitto, and NATS."""

import getpass
import logging
import os
import shutil
import socket
import subprocess
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from tankfuse_hil.bench.background import Background, free_port
from tankfuse_host.errors import Failure


class EmbeddedBroker:
    def __init__(self) -> None:
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._background = Background()
        self._broker = self._background.call(self._start())

    def close(self) -> None:
        with suppress(Exception):  # it is going anyway, and its clients may already have
            self._background.call(self._broker.shutdown(), 3)
        self._background.close()

    async def _start(self) -> Any:
        from amqtt.broker import Broker

        config = {
            "listeners": {"default": {"type": "tcp", "bind": self.address}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
        with warnings.catch_warnings(action="ignore"):
            broker = Broker(config)
        await broker.start()
        return broker


def find_server(name: str) -> str | None:
    return shutil.which(name, path=os.environ.get("PATH", "") + ":/usr/sbin")


def find_mosquitto() -> str | None:
    return find_server("mosquitto")


def _serve(name: str, config: Path, port: int) -> "subprocess.Popen[bytes]":
    command = [find_server(name) or name, "-c", str(config)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return process
        time.sleep(0.02)
    raise Failure(f"{config}: {name} did not start")


class Nats:
    """A NATS server's own MQTT listener, which speaks only 3.1.1."""

    def __init__(self, folder: Path) -> None:
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        (config := folder / "nats.conf").write_text(
            f'server_name: bench\nlisten: "127.0.0.1:{free_port()}"\n'
            f'jetstream {{ store_dir: "{folder}" }}\nmqtt {{ listen: "{self.address}" }}\n'
        )
        self._process = _serve("nats-server", config, self.port)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()


class Mosquitto:
    def __init__(self, folder: Path, settings: str = "allow_anonymous true") -> None:
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        lines = [
            f"user {getpass.getuser()}",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
        ]
        self._config.write_text("\n".join([*lines, settings, ""]))
        self.start()

    def sub_command(self, *options: str) -> list[str]:
        """The command line of a mosquitto_sub that listens to this broker."""
        return ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(self.port), *options]

    def start(self) -> None:
        self.process = _serve("mosquitto", self._config, self.port)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
