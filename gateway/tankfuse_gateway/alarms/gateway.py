"""The gateway's alarms about itself: its store, its clock, its broker, its site file and its own failures."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.definitions import BROKER, CLOCK, FAILURE, RELOAD, STORE, alarm_id
from tankfuse_gateway.fusion.rounds import fresh_seconds
from tankfuse_gateway.store.journal import Journal
from tankfuse_host.files.times import iso
from tankfuse_host.site.model import Site

BROKER_SECONDS = 60.0  # for which a connection may be down, as for a broker's restart, before it is an alarm
MOST_FAILURES = 3  # named in the alarm
DROP_ALARM_SECONDS = 60.0  # the store's alarm stays up this long after the last loss
DENIAL_ALARM_SECONDS = 90.0  # longer than a topic that is sent each minute is quiet
EARLIEST, LATEST = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (2025, 2050))
SET_BACK = 30 * 86400.0  # seconds behind a time already seen, which no correction of a drift explains
SET_BACK_ALARM = 86400.0  # seconds of running after which it is the earlier time that is taken to have been wrong


def clock_trouble(wall: float, seen: float = 0.0) -> str | None:
    if EARLIEST < wall < LATEST and wall > seen - SET_BACK:
        return None
    why = f"before the {iso(seen)[:10]} that it has already shown" if EARLIEST < wall < LATEST else "which cannot be"
    return f"the clock says {iso(wall)[:10]}, {why}: every message's time is wrong; set it, or give it a time server"


class GatewayAlarms:
    def __init__(self, journal: Journal, alarms: Alarms) -> None:
        self.store_trouble: str | None = None
        self.clock_trouble: str | None = None
        self._journal, self._alarms = journal, alarms
        self._lost = self._denied = 0
        self._lost_until = self._denied_until = 0.0
        self._clock_right = journal.clock.now()

    def configure(self, site: Site) -> None:
        """The site file has been accepted."""
        self.refuse_reload(None)
        self._behind_broker, delays = set[str](), [BROKER_SECONDS]
        for tank in site.tanks.values():
            on_topics = [channel for channel in tank.existing if channel.topic]
            self._behind_broker |= {channel.target for channel in on_topics}
            if tank.remote or (on_topics and all(sensor in on_topics for sensor in tank.sensors.values())):
                self._behind_broker.add(tank.name)
            if tank.remote or on_topics:
                delays.append(fresh_seconds(site.period) + tank.limits.delay)
        self._broker_delay = min(delays)

    def refuse_reload(self, cause: str | None) -> None:
        self._alarms.set(alarm_id(RELOAD), cause)

    def check_broker(self, troubles: dict[str, str], is_awaiting: Callable[[], bool]) -> None:
        """While tanks cannot hear their probes it is urgent, as prompt as their own alarms, and explains those.

        It clears only once the connections have held for a minute, so that a flaky link is one alarm, and no tank is
        still awaiting its probes.
        """
        down = [what for what in troubles if re.fullmatch(r"broker \S+(, for \w+)?", what)]
        deaf = [what for what in down if what.endswith((", for probes", ", for remotes"))]
        which, alarms = alarm_id(BROKER), self._alarms
        message = next((f"{what}: {troubles[what]}" for what in deaf + down), None)
        if deaf:
            alarms.covered[BROKER] = self._behind_broker
        elif not alarms.get(which):
            alarms.covered[BROKER] = set()
        if message or not (alarms.covered.get(BROKER) and is_awaiting()):
            alarms.set(which, message, self._broker_delay if deaf else BROKER_SECONDS, bool(deaf))

    def check_failures(self, failures: list[tuple[str, str]]) -> None:
        self._alarms.set(alarm_id(FAILURE), "; ".join(map(": ".join, failures[:MOST_FAILURES])) or None)

    def check(self, now: float) -> None:
        store, wall = self._journal.store, self._journal.clock.wall()
        if store.lost != self._lost:
            self._lost, self._lost_until = store.lost, now + DROP_ALARM_SECONDS
        if store.denied != self._denied:
            self._denied, self._denied_until = store.denied, now + DENIAL_ALARM_SECONDS
        self.store_trouble = store.damage()
        if store.trouble:
            self.store_trouble = (
                f"the disk refuses writes ({store.trouble}): history is being dropped; "
                "live publishing goes on; free some space, or stop whatever else has the database open"
            )
        elif store.stalled:
            self.store_trouble = "the disk does not answer: only the live topics go on; check the disk"
        elif now < self._lost_until:
            self.store_trouble = (
                "the store is full: the oldest undelivered messages are being dropped; raise store.megabytes"
            )
        elif now < self._denied_until and not self.store_trouble:
            self.store_trouble = (
                "the broker denies messages: they stay in the history, but are not delivered; run tankfuse doctor"
            )
        self._alarms.set(alarm_id(STORE), self.store_trouble)
        seen = store.notes.get("wall", 0.0)
        self.clock_trouble = clock_trouble(wall, seen if now - self._clock_right < SET_BACK_ALARM else 0.0)
        self._alarms.set(alarm_id(CLOCK), self.clock_trouble)
        if not self.clock_trouble:
            self._clock_right = now
            if abs(wall - seen) > 86400:
                store.note("wall", wall)
