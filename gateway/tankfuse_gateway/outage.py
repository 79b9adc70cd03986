"""Says once that something is down, and once that it is back."""

import logging

log = logging.getLogger("tankfuse")


class Outage:
    def __init__(self, what: str) -> None:
        self.what = what
        self.cause: str | None = None

    def down(self, cause: str) -> None:
        if self.cause is None:
            log.warning("%s: %s; retrying", self.what, cause)
        self.cause = cause

    def up(self) -> None:
        if self.cause is not None:
            log.info("%s: working again", self.what)
        self.cause = None
