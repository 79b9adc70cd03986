"""Fetches a URL each minute while the gateway can tell people of trouble, so that a watchdog service can miss it."""

import threading
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from tankfuse_gateway.part import Trouble
from tankfuse_host.errors import BadInput
from tankfuse_host.files.secret import read_secret
from tankfuse_host.outage import Outage

EVERY_SECONDS, TIMEOUT_SECONDS = 60.0, 20.0


class Heartbeat:
    """The loop starts each fetch, so a loop that has stalled sends none. The URL is a secret, and is never shown."""

    def __init__(self) -> None:
        self.outage = Outage("heartbeat")
        self._due = 0.0
        self._fetch: threading.Thread | None = None

    def step(self, now: float, file: Path | None, troubles: Callable[[], list[Trouble]]) -> None:
        """`troubles` is asked only when a beat is due, and any of them holds it back."""
        if file is None:
            self.outage.up()
        elif now >= self._due and not (self._fetch and self._fetch.is_alive()) and not troubles():
            self._due, self._fetch = now + EVERY_SECONDS, threading.Thread(target=self._beat, args=(file,), daemon=True)
            self._fetch.start()

    def _beat(self, file: Path) -> None:
        trouble = fetch_heartbeat(file)
        self.outage.down(trouble) if trouble else self.outage.up()


def fetch_heartbeat(file: Path) -> str | None:
    """Why it failed, if it did."""
    try:
        url = read_secret(file).strip()
        if not url.startswith(("http://", "https://")) or len(url.split()) > 1:
            return f"{file}: it must hold one http or https URL, and nothing else"
        urlopen(url, timeout=TIMEOUT_SECONDS).close()
    except BadInput as error:
        return str(error)
    except (OSError, HTTPException, ValueError) as error:
        answer = f"it answers {error.code}" if hasattr(error, "code") else "it cannot be reached"
        return f"{answer}; check the URL in {file}"
    return None
