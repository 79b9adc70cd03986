"""XBee 3 Zigbee modules at their serial interface, and the air between them."""

import heapq
import random
from collections import deque
from collections.abc import Callable
from itertools import count

from tankfuse_core.link import xbee
from tankfuse_deploy.boards.xbee_setup import network_settings

# name: (width in bytes, factory value)
SETTINGS = {
    "AP": (1, 0), "AO": (1, 0), "BD": (4, 3), "CE": (1, 0), "EE": (1, 0), "EO": (1, 2), "ID": (8, 0),
    "JV": (1, 0), "KY": (16, 0), "NJ": (1, 0xFE), "SM": (1, 0), "DO": (1, 0x40), "NW": (2, 0), "RK": (1, 22),
}  # fmt: skip
CONSTANTS = {"HV": b"\x42\x47", "VR": b"\x10\x0d", "NI": b" ", "NP": b"\x00\xff", "DB": b"\x3c"}
BAUDS = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)
REJOIN_MS = 3000
SCAN_MS, DAY_MS = 135000, 86400000  # the longest wait between the network locator's scans
ADDRESS_TABLE = 10  # entries
AIR_MS, AIR_OVERHEAD = 0.28, 34  # for each byte, and the bytes around a payload: 19 kb/s in full frames
DELIVERED, NO_ACK, NOT_JOINED, NOT_FOUND = 0x00, 0x21, 0x22, 0x24


class XBee:
    """A simulated XBee. `output` takes what the module writes to its host."""

    def __init__(self, mesh: "Mesh", address: bytes) -> None:
        self.address = address
        self.output: Callable[[bytes], None] = lambda data: None
        self.settings = {name: value for name, (_, value) in SETTINGS.items()}
        self.saved = dict(self.settings)
        self.deaf_until = 0
        self.joined: tuple[bytes, int] | None = None  # the coordinator that formed its network, and which key it holds
        self.powered, self.known = True, deque[bytes](maxlen=ADDRESS_TABLE)
        self._orphaned: int | None = None
        self._mesh = mesh
        self._frames = xbee.FrameReader()
        self._staged: dict[str, int] | None = None  # in command mode
        self._line, self._listening = b"", False
        mesh.radios[address] = self

    @property
    def baud(self) -> int:
        return BAUDS[self.settings["BD"]]

    @property
    def network(self) -> tuple[int, int, int]:
        return self.settings["ID"], self.settings["EE"], self.settings["KY"]

    @property
    def short_address(self) -> bytes:
        return b"\0\0" if self.settings["CE"] else bytes((self.address[-2] & 0x7F | 0x40, self.address[-1]))

    def set_up(self, pan_id: int, key: bytes, coordinator: bool) -> None:
        """Configure the module as `tankfuse radio` leaves it."""
        self.settings |= {name: int(value, 16) for name, value in network_settings(pan_id, key, coordinator).items()}
        self.settings["RK"] = 0
        self.saved = dict(self.settings)

    def keep_up(self, coordinator: "XBee | None", now: int) -> None:
        """Join or rejoin a network. A router stays on its first, until its watchdog makes it look for another."""
        days = coordinator.settings["RK"] if coordinator else 0
        current = (coordinator.address, now // (days * DAY_MS) if days else 0) if coordinator else None
        if current and (self.joined is None or self is coordinator or self.joined == current):
            self.joined, self._orphaned = current, None
        elif current and self.joined and self.joined[0] == current[0] and self._listening:
            self.joined = current  # it has heard the new key being sent round
        elif self.settings["NW"]:
            self._orphaned = now if self._orphaned is None else self._orphaned
            waited = now - self._orphaned - 3 * 60000 * self.settings["NW"]
            if waited >= 0 and (not self.settings["DO"] & xbee.LOCATOR or (current and waited >= SCAN_MS)):
                self.joined, self._orphaned = current, None
        self._listening = self.joined == current

    def switch(self, on: bool) -> None:
        self.powered, self._listening = on, False

    def reset(self) -> None:
        self.settings, self._staged, self._frames = dict(self.saved), None, xbee.FrameReader()
        self.deaf_until = self._mesh.now + REJOIN_MS
        self._emit(bytes((xbee.MODEM_STATUS, 0)))

    def write(self, data: bytes) -> None:
        """Take bytes from the module's host."""
        if self._staged is not None:
            *lines, self._line = (self._line + data).split(b"\r")
            for line in lines:
                self._command_line(line.decode("ascii", "replace").upper())
        elif data == b"+++":
            self._staged, self._line = {}, b""
            self.output(b"OK\r")
        elif self.settings["AP"] == 2:
            for frame in self._frames.feed(data):
                self._api(frame)

    def hear(self, sender: "XBee", payload: bytes) -> None:
        self._emit(bytes((xbee.RECEIVE,)) + sender.address + sender.short_address + b"\x01" + payload)

    def _emit(self, data: bytes) -> None:
        if self.settings["AP"] == 2 and self._staged is None:
            self.output(self._mesh.damage(xbee.frame(data)))

    def _api(self, frame: bytes) -> None:
        if frame[0] == xbee.TRANSMIT and len(frame) >= 14:
            status = self._mesh.send(self, frame[2:10], frame[14:], frame[10:12])
            if frame[1]:
                self._emit(bytes((xbee.TRANSMIT_STATUS, frame[1], 0xFF, 0xFE, 0, status, 0)))
        elif frame[0] in (xbee.AT_COMMAND, 0x09) and len(frame) >= 4:  # 0x09 is its queued form
            reply = self._command(
                frame[2:4].decode("ascii", "replace"), int.from_bytes(frame[4:]) if frame[4:] else None
            )
            if frame[1]:
                self._emit(
                    bytes((xbee.AT_RESPONSE, frame[1])) + frame[2:4] + (b"\x02" if reply is None else b"\0" + reply)
                )

    def _command_line(self, line: str) -> None:
        name, staged = line[2:4], self._staged or {}
        try:
            reply = self._command(name, int(line[4:], 16) if line[4:].strip() else None) if line[:2] == "AT" else None
        except ValueError:
            reply = None
        self.output((b"ERROR" if reply is None else b"%X" % int.from_bytes(reply) if reply else b"OK") + b"\r")
        if name == "CN":  # changes take effect on leaving command mode
            self.settings, self._staged = self.settings | staged, None

    def _command(self, name: str, value: int | None) -> bytes | None:
        if name in SETTINGS:
            width = SETTINGS[name][0]
            if value is None:
                return b"" if name == "KY" else self.settings[name].to_bytes(width)  # the key cannot be read
            if value >> 8 * width or (name == "BD" and value >= len(BAUDS)):
                return None
            (self.settings if self._staged is None else self._staged)[name] = value
            return b""
        if name == "WR":
            self.saved = self.settings | (self._staged or {})
        joined = self._mesh.coordinator_of(self) is not None
        answers = {
            "SH": self.address[:4],
            "SL": self.address[4:],
            "MY": self.short_address,
            "AI": b"\0" if joined else b"\x22",
        }
        return (CONSTANTS | answers | {"WR": b"", "AC": b"", "CN": b""}).get(name)


class Mesh:
    """A simulated ZigBee network. `loss`, `duplicates`, `delays` and `corruption` are chances for each frame.

    A frame takes its air time, after the sender's earlier ones. Different senders do not contend.
    """

    def __init__(self, seed: int = 0) -> None:
        self.radios: dict[bytes, XBee] = {}
        self.now = 0
        self.loss = self.duplicates = self.delays = self.corruption = 0.0
        self.muted: set[bytes] = set()  # nothing from these gets through
        self.largest_payload = self.searches = 0  # a search is a broadcast for an address or a route
        self._random = random.Random(seed)
        self._late: list[tuple[int, int, XBee, XBee, bytes]] = []
        self._order = count()
        self._clear_at: dict[bytes, int] = {}  # when each sender's last frame is through
        self.stall: Callable[[bytes, bytes], int] = lambda sender, payload: 0  # ms by which a frame is held up

    def coordinator_of(self, radio: XBee) -> XBee | None:
        return next(
            (r for r in self.radios.values() if r.powered and r.settings["CE"] and r.network == radio.network), None
        )

    def send(self, sender: XBee, address: bytes, payload: bytes, short: bytes = xbee.UNKNOWN) -> int:
        self.largest_payload = max(self.largest_payload, len(payload))
        receiver = self.coordinator_of(sender) if address == xbee.COORDINATOR else self.radios.get(address)
        coordinator = self.coordinator_of(sender)
        for radio in (sender, receiver):
            if radio and radio.powered and radio.network == sender.network:
                radio.keep_up(coordinator, self.now)
        if self.now < sender.deaf_until or not sender.powered or sender.joined is None:
            return NOT_JOINED
        if (
            receiver is None
            or not receiver.powered
            or (receiver.network, receiver.joined) != (sender.network, sender.joined)
        ):
            self.searches += address != xbee.COORDINATOR
            return NOT_FOUND
        if short == xbee.UNKNOWN and address != xbee.COORDINATOR and address not in sender.known:
            self.searches += 1
            sender.known.append(address)
        elif short not in (xbee.UNKNOWN, receiver.short_address):
            return NO_ACK
        if self.now < receiver.deaf_until or sender.address in self.muted or self._chance(self.loss):
            return NO_ACK
        through = max(self.now, self._clear_at.get(sender.address, 0)) + round(AIR_MS * (AIR_OVERHEAD + len(payload)))
        self._clear_at[sender.address] = through
        for _ in range(1 + self._chance(self.duplicates)):
            late = (
                self._random.randint(100, 12000) if self._chance(self.delays) else self.stall(sender.address, payload)
            )
            heapq.heappush(self._late, (through + late, next(self._order), sender, receiver, payload))
        return DELIVERED

    def damage(self, data: bytes) -> bytes:
        """Noise on a module's serial line: some bytes changed, and some added."""
        if not self._chance(self.corruption):
            return data
        damaged = bytearray(data)
        for _ in range(self._random.randint(1, 3)):
            damaged[self._random.randrange(len(damaged))] = self._random.randrange(256)
        return bytes(damaged) + self._random.randbytes(self._random.randint(0, 20))

    def next_due(self) -> int | None:
        return self._late[0][0] if self._late else None

    def advance(self, now: int) -> None:
        self.now = now
        while self._late and self._late[0][0] <= now:
            _, _, sender, receiver, payload = heapq.heappop(self._late)
            receiver.hear(sender, payload)

    def _chance(self, chance: float) -> bool:
        return chance > 0 and self._random.random() < chance
