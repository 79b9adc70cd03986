"""Polls the units of one Modbus line, in a thread of its own."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import zip_longest

from tankfuse_gateway.fusion.readings import Poll
from tankfuse_gateway.sources.modbus.exchange import LATEST_ANSWER, Exchange, NoAnswer
from tankfuse_gateway.sources.modbus.unit import Unit
from tankfuse_gateway.sources.modbus.wire import Wire
from tankfuse_host.outage import Outage
from tankfuse_host.site.model import Bus, Instrument

DEAD_SHARE = 0.1  # of a line's time, at most, is spent waiting for units that are known to be dead
DEAD_AFTER = 2  # polls missed in a row; one garbled reply is not death
LISTEN_SECONDS = 0.05
STOP_SECONDS = 2.0
TOOL_SECONDS = 3.0  # for which `doctor` waits for a late answer, at most


def _units(bus: Bus, instruments: Sequence[Instrument]) -> list[Unit]:
    return [Unit(bus, [i for i in instruments if i.unit == n]) for n in dict.fromkeys(i.unit for i in instruments)]


def poll_once(bus: Bus, instruments: Sequence[Instrument], patient: bool = True) -> Iterator[Poll]:
    """Poll a line once, for a tool. If `patient`, a silent unit is waited for, to tell a slow one from a dead one."""
    with closing(Exchange(bus, Wire(bus))) as exchange:
        for unit in _units(bus, instruments):
            try:
                yield from unit.poll(exchange)
            except NoAnswer as error:
                owed = patient and unit.number in exchange.owed
                exchange.listen(min(LATEST_ANSWER * bus.timeout, TOOL_SECONDS) if owed else 0.0)
                yield from unit.silent(exchange.silence(unit.number) if owed else str(error))


class Line(threading.Thread):
    """The poller of one Modbus line. Live units are read first; dead ones take turns afterwards, and seldom."""

    def __init__(
        self,
        bus: Bus,
        instruments: Sequence[Instrument],
        deliver: Callable[[list[Poll]], None],
        after: Sequence["Line"] = (),
    ) -> None:
        """Start polling once the lines `after` have stopped, since they may still have the port."""
        super().__init__(daemon=True)
        self.idle = threading.Event()
        self.idle.set()
        self.instruments, self._bus = instruments, bus
        self._units = _units(bus, instruments)
        self._wire = Wire(self._bus)
        self._exchange = Exchange(self._bus, self._wire)
        self._deliver, self._after = deliver, list(after)
        self._asked = threading.Event()
        self._stopping = False
        self._outages = {unit: Outage(f"{self._bus}, unit {unit.number}") for unit in self._units}
        self._missed, self._tried = dict.fromkeys(self._units, 0), dict.fromkeys(self._units, 0.0)
        self._retry = 0.0
        self._refusals: dict[Instrument, tuple[int, str]] = {}  # of units that answer: polls in a row, and why
        self.start()

    def ask(self) -> None:
        self.idle.clear()
        self._asked.set()

    def stop(self) -> None:
        self._stopping = True
        self._asked.set()

    def dead_units(self) -> list[tuple[Unit, Outage]]:
        return [(unit, outage) for unit, outage in self._outages.items() if self._missed[unit] >= DEAD_AFTER]

    def refused(self) -> list[tuple[Instrument, str]]:
        return [(instrument, why) for instrument, (polls, why) in self._refusals.copy().items() if polls >= DEAD_AFTER]

    def run(self) -> None:
        while self._after:
            self._after.pop().join(STOP_SECONDS)
        while self._asked.wait() and not self._stopping:
            self._asked.clear()
            self._cycle()
            if not self._asked.is_set():
                self.idle.set()
            for _ in range(round(LATEST_ANSWER * self._bus.timeout / LISTEN_SECONDS)):
                if self._exchange.owed and not self._asked.is_set():
                    self._exchange.listen(LISTEN_SECONDS)
        self._exchange.close()

    def _note_refusals(self, unit: Unit, polls: list[Poll]) -> None:
        for instrument, poll in zip_longest(unit.instruments, polls):
            if poll and poll[0].silence:
                self._refusals[instrument] = self._refusals.get(instrument, (0, ""))[0] + 1, poll[0].silence
            else:
                self._refusals.pop(instrument, None)

    def _cycle(self) -> None:
        dead = sorted((unit for unit in self._units if self._missed[unit] >= DEAD_AFTER), key=self._tried.__getitem__)
        for unit in sorted((unit for unit in self._units if unit not in dead), key=self._missed.__getitem__) + dead:
            outage, start = self._outages[unit], self._wire.now()
            if self._stopping:
                return
            if unit in dead and start < self._retry:
                self._deliver(unit.silent(outage.cause or ""))
                continue
            self._tried[unit] = start
            try:
                polls, self._missed[unit] = unit.poll(self._exchange), 0
                outage.up()
                self._note_refusals(unit, polls)
            except NoAnswer as error:
                polls = unit.silent(str(error))
                self._missed[unit] += 1
                self._note_refusals(unit, [])
                outage.down(str(error))
                if unit in dead and len(dead) < len(self._units):
                    self._retry = start + (self._wire.now() - start) / DEAD_SHARE
            self._deliver(polls)
