"""Brings each probe the advice that its history gives, and raises the alarm for those that are to be pulled."""

import threading
import time
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from tankfuse_gateway.alarms.definitions import DRIFT, alarm_id
from tankfuse_gateway.fusion.drift import Advice
from tankfuse_gateway.part import Part
from tankfuse_gateway.report.advice import advice_on, fresh_starts
from tankfuse_gateway.sources.context import SourceContext
from tankfuse_gateway.store.history import History
from tankfuse_host.errors import Failure
from tankfuse_host.site.model import Site

READ_SECONDS, RETRY_SECONDS = 6 * 3600.0, 600.0  # between readings of the history
CHECK_SECONDS = 2.0
REST = 4.0  # times as long as a tank took, for which the thread leaves the processor to the loop


class Adviser(Part):
    """The history is read in a thread. Until that has been done, an alarm from before a restart stays as it is."""

    def __init__(self, site: Site, context: SourceContext) -> None:
        self._context, self._stopping = context, threading.Event()

    def configure(self, site: Site) -> None:
        self._site, self._next_read, self._next_check = site, 0.0, 0.0
        self._reading: Future[dict[str, Advice]] | None = None

    def step(self, now: float) -> None:
        context = self._context
        if self._reading and self._reading.done():
            reading, self._reading = self._reading, None
            try:
                self._hand_out(reading.result())
            except Failure:  # the store has its own alarm
                self._next_read = now + RETRY_SECONDS
        if now >= self._next_read and not self._reading:
            self._next_read, self._reading, self._as_of = now + READ_SECONDS, Future(), context.journal.clock.wall()
            arguments = self._reading, self._site, context.state, self._as_of
            threading.Thread(target=self._read, args=arguments, daemon=True).start()
        if now >= self._next_check:
            self._next_check = now + max(CHECK_SECONDS, self._site.period / 2)
            self._check_alarms()

    def close(self) -> None:
        self._stopping.set()

    def _read(self, done: Future[dict[str, Advice]], site: Site, state: Path, until: float) -> None:
        found: dict[str, Advice] = {}
        try:
            with closing(History(state)) as history:
                starts = fresh_starts(history, state, site)
                for tank in site.tanks.values():
                    began = time.monotonic()
                    advice = advice_on(history, site, tank, until, starts)
                    found |= {
                        probe.target: replace(its, trend=()) for probe, its in zip(tank.members, advice, strict=True)
                    }
                    if self._stopping.wait(REST * (time.monotonic() - began) * site.busy):
                        return
            done.set_result(found)
        except Exception as error:  # for the loop, which has the boundary
            done.set_exception(error)
        self._context.wake()

    def _hand_out(self, advice: dict[str, Advice]) -> None:
        for tank in self._site.tanks.values():
            for probe in tank.members:
                self._context.plant.channels[tank.name][probe.key].advise(advice[probe.target], self._as_of)

    def _check_alarms(self) -> None:
        context = self._context
        for tank in self._site.tanks.values():
            for probe in tank.members:
                figure = context.journal.latest.get(f"tanks/{tank.name}/probes/{probe.name}", (0.0, {}))[1]
                is_known = (
                    context.plant.channels[tank.name][probe.key].advice and figure.get("status", "silent") != "silent"
                )
                if is_known and "test" not in figure:
                    context.alarms.set(alarm_id(DRIFT, tank.name, probe.name), figure.get("reason"), tank.limits.delay)
