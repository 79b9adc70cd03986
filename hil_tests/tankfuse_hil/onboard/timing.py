"""Times a node's sample and a head's round on MicroPython, from raw code or frame in to frame out."""

import gc
import json
import random
import time

from tankfuse_core.link import xbee
from tankfuse_core.link.messages import READING, RECEIPT, Message, encode
from tankfuse_core.link.rounds import Rounds, round_size
from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.reading import reading_fields
from tankfuse_core.probe.rtd import Curve
from tankfuse_firmware.backlog import Backlog

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

SAMPLES = 300
_time: "Any" = time
_heap: "Any" = gc
micropython: "Any" = __import__("micropython")


def _cost(name: str, step: "Any") -> None:
    """Prints microseconds and bytes for each call with the collector off, between two maps of the heap."""
    gc.collect()
    gc.disable()
    micropython.mem_info(1)
    before, start = _heap.mem_alloc(), _time.ticks_us()
    for seq in range(SAMPLES):
        step(seq)
    cost = [_time.ticks_diff(_time.ticks_us(), start) / SAMPLES, (_heap.mem_alloc() - before) / SAMPLES]
    print("@")
    micropython.mem_info(1)
    print("@" + json.dumps([name, SAMPLES] + cost) + "@")
    gc.enable()


def _node(node: ProbeFilter, seq: int) -> bytes:
    reading = node.update_ohms(5.0, (8860 + random.getrandbits(3)) * 4300 / 32768)
    return encode(READING, reading_fields(1, seq, reading))


def _head(probes: int) -> None:
    nodes = [ProbeFilter(Curve(1000.0)) for _ in range(probes)]
    frames = [[xbee.frame(b"\x90" + bytes(11) + _node(node, seq)) for node in nodes] for seq in range(SAMPLES)]
    receipts = [encode(RECEIPT, (1, seq, seq, seq)) for seq in range(SAMPLES)]
    rounds, backlog, reader = Rounds(probes, 0.5, 5.0), Backlog(round_size(probes), 0, 1), xbee.FrameReader()

    def step(seq: int) -> None:
        for index, frame in enumerate(frames[seq]):
            rounds.inbox.hear(index, Message(xbee.received(reader.feed(frame)[0])[1]))
        backlog.add(0, *rounds.close(5.0))
        xbee.transmit(1, xbee.COORDINATOR, backlog.next_message(0) or b"")
        backlog.receipt(Message(receipts[seq]))

    _cost(f"head of {probes}, a round", step)


def report() -> None:
    node = ProbeFilter(Curve(1000.0))
    _cost("node, a sample", lambda seq: xbee.transmit(1, xbee.COORDINATOR, _node(node, seq)))
    _head(3)
    _head(16)
