"""Topics that wait while the others flow. Nothing here discards a message."""

GROWTH = 1.5  # of the wait after each failed trial, so a topic is back within half as long as its trouble lasted


class Aside:
    """One topic at a time is let through on trial. When the broker takes it, all are let through.

    `causes` has the topics that wait, the next for trial last.
    """

    def __init__(self, first_wait: float, last_wait: float) -> None:
        self.causes: dict[str, str] = {}
        self.trial: str | None = None
        self._first_wait, self._last_wait = first_wait, last_wait
        self._wait, self._due = first_wait, 0.0

    def add(self, topic: str, cause: str, now: float) -> None:
        if topic == self.trial:
            self.trial, self._wait = None, min(GROWTH * self._wait, self._last_wait)
            self.causes, self._due = {topic: cause} | self.causes, now + self._wait
        elif topic not in self.causes:
            self._due = min(self._due, now + self._first_wait) if self.causes else now + self._first_wait
            self.causes[topic] = cause

    def start_trial(self, now: float) -> bool:
        """Whether one was due."""
        if not self.causes or now < self._due:
            return False
        self.trial, self._due = self.causes.popitem()[0], now + self._wait
        return True

    def release(self) -> None:
        self.causes, self.trial, self._wait = {}, None, self._first_wait
