"""Asks for registers, and takes only the answer to what it has asked.

An RTU reply names its unit, function and length, but not its request. pymodbus's client takes the next
reply for the answer, however late or repeated it is, so only its framing is used here.
"""

import struct
from contextlib import suppress
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from tankfuse_gateway.sources.modbus.wire import Wire
from tankfuse_host.ports import PORT_ERRORS
from tankfuse_host.site.model import Bus

QUIET_SECONDS = 0.02  # of silence before an RTU request; a USB adapter holds bytes back for up to 16 ms
LONGEST_FRAME = 260


class Read(NamedTuple):
    unit: int
    function: int
    address: int
    count: int  # type: ignore[assignment]


class NoAnswer(Exception):
    """With the cause, in words."""


class Refused(NoAnswer):
    pass


class Exchange:
    def __init__(self, bus: Bus, wire: Wire) -> None:
        self.owed: dict[int, Read] = {}  # by unit: a request whose answer may yet come
        self._bus, self._wire = bus, wire
        self._framer = (FramerSocket if bus.scheme == "tcp" else FramerRTU)(DecodePDU(False))
        self._buffer = b""
        self._transaction = 0
        self._asked: dict[int, float] = {}  # by unit: when it was first asked for what it owes
        self._delays: dict[int, float] = {}
        self._heard = 0.0

    def read(self, read: Read) -> list[int]:
        """Raises NoAnswer."""
        bus, wire, unit = self._bus, self._wire, read.unit
        try:
            self.listen(0.0)
            self._fall_quiet(QUIET_SECONDS + 40 / bus.baud if bus.scheme != "tcp" else 0.0)
            self._transaction = self._transaction % 0xFFFF + 1
            wire.send(self._framer.encode(struct.pack(">BHH", *read[1:]), unit, self._transaction))
            sent = wire.now()
            pdu = self._await(read, sent + bus.timeout)
            if pdu is None:
                self.owed[unit], self._asked[unit] = read, sent
                self.listen(bus.timeout if bus.scheme != "tcp" else 0.0)
                raise NoAnswer(self.silence(unit))
            # That may have been an earlier request's answer, with this one's still to come.
            doubtful = self.owed.pop(unit, None) == read and bus.scheme != "tcp"
            if doubtful and self._await(read, wire.now() + 2 * bus.timeout):
                self._delays[unit] = wire.now() - sent
                raise NoAnswer(self.silence(unit))
            self._delays.pop(unit, None)
        except PORT_ERRORS:
            self.close()
            raise NoAnswer(f"cannot open {bus}; check the address, cable and power") from None
        if pdu[0] != read.function:
            raise Refused(f"unit {unit} refuses the read (exception {pdu[1]}); check unit and module")
        return list(struct.unpack(f">{read.count}H", pdu[2:]))

    def listen(self, seconds: float) -> None:
        """Let late answers arrive, and note how late they were."""
        try:
            self._await(None, self._wire.now() + seconds, timed=seconds > 0)
        except PORT_ERRORS:
            self.close()

    def close(self) -> None:
        self._buffer = b""
        with suppress(*PORT_ERRORS):
            self._wire.close()

    def _fall_quiet(self, seconds: float) -> None:
        wire = self._wire
        deadline = wire.now() + self._bus.timeout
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
                if read and transaction == self._transaction and self._answers(read, unit, pdu):
                    return pdu
                if unit in self.owed and self._answers(self.owed[unit], unit, pdu):
                    del self.owed[unit]
                    if timed:
                        self._delays[unit] = wire.now() - self._asked[unit]
            if wire.now() > deadline + self._bus.timeout:  # a line that never stops babbling
                break
        return None

    def _answers(self, read: Read, unit: int, pdu: bytes) -> bool:
        if (unit != read.unit and self._bus.scheme != "tcp") or len(pdu) < 2:
            return False
        return pdu[0] == read.function | 0x80 or (pdu[0] == read.function and pdu[1] == len(pdu) - 2 == 2 * read.count)

    def _next_frame(self) -> tuple[int, int, bytes] | None:
        """Unit, transaction and PDU. Noise before an RTU frame is passed over."""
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
