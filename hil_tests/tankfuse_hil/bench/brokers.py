"""Brokers on the loopback address: an embedded one that needs no installing, and a real Mosquitto."""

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


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=os.environ.get("PATH", "") + ":/usr/sbin")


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
        command = [find_mosquitto() or "mosquitto", "-c", str(self._config)]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while self.process.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return
            time.sleep(0.02)
        raise Failure(f"{self._config}: Mosquitto did not start")

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
