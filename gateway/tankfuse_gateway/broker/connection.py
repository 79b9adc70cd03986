"""One connection to the site's broker, which is kept up, says what became of each message, and says what is wrong."""

import logging
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from enum import Enum
from threading import Thread
from typing import Any

from tankfuse_gateway.broker import codes
from tankfuse_gateway.broker.connector import Connector, Opened, Refused, Will
from tankfuse_gateway.broker.pipeline import Incoming, Pipeline
from tankfuse_gateway.broker.refusals import Refusals
from tankfuse_gateway.part import Trouble, Watch
from tankfuse_gateway.store.clock import Clock
from tankfuse_host.outage import Outage
from tankfuse_host.site.model import Site

log = logging.getLogger("tankfuse")

WINDOW = 200  # packets sent and not yet answered, unless the broker allows fewer
FIRST_RETRY, LAST_RETRY = 1.0, 15.0  # seconds; and never more than a period
PAUSE_SECONDS = 0.1  # of sending, after a passing refusal
SHORT_LIFE, SHORT_LIVES = 5.0, 3  # seconds; so many working connections in a row that end sooner are reported
PROVISIONAL_SECONDS = 60.0
OPTIONAL_RETRY = 3600.0  # seconds after a hang-up at an optional subscription, before a new connection asks again
NO_RETAIN = "it refuses retained messages, so a new subscriber must wait for the next; allow them on the broker"
SUBSCRIPTION = object()  # its token


class Delivery(Enum):
    TAKEN = "the broker has it"
    DENIED = "the broker will never take it"
    DEFERRED = "it is to be sent again, once its topic is no longer backed off"
    SKIPPED = "it follows one that is to be sent again"


class Connection:
    """A broker connection that runs in the caller's loop, and never waits.
    `opened` counts the connections. `settled` gains the token, topic and delivery of each message, in the order of
    sending; what is in flight when a connection ends is never settled. An `optional` topic is subscribed to if the
    broker allows it, and is no trouble if the broker refuses it, ignores it or hangs up at it.
    """

    def __init__(
        self,
        site: Site,
        role: str,
        clock: Clock,
        wake: Callable[[], None] = lambda: None,
        will: Callable[[], Will] | None = None,
        topics: Collection[str] = (),
        optional: str | None = None,
    ) -> None:
        self.site = site
        self.outage = Outage(f"broker {site.mqtt.host}:{site.mqtt.port}" + (role and f", for {role}"))
        self.refusals = Refusals(self.outage.what, site)
        self.connector = Connector(site, role, clock.network, wake, will)
        self.online, self.opened, self.retains = False, 0, True
        self.settled: list[tuple[Any, str, Delivery]] = []
        self.inbox: deque[Incoming] = deque()
        self._clock, self._topics = clock, list(topics)
        self._optional, self._optional_id = optional, 0  # the id of its subscription, until that is answered
        self._optional_in_doubt = False  # it has been asked for on this connection, and not granted
        self._optional_at = float("-inf")
        self._link: Opened | None = None
        self._pipeline: Pipeline | None = None
        # A packet's id, or minus the number of a ping, or 0; its token; its topic; and its delivery if that is known.
        self._in_flight: deque[tuple[int, Any, str, Delivery | None]] = deque()
        self._unsubscribed: list[str] = []
        self._next_alone: Callable[[], None] | None = None
        self._alone = False
        self._window = self._most = WINDOW
        self._qos, self._largest, self._short_lives = 1, 0, 0
        self._retry_at, self._retry = 0.0, FIRST_RETRY
        self._progress = self._since = self._paused_until = 0.0
        self._worked = False
        self._unanswerable = False  # it sends at QoS 0, so it cannot know at which topic the broker hangs up

    @property
    def in_flight(self) -> int:
        return len(self._in_flight)

    @property
    def subscribed(self) -> bool:
        """Whether the broker has answered each subscription."""
        waiting = any(not self.refusals.is_backed_off(topic) for topic in self._unsubscribed) or self._next_alone
        return self.online and not waiting and all(entry[1] is not SUBSCRIPTION for entry in self._in_flight)

    def room(self, spared: float = 0.0) -> int:
        """How many more messages may be published now, leaving that share of the window free."""
        if self._next_alone or self._alone or self._paused_until or not self.online:
            return 0
        return max(self._window - int(spared * self._window) - len(self._in_flight), 0)

    def watches(self) -> list[Watch]:
        pipeline = self._pipeline
        return [(pipeline.fileno(), pipeline.want_write())] if pipeline else self.connector.watches()

    def cause(self) -> str | None:
        return self.outage.cause or (None if self.online else "connecting")

    def troubles(self) -> Iterator[Trouble]:
        if cause := self.cause():
            yield self.outage.what, cause
        yield from self.refusals.troubles()

    def fits(self, topic: str, payload: str | bytes, qos: int) -> bool:
        return not (self._largest and self._pipeline and self._pipeline.size(topic, payload, qos) > self._largest)

    def publish(self, topic: str, payload: str | bytes, retain: bool, token: Any = None) -> None:
        """Publish a message. Call it only while there is `room`, and the topic is not backed off."""
        if self._largest and not self.fits(topic, payload, self._qos):
            self.refusals.too_large(topic, self._clock.now())
            self.mark(token, topic, Delivery.DENIED)
        elif not self.refusals.quiet and self.refusals.goes_alone(topic):
            self._send_alone(lambda: self._publish(topic, payload, retain, token))
        else:
            self._publish(topic, payload, retain, token)

    def send(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0, which has no answer. `confirm` tells when it has arrived."""
        assert self._pipeline
        self._pipeline.publish(topic, payload, 0, False)
        self._unanswerable = True

    def subscribe_again(self, topic: str) -> None:
        """Repeat a subscription, so that the broker sends its retained message again."""
        if self.subscribed and topic not in self._unsubscribed:
            self._unsubscribed.append(topic)

    def confirm(self, token: Any) -> None:
        """Have a token settled once the broker has read everything sent so far."""
        assert self._pipeline
        self._in_flight.append((-self._pipeline.ping(), token, "", None))

    def mark(self, token: Any, topic: str, delivery: Delivery) -> None:
        """Have a message that is not sent settled in its turn."""
        if self._in_flight:
            self._in_flight.append((0, token, topic, delivery))
        else:
            self.settled.append((token, topic, delivery))

    def flush(self) -> None:
        """Send what has been published without waiting for the next step, which will notice any error."""
        if self._pipeline:
            with suppress(OSError):
                self._pipeline.flush()

    def step(self) -> None:
        now = self._clock.now()
        if not self._pipeline:
            self._dial(now)
        if not (pipeline := self._pipeline):
            return
        over = pipeline.exchange()
        self._settle(pipeline, now)
        if over:
            self._cut(pipeline, over, now)
        elif self._clock.network() - self._progress > 2.0 * self.site.mqtt.keepalive:
            self._cut(pipeline, "it has stopped answering", now)
        elif self._link and self._link.provisional and now - self._since > PROVISIONAL_SECONDS:
            self.close()
        else:
            self._go_on(now)

    def close(self, farewell: Will | None = None, with_will: bool = False) -> Thread | None:
        """Disconnect. Gives the thread that finishes doing so, for a caller that is about to exit."""
        self.connector.close()
        link, pipeline = self._link, self._pipeline
        self._forget()
        if not pipeline:
            return None
        if farewell:
            pipeline.publish(farewell.topic, farewell.payload, self._qos, farewell.retain and self.retains)
        with suppress(OSError):
            pipeline.flush()
        thread = Thread(target=lambda _keep_open: pipeline.disconnect(with_will), args=(link,))
        thread.start()
        return thread

    def _publish(self, topic: str, payload: str | bytes, retain: bool, token: Any) -> None:
        pipeline = self._pipeline
        assert pipeline
        mid = pipeline.publish(topic, payload, self._qos, retain and self.retains) or -pipeline.ping()
        self._in_flight.append((mid, token, topic, None))

    def _subscribe(self, topic: str) -> None:
        assert self._pipeline
        self._in_flight.append((self._pipeline.subscribe(topic), SUBSCRIPTION, topic, None))

    def _send_alone(self, send: Callable[[], None]) -> None:
        self.confirm(None)
        self._next_alone = send

    def _go_on(self, now: float) -> None:
        refusals = self.refusals
        refusals.tick(now)
        if self._paused_until and now >= self._paused_until:
            self._paused_until = 0.0
        if self._short_lives and now - self._since > SHORT_LIFE:
            self._short_lives = 0
            self.outage.up()
        if not self._in_flight:
            send, self._next_alone, self._alone = self._next_alone, None, bool(self._next_alone)
            if send:
                send()
        for topic in [topic for topic in self._unsubscribed if not refusals.is_backed_off(topic)]:
            if not self.room():
                break
            self._unsubscribed.remove(topic)
            if refusals.goes_alone(topic):
                self._send_alone(lambda topic=topic: self._subscribe(topic))  # type: ignore[misc]
            else:
                self._subscribe(topic)

    def _settle(self, pipeline: Pipeline, now: float) -> None:
        in_flight, answers, settled, refusals = self._in_flight, pipeline.answers, self.settled, self.refusals
        before = len(in_flight)
        if self._optional_id in answers:
            self._optional_in_doubt, self._optional_id = answers.pop(self._optional_id) >= codes.FIRST_REFUSAL, 0
        while in_flight and ((mid := in_flight[0][0]) in answers or -pipeline.pongs <= mid <= 0):
            _, token, topic, delivery = in_flight.popleft()
            if (code := answers.pop(mid, 0)) >= codes.FIRST_REFUSAL:
                delivery = delivery or self._refused(token, topic, code, now)
            elif mid and topic and not delivery and not refusals.quiet:
                refusals.taken(topic)
            if token is not None and token is not SUBSCRIPTION:
                settled.append((token, topic, delivery or Delivery.TAKEN))
        if answered := before - len(in_flight):
            self._worked, self._retry = True, FIRST_RETRY
            self._window = min(self._window + answered * (not self._paused_until), self._most)
        if answered or not in_flight or in_flight[0][0] < 0:  # the pipeline times a ping itself
            self._progress = self._clock.network()

    def _refused(self, token: Any, topic: str, code: int, now: float) -> Delivery:
        why = codes.reason(code)
        if token is SUBSCRIPTION:
            self._unsubscribed.append(topic)
            self.refusals.deny(topic, why._replace(name=f"{why.name}, for reading"), now)
            self.refusals.back_off(topic, now)
            return Delivery.DENIED
        if codes.is_final(code):
            self.refusals.deny(topic, why, now)
            return Delivery.DENIED
        self.refusals.deferred(topic, why, now)
        self._window, self._paused_until = max(self._window // 2, 1), now + PAUSE_SECONDS
        for _ in range(len(self._in_flight)):  # they go again too, so that the topic ends on its newest
            entry = self._in_flight.popleft()
            self._in_flight.append((*entry[:3], Delivery.SKIPPED) if entry[2] == topic else entry)
        return Delivery.DEFERRED

    def _dial(self, now: float) -> None:
        if not self.connector.busy and now >= self._retry_at:
            self.connector.start()
        try:
            if link := self.connector.step():
                self._open(link, now)
        except Refused as refusal:
            self._retry_later(str(refusal), now)

    def _open(self, link: Opened, now: float) -> None:
        def limit(name: str, default: int) -> int:
            return getattr(link.limits, name, default)

        sock: Any = link.client.socket()
        keepalive = min(limit("ServerKeepAlive", 0) or 0xFFFF, self.site.mqtt.keepalive)
        self._link, self._pipeline = link, Pipeline(sock, link.terms.modern, keepalive, self._clock.network, self.inbox)
        self._window = self._most = min(limit("ReceiveMaximum", WINDOW), WINDOW)
        self._qos = min(limit("MaximumQoS", 1), link.terms.will_qos)
        self._largest = limit("MaximumPacketSize", 0)
        self.retains = link.terms.will_retain and bool(limit("RetainAvailable", 1))
        self._unsubscribed = list(self._topics)
        optional = self._optional if now >= self._optional_at else None
        self._optional_id = self._pipeline.subscribe(optional) if optional else 0
        self._optional_in_doubt = bool(optional)
        self.online, self.opened, self._since, self._worked = True, self.opened + 1, now, False
        if self._short_lives < SHORT_LIVES:
            self.outage.up()
        if not link.terms.will_retain:
            log.warning("%s: %s", self.outage.what, NO_RETAIN)

    def _cut(self, pipeline: Pipeline, cause: str, now: float) -> None:
        if self._optional_in_doubt and (not self._worked or now - self._since < SHORT_LIFE):
            log.info("%s: it hangs up at a subscription to %s, so we do without", self.outage.what, self._optional)
            self._optional_at = now + OPTIONAL_RETRY
            pipeline.close()
            self._forget()
            self.connector.start()
            return
        unanswered = [topic for mid, _, topic, _ in self._in_flight if mid and topic and mid not in pipeline.answers]
        after_denial = self.refusals.cut(unanswered, self._alone, now)
        self._short_lives += self._worked and not unanswered and not after_denial and now - self._since < SHORT_LIFE
        pipeline.close()
        self._forget()
        if pipeline.farewell:
            why = codes.reason(pipeline.farewell)
            cause = f"it has disconnected us ({why.name}); {why.advice}"
        elif self._short_lives >= SHORT_LIVES:
            cause = f'it keeps dropping us, as when another gateway has the site name "{self.site.name}"; rename one'
            if self._unanswerable:
                cause = f"it keeps dropping us; let its ACL allow spBv1.0/{self.site.sparkplug}/#"
                cause += ", or rename any other site of this name"
                self._retry = min(FIRST_RETRY * self._short_lives**2, LAST_RETRY)
        if after_denial:
            self.connector.start()
        else:
            self._retry_later(cause, now)

    def _retry_later(self, cause: str, now: float) -> None:
        self.outage.down(cause)
        self._retry_at = now + self._retry
        self._retry = min(2 * self._retry, LAST_RETRY, max(self.site.period, FIRST_RETRY))

    def _forget(self) -> None:
        self._link = self._pipeline = self._next_alone = None
        self.online = self._alone = False
        self._in_flight.clear()
