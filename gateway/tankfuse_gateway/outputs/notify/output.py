"""Decides who needs telling of what."""

import re
from functools import cache
from typing import Any

from tankfuse_gateway.alarms.kinds import PRIORITIES
from tankfuse_gateway.outputs.bulletin import Bulletin
from tankfuse_gateway.outputs.notify.courier import Courier, read_urls
from tankfuse_gateway.outputs.notify.heartbeat import Heartbeat
from tankfuse_gateway.outputs.notify.queue import Line, summarised
from tankfuse_gateway.part import Part, Trouble
from tankfuse_host.errors import BadInput
from tankfuse_host.outage import Outage
from tankfuse_host.site.model import Site

LOOK_SECONDS = 1.0
GATHER_SECONDS = 5.0  # that a line waits for others, so that alarms that come together go together
LABELS = {"urgent": "URGENT", "high": "High priority", "low": "Low priority"}
MOST_SERVICES = 32


class Notifications(Part):
    """What has been told is saved only once every service has taken it, so a restart sends the rest again."""

    def __init__(self, site: Site, bulletin: Bulletin) -> None:
        self._bulletin, self._store = bulletin, bulletin.journal.store
        self._couriers: list[Courier] = []
        self._told: dict[str, list[Any]] = dict(self._store.notes.get("told", {}))  # since, message, whether active
        self._told_at: dict[str, float] = {}
        self._outage, self._due = Outage("notifications"), 0.0
        self._gathered: list[Line] = []
        self._gathered_since = 0.0
        self._heartbeat = Heartbeat()

    def configure(self, site: Site) -> None:
        self._notify, urls = site.notify, {}
        try:
            if site.notify and site.notify.urls_file:
                urls = read_urls(site.notify.urls_file)
            self._outage.up()
            if site.notify and site.notify.urls_file and not 0 < len(urls) <= MOST_SERVICES:
                self._outage.down(f"{site.notify.urls_file}: give 1 to {MOST_SERVICES} URLs, one a line, and reload")
        except BadInput as error:
            self._outage.down(f"{error}; reload once it is put right")
            return
        kept = {courier.url: courier for courier in self._couriers}
        undelivered = [line for courier in self._couriers if courier.url not in urls for line in courier.waiting()]
        self._couriers = [
            kept.pop(url) if url in kept else Courier(url, f"line {urls[url]}", site.name)
            for url in list(urls)[:MOST_SERVICES]
        ]
        for courier in kept.values():
            courier.stop()
        for courier in self._couriers if undelivered else ():  # its URL may just have been corrected
            courier.send(undelivered)

    def step(self, now: float) -> None:
        self._heartbeat.step(now, self._notify.heartbeat_file if self._notify else None, self._service_troubles)
        if not self._couriers or now < self._due:
            return
        self._due = now + LOOK_SECONDS
        if not self._gathered:
            self._gathered_since = now
        self._gathered += self._news(now)
        if now - self._gathered_since >= GATHER_SECONDS:
            for courier in self._couriers:
                courier.send(summarised(self._gathered))
            self._gathered = []
        waiting = self._gathered or any(courier.waiting() and courier.is_alive() for courier in self._couriers)
        if not waiting and self._told != self._store.notes.get("told", {}):
            self._store.note("told", dict(self._told))

    def report(self) -> dict[str, Any]:
        return {"notify": "; ".join(f"{what}: {cause}" for what, cause in self.troubles()) or None}

    def troubles(self) -> list[Trouble]:
        return self._service_troubles() + self._heartbeat.outage.troubles()

    def _service_troubles(self) -> list[Trouble]:
        outages = [self._outage, *(courier.outage for courier in self._couriers)]
        return [trouble for outage in outages for trouble in outage.troubles()]

    def close(self) -> None:
        for courier in self._couriers:
            courier.stop()

    def _link_trouble(self) -> str:
        """The broker's own alarm waits longer than a tank's, and may be its cause."""
        down = [what for what in self._bulletin.report()["troubles"] if re.fullmatch(r"broker \S+, for probes", what)]
        return f"; {down[0]}, is not connected" if down else ""

    def _news(self, now: float) -> list[Line]:
        assert self._notify
        standing, lines = {alarm["key"]: alarm for alarm in self._bulletin.alarms.standing()}, []
        link_trouble = cache(self._link_trouble)  # every tank may go stale at once, and the report is large
        for key, alarm in standing.items():
            wanted = PRIORITIES.index(alarm["priority"]) <= PRIORITIES.index(self._notify.priority)
            new = self._told.get(key, [None])[0] != alarm["since"]
            overdue = alarm["priority"] == "urgent" and now - self._told_at.setdefault(key, now) >= self._notify.repeat
            if wanted and (
                (alarm["state"] == "unacknowledged" and (new or overdue)) or (alarm["state"] == "returned" and new)
            ):
                text = f"{alarm['source']}: {alarm['message']}"
                self._told[key], self._told_at[key] = [alarm["since"], text, alarm["active"]], now
                label = LABELS[alarm["priority"]] + ("" if new else ", still unacknowledged")
                kind = "failure" if alarm["priority"] == "urgent" else "warning"
                if not alarm["active"]:
                    label = f"{label}, now over"
                elif key.endswith("/stale"):
                    text += link_trouble()
                lines.append(Line(kind, f"{label}: {text} (since {alarm['since'][:19]}Z)", key))
        for key, (since, text, active) in list(self._told.items()):
            if active and key not in self._bulletin.alarms:
                self._told[key] = [since, text, False]
                ending = self._bulletin.alarms.endings.get(key, "cleared")
                lines.append(
                    Line("success" if ending == "cleared" else "warning", f"{ending.capitalize()}: {text}", key)
                )
            elif not active and key not in standing:
                del self._told[key]
                self._told_at.pop(key, None)
        return lines
