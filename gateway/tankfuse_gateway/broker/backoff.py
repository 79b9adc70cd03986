"""Back-off for topics that the broker refuses, while the others flow. Nothing here discards a message."""

PATIENCE = 0.5  # the wait for a trial, as a share of the time since a topic was last newly backed off


class TopicBackoff:
    """The backed-off topics. One at a time is tried again, and if the broker takes it, all are released.

    `causes` has the topics that wait, the next for trial last.
    """

    def __init__(self, least_wait: float, most_wait: float) -> None:
        self.causes: dict[str, str] = {}
        self.on_trial: set[str] = set()
        self._least_wait, self._most_wait = least_wait, most_wait
        self._since = self._tried = 0.0

    def __bool__(self) -> bool:
        return bool(self.causes or self.on_trial)

    def add(self, topic: str, cause: str, now: float) -> None:
        if topic in self.on_trial:
            self.on_trial.discard(topic)
            self.causes, self._tried = {topic: cause} | self.causes, now
        elif topic not in self.causes:
            self._since, self._tried = now, self._tried if self.causes else now
            self.causes[topic] = cause

    def start_trial(self, now: float) -> bool:
        """Let one waiting topic through if a trial is due, and say whether one was."""
        wait = min(max(PATIENCE * (self._tried - self._since), self._least_wait), self._most_wait)
        if not self.causes or now < self._tried + wait:
            return False
        self.on_trial.add(self.causes.popitem()[0])
        self._tried = now
        return True

    def release(self) -> None:
        self.causes, self.on_trial = {}, set()
