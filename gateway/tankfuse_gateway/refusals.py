"""Works out why a broker hangs up on a client that it has accepted.

MQTT 3.1.1 lets a broker deny a topic that way, and Mosquitto 2.0.11 does so even in MQTT 5 if its queues are
unlimited. A broker also hangs up on the first of two clients that have one name.
"""

import logging
from collections.abc import Callable

log = logging.getLogger("tankfuse")

SHORT_LIFE = 20.0  # seconds; a connection that is cut sooner is suspect
STRIKES = 3  # such cuts in a row, with no topic to blame, mean a namesake
SHUN_SECONDS = 3600.0  # for which a topic that costs the connection is left out
MOST_NAMED = 20


class Refusals:
    """`denied` has topics and the broker's reasons. While `wary`, messages must go one at a time,
    so that a cut can be laid on one topic.
    """

    def __init__(self, broker: str) -> None:
        self.denied: dict[str, str] = {}
        self.wary = self.namesake = False
        self._broker = broker
        self._shunned: dict[str, float] = {}
        self._last_denied = self._suspect = ""
        self._strikes = 0

    def shuns(self, topic: str, now: Callable[[], float]) -> bool:
        return bool(self._shunned) and self._shunned.get(_branch(topic), 0.0) > now()

    def answered(self, topic: str, refusal: str | None) -> None:
        self._last_denied = topic if refusal else ""
        if not refusal:
            self.denied.pop(topic, None)
        elif topic not in self.denied and len(self.denied) < MOST_NAMED:
            self.denied[topic] = refusal
            log.warning("%s: it denies %s (%s); check its ACL. Other topics go on", self._broker, topic, refusal)

    def lasted(self) -> None:
        self.wary = self.namesake = False
        self._strikes, self._suspect = 0, ""

    def cut(self, now: float, age: float, in_flight: list[str]) -> bool:
        """Whether a topic was to blame, so that it is worth trying again at once."""
        alone = in_flight[0] if self.wary and len(in_flight) == 1 else ""
        blamed = self._last_denied or (alone if alone == self._suspect else "")
        self.wary, self._suspect = age < SHORT_LIFE, alone
        if blamed:
            self._shunned[_branch(blamed)], self._strikes = now + SHUN_SECONDS, 0
            self.answered(blamed, "it hangs up at that topic")
        self._last_denied = ""
        self._strikes += self.wary and not in_flight and not blamed
        self.namesake = self._strikes >= STRIKES
        return bool(blamed)


def _branch(topic: str) -> str:
    """Outside the site's own topics, as for discovery, an ACL is taken to deny the whole tree."""
    return topic if topic.startswith("tankfuse/") else topic.partition("/")[0]
