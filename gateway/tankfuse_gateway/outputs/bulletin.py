"""What an output is given: the gateway's values, its alarms and its outbox."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.desk import Desk
from tankfuse_gateway.tanks.payloads import zone_fields
from tankfuse_host.site.model import Site, Tank

OLD_PERIODS = 5.0  # a figure not renewed for this long is withheld, whatever it said
Fields = dict[str, Any]


def figure_of(topic: str, payload: Fields) -> str | None:
    """The topic, if the message is a new figure of the plant or a tank. A tank's comes after those of its probes."""
    whole = topic == "plant" or (topic.startswith("tanks/") and topic.count("/") == 1)
    return topic if whole and "late" not in payload else None


@dataclass
class Bulletin:
    """Safe to read from any thread, if a mapping is copied before it is walked."""

    site: Site
    journal: Journal
    alarms: Alarms
    state: Path
    report: Callable[[], Fields]
    wake: Callable[[], None]
    in_loop: Callable[[Callable[[], None]], None]  # runs it in the loop, for a thread that would change an alarm
    desk: Desk  # the same goes for what it does
    stepped: float = 0.0  # time.monotonic() when the loop last came round

    def figure(self, topic: str, missing: str = "stale", tests: bool = False) -> Fields:
        """A topic's newest payload. Its figure is withheld if it is old, or made from test codes."""
        when, payload = self.journal.latest.get(topic, (None, {}))
        old = when is None or self.journal.clock.now() - when > OLD_PERIODS * self.site.period + 2
        if old or ("test" in payload and not tests):
            stamp = payload.get("time") or self.journal.stamp(self.journal.clock.now())
            return {"time": stamp, "seq": payload.get("seq", 0), "celsius": None, "sigma": None, "status": missing}
        return payload

    def tank(self, tank: Tank) -> Fields:
        """The tank's live figure, with those of its probes and analysers inside."""
        topic = "tanks/" + tank.name
        blank = {"disputed": False} | (zone_fields(None, tank.limits) if tank.places else {})
        return (
            blank
            | self.figure(topic)
            | {
                "probes": {p.name: self.figure(f"{topic}/probes/{p.name}", "silent") for p in tank.members},
                "analysers": {
                    a.name: dict.fromkeys(a.loops.keys() - {"temperature"})
                    | self.figure(f"{topic}/analysers/{a.name}", "silent")
                    for a in tank.analysers
                },
            }
        )
