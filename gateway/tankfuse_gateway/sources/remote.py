"""A tank's figure as another gateway published it."""

import json
import logging
import re
from typing import Any

from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.probe.rtd import MAX_CELSIUS, MIN_CELSIUS
from tankfuse_core.status import STALE, TANK_STATUS
from tankfuse_gateway.sources.context import SourceContext
from tankfuse_gateway.sources.subscriptions import Subscriptions
from tankfuse_gateway.store.history import seconds_of
from tankfuse_gateway.tanks.tank import TankState
from tankfuse_host.site.model import Site

log = logging.getLogger("tankfuse")
MAX_PAYLOAD = 65536  # bytes; a live topic with 64 probes and 16 analysers takes half of it


def parse_remote(payload: bytes) -> tuple[float, Estimate, bool, bool] | None:
    """When it was measured, the estimate, and whether it is a test and disputed; None if it is late.
    Raises ValueError."""
    if len(payload) > MAX_PAYLOAD:
        raise ValueError(f"more than {MAX_PAYLOAD} bytes")
    try:
        fields = json.loads(payload)
        measured = seconds_of(fields)
        if fields.get("late"):
            return None
        status, test = TANK_STATUS.index(fields["status"]), fields.get("test") is True
        if status == STALE:
            return measured, Estimate(STALE), test, False
        celsius, sigma = fields["celsius"], fields["sigma"]
        if {type(celsius), type(sigma)} <= {int, float} and MIN_CELSIUS <= celsius <= MAX_CELSIUS and 0 <= sigma < 1e4:
            return (
                measured,
                Estimate(status, float(celsius), float(sigma * sigma)),
                test,
                fields.get("disputed") is True,
            )
    except (KeyError, TypeError, ValueError, RecursionError, OverflowError):
        pass
    raise ValueError("not a tank or plant message")


class Remotes(Subscriptions):
    """Listens to the topic given and to its live twin, which an older gateway lacks. Each figure counts once."""

    def __init__(self, site: Site, context: SourceContext) -> None:
        super().__init__("remotes", context)
        self._refused = 0
        self._live: dict[str, float] = {}  # by the topic given: the time of the last figure on its live twin

    def configure(self, site: Site) -> None:
        given = {tank.remote for tank in site.tanks.values() if tank.remote}
        self._given = {re.sub("^(.*?)/(plant|tanks/[^/]+)$", r"\1/now/\2", topic): topic for topic in given}
        self._given |= {topic: topic for topic in given}
        self.listen(site, self._given)

    def hear(self, now: float, topic: str, payload: bytes) -> None:
        try:
            figure = parse_remote(payload) if payload else None
        except ValueError as error:
            if not self._refused:
                log.warning("%s: ignoring a message: %s", topic, error)
            self._refused += 1
            return
        given = self._given[topic]
        if figure is None or (topic == given and figure[0] <= self._live.get(given, 0.0)):
            return
        if topic != given:
            self._live[given] = figure[0]
        for name, state in self._context.plant.tanks.items():
            if state.tank.remote == given:
                self._context.plant.call(name, TankState.hear_remote, now, *figure)

    def report(self) -> dict[str, Any]:
        return super().report() | {"refused_remote": self._refused}
