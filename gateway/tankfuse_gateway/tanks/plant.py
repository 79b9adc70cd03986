"""The tanks together."""

from collections.abc import Callable

from tankfuse_core.plant.fusion import fuse_tanks
from tankfuse_core.status import STALE
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.kinds import alarm_keys
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.maintenance import Maintenance
from tankfuse_gateway.tanks.payloads import estimate_fields, rounded
from tankfuse_gateway.tanks.tank import TankState
from tankfuse_host.site.model import Site, Tank

PATIENCE = 1.5  # periods to wait for a tank that has not reported


def _inputs_of(tank: Tank) -> tuple[object, ...]:
    return tank.head, tank.members, tank.analysers, tank.remote, tank.tolerance, tank.depth, tank.places


class Plant:
    def __init__(self, site: Site, journal: Journal, alarms: Alarms, maintenance: Maintenance) -> None:
        self.tanks: dict[str, TankState] = {}
        self._journal, self._alarms, self._maintenance = journal, alarms, maintenance
        self.on_replaced: list[Callable[[str, str], None]] = []  # told the tank and the probe
        self._published = journal.clock.now()
        self.configure(site)

    def configure(self, site: Site) -> None:
        """A tank whose inputs are unchanged goes on as it is. Any other starts from what it had learnt."""
        self._site = site
        self.save()
        tanks = {}
        for name, tank in site.tanks.items():
            old = self.tanks.get(name)
            if old and old.period == site.period and _inputs_of(old.tank) == _inputs_of(tank):
                old.retune(tank)
                tanks[name] = old
            else:
                tanks[name] = TankState(tank, site.period, self._journal, self._alarms, self._maintenance)
            tanks[name].take_turn(len(tanks) / len(site.tanks) if site.busy else None)
        self.tanks = tanks
        self._alarms.keep_only(set(alarm_keys(site)), "removed")

    def replace(self, tank: str, name: str) -> None:
        self.tanks[tank].replace(name)
        for listener in self.on_replaced:
            listener(tank, name)

    def save(self) -> None:
        for state in self.tanks.values():
            state.save()

    def tick(self, now: float) -> None:
        muted = []
        for target in self._maintenance.active():
            tank, _, name = target.partition("/")
            muted += [f"{tank}/{kind}/{name}/" for kind in ("probes", "analysers", "boards")] if name else [tank + "/"]
        self._alarms.mute(muted)
        for state in self.tanks.values():
            state.tick(now)

    def publish_if_due(self, now: float) -> None:
        states = self.tanks.values()
        overdue = now - self._published >= PATIENCE * self._site.period
        if not (
            all(state.updated for state in reversed(states)) or (overdue and any(state.updated for state in states))
        ):
            return
        weights = [0.0 if state.in_maintenance else state.tank.weight for state in states]
        estimate = fuse_tanks([state.estimate for state in states], weights, self._site.minimum_variance)
        counted = [state for state in states if state.tank.weight and state.estimate.status != STALE]
        values = [state.estimate.celsius for state in counted]
        fields = estimate_fields(estimate) | {"spread": rounded(max(values) - min(values)) if values else None}
        fields |= {"tanks": len(counted), "of": sum(state.tank.weight > 0 for state in states)}
        if any(state.test for state in counted):
            fields["test"] = True
        self._journal.emit("plant", max(state.when for state in states), fields)
        self._published = now
        for state in states:
            state.updated = False
