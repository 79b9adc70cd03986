"""A node: sample, filter, send to the head, and to the gateway as well while the head does not answer."""

import struct
from binascii import unhexlify

from tankfuse_core.link.messages import CONVERTER_READING, HEALTH_ACK, READING, READINGS, SYNC, TEST, Message, encode
from tankfuse_core.probe.reading import reading_fields
from tankfuse_firmware.links import GATEWAY, Links
from tankfuse_firmware.sampler import Sampler

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

UNANSWERED = 2  # readings in a row before the head is taken for dead
PATIENCE, CALL_EVERY = 4, 8  # after so many it is called only this seldom, if each call searches the network


class Node:
    def __init__(self, settings: "dict[str, Any]", links: Links, samplers: list[Sampler], boot: int) -> None:
        self.due = 0
        self.dropped = 0
        self.acknowledged = 0  # readings after which the head, or the gateway, has answered
        self._period = settings["period_ms"]
        self._head = unhexlify(settings["head"]) if settings["head"] else GATEWAY
        self._links = links
        self._is_costly = any([link.searches and link.reaches(self._head) for link in links.all])
        self._samplers = samplers
        self._boot = boot
        self._seq = self._counted = 0
        self._unanswered = 0

    def step(self, now: int) -> None:
        if now < self.due:
            return
        self.due += self._period * ((now - self.due) // self._period + 1)
        payload = self._sample(now)
        if payload is None:
            return
        missed = self._unanswered
        if missed <= PATIENCE or not self._is_costly or self._head == GATEWAY or missed % CALL_EVERY == 0:
            self._links.send(self._head, payload)
        if missed >= UNANSWERED and self._head != GATEWAY:
            self._links.send(GATEWAY, payload)
        self._unanswered = missed + 1 if missed < 1000 * CALL_EVERY else PATIENCE

    def _sample(self, now: int) -> bytes | None:
        """The round's one message: a READING from a lone converter, which any head takes, or else READINGS."""
        seq, flags, tail = (self._seq + 1) & 0xFFFF, 0, b""
        for sampler in self._samplers:
            if reading := sampler.sample(now):
                fields = reading_fields(self._boot, seq, reading)
                tail += struct.pack(CONVERTER_READING, sampler.cs, *fields[2:6])
                flags |= TEST if sampler.testing else 0
        if not tail:
            return None
        self._seq = seq
        return (
            encode(READINGS | flags, fields[:2], tail) if len(self._samplers) > 1 else encode(READING | flags, fields)
        )

    def receive(self, now: int, peer: bytes, message: Message) -> bool:
        """Handle a message. False if the sender is a stranger."""
        if peer in (self._head, GATEWAY) and message.kind in (SYNC, HEALTH_ACK) and self._counted != self._seq:
            self._counted = self._seq
            self.acknowledged += 1
        if peer == self._head and message.kind == SYNC and message.fields[0] == self._seq and self._unanswered:
            self._unanswered = 0
            self.due = now + min(message.fields[1], self._period)  # sample in step with the other nodes
        elif peer == self._head:  # it has started, and is calling its nodes
            self._unanswered = min(self._unanswered, UNANSWERED)
        return peer == self._head

    def drained(self) -> bool:
        return True

    def save(self, now: int) -> None:
        """Save nothing before a restart, since a node has no state that is worth keeping."""
