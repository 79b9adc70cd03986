"""Sends the notices that the alarms' life cycle gives."""

from typing import Any

from tankfuse_gateway.alarms.book import NOTICES
from tankfuse_gateway.alarms.lifecycle import OVER, STILL_STANDS
from tankfuse_gateway.outputs.context import OutputContext
from tankfuse_gateway.outputs.notify.heartbeat import Heartbeat
from tankfuse_gateway.outputs.notify.queue import MOST_WAITING, Line, summarised
from tankfuse_gateway.outputs.notify.worker import NotificationWorker, read_urls
from tankfuse_gateway.part import Part, Trouble
from tankfuse_host.errors import BadInput
from tankfuse_host.outage import Outage
from tankfuse_host.site.model import Site
from tankfuse_host.words import in_degrees

GATHER_SECONDS = 5.0  # that a line waits for others, so that alarms that come together go together
LABELS = {"urgent": "URGENT", "high": "High priority", "low": "Low priority"}
MOST_SERVICES = 32


def line_of(notice: dict[str, Any], degrees: str) -> Line:
    message = in_degrees(notice["message"], degrees)
    if notice["notice"] == OVER:
        ending, _, words = message.partition(": ")
        kind = "success" if ending == "cleared" else "warning"
        return Line(kind, f"{ending.capitalize()}: {notice['source']}: {words}", notice["key"], ends=True)
    label = LABELS[notice["priority"]] + ", still unacknowledged" * (notice["notice"] == STILL_STANDS)
    text = f"{label}: {notice['source']}: {message} (since {notice['since'][:19]}Z)"
    return Line("failure" if notice["priority"] == "urgent" else "warning", text, notice["key"])


class Notifications(Part):
    """A notice stays in the store until every service has taken it, so a restart sends the rest again."""

    def __init__(self, site: Site, context: OutputContext) -> None:
        self._store = context.journal.store
        self._workers: list[NotificationWorker] = []
        self._outage, self._heartbeat = Outage("notifications"), Heartbeat()
        self._handed = 0  # of the stored notices, to the workers
        self._gathering_since: float | None = None

    def configure(self, site: Site) -> None:
        self._notify, self._degrees, urls = site.notify, site.degrees, {}
        try:
            if site.notify and site.notify.urls_file:
                urls = read_urls(site.notify.urls_file)
            self._outage.up()
            if site.notify and site.notify.urls_file and not 0 < len(urls) <= MOST_SERVICES:
                self._outage.down(f"{site.notify.urls_file}: give 1 to {MOST_SERVICES} URLs, one a line, and reload")
        except BadInput as error:
            self._outage.down(f"{error}; reload once it is put right")
            return
        kept = {worker.url: worker for worker in self._workers}
        undelivered = [line for worker in self._workers if worker.url not in urls for line in worker.waiting()]
        self._workers = [
            kept.pop(url) if url in kept else NotificationWorker(url, f"line {urls[url]}", site.name)
            for url in list(urls)[:MOST_SERVICES]
        ]
        for worker in kept.values():
            worker.stop()
        for worker in self._workers if undelivered else ():  # its URL may just have been corrected
            worker.send(undelivered)

    def step(self, now: float) -> None:
        self._heartbeat.step(now, self._notify.heartbeat_file if self._notify else None, self._service_troubles)
        if any(not worker.is_alive() and not worker.outage.cause for worker in self._workers):
            raise RuntimeError("the thread of a notification service has ended")
        if not (notices := self._store.notes.get(NOTICES)):
            return
        if self._workers and len(notices) > self._handed:
            self._gathering_since = now if self._gathering_since is None else self._gathering_since
            if now - self._gathering_since >= GATHER_SECONDS:
                for worker in self._workers:
                    worker.send(summarised([line_of(notice, self._degrees) for notice in notices[self._handed :]]))
                self._handed, self._gathering_since = len(notices), None
        delivered = not any(worker.is_alive() and worker.waiting() for worker in self._workers)
        if done := max(self._handed if delivered else 0, len(notices) - 4 * MOST_WAITING):
            self._store.note(NOTICES, notices[done:])
            self._handed = max(self._handed - done, 0)

    def report(self) -> dict[str, Any]:
        return {"notify": "; ".join(f"{what}: {cause}" for what, cause in self.troubles()) or None}

    def troubles(self) -> list[Trouble]:
        return self._service_troubles() + self._heartbeat.outage.troubles()

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()

    def _service_troubles(self) -> list[Trouble]:
        outages = [self._outage, *(worker.outage for worker in self._workers)]
        return [trouble for outage in outages for trouble in outage.troubles()]
