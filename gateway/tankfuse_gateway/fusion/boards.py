"""Rounds from a tank's boards: from its head's results, or with no head from its nodes' own readings."""

from collections.abc import Callable
from math import inf

from tankfuse_core.link.messages import TEST, Message
from tankfuse_core.link.rounds import Inbox, unpack_round
from tankfuse_core.plant.fusion import Estimate
from tankfuse_core.status import FAULT, OK
from tankfuse_gateway.fusion.head_check import HeadCheck
from tankfuse_gateway.fusion.rounds import Round, TankSpec
from tankfuse_host.words import fault_words

ROUND_WAIT = 0.9  # periods; nodes without a head are not in step
TAKE_OVER_PERIODS = 10.0  # after a head's last result, by which all its nodes have missed it


class BoardRounds:
    """A head's results keep the gateway's own estimator warm, so that when the head dies its replacement already
    knows which probe was lying. Test codes and a backlog each get an estimator apart, and teach that one nothing.
    """

    def __init__(self, spec: TankSpec, in_maintenance: Callable[[float], int]) -> None:
        self.live = HeadCheck(spec)
        self.opened: float | None = None  # when the gateway's own round began
        self._spec = spec
        self._in_maintenance = in_maintenance  # a bit for each probe that is so at that time
        self._inbox = Inbox(len(spec.probes))
        self._head_heard = -inf
        self._apart: dict[bool, HeadCheck] = {}  # by whether it is for test codes

    def from_head(self, when: float, message: Message, same_roster: bool) -> Round | None:
        """The round that a head's result gives, unless it is malformed."""
        try:
            status, celsius, sigma, cells = unpack_round(message.tail)
        except ValueError:
            return None
        head, test = Estimate(status, celsius, sigma * sigma), bool(message.flags & TEST)
        if same_roster and len(cells) == len(self._spec.probes):
            result = self._check_for(when, test).check(when, head, cells, self._in_maintenance(when), test)
        else:
            result = Round(when, head, [], from_head=True)
        result.test = test
        return result

    def hand_back(self, now: float) -> None:
        """The head is giving live results, so a round of its nodes' that is still open is older than those."""
        self._head_heard = now
        if self.opened is not None:
            self.opened = None
            self._inbox.take()

    def from_node(self, now: float, index: int, message: Message) -> Round | None:
        inbox = self._inbox
        if not inbox.is_new(index, message):
            return None
        finished = self._close() if inbox.readings[index] else None
        if self.opened is None:
            self.opened = now
            inbox.open()
        inbox.hear(index, message)
        return finished or self.due(now)

    def due(self, now: float) -> Round | None:
        if self.opened is not None and (self._inbox.complete() or now >= self.opened + ROUND_WAIT * self._spec.period):
            return self._close()
        return None

    def _close(self) -> Round | None:
        when, self.opened = self.opened or 0.0, None
        readings, test = self._inbox.take()
        check = self._check_for(when, test) if test else self.live
        heard = [verdict for verdict, reading in zip(check.estimator.verdicts(), readings, strict=True) if reading]
        if OK not in heard and when - self._head_heard < TAKE_OVER_PERIODS * self._spec.period:
            return None  # only nodes that are set aside have turned to the gateway yet
        for index, reading in enumerate(readings):
            if reading and reading.status == FAULT:
                check.estimator.hear(when, index, None, fault_words(reading.fault))
            elif reading:
                check.estimator.hear(when, index, reading.celsius, screened=True)
        result, check.seen = check.estimator.close(when, self._in_maintenance(when)), when
        result.test = test
        return result

    def _check_for(self, when: float, test: bool) -> HeadCheck:
        if not test and self.opened is None and when > self.live.seen:
            self._apart.pop(True, None)
            return self.live
        if test not in self._apart or when < self._apart[test].seen:
            self._apart[test] = HeadCheck(self._spec)
        return self._apart[test]
