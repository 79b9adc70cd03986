"""What the gateway's own filter has found of a tank's probes: a dispute, copied channels, and their habits."""

from typing import Any

from tankfuse_core.plant.habits import habits
from tankfuse_gateway.alarms.tank import TankAlarms
from tankfuse_gateway.fusion.probes import Round
from tankfuse_gateway.fusion.review import Review
from tankfuse_gateway.fusion.slowing import Slowing
from tankfuse_gateway.store.outbox import Store
from tankfuse_host.site.model import Tank

HABIT_SECONDS = 30.0  # between looks at what has been learnt


class Stock:
    """Each probe's first lag, and which the guard has barred, outlast a restart."""

    def __init__(self, tank: Tank, review: Review, store: Store, alarms: TankAlarms) -> None:
        self._names = names = [probe.name for probe in tank.members]
        self.habits: list[dict[str, float]] = [{} for _ in names]
        self._review, self._store, self._alarms, self._key = review, store, alarms, "tank/" + tank.name
        self._due = 0.0
        self._memory: dict[str, Any] = {"lags": {}, "barred": [], **store.notes.get(self._key, {})}
        self._slowing = Slowing({name: lag for name, lag in self._memory["lags"].items() if name in names})
        for name in set(self._memory["barred"]) & set(names):
            review.bar(names.index(name))

    def take(self, result: Round) -> None:
        names, review = self._names, self._review
        readings = {name: p.reading for name, p in zip(names, result.probes, strict=True)} if result.disputed else None
        self._alarms.check_dispute(readings)
        self._alarms.check_twins([(names[first], names[copy]) for first, copy in review.twins()], review.settled)
        if result.when >= self._due:
            self._due, self.habits = result.when + HABIT_SECONDS, habits(review.rounds.tank)
            lags = {name: habit["lag"] for name, habit in zip(names, self.habits, strict=True) if "lag" in habit}
            for name, growth in self._slowing.check(lags, self._alarms.slow_probes()).items():
                self._alarms.check_slowing(name, growth)
            memory = {"lags": dict(self._slowing.baseline), "barred": [names[i] for i in review.barred()]}
            if memory != self._memory:
                self._memory = memory
                self._store.note(self._key, memory)
