"""A head: keep the tank's nodes in step, fuse each round, and deliver the results."""

import struct
from binascii import unhexlify

from tankfuse_core.link.messages import READING, READINGS, RECEIPT, RELAYED, RESTING, SYNC, Message, encode, readings_in
from tankfuse_core.link.rounds import Rounds, round_size
from tankfuse_firmware.backlog import Backlog
from tankfuse_firmware.learnt import LearntFile
from tankfuse_firmware.links import GATEWAY, WIRED_NODE, Links

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tankfuse_firmware.sampler import Sampler

LONGEST_WAIT_MS = 2000  # for a late node; half a period if that is less


def _peer(member: str) -> bytes:
    return WIRED_NODE if member == "wire" else unhexlify(member)


class Head:
    def __init__(self, settings: "dict[str, Any]", links: Links, samplers: "list[Sampler]", boot: int) -> None:
        members = settings["members"]  # each an address, "wire", "self", or "" if unknown or in "more" or "nodes"
        self._backlog = Backlog(round_size(len(members)), settings["roster"], boot, settings["period_ms"])
        self._rounds = Rounds(len(members), settings["tolerance"], settings["period_ms"] / 1000.0)
        self._learnt = LearntFile(settings["roster"])
        self._learnt.restore(self._rounds.tank)
        # By peer, and then by chip select, the probe's place in the tank. None stands for a plain READING.
        self._nodes: dict[bytes, dict[int | None, int]] = {}
        for peer, selects, places in settings.get("nodes", []):
            self._nodes[_peer(peer)] = dict(zip(selects, places))
        for place, member in enumerate(members):
            if member not in ("self", ""):
                self._nodes.setdefault(_peer(member), {})[None] = place
        self._own = [(members.index("self") if own.member is None else own.member, own) for own in samplers]
        self._period = settings["period_ms"]
        self._wait = min(self._period // 2, LONGEST_WAIT_MS)
        self._links = links
        self._next_round = 0
        self._opened: int | None = None
        self._last_round = self._rest_ends = 0
        self.due = 0
        self.dropped = self.acknowledged = 0
        for peer in self._nodes:  # nodes that had given up on it call again at once
            if peer != WIRED_NODE:
                links.send(peer, encode(SYNC, (0, 0)))

    def step(self, now: int) -> None:
        if self._opened is None and now >= self._next_round:
            self._opened = now - (now - self._next_round) % self._period
            self._next_round = self._opened + self._period
            self._rounds.inbox.open()
            for member, sampler in self._own:
                if reading := sampler.sample(now):
                    self._rounds.inbox.put(member, reading, bool(sampler.testing))
            if self._own:
                self.due = now  # measuring took time, and a result's age must be reckoned from a fresh clock
                return
        if self._opened is not None and (self._rounds.inbox.complete() or now >= self._opened + self._wait):
            if now > self._rest_ends:
                self._rounds.in_maintenance = 0
            flags, packed = self._rounds.close((self._opened - self._last_round) / 1000.0)
            self._backlog.add(self._opened, flags, packed)
            self.dropped = self._backlog.spool.dropped
            self._last_round, self._opened = self._opened, None
            if not self._rounds.testing:
                self._learnt.save_if_due(now, self._rounds.tank)
        payload = self._backlog.next_message(now)
        if payload:
            self._links.send(GATEWAY, payload)
        self.due = self._next_round if self._opened is None else self._opened + self._wait
        if self._backlog.pending():
            self.due = min(self.due, self._backlog.due)

    def receive(self, now: int, peer: bytes, message: Message) -> bool:
        """Handle a message. False if the sender is a stranger."""
        if peer == GATEWAY:
            if message.flags & RELAYED:
                self._links.send(WIRED_NODE, encode(message.kind, message.fields, message.tail))
            elif message.kind == RECEIPT:
                self._backlog.receipt(message)
                self.acknowledged = self._backlog.acknowledged
                self._rounds.in_maintenance, seconds = struct.unpack(RESTING, (message.tail + bytes(6))[:6])
                self._rest_ends = now + 1000 * seconds
        elif peer not in self._nodes:
            return False
        elif message.kind in (READING, READINGS):
            for select, reading in readings_in(message) if message.kind == READINGS else ((None, message),):
                if select in self._nodes[peer]:
                    self._rounds.inbox.hear(self._nodes[peer][select], reading)
            self._links.send(peer, encode(SYNC, (message.fields[1], max(self._next_round - now, 0))))
        elif peer == WIRED_NODE:
            self._links.send(GATEWAY, encode(message.kind | RELAYED, message.fields, message.tail))
        return True

    def drained(self) -> bool:
        return not self._backlog.pending()

    def save(self, now: int) -> None:
        """Save the backlog and what has been learnt, before a restart."""
        self._backlog.save(now)
        if not self._rounds.testing:
            self._learnt.save(now, self._rounds.tank)
