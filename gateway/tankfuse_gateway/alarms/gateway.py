"""The gateway's alarms about itself: its store, its clock, its broker and its site file."""

import re
from datetime import UTC, datetime

from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.store.journal import Journal
from tankfuse_host.files.times import iso

BROKER_SECONDS = 60.0  # for which a connection may be down, as for a broker's restart, before it is an alarm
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
        self.check_reload(None)  # it has started, so its site file is good

    def check_reload(self, refusal: str | None) -> None:
        message = refusal and f"the edited site file was refused, and the old one stays in force: {refusal}"
        self._alarms.set("reload", "gateway", message, reword=True)

    def check_broker(self, troubles: dict[str, str]) -> None:
        """It clears only once the connections have held for as long, so that a flaky link is one alarm."""
        down = [f"{what}: {cause}" for what, cause in troubles.items() if re.fullmatch(r"broker \S+(, for \w+)?", what)]
        self._alarms.set("broker", "gateway", down[0] if down else None, BROKER_SECONDS)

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
        self._alarms.set("store", "gateway", self.store_trouble, reword=True)
        seen = store.notes.get("wall", 0.0)
        self.clock_trouble = clock_trouble(wall, seen if now - self._clock_right < SET_BACK_ALARM else 0.0)
        self._alarms.set("clock", "gateway", self.clock_trouble)
        if not self.clock_trouble:
            self._clock_right = now
            if abs(wall - seen) > 86400:
                store.note("wall", wall)
