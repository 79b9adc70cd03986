"""The gateway's one loop. Threads only wait on slow things: Modbus, the broker's connect, the browser."""

import logging
import os
import select
import time
from collections import deque
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.fusion.plant import Plant
from tankfuse_gateway.outputs.mqtt.publisher import Publisher
from tankfuse_gateway.outputs.web.server import Dashboard
from tankfuse_gateway.sources.boards.control import Control
from tankfuse_gateway.sources.boards.receipts import Receipts
from tankfuse_gateway.sources.boards.switchboard import Switchboard
from tankfuse_gateway.sources.boards.upkeep import Upkeep
from tankfuse_gateway.sources.modbus.line import start_lines
from tankfuse_gateway.sources.modbus.loops import Sample
from tankfuse_gateway.sources.remote import parse_remote
from tankfuse_gateway.store.history import History
from tankfuse_gateway.store.journal import Clock, Journal
from tankfuse_gateway.store.outbox import Store
from tankfuse_host.broker import new_client
from tankfuse_host.site.model import Board, Site

log = logging.getLogger("tankfuse")

TICK_SECONDS = 0.25
REPORT_SECONDS = 60.0
DROP_ALARM_SECONDS = 60.0  # the store's alarm stays up this long after the last loss


class Gateway:
    def __init__(self, site: Site, state: Path, clock: Clock | None = None) -> None:
        new_client(site.mqtt)  # a missing password file is a mistake to report now, not an outage to wait out
        self.site, self.clock = site, clock or Clock()
        self.store = Store(state, site.retention)
        self.journal = Journal(self.store, self.clock)
        self.alarms = Alarms(self.journal)
        self.plant = Plant(site, self.journal, self.alarms)
        with closing(History(state)) as history:
            self.plant.restore_trends(history)
        self.switchboard = Switchboard(site)
        self.stepped = time.monotonic()
        self._receipts = Receipts(self.store)
        self._upkeep = Upkeep(site, self.switchboard, self.journal, self.alarms, self.plant)
        self._control = Control(state, self._send_for_tool, self._report_for_tool)
        self._bell = open(os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC), "r+b", buffering=0)  # noqa: SIM115
        self._samples: deque[Sample] = deque()
        self.lines = start_lines(site, self._deliver)
        self.publisher = Publisher(site, self.store, self._hear_remote, self._wake)
        self.dashboard = Dashboard(self)
        self._next_tick = self._next_poll = self._next_report = self._dropped_until = 0.0
        self._connections = self._dropped = self._refused_remote = 0

    def step(self, wait: float = TICK_SECONDS) -> None:
        """Wait up to `wait` seconds for something to happen, and deal with all that has."""
        ready = self._wait(wait)
        now = self.clock.now()
        for board, message in self.switchboard.receive():
            self._receive(now, board, message)
        while self._samples:
            sample = self._samples.popleft()
            state = self.plant.tanks.get(sample.analyser.tank)
            if state and sample.analyser in state.tank.analysers:
                state.hear_analyser(now, sample)
        if self._control.socket.fileno() in ready:
            self._control.serve()
        if now >= self._next_poll:
            self._next_poll = (
                now + self.site.period - (now - self._next_poll if self._next_poll else 0) % self.site.period
            )
            for line in self.lines:
                line.ask()
        if now >= self._next_tick:
            self._tick(now)
        self.plant.publish_if_due(now)
        self.switchboard.flush()
        if not self.store.seconds_to_flush():
            self.store.flush()
        self.publisher.step()
        self.stepped = time.monotonic()

    def reload(self, site: Site) -> None:
        """Raises BadInput, with nothing changed, if the broker's files cannot be read."""
        new_client(site.mqtt)
        old, self.site = self.site, site
        self.store.retention = site.retention
        self.plant.configure(site)
        self.switchboard.configure(site)
        self._upkeep.configure(site)
        self._stop_lines()
        self.lines, self._next_poll = start_lines(site, self._deliver), 0.0
        if (site.name, site.mqtt) == (old.name, old.mqtt):
            self.publisher.greet(site)
        else:
            self.store.flush()
            self.publisher.close()
            self.publisher, self._connections = Publisher(site, self.store, self._hear_remote, self._wake), 0

    def close(self) -> None:
        self._stop_lines()
        self.dashboard.close()
        self.switchboard.close()
        self._control.close()
        self.store.flush()
        self.publisher.close()
        self.store.close()
        self._bell.close()

    def report(self) -> dict[str, Any]:
        """The gateway's own state. A trouble is None while all is well."""
        return {
            "site": self.site.name,
            "broker": None if self.publisher.online else self.publisher.outage.cause or "connecting",
            "ports": {path: port.outage.cause for path, port in self.switchboard.ports.items()},
            "store": self.store.trouble,
            "backlog": self.store.last_id - self.store.delivered,
            "dropped": self.store.dropped,
            "garbled": self.switchboard.garbled,
            "ignored": self.switchboard.ignored,
            "strangers": sorted(self.switchboard.strangers),
            "refused_remote": self._refused_remote,
        }

    def _wait(self, wait: float) -> set[int]:
        poll = select.poll()
        for descriptor in (self._bell.fileno(), self._control.socket.fileno(), *self.switchboard.descriptors()):
            poll.register(descriptor, select.POLLIN)
        if broker := self.publisher.descriptor():
            poll.register(broker[0], select.POLLIN | (select.POLLOUT if broker[1] else 0))
        until_due = max(min(self._next_poll, self._next_tick) - self.clock.now(), 0.0)
        ready = {descriptor for descriptor, _ in poll.poll(1000 * min(wait, until_due, self.store.seconds_to_flush()))}
        if self._bell.fileno() in ready:
            self._bell.read(8)
        return ready

    def _receive(self, now: float, board: Board, message: Message) -> None:
        tank = self.plant.tanks[board.tank]
        if message.kind == messages.RESULT and board.is_head:
            new, kind, fields = self._receipts.take(board.tank, message)
            self.switchboard.send(board, kind, fields)
            if new:
                try:
                    tank.hear_head(now, message)
                except ValueError as error:
                    log.warning("%s: ignoring a result: %s", board.name, error)
        elif message.kind == messages.READING and board.probe:
            tank.hear_node(now, board.probe.name, message)
        else:
            self._upkeep.receive(now, board, message)
            if message.kind in (messages.MEASUREMENT, messages.CALIBRATION):
                self._control.pass_on(board, message)

    def _tick(self, now: float) -> None:
        self._next_tick = now + TICK_SECONDS
        for tank in self.plant.tanks.values():
            tank.tick(now)
        self._upkeep.tick(now)
        self.dashboard.keep_listening(self.site.web)
        self._check_store(now)
        if self.publisher.connections != self._connections:
            self._connections = self.publisher.connections
            self.alarms.repeat()
        if now >= self._next_report:
            self._next_report = now + REPORT_SECONDS
            self.journal.emit("gateway", now, self.report())

    def _check_store(self, now: float) -> None:
        store, message = self.store, None
        if store.dropped != self._dropped:
            self._dropped, self._dropped_until = store.dropped, now + DROP_ALARM_SECONDS
        if store.trouble:
            message = f"the disk refuses writes ({store.trouble}): history is being dropped; live publishing goes on"
        elif now < self._dropped_until:
            message = "the store is full: the oldest undelivered messages are being dropped; raise store.megabytes"
        self.alarms.set("store", "gateway", message)

    def _hear_remote(self, topic: str, payload: bytes) -> None:
        try:
            figure = parse_remote(payload)
        except ValueError as error:
            if not self._refused_remote:
                log.warning("%s: ignoring a message: %s", topic, error)
            self._refused_remote += 1
            return
        for state in self.plant.tanks.values():
            if state.tank.remote == topic:
                state.hear_remote(self.clock.now(), *figure)

    def _send_for_tool(self, board: str, message: Message) -> None:
        self.switchboard.send(self.site.boards[board], message.kind, message.fields)

    def _report_for_tool(self, topic: str) -> Any:
        if topic == "gateway":
            return self.report()
        when, payload = self.journal.latest.get(topic, (0.0, None))
        return payload and payload | {"age": self.clock.now() - when}

    def _deliver(self, sample: Sample) -> None:
        self._samples.append(sample)
        self._wake()

    def _wake(self) -> None:
        with suppress(ValueError):  # a slow thread may ring after the gateway has closed
            os.eventfd_write(self._bell.fileno(), 1)

    def _stop_lines(self) -> None:
        for line in self.lines:
            line.stop()
        deadline = time.monotonic() + 2.0
        for line in self.lines:
            line.join(max(deadline - time.monotonic(), 0.0))
