"""Delivers notices to one service, in a thread of its own. Its URL is a secret, and is never shown.

Apprise says only whether a notice went. So each recipient is sent its own, and one that fails is tried smaller.
"""

import copy
import logging
import threading
from pathlib import Path
from typing import Any

from tankfuse_gateway.outputs.notify.queue import KINDS, Line, Queue
from tankfuse_host.files.secret import read_secret
from tankfuse_host.outage import Outage

FIRST_RETRY, LAST_RETRY = 2.0, 120.0  # seconds
SHORTEST = 100  # characters, which with the title fit an SMS
FAILURES_IN_A_ROW = 2  # of single lines, which end a round


def read_urls(file: Path) -> dict[str, int]:
    """Each with its line. Raises BadInput."""
    lines = enumerate(map(str.strip, read_secret(file).splitlines()), 1)
    return {line: number for number, line in lines if line and not line.startswith("#")}


class NotificationWorker(threading.Thread):
    def __init__(self, url: str, place: str, site: str) -> None:
        super().__init__(daemon=True)
        self.url, self.outage = url, Outage(f"notifications, {place}")
        self._queues = [Queue()]  # one for each recipient, once the URL has been read
        self._failing: dict[int, str] = {}  # by recipient: its trouble, until it takes a notice
        self._site, self._lock = site, threading.Lock()
        self._called, self._stopping = threading.Event(), False
        self.start()

    def waiting(self) -> list[Line]:
        with self._lock:
            return list({line: None for queue in self._queues for line in queue.lines})

    def send(self, lines: list[Line]) -> None:
        """New lines do not wait for a retry that is due later."""
        if lines:
            with self._lock:
                for queue in self._queues:
                    queue.add(lines)
            self._called.set()

    def stop(self) -> None:
        self._stopping = True
        self._called.set()

    def run(self) -> None:
        if not (recipients := _recipients(self.url)):
            self.outage.down("Apprise does not understand this URL; correct it and reload")
            return
        with self._lock:
            self._queues = [copy.deepcopy(self._queues[0]) for _ in recipients]
        retry = FIRST_RETRY / 2
        while not self._stopping:
            self._called.clear()
            for number in sorted(range(len(recipients)), key=lambda number: number in self._failing):
                self._serve(number, recipients[number])
            self.outage.down("; ".join(self._failing.values())) if self._failing else self.outage.up()
            retry = min(2 * retry, LAST_RETRY) if (waiting := self.waiting()) else FIRST_RETRY / 2
            self._called.wait(retry if waiting else None)

    def _serve(self, number: int, service: Any) -> None:
        queue, limit, failures = self._queues[number], service[0].body_maxlen, 0
        characters, passed_over = limit, set[Line]()
        while failures < FAILURES_IN_A_ROW and not self._stopping:
            with self._lock:
                lines = queue.next_notice(characters, passed_over)
            if not lines:
                break
            body = "\n".join(line.text for line in lines)
            if self._notify(service, lines, body[:limit]) or (
                len(lines) == 1 and len(body) > SHORTEST and self._notify(service, lines, body[: SHORTEST - 3] + "...")
            ):
                self._taken(number, lines)
                failures = 0
            elif len(lines) > 1:
                characters = len(body) // 2
            else:
                passed_over.update(lines)
                failures += 1
        with self._lock:
            if len(service[0]) > 1:  # some of its recipients may have had it
                queue.service_works(list(queue.lines))
            # After two failures in a row, the recipient takes none of its lines, tried or not.
            untried = [line for line, tries in queue.lines.items() if tries.counted is not None]
            queue.failed([*passed_over, *(untried if failures >= FAILURES_IN_A_ROW else ())])
        if passed_over:
            who = f"recipient {number + 1} of {len(self._queues)}" if self._queues[1:] else "the service"
            lost = f" (lines given up: {queue.given_up})" * bool(queue.given_up)
            self._failing[number] = f"{who} does not take them{lost}; check the URL and the network"

    def _taken(self, number: int, lines: list[Line]) -> None:
        self._failing.pop(number, None)
        with self._lock:
            self._queues[number].taken(lines)
            for queue in self._queues:
                queue.service_works(lines)

    def _notify(self, service: Any, lines: list[Line], body: str) -> bool:
        kind = min((line.kind for line in lines), key=KINDS.index)
        raised = sum(line.kind != "success" for line in lines)
        title = f"tankfuse {self._site}: " + (f"{raised} alarm{'s' * (raised > 1)}" if raised else "cleared")
        try:
            return bool(service.notify(body=body, title=title, notify_type=kind, body_format="text"))
        except Exception:  # a plug-in's own error may quote the URL
            return False


def _recipients(url: str) -> list[Any]:
    """An Apprise object for each, where the service keeps them in one list; none if the URL is not understood."""
    for name in ("apprise", "urllib3", "requests"):  # they would quote the URL
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    from apprise import Apprise

    whole = Apprise()
    if not whole.add(url):
        return []
    plugins: list[Any] = []
    for plugin in whole:
        targets = getattr(plugin, "targets", None)
        if isinstance(targets, list) and len(targets) == len(plugin) > 0:
            for target in targets + _take_copies(plugin):
                plugins.append(copy.copy(plugin))
                plugins[-1].targets = [target]
        else:
            plugins.append(plugin)
    return [Apprise(plugin) for plugin in plugins]


def _take_copies(plugin: Any) -> list[Any]:
    """Empty a mail service's `cc` and `bcc`, which would get every recipient's mail, and give them as targets."""
    has_names = isinstance(plugin.targets[0], tuple)  # a target is then a name and an address
    copies: dict[str, Any] = {}
    for key in ("cc", "bcc"):
        if isinstance(addresses := getattr(plugin, key, None), set):
            copies |= {address.lower(): (False, address) if has_names else address for address in sorted(addresses)}
            setattr(plugin, key, set())
    direct = {str(target[-1] if has_names else target).lower() for target in plugin.targets}
    return [target for address, target in copies.items() if address not in direct]
