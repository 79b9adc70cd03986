"""Asks for registers, and takes only the answer to what it has asked.

An RTU reply names its unit, function and length, but not its request. pymodbus's client takes the next
reply for the answer, however late or repeated it is, so only its framing is used here. Where two requests to a unit
must have replies that look alike, one is not sent while the other's may yet come, and a reply that is one
that the other has lately had is asked for again.

A unit that is late by a whole period would seem to answer each poll with its reply to the one before. So after a
timeout every other request is sent a little later, and a unit that is seen to be answering old ones is left to finish.
"""

import struct
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from tankfuse_gateway.sources.modbus.exceptions import meaning
from tankfuse_gateway.sources.modbus.wire import Wire
from tankfuse_host.ports import PORT_ERRORS
from tankfuse_host.site.model import Bus

QUIET_SECONDS = 0.02  # of silence before an RTU request; a USB adapter holds bytes back for up to 16 ms
LONGEST_FRAME = 260
LATEST_ANSWER = 10.0  # timeouts after which an answer is no longer expected
REMEMBERED = 4  # replies to each request
ASKED_AGAIN = 2  # times, for a reply that may be another request's repeated
LONGEST_HOLD = 60.0  # seconds for which a unit is left to finish
DEAF_AFTER = 3  # timeouts in a row with no answer from any unit, after which the line is opened afresh


class Read(NamedTuple):
    unit: int
    function: int
    address: int
    count: int  # type: ignore[assignment]

    def looks_like(self, other: "Read") -> bool:
        """Whether RTU replies to this request and the other could not be told apart."""
        return (self.unit, self.function, self.count) == (other.unit, other.function, other.count)


class NoAnswer(Exception):
    """A unit gave no usable answer. The message gives the cause."""


class Refused(NoAnswer):
    """A unit answered with a permanent Modbus exception."""


class Withheld(NoAnswer):
    """A request was not sent, since its answer could not be told from another's. It says nothing of the unit."""


class Exchange:
    def __init__(self, bus: Bus, wire: Wire) -> None:
        self.owed: dict[int, Read] = {}  # by unit: a request whose answer may yet come
        self._bus, self._wire = bus, wire
        self._framer = (FramerSocket if bus.scheme == "tcp" else FramerRTU)(DecodePDU(False))
        self._buffer = b""
        self._transaction = 0
        self._asked: dict[int, float] = {}  # by unit: when it was first asked for what it owes
        self._unanswered: dict[int, int] = {}  # by unit: its requests in a row that timed out, less its late answers
        self._gaps: dict[int, float] = {}  # by unit: seconds between the last two of those
        self._held_until: dict[int, float] = {}
        self._shifted: set[int] = set()  # units whose last request was sent a little later
        self._delays: dict[int, float] = {}
        self._replies: dict[Read, deque[bytes]] = {}  # the last few to each
        self._open_until: dict[Read, float] = {}  # while a reply to it may yet come
        self._heard, self._timeouts = 0.0, 0

    def now(self) -> float:
        return self._wire.now()

    def read(self, read: Read) -> list[int]:
        """Read registers from a unit, in pieces if it takes only so many at once. Raises NoAnswer."""
        if read.count > (most := self._bus.max_registers):
            rest = read._replace(address=read.address + most, count=read.count - most)
            return self.read(read._replace(count=most)) + self.read(rest)
        rtu = self._bus.scheme != "tcp"
        try:
            pdu = self._ask_apart(read) if rtu else self._ask(read)
        except PORT_ERRORS:
            self.close()
            raise NoAnswer(f"cannot open {self._bus}; check the address, cable and power") from None
        if pdu[0] == read.function:
            return list(struct.unpack(f">{read.count}H", pdu[2:]))
        why = meaning(pdu[1])
        self._expect(read, 1.0 if why.lasting else LATEST_ANSWER)  # the exception may have been another request's
        if why.lasting:
            raise Refused(f"unit {read.unit} refuses the read (exception {pdu[1]}, {why.name}); {why.advice}")
        raise NoAnswer(f"unit {read.unit} gives no reading (exception {pdu[1]}, {why.name}); {why.advice}")

    def listen(self, seconds: float) -> None:
        """Let late answers arrive, and note how late they were."""
        try:
            self._await(None, self._wire.now() + seconds, timed=seconds > 0)
        except PORT_ERRORS:
            self.close()

    def close(self) -> None:
        self._buffer, self._timeouts = b"", 0
        with suppress(*PORT_ERRORS):
            self._wire.close()

    def _ask_apart(self, read: Read) -> bytes:
        timeout = self._bus.timeout
        alike = [other for other in {*self._replies, *self._open_until} if other != read and other.looks_like(read)]
        wait = max((self._open_until.get(other, 0.0) for other in alike), default=0.0) - self.now()
        if wait > timeout:
            raise Withheld(f"unit {read.unit} may yet answer an earlier request")
        if wait > 0:
            self.listen(wait)
        self._get_out_of_step(read.unit)
        pdu = self._ask(read)
        for _ in range(ASKED_AGAIN):  # a repeat, or two probes that agree exactly
            if pdu[0] == read.function and any(pdu in self._replies.get(other, ()) for other in alike):
                self.listen(timeout)
                pdu = self._ask(read)
        self._replies.setdefault(read, deque(maxlen=REMEMBERED)).append(pdu)
        return pdu

    def _get_out_of_step(self, unit: int) -> None:
        """Drain a unit's answers to old requests. Raises NoAnswer while they are still coming."""
        if unit in self.owed and unit not in self._shifted:
            self._shifted.add(unit)
            self.listen(self._bus.timeout)
        else:
            self._shifted.discard(unit)
            self.listen(0.0)
        if self.now() < self._held_until.get(unit, 0.0):
            raise NoAnswer(self.silence(unit))
        if self._held_until.pop(unit, None):
            self._unanswered[unit] = 0

    def _ask(self, read: Read) -> bytes:
        bus, wire, unit, rtu = self._bus, self._wire, read.unit, self._bus.scheme != "tcp"
        self.listen(0.0)
        self._fall_quiet(max(QUIET_SECONDS + 40 / bus.baud if rtu else 0.0, bus.pause))
        self._transaction = self._transaction % 0xFFFF + 1
        wire.send(self._framer.encode(struct.pack(">BHH", *read[1:]), unit, self._transaction))
        sent = wire.now()
        pdu = self._await(read, sent + bus.timeout)
        if pdu is None:
            self._unanswered[unit] = self._unanswered.get(unit, 0) + 1
            self._gaps[unit] = sent - self._asked.get(unit, sent)
            self.owed[unit], self._asked[unit], self._timeouts = read, sent, self._timeouts + 1
            self._expect(read, LATEST_ANSWER)
            self.listen(bus.timeout if rtu else 0.0)
            if self._timeouts >= DEAF_AFTER:
                self.close()
            raise NoAnswer(self.silence(unit))
        if self.owed.pop(unit, None) == read and rtu:  # that may have been the earlier request's answer
            self._expect(read, LATEST_ANSWER)
            if self._await(read, wire.now() + 2 * bus.timeout):
                self._delays[unit] = wire.now() - sent
                raise NoAnswer(self.silence(unit))
        self._delays.pop(unit, None)
        self._unanswered[unit] = 0
        return pdu

    def _expect(self, read: Read, timeouts: float) -> None:
        self._open_until[read] = max(self._open_until.get(read, 0.0), self.now() + timeouts * self._bus.timeout)

    def _fall_quiet(self, seconds: float) -> None:
        wire = self._wire
        deadline = wire.now() + self._bus.timeout + self._bus.pause
        while (left := self._heard + seconds - wire.now()) > 1e-6 and wire.now() < deadline:
            self.listen(left)
        if self._bus.scheme != "tcp" or self.owed:
            self._buffer = b""

    def silence(self, unit: int) -> str:
        bus = self._bus
        if delay := self._delays.get(unit):
            return (
                f"unit {unit} takes {delay:.2f} s to answer, and the timeout is {bus.timeout:g} s; "
                f"add timeout={max(2 * delay, 0.1):.1f} to its modbus address"
            )
        return f"unit {unit} does not answer on {bus}; check unit, baud rate and the A and B wires"

    def _await(self, read: Read | None, deadline: float, timed: bool = True) -> bytes | None:
        wire = self._wire
        while data := wire.receive(deadline - wire.now()):
            self._heard, self._buffer = wire.now(), self._buffer[-2 * LONGEST_FRAME :] + data
            while frame := self._next_frame():
                unit, transaction, pdu = frame
                self._timeouts = 0
                if read and transaction == self._transaction and self._answers(read, unit, pdu):
                    return pdu
                if unit in self.owed and self._answers(self.owed[unit], unit, pdu):
                    self._take_late(unit, timed)
            if wire.now() > deadline + self._bus.timeout:  # a line that never stops babbling
                break
        return None

    def _take_late(self, unit: int, timed: bool) -> None:
        self._unanswered[unit] = behind = max(self._unanswered[unit] - 1, 0) if self._bus.scheme != "tcp" else 0
        late = self.now() - self._asked[unit]
        if behind and late < self._bus.timeout + self._gaps[unit]:
            self._held_until[unit] = self.now() + min(1.5 * self._gaps[unit], LONGEST_HOLD)
        else:
            del self.owed[unit]
        if timed:
            self._delays[unit] = max(late + min(behind, 1) * self._gaps[unit], self._bus.timeout)

    def _answers(self, read: Read, unit: int, pdu: bytes) -> bool:
        if (unit != read.unit and self._bus.scheme != "tcp") or len(pdu) < 2:
            return False
        return pdu[0] == read.function | 0x80 or (pdu[0] == read.function and pdu[1] == len(pdu) - 2 == 2 * read.count)

    def _next_frame(self) -> tuple[int, int, bytes] | None:
        """The next reply's unit, transaction and PDU. Noise before an RTU frame is passed over."""
        data = self._buffer
        if self._bus.scheme == "tcp":
            used, unit, transaction, pdu = self._framer.decode(data)
            self._buffer = data[used:]
            return (unit, transaction, pdu) if used else None
        for at in range(len(data) - 4):
            end = at + (5 if data[at + 1] & 0x80 else 5 + data[at + 2])
            whole = data[at + 1] & 0x7F in (3, 4) and end <= len(data)
            if whole and FramerRTU.check_CRC(data[at : end - 2], int.from_bytes(data[end - 2 : end], "big")):
                self._buffer = data[end:]
                return data[at], self._transaction, data[at + 1 : end - 2]
        return None
