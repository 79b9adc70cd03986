"""Keeps an exception to the source, tank or output in which it arose."""

import logging
import os
from math import inf
from types import TracebackType

from tankfuse_gateway.store.clock import Clock
from tankfuse_host.errors import shown

log = logging.getLogger("tankfuse")

STRICT = "TANKFUSE_STRICT"  # tests set this variable, so that no boundary hides anything from them
FIRST_PAUSE, LAST_PAUSE = 5.0, 60.0  # seconds before a part starts afresh; it doubles while the part keeps failing
CLEAN_SECONDS = 60.0  # for which it must then work, before its trouble is over


class Boundary:
    """A context manager that logs an exception and swallows it. The part is then down until its owner restarts it."""

    def __init__(self, what: str, clock: Clock) -> None:
        self.what, self.is_down, self.has_failed = what, False, False
        self._clock, self._cause, self._pause, self._restart_at = clock, "", 0.0, -inf

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type | None, error: BaseException | None, _: TracebackType | None) -> bool:
        if not isinstance(error, Exception) or os.environ.get(STRICT):
            return False
        if not self.is_down:
            self._pause = min(2 * self._pause, LAST_PAUSE) if self.troubles() else FIRST_PAUSE
            self._cause = f"{type(error).__name__} {shown(error, 100)}"
            self.is_down, self.has_failed, self._restart_at = True, True, self._clock.now() + self._pause
            log.error("%s has failed, and starts afresh in %g s", self.what, self._pause, exc_info=error)
        return True

    def restart_is_due(self, now: float) -> bool:
        """True once, when the pause is over."""
        due = self.is_down and now >= self._restart_at
        self.is_down = self.is_down and not due
        return due

    def troubles(self) -> list[tuple[str, str]]:
        if self.is_down or self._clock.now() < self._restart_at + CLEAN_SECONDS:
            return [(self.what, f"it has failed with {self._cause}, and is being restarted; the log has the traceback")]
        return []
