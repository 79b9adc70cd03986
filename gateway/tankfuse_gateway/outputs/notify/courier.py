"""Delivers notices to one service, in a thread of its own. Its URL is a secret, and is never shown."""

import logging
import threading
from collections import deque
from typing import Any

from tankfuse_host.outage import Outage

FIRST_RETRY, LAST_RETRY = 2.0, 120.0  # seconds
MOST_WAITING, MOST_SHOWN = 1000, 30  # lines
Line = tuple[str, str]  # its kind, as Apprise knows them, and its text
KINDS = ("failure", "warning", "success")


class Courier(threading.Thread):
    """All that is waiting goes as one notice."""

    def __init__(self, url: str, place: str, site: str) -> None:
        super().__init__(daemon=True)
        self.url, self.outage = url, Outage(f"notifications, {place}")
        self.waiting: deque[Line] = deque()
        self._site, self._lock = site, threading.Lock()
        self._called, self._stopping = threading.Event(), threading.Event()
        self.start()

    def send(self, lines: list[Line]) -> None:
        with self._lock:
            self.waiting.extend(
                [line for line in lines if line not in self.waiting][: MOST_WAITING - len(self.waiting)]
            )
        self._called.set()

    def stop(self) -> None:
        self._stopping.set()
        self._called.set()

    def run(self) -> None:
        for name in ("apprise", "urllib3", "requests"):  # they would quote the URL
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        import apprise

        service, retry = apprise.Apprise(), FIRST_RETRY
        if not service.add(self.url):
            self.outage.down("Apprise does not understand this URL; correct it and reload")
            return
        while self._called.wait() and not self._stopping.is_set():
            self._called.clear()
            with self._lock:
                lines = list(self.waiting)
            if lines and not self._deliver(service, lines):
                self.outage.down("the service does not take them; check the URL and the network")
                self._stopping.wait(retry)
                self._called.set()
                retry = min(2 * retry, LAST_RETRY)
            elif lines:
                self.outage.up()
                retry = FIRST_RETRY
                with self._lock:
                    for _ in lines:
                        self.waiting.popleft()

    def _deliver(self, service: Any, lines: list[Line]) -> bool:
        kind = min((kind for kind, _ in lines), key=KINDS.index)
        shown = lines if len(lines) <= MOST_SHOWN else sorted(lines, key=lambda line: KINDS.index(line[0]))[:MOST_SHOWN]
        body = "\n".join(
            [text for _, text in shown] + [f"and {len(lines) - MOST_SHOWN} more"] * (len(lines) > MOST_SHOWN)
        )
        raised = sum(kind != "success" for kind, _ in lines)
        title = f"tankfuse {self._site}: " + (f"{raised} alarm{'s' * (raised > 1)}" if raised else "cleared")
        try:
            return bool(service.notify(body=body, title=title, notify_type=kind, body_format="text"))
        except Exception:  # a plug-in's own error may quote the URL
            return False
