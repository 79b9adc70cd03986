"""Has every line polled once a period, and hands the readings to their tanks."""

import time
from collections import deque
from collections.abc import Iterator

from tankfuse_gateway.fusion.readings import Poll
from tankfuse_gateway.part import Part, Trouble
from tankfuse_gateway.sources.context import SourceContext
from tankfuse_gateway.sources.modbus.line import STOP_SECONDS, Line
from tankfuse_host.site.model import Bus, Instrument, Site


def instruments_by_bus(site: Site) -> dict[Bus, list[Instrument]]:
    buses: dict[Bus, list[Instrument]] = {}
    for tank in site.tanks.values():
        instruments: list[Instrument] = [*tank.existing, *tank.analysers]
        for instrument in instruments:
            if instrument.bus:
                buses.setdefault(instrument.bus, []).append(instrument)
    return buses


class Modbus(Part):
    def __init__(self, site: Site, context: SourceContext) -> None:
        self.lines: list[Line] = []
        self._context = context
        self._polls: deque[Poll] = deque()

    def configure(self, site: Site) -> None:
        """Start and stop lines to match the site. An unchanged line is kept, with the answers that it is owed."""
        wanted = instruments_by_bus(site)
        kept = [line for line in self.lines if line.instruments in wanted.values()]
        stopping = [line for line in self.lines if line not in kept]
        for line in stopping:
            line.stop()
        running = [line.instruments for line in kept]
        new = [Line(bus, some, self._deliver, stopping) for bus, some in wanted.items() if some not in running]
        self.lines = kept + new
        self._period, self._due = site.period, 0.0

    def step(self, now: float) -> None:
        while self._polls:
            self._context.plant.hear(now, self._polls.popleft())
        if dead := [line for line in self.lines if not line.is_alive()]:
            raise RuntimeError(f"the thread that polls {dead[0].instruments[0].bus} has ended")
        if now >= self._due:
            self._due = now + self._period - (now - self._due if self._due else 0) % self._period
            for line in self.lines:
                line.ask()

    def troubles(self) -> Iterator[Trouble]:
        for line in self.lines:
            for unit, outage in line.dead_units():
                if not all(map(self._is_in_maintenance, unit.instruments)):
                    yield from outage.troubles()
            for instrument, why in line.refused():
                if not self._is_in_maintenance(instrument):
                    yield f"{instrument.bus}, {instrument.tank}/{instrument.name}", why

    def close(self) -> None:
        for line in self.lines:
            line.stop()
        deadline = time.monotonic() + STOP_SECONDS
        for line in self.lines:
            line.join(max(deadline - time.monotonic(), 0.0))

    def _is_in_maintenance(self, instrument: Instrument) -> bool:
        topic = f"tanks/{instrument.tank}/{instrument.channels[0].group}/{instrument.name}"
        return "maintenance" in self._context.journal.latest.get(topic, (0.0, {}))[1]

    def _deliver(self, polls: list[Poll]) -> None:
        self._polls.extend(polls)
        self._context.wake()
