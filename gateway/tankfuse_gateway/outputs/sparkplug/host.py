"""Whether the primary host application is online, by its STATE messages."""

import json
from math import isfinite


class PrimaryHost:
    """`session` is the timestamp of the host's present connection, or None while it is not known to be online."""

    def __init__(self, name: str) -> None:
        self.name, self.topic = name, f"spBv1.0/STATE/{name}"
        self.session: float | None = None
        self._newest = float("-inf")

    def hear(self, payload: bytes) -> None:
        """A message older than the last `online` is the will of an earlier connection, and is ignored."""
        try:
            state = json.loads(payload)
            online, timestamp = state["online"], state["timestamp"]
            valid = type(online) is bool and type(timestamp) in (int, float) and isfinite(timestamp)
        except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
            return
        if valid and timestamp >= self._newest:
            self.session = timestamp if online else None
            self._newest = timestamp if online else self._newest

    def forget(self) -> None:
        """For a new connection, on which the broker will say it again."""
        self.session = None
