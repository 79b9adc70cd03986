"""The gateway's one loop, and the only module that knows all its parts. Threads only wait on slow things."""

import logging
import os
import select
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from tankfuse_gateway.alarms import saved
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.gateway import GatewayAlarms
from tankfuse_gateway.boundary import Boundary
from tankfuse_gateway.control import Control
from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.outputs.mqtt.publisher import Publisher
from tankfuse_gateway.outputs.notify.output import Notifications
from tankfuse_gateway.outputs.plc.output import Plc
from tankfuse_gateway.outputs.sparkplug.node import Sparkplug
from tankfuse_gateway.outputs.web.server import Dashboard
from tankfuse_gateway.part import Part, Supervised, Trouble
from tankfuse_gateway.requests import handlers
from tankfuse_gateway.sources.advice import Adviser
from tankfuse_gateway.sources.boards.source import Boards
from tankfuse_gateway.sources.context import SourceContext
from tankfuse_gateway.sources.modbus.source import Modbus
from tankfuse_gateway.sources.remote import Remotes
from tankfuse_gateway.sources.topics import Topics
from tankfuse_gateway.store.clock import Clock
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.store.outbox import Store
from tankfuse_gateway.tanks import calibration_book, maintenance
from tankfuse_gateway.tanks.actions import OperatorActions
from tankfuse_gateway.tanks.calibration_book import CalibrationBook
from tankfuse_gateway.tanks.calibrations import Calibrations
from tankfuse_gateway.tanks.maintenance import Maintenance
from tankfuse_gateway.tanks.plant import Plant
from tankfuse_host.broker import new_client
from tankfuse_host.errors import Failure
from tankfuse_host.site.changes import changes
from tankfuse_host.site.load import load_site
from tankfuse_host.site.model import Site

log = logging.getLogger("tankfuse")

SOURCES = (Boards, Modbus, Remotes, Topics, Adviser)
OUTPUTS = (Publisher, Sparkplug, Plc, Notifications, Dashboard)
TICK_SECONDS = 0.25
LINGER_SECONDS = 0.02
REPORT_SECONDS, NEWS_SECONDS = 60.0, 1.0  # between reports, at most and at least
ERRAND_SECONDS = 5.0
NEWS = ("store", "clock", "retain")  # a change in these, or in what has a trouble, is reported at once
MOST_TROUBLES = 50  # named, which fit one datagram
P = TypeVar("P", bound=Part)


class Gateway:
    def __init__(self, site: Site, state: Path, clock: Clock | None = None) -> None:
        new_client(site.mqtt)  # a missing password file is a mistake to report now, not an outage to wait out
        self.site, self.clock = site, clock or Clock()
        self.store = Store(state, site.retention, self.clock)
        self.journal = journal = Journal(self.store, self.clock)
        self.alarms = alarms = Alarms(journal, state, self._from_backup(saved.BACKUP_NOTE))
        self.maintenance = Maintenance(state, self.clock, self._from_backup(maintenance.BACKUP_NOTE))
        self.plant = Plant(site, journal, alarms, self.maintenance)
        book = CalibrationBook(state, self._from_backup(calibration_book.BACKUP_NOTE))
        calibrations = Calibrations(book, self.plant, journal, alarms)
        self._actions = OperatorActions(state, journal, self.plant, self.maintenance, calibrations, alarms)
        self._own_alarms, self._housekeeping = GatewayAlarms(journal, alarms), Boundary("housekeeping", self.clock)
        self._bell = open(os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC), "r+b", buffering=0)  # noqa: SIM115
        self._errands: deque[tuple[Callable[[], None], Future[None]]] = deque()
        self.outputs = OutputContext(
            site, journal, alarms, calibrations, self._actions, state, self.report, self._wake, self._in_loop
        )
        requests = handlers(self.outputs, self.maintenance) | {"reload": lambda _: self.reload_file()}
        context = SourceContext(
            self.plant, journal, alarms, calibrations, requests, lambda: self.part(Control), state, self._wake
        )
        self._sources = [self._supervise("control socket", lambda _: Control(state, requests))]
        self._sources += [self._supervise(f"source {k.__name__}", partial(k, context=context)) for k in SOURCES]
        self._outputs = [self._supervise(f"output {k.__name__}", partial(k, context=self.outputs)) for k in OUTPUTS]
        self._parts = self._sources + self._outputs
        journal.watchers += [output.note for output in self._outputs if type(output.part).note is not Part.note]
        self._next_tick = self._next_report = self._next_news = 0.0
        self._catching_up = False
        self._news: list[Any] = []
        self._configure(site)

    def part(self, kind: type[P]) -> P:
        return next(its.part for its in self._parts if isinstance(its.part, kind))

    def step(self, wait: float = TICK_SECONDS) -> None:
        """Wait up to `wait` seconds for something to happen, and deal with all that has."""
        self._wait(wait)
        now = self.clock.now()
        self.outputs.stepped = time.monotonic()
        for source in self._sources:
            source.step(now)
        while self._errands:
            errand, done = self._errands.popleft()
            with self._housekeeping:
                try:
                    done.set_result(errand())
                except Failure as error:
                    done.set_exception(error)
        if now >= self._next_tick:
            self._tick(now)
        with self._housekeeping:
            self.plant.publish_if_due(now)
        self.store.settle()
        for output in self._outputs:
            output.step(now)
        if not self.store.seconds_to_flush():
            self.store.flush(self._wake)

    def linger(self) -> None:
        """On a busy site, serve only the outputs for a moment, so that the next step finds many results at once."""
        end = time.monotonic() + LINGER_SECONDS * self.site.busy
        while (left := end - time.monotonic()) > 0:
            if _poll(talking := [output for output in self._outputs if output.watches()]).poll(1000 * left):
                for output in talking:
                    output.step(self.clock.now())

    def reload_file(self) -> str:
        """Read the site file again, and say what has changed. Raises Failure, with nothing changed."""
        try:
            return self.reload(load_site(self.site.path))
        except Failure as error:
            log.error("%s; keeping the old site file", error)
            self.refuse_reload(str(error))
            raise

    def reload(self, site: Site) -> str:
        """Raises BadInput, with nothing changed, if the broker's files cannot be read."""
        new_client(site.mqtt)
        self.alarms.log("reload", "reloaded", "gateway", changed := changes(self.site, site))
        self.site, self.store.retention = site, site.retention
        self.outputs.configure(site)
        self.plant.configure(site)
        self._configure(site)
        self.store.flush_soon()
        log.info("reloaded %s", site.path)
        return changed

    def refuse_reload(self, cause: str) -> None:
        self._own_alarms.refuse_reload(cause)

    def close(self) -> None:
        for source in self._sources:
            source.close()
        self.plant.save()
        self.store.flush()
        for output in reversed(self._outputs):
            output.close()
        self.store.close()
        self._bell.close()

    def report(self) -> dict[str, Any]:
        """The gateway's own state. A trouble is None while all is well."""
        report: dict[str, Any] = {
            "site": self.site.name,
            "store": self._own_alarms.store_trouble,
            "clock": self._own_alarms.clock_trouble,
            "backlog": self.store.backlog,
            "catching_up": self._catching_up,
            "dropped": self.store.dropped,
        }
        for part in self._parts:
            for key, value in part.report().items():
                report[key] = report[key] | value if key in report else value
        own = [(key, report[key]) for key in ("store", "clock") if report[key]] + self._actions.troubles()
        troubles = chain(own, self._failures(), *(part.troubles() for part in reversed(self._parts)))
        return report | {"troubles": dict(islice(troubles, MOST_TROUBLES))}

    def _supervise(self, what: str, make: Callable[[Site], Part]) -> Supervised:
        return Supervised(make, self.site, Boundary(what, self.clock))

    def _configure(self, site: Site) -> None:
        self._own_alarms.configure(site)
        self._actions.configure(site)
        for part in self._parts:
            part.configure(site)

    def _failures(self) -> list[Trouble]:
        boundaries = self._housekeeping, *(part.boundary for part in self._parts), *self.plant.boundaries.values()
        return [trouble for boundary in boundaries if boundary.has_failed for trouble in boundary.troubles()]

    def _from_backup(self, note: str) -> str | None:
        """A file of the state folder that a backup has carried in the database. It is given once."""
        if text := self.store.notes.get(note):
            self.store.note(note, None)
        return text

    def _wait(self, wait: float) -> None:
        poll = _poll(self._parts)
        poll.register(self._bell, select.POLLIN)
        until_due = max(self._next_tick - self.clock.now(), 0.0)
        if (self._bell.fileno(), select.POLLIN) in poll.poll(
            1000 * min(wait, until_due, self.store.seconds_to_flush())
        ):
            self._bell.read(8)

    def _tick(self, now: float) -> None:
        self._next_tick = now + TICK_SECONDS - (now - self._next_tick) % TICK_SECONDS
        self._housekeeping.restart_is_due(now)
        for chore in (
            self.plant.tick,
            self._actions.tick,
            self._own_alarms.check,
            self._publish_report,
            self.alarms.tick,
        ):
            with self._housekeeping:
                chore(now)

    def _publish_report(self, now: float) -> None:
        self._own_alarms.check_failures(self._failures())
        self._catching_up = self.store.catching_up(self._wake)  # here, since only the loop may read the outbox
        report = self.report()
        self._own_alarms.check_broker(report["troubles"], lambda: self.plant.is_awaiting(now))
        news = [*(report.get(key) for key in NEWS), *report["troubles"]]
        if now >= self._next_report or (news != self._news and now >= self._next_news):
            self._next_report, self._next_news, self._news = now + REPORT_SECONDS, now + NEWS_SECONDS, news
            self.journal.emit("gateway", now, report)

    def _in_loop(self, errand: Callable[[], None]) -> None:
        self._errands.append((errand, done := Future[None]()))
        self._wake()
        done.result(ERRAND_SECONDS)

    def _wake(self) -> None:
        with suppress(ValueError):  # a slow thread may ring after the gateway has closed
            os.eventfd_write(self._bell.fileno(), 1)


def _poll(parts: list[Supervised]) -> "select.poll":
    poll = select.poll()
    for part in parts:
        for descriptor, writing in part.watches():
            poll.register(descriptor, select.POLLIN | (select.POLLOUT if writing else 0))
    return poll
