"""Says once why something is down, and once that it is back."""

import logging
import re

log = logging.getLogger("tankfuse")


class Outage:
    def __init__(self, what: str) -> None:
        self.what = what
        self.cause: str | None = None
        self._said: set[str] = set()

    def down(self, cause: str) -> None:
        if (kind := re.sub(r"\d+\.\d+", "", cause)) not in self._said:  # a measured figure does not make it news
            self._said.add(kind)
            log.warning("%s: %s; retrying", self.what, cause)
        self.cause = cause

    def troubles(self) -> list[tuple[str, str]]:
        return [(self.what, cause)] if (cause := self.cause) else []

    def up(self) -> None:
        if self.cause is not None:
            log.info("%s: working again", self.what)
            self._said.clear()
        self.cause = None
