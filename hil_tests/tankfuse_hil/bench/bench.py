"""Wires a site's boards together, and keeps their common clock.

Time moves only when every board is asleep, and then straight to the next thing due. So a day
takes minutes, and a run does not depend on how busy the host is. With a `speed`, the bench also
waits for the real clock, and programs outside it can join in.
"""

import json
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from tankfuse_deploy.boards.bundle import board_files, write_files
from tankfuse_gateway.service import Gateway
from tankfuse_gateway.sources.modbus.source import Modbus
from tankfuse_gateway.store.clock import Clock
from tankfuse_hil.bench.access_point import AccessPoint
from tankfuse_hil.bench.adapter import Adapter
from tankfuse_hil.bench.board import VirtualBoard
from tankfuse_hil.bench.interpreter import micropython, silicon_files
from tankfuse_hil.bench.media import KEY, Medium, Radios, Wires
from tankfuse_hil.bench.pty import readable
from tankfuse_host.site.keys import read_site_key
from tankfuse_host.site.model import Site
from tankfuse_host.site.settings import board_settings

MODBUS_SECONDS = 5.0  # of real time that a poll may hold the clock


class Bench(Clock):
    """A site's virtual boards. Its ports must be paths where links can be made. Boards in `blank` have no files."""

    def __init__(
        self,
        site: Site,
        folder: Path,
        speed: float | None = None,
        start: float | None = None,
        consoles: bool = False,
        blank: Collection[str] = (),
        seed: int = 0,
    ) -> None:
        self.site, self.speed = site, speed
        self.start = time.time() if start is None else start
        self.milliseconds = 0
        self.boards: dict[str, VirtualBoard] = {}
        self.adapters: dict[str, Adapter] = {}
        self.gateway: Gateway | None = None
        self.state = folder / "state"
        self.lock = threading.RLock()  # held while the bench moves; take it to change things from another thread
        self._origin: float | None = None
        self._gateway_due = 0
        write_files(silicon_files(), folder / "silicon")
        radios = Radios(site, self.adapters, seed)
        self.mesh, self.radios = radios.mesh, radios.radios
        self.access_point = AccessPoint(site, seed)
        self._media: list[Medium] = [radios, Wires(self.adapters), self.access_point]
        key = read_site_key(site) if site.wifi else KEY
        for number, board in enumerate(site.boards.values()):
            self.boards[board.name] = virtual = VirtualBoard(board, folder / f"board{number}", site.mains, consoles)
            for setting, medium in product(json.loads(board_settings(site, board))["links"], self._media):
                medium.connect(board, virtual, setting)
            if board.name not in blank:
                virtual.flash.write(board_files(site, board, key, compiled=bool(micropython())))
        self.converters = {name: part for board in self.boards.values() for name, part in board.converters.items()}

    def now(self) -> float:
        return self.milliseconds / 1000

    def wall(self) -> float:
        return self.start + self.now()

    def power_on(self, *names: str) -> None:
        """Power the named boards on, or all if none is named."""
        with self.lock:
            for name in names or self.boards:
                self.boards[name].power_on(self.milliseconds)

    def mute(self, board: str, muted: bool) -> None:
        """Lose all that a board sends over the air, or stop losing it."""
        for medium in self._media:
            medium.mute(board, muted)

    def start_gateway(self) -> Gateway:
        """Start a gateway in this process, on the bench's clock."""
        self.gateway = Gateway(self.site, self.state, self)
        self.gateway.step(0)
        return self.gateway

    def stop_gateway(self) -> None:
        gateway, self.gateway = self.gateway, None
        if gateway:
            gateway.close()

    def run(self, seconds: float) -> None:
        end = self.milliseconds + round(1000 * seconds)
        while True:
            with self.lock:
                self._settle()
                if self.milliseconds >= end:
                    return
                due = [max(b.wake_at, b.hung_until) for b in self.boards.values() if b.wake_at is not None]
                due += [medium.next_due() or end for medium in self._media]
                target = min(end, self._gateway_due if self.gateway else end, *due)
            self.milliseconds = max(self._wait_until(target, self.speed) if self.speed else target, self.milliseconds)

    def skip(self, seconds: float) -> None:
        """Put the clock forward at once, from another thread, while it keeps to the real one."""
        with self.lock:
            if self._origin is not None and self.speed:
                self._origin -= seconds / self.speed
            self.milliseconds += round(1000 * seconds)

    @contextmanager
    def in_background(self) -> Iterator[None]:
        """Keep the bench running in a thread, for programs that live on the real clock."""
        stop, errors = threading.Event(), []

        def loop() -> None:
            try:
                while not stop.is_set():
                    self.run(0.05 * (self.speed or 1))
            except Exception as error:
                errors.append(error)

        thread = threading.Thread(target=loop, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            if errors:
                raise errors[0]

    def close(self) -> None:
        for board in self.boards.values():
            board.close()
        self.stop_gateway()
        for adapter in self.adapters.values():
            adapter.unplug()
        for medium in self._media:
            medium.close()

    def _settle(self) -> None:
        now, boards = self.milliseconds, self.boards.values()
        for medium in self._media:
            medium.advance(now)
        while True:
            for board in boards:
                board.watch_console(now)
                if board.busy or self.speed:  # with a console, a board may stir by itself
                    board.collect(now)
            if self.gateway:
                self._step_gateway(self.gateway)
            for adapter in self.adapters.values():
                adapter.pump()
            for medium in self._media:
                medium.pump()
            due = [
                b for b in boards if b.wake_at is not None and b.hung_until <= now and (b.wake_at <= now or b.incoming)
            ]
            if not due:
                return
            for board in due:
                board.wake(now)

    def _step_gateway(self, gateway: Gateway) -> None:
        if self.milliseconds >= self._gateway_due or self.speed:
            self._gateway_due = self.milliseconds + round(250 * self.site.period)
            gateway.step(0)
            if not self.speed and (lines := gateway.part(Modbus).lines):
                for line in lines:
                    line.idle.wait(MODBUS_SECONDS)
                gateway.step(0)
        if any(medium.has_sent_to_host() for medium in self._media):
            gateway.step(0)
        for _ in range(8):
            if not any(adapter.pty and adapter.pty.unread() for adapter in self.adapters.values()):
                break
            gateway.step(0)

    def _wait_until(self, target: int, speed: float) -> int:
        """The bench's time when `target` has come on the real clock, or sooner if a host program has spoken."""
        real = time.monotonic()
        if (
            self._origin is None or real - self._origin - self.now() / speed > 1.0
        ):  # a slow host does not race to catch up
            self._origin = real - self.now() / speed
        with self.lock:
            watched = [a.pty.master for a in self.adapters.values() if a.pty]
            watched += [fd for board in self.boards.values() if (fd := board.descriptor()) is not None]
            watched += [fd for medium in self._media for fd in medium.descriptors()]
        readable(watched, min(max(self._origin + target / 1000 / speed - real, 0.0), 0.02))
        return min(target, int(1000 * speed * (time.monotonic() - self._origin)) + 1)
