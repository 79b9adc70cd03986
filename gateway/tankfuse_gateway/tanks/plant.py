"""The tanks together, each inside its boundary."""

from collections.abc import Callable

from tankfuse_core.plant.fusion import fuse_tanks
from tankfuse_core.status import STALE
from tankfuse_gateway.alarms import definitions
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.boundary import Boundary
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_gateway.fusion.rounds import NO_ESTIMATE
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.channels import Channels, ChannelState
from tankfuse_gateway.tanks.figures import figure_of
from tankfuse_gateway.tanks.maintenance import Maintenance
from tankfuse_gateway.tanks.tank import TankState
from tankfuse_host.figures import PLANT, Figure, Subject, subjects_of
from tankfuse_host.site.model import Site, TankConfig

PATIENCE = 1.5  # periods to wait for a tank that has not reported
WHOLE_PLANT = Subject(PLANT)


def _inputs_of(tank: TankConfig) -> tuple[object, ...]:
    return tank.head, tank.channels, tank.analysers, tank.remote, tank.tolerance, tank.depth, tank.volumes, tank.stirred


class Plant:
    """`tanks` has those that are working. One that has failed is `stale` until it is started afresh."""

    def __init__(self, site: Site, journal: Journal, alarms: Alarms, maintenance: Maintenance) -> None:
        self.tanks: dict[str, TankState] = {}
        self.channels: dict[str, Channels] = {}
        self.boundaries: dict[str, Boundary] = {}
        self.on_replaced: dict[type, Callable[[str, str], None]] = {}  # each is told the tank and the probe
        self._journal, self._alarms, self._maintenance = journal, alarms, maintenance
        self._published = self._failures_published = journal.clock.now()
        self.configure(site)

    def configure(self, site: Site) -> None:
        """A tank whose channels are unchanged goes on as it is. Any other starts from what it had learnt."""
        self.save()
        self._site, before, self.tanks = site, self.tanks, {}
        self._alarms.configure(site)
        self._alarms.mute(self._maintenance.active().keys())
        self.boundaries = {n: self.boundaries.get(n) or Boundary(f"tank {n}", self._journal.clock) for n in site.tanks}
        self.channels = {name: self.channels.get(name, {}) for name in site.tanks}
        for name, tank in site.tanks.items():
            if (old := before.get(name)) and old.period == site.period and _inputs_of(old.tank) == _inputs_of(tank):
                self.tanks[name] = old
                self.call(name, TankState.retune, tank)
            else:
                self.channels[name] = {channel.key: ChannelState(channel) for channel in tank.channels}
                self._start(tank)
        for number, name in enumerate(site.tanks, 1):
            self.call(name, TankState.take_turn, number / len(site.tanks) if site.busy else None)

    def call(self, tank: str, method: Callable[..., None], *arguments: object) -> None:
        """Call a method of a tank, inside its boundary. Nothing happens if it is down."""
        if (state := self.tanks.get(tank)) and not self.boundaries[tank].is_down:
            with self.boundaries[tank]:
                method(state, *arguments)

    def hear(self, now: float, readings: list[Reading]) -> None:
        """Take what one probe or one analyser has said, unless a reload has taken it away meanwhile."""
        channel, known = readings[0].channel, self.channels.get(readings[0].channel.tank, {})
        if all((its := known.get(reading.channel.key)) and its.channel in (reading.channel,) for reading in readings):
            self.call(channel.tank, TankState.hear, now, readings)

    def is_awaiting(self, now: float) -> bool:
        """Whether it is too soon to miss some tank's probes."""
        return any(state.is_awaiting(now) for state in self.tanks.values())

    def replace(self, tank: str, name: str) -> None:
        self.call(tank, TankState.replace, name)
        for listener in self.on_replaced.values():
            listener(tank, name)

    def save(self) -> None:
        for name in self.tanks:
            self.call(name, TankState.save)

    def tick(self, now: float) -> None:
        self._alarms.mute(self._maintenance.active().keys())
        for name in self.tanks:
            self.call(name, TankState.tick, now)
        if down := [self._site.tanks[name] for name, boundary in self.boundaries.items() if boundary.is_down]:
            self._tend_failures(now, down)

    def publish_if_due(self, now: float) -> None:
        states = self.tanks.values()
        if now - self._published >= PATIENCE * self._site.period:
            is_due = not states or any(state.updated for state in states)
        else:
            is_due = bool(states) and all(state.updated for state in reversed(states))
        if not is_due:
            return
        down = [tank.weight for name, tank in self._site.tanks.items() if name not in self.tanks]
        weights = [0.0 if state.is_excused else state.tank.weight for state in states] + down
        estimates = [state.estimate for state in states] + [NO_ESTIMATE] * len(down)
        figure = figure_of(fuse_tanks(estimates, weights, self._site.minimum_variance))
        counted = [state for state in states if state.tank.weight and state.estimate.status != STALE]
        values = [state.estimate.celsius for state in counted]
        figure.spread, figure.test = max(values) - min(values) if values else None, any(s.test for s in counted) or None
        figure.tanks, figure.of = len(counted), sum(tank.weight > 0 for tank in self._site.tanks.values())
        self._journal.emit("plant", max((state.when for state in states), default=now), WHOLE_PLANT.payload(figure))
        self._published = now
        for state in states:
            state.updated = False

    def _start(self, tank: TankConfig) -> None:
        name, journal = tank.name, self._journal
        with self.boundaries[name]:
            self.tanks[name] = TankState(
                tank, self._site.period, self.channels[name], journal, self._alarms, self._maintenance
            )
        if name not in self.tanks:  # what it had learnt may be the cause
            journal.store.note("tank/" + name, {})

    def _tend_failures(self, now: float, down: list[TankConfig]) -> None:
        is_due = now - self._failures_published >= self._site.period
        self._failures_published = now if is_due else self._failures_published
        for tank in down:
            if self.tanks.pop(tank.name, None) or is_due:
                tank_subject, figure = next(subjects_of(tank)), Figure(status="stale", origin="none", disputed=False)
                figure.detail = "the gateway has failed in its work on this tank"
                self._journal.emit(tank_subject.topic, now, tank_subject.payload(figure))
            self._alarms.set(definitions.alarm_id(definitions.STALE, tank.name), "", tank.limits.delay)
            if self.boundaries[tank.name].restart_is_due(now):
                self._start(tank)
