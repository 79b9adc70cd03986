"""The real gateway in a process of its own, on a clock that the test moves, so that it can really be killed."""

import logging
import multiprocessing
import resource
import signal
import time
import traceback
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from tankfuse_gateway.service import TICK_SECONDS, Gateway
from tankfuse_gateway.sources.modbus.source import Modbus
from tankfuse_gateway.store.clock import Clock
from tankfuse_host.errors import Failure
from tankfuse_host.site.load import load_site

ANSWER_SECONDS = 60.0
CONNECT_SECONDS = 3.0
# Loaded once, and not again at each start of the gateway.
PRELOADED = [
    __name__,
    "apprise",
    "waitress",
    "google.protobuf.descriptor_pb2",
    "tankfuse_gateway.outputs.web.app",
    "tankfuse_gateway.fusion.field.filter",
]


class GatewayDied(AssertionError):
    """An exception came out of the gateway."""


class SetClock(Clock):
    def __init__(self, now: float, wall: float) -> None:
        self.seconds, self.wall_seconds = now, wall

    def set(self, now: float, wall: float) -> None:
        """Only the wall clock can go back."""
        self.seconds = max(now, self.seconds)
        self.wall_seconds = wall + self.seconds - now

    def now(self) -> float:
        return self.seconds

    def wall(self) -> float:
        return self.wall_seconds


class Host:
    """The commands that the gateway's process takes."""

    def __init__(self, site: Path, state: Path, now: float, wall: float) -> None:
        self._site, self._clock = site, SetClock(now, wall)
        self._gateway = Gateway(load_site(site), state, self._clock)

    def step(self, now: float, wall: float, then_tick: bool = False) -> None:
        self._clock.set(now, wall)
        self._gateway.step(0)
        for line in self._gateway.part(Modbus).lines:
            line.idle.wait(ANSWER_SECONDS)
        self._gateway.step(0)
        if then_tick:
            self._clock.set(now + TICK_SECONDS, wall + TICK_SECONDS)
            self._gateway.step(0)

    def connect(self) -> None:
        """Give its connections the real time that they need."""
        deadline = time.monotonic() + CONNECT_SECONDS
        while time.monotonic() < deadline and any(w.startswith("broker") for w in self._gateway.report()["troubles"]):
            self._gateway.step(0.005)
        for _ in range(5):
            self._gateway.step(0.002)

    def reload(self) -> None:
        try:
            self._gateway.reload(load_site(self._site))
        except Failure as error:
            self._gateway.refuse_reload(str(error))

    def fill_disk(self, full: bool) -> None:
        """No file can then be written to at all."""
        resource.setrlimit(resource.RLIMIT_FSIZE, (0 if full else resource.RLIM_INFINITY, resource.RLIM_INFINITY))

    def close(self) -> None:
        self._gateway.close()


def _serve(pipe: Connection, *arguments: Any) -> None:
    logging.disable()
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        host = Host(*arguments)
        while True:
            pipe.send(None)
            command, values = pipe.recv()
            getattr(host, command)(*values)
    except Exception:
        pipe.send(traceback.format_exc())


class GatewayProcess:
    def __init__(self, site: Path, state: Path, now: float, wall: float) -> None:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(PRELOADED)
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, site, state, now, wall), daemon=True)
        self._process.start()
        theirs.close()
        self._await_answer()

    def call(self, command: str, *values: Any) -> None:
        """A method of `Host`. Raises GatewayDied."""
        self._pipe.send((command, values))
        self._await_answer()

    def kill(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def _await_answer(self) -> None:
        failure = self._pipe.recv() if self._pipe.poll(ANSWER_SECONDS) else "it hangs"
        if failure:
            self.kill()
            raise GatewayDied(failure)
