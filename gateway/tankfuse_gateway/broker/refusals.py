"""What a broker does not take, and when to offer it again.

A topic waits in `busy` after a passing reason code. It waits in `suspect` if the broker seems to hang up at it, as
MQTT 3.1.1 allows, and as Mosquitto 2.0.11 does after a denial if its queues are unlimited. A closed socket proves
nothing by itself, so a topic that was unanswered at two cuts is first sent alone, on a link that has just answered.
"""

import logging
from collections import Counter
from collections.abc import Collection, Iterator

from tankfuse_gateway.broker.backoff import TopicBackoff
from tankfuse_gateway.broker.codes import REASONS, TOO_LARGE, Reason
from tankfuse_host.site.model import Site

log = logging.getLogger("tankfuse")

CUTS = 2  # with a topic unanswered, after which it is sent alone
BUSY_WAITS = (0.25, 4.0)  # seconds until the first trial, and between trials at most
SUSPECT_WAITS = (2.0, 300.0)  # a failed trial may cost the connection
NAMED_SECONDS, NAMED_PERIODS = 90.0, 3  # for which a denial is reported: longer than any regular topic is quiet
MOST_NAMED = 20
HANGS_UP = Reason("it hangs up at that topic", False, "check the broker's ACL and its maximum packet size")


class Refusals:
    """The broker's refusals, by topic. `releases` rises when a topic stops waiting; `quiet` means there are none."""

    def __init__(self, broker: str, site: Site) -> None:
        self.releases, self.quiet = 0, True
        self._broker, self._discovery = broker, f"{site.mqtt.discovery}/sensor/"
        self._named_seconds = max(NAMED_SECONDS, NAMED_PERIODS * site.period)
        self._busy, self._suspect = TopicBackoff(*BUSY_WAITS), TopicBackoff(*SUSPECT_WAITS)
        self._cuts: Counter[str] = Counter()
        self._denied: dict[str, tuple[Reason, float]] = {}
        self._last_denied: tuple[str, Reason] | None = None

    def denied(self) -> dict[str, str]:
        """The broker's reason for each denied topic. Other threads call this."""
        return {topic: why.name for topic, (why, _) in self._denied.copy().items()}

    def troubles(self) -> Iterator[tuple[str, str]]:
        """The refusals as health findings. Other threads call this."""
        for topic, (why, _) in self._denied.copy().items():
            yield f"{self._broker}, {topic}", f"it denies {topic} ({why.name}); {why.advice}"
        if waiting := self._busy.causes.copy():
            yield f"{self._broker}, waiting topics", next(iter(waiting.values()))

    def is_backed_off(self, topic: str) -> bool:
        return not self.quiet and ((key := self._key(topic)) in self._busy.causes or key in self._suspect.causes)

    def goes_alone(self, topic: str) -> bool:
        return self._cuts[self._key(topic)] >= CUTS

    def tick(self, now: float) -> None:
        if self.quiet:
            return
        self.releases += self._busy.start_trial(now) + self._suspect.start_trial(now)
        for topic, (why, when) in list(self._denied.items()):
            if self.is_backed_off(topic):
                self._denied[topic] = why, now
            elif now - when > self._named_seconds:
                del self._denied[topic]
        self.quiet = not (self._busy or self._suspect or self._cuts or self._denied)

    def taken(self, topic: str) -> None:
        self._denied.pop(topic, None)
        self._cuts.pop(key := self._key(topic), None)
        self._last_denied = None
        for backoff in (self._busy, self._suspect):
            if key in backoff.on_trial:
                backoff.release()
                self.releases += 1

    def deferred(self, topic: str, why: Reason, now: float) -> None:
        """Note that the broker has answered a topic with a temporary error code."""
        cause = f"it does not take {topic} for now ({why.name}), so that is kept and sent again; {why.advice}"
        if not self._busy:
            log.warning("%s: %s", self._broker, cause)
        self._cuts.pop(key := self._key(topic), None)
        self._busy.add(key, cause, now)
        self.quiet = False

    def deny(self, topic: str, why: Reason, now: float) -> None:
        """Note that the broker has answered a topic with a permanent error code."""
        self._cuts.pop(self._key(topic), None)
        self._name(topic, why, now)
        self._last_denied = topic, why

    def too_large(self, topic: str, now: float) -> None:
        """Note that a message is over the maximum packet size that the broker has stated."""
        self._name(topic, REASONS[TOO_LARGE], now)

    def back_off(self, topic: str, now: float) -> None:
        """Back off a denied topic whose message must be offered again, since nothing newer will follow it."""
        self._suspect.add(self._key(topic), "", now)
        self.quiet = False

    def cut(self, unanswered: Collection[str], alone: bool, now: float) -> bool:
        """Note a lost connection. True if the broker had just denied a topic, so it is worth connecting at once."""
        denial, self._last_denied = self._last_denied, None
        if blamed := denial or ((next(iter(unanswered)), HANGS_UP) if alone and unanswered else None):
            self._name(*blamed, now)
            self.back_off(blamed[0], now)
        elif unanswered:
            self._cuts.update({self._key(topic) for topic in unanswered})
            self.quiet = False
        return bool(denial)

    def _name(self, topic: str, why: Reason, now: float) -> None:
        if topic not in self._denied and len(self._denied) < MOST_NAMED:
            log.warning("%s: it denies %s (%s); %s. Other topics go on", self._broker, topic, why.name, why.advice)
        if topic in self._denied or len(self._denied) < MOST_NAMED:
            self._denied[topic] = why, now
        self.quiet = False

    def _key(self, topic: str) -> str:
        """A topic's back-off key. Discovery's topics share one, or each could cost a connection."""
        return self._discovery if topic.startswith(self._discovery) and topic.endswith("/config") else topic
