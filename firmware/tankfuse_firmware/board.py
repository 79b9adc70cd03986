"""The loop that every board runs: watchdog, links, health reports, and its role as node or head."""

import gc
import os
from binascii import crc32

import machine

from tankfuse_core.link.messages import CALIBRATION, CONVERTER, CURRENT, HEALTH, HEALTH_ACK, RELAYED, Message, encode
from tankfuse_firmware import storage
from tankfuse_firmware.clock import Clock, sleep_ms
from tankfuse_firmware.control import Control, Firmware
from tankfuse_firmware.links import CONSOLE, GATEWAY, Links

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tankfuse_firmware.sampler import Sampler

LONGEST_SLEEP_MS = 10000  # a third of the watchdog's patience
HEALTH_MS = 60000
FIRST_HEALTH_MS = 5000  # between reports, until the board has proved itself
TRIAL_MS, TRIAL_PERIODS = 180000, 2  # together, for new settings or firmware to prove themselves
MOST_PROOFS, PROVING_MS = 5, 120000  # rounds that new firmware needs acknowledged: fewer if they take longer than this
DRAIN_MS = 10000  # for which new firmware waits on the gateway to take the backlog, which is on the flash anyway
RESCUE_MS = 3600000  # before settings that would not start are tried again
SEND_OFF_MS = 500  # for the last reply to leave before a restart
COLLECT_BYTES = 8192  # allocated between collections; waiting for a full heap would fragment it
RESCUE_LINKS = [
    {"to": "radio", "uart": 2, "tx": 17, "rx": 16, "baud": 38400},
    {"to": "gateway", "uart": 1, "tx": 25, "rx": 26, "baud": 38400},
]

_heap: "Any" = gc  # mem_free and threshold are MicroPython's own


class Board:
    """A running board. With no settings it has no role, and only asks for some, on the links that it last used."""

    def __init__(self, data: bytes | None, on_trial: bool, refused: int, firmware: Firmware) -> None:
        self._firmware = firmware
        self._clock = Clock()
        self._role: Any = None
        self._samplers: list[Sampler] = []
        self._crc = crc32(data or b"")
        self._refused = refused
        self._on_trial = on_trial
        self._deadline = RESCUE_MS  # at which it restarts, unless it has proved itself; 0 for none
        self._health_due = self._ignored = self._damaged = self._proofs = 0
        self._answered = False
        if data is None:
            self._links = Links(storage.known_links() or RESCUE_LINKS, everywhere=True)
        else:
            self._take_role(storage.parse_settings(data))
        self._control = Control(self._samplers, firmware, None if data is None else self._crc)
        firmware.has_role = data is not None

    def _take_role(self, settings: "dict[str, Any]") -> None:
        self._links, self._wiring = Links(settings["links"]), settings["links"]
        period = settings["period_ms"]
        self._deadline = TRIAL_MS + TRIAL_PERIODS * period if self._on_trial or self._firmware.on_trial else 0
        self._proofs = max(TRIAL_PERIODS, min(PROVING_MS // period, MOST_PROOFS)) if self._firmware.on_trial else 1
        probes = ([settings["probe"]] if settings["probe"] else []) + settings.get("more", [])
        if probes:  # each board loads only the code that it runs
            from tankfuse_firmware.sampler import open_samplers

            self._samplers = open_samplers(probes)
        boot = int.from_bytes(os.urandom(2), "little")  # tells a restart from a repeat
        if settings["role"] == "head":
            from tankfuse_firmware.head import Head

            self._role = Head(settings, self._links, self._samplers, boot)
        elif probes:
            from tankfuse_firmware.node import Node

            self._role = Node(settings, self._links, self._samplers, boot)
        else:
            raise ValueError("a node needs a probe")

    def run(self, watchdog: "Any") -> None:
        """Run the loop, and return when the board should restart."""
        _heap.threshold(COLLECT_BYTES)
        clock, links, role = self._clock, self._links, self._role
        while True:
            watchdog.feed()
            for link in links.all:
                for peer, payload in link.receive():
                    self._receive(peer, payload)
            if role:
                role.step(clock.now())
            now = clock.now()
            if now >= self._health_due:
                self._report(now)
            if self._should_restart(now):
                if role:
                    role.save(now)
                sleep_ms(SEND_OFF_MS)
                return
            due = min(self._health_due, role.due) if role else self._health_due
            links.wait(max(0, min(due - now, LONGEST_SLEEP_MS)))

    def _should_restart(self, now: int) -> bool:
        control = self._control
        is_lost = self._refused and not self._deadline and any([link.lost for link in self._links.all])
        if is_lost and storage.retry_refused(self._wiring):  # the network may have been changed to what they say
            return True
        if control.has_firmware():
            self._deadline = min(self._deadline or now + DRAIN_MS, now + DRAIN_MS)
        wanted = (control.saved or control.has_firmware()) and not self._firmware.on_trial
        return bool((wanted and (not self._role or self._role.drained())) or 0 < self._deadline <= now)

    def _receive(self, peer: bytes, payload: bytes) -> None:
        try:
            message = Message(payload)
        except ValueError:
            self._damaged += 1
            return
        if peer in (GATEWAY, CONSOLE) and not message.flags & RELAYED:
            reply = self._control.answer(message, peer == CONSOLE)
            if reply:
                self._links.send(peer, reply)
            elif message.kind == HEALTH_ACK:
                self._answered = True
                if message.tail == CURRENT and self._role:
                    storage.forget_refused()
                    self._refused = 0
        if self._role and not self._role.receive(self._clock.now(), peer, message) and peer not in (GATEWAY, CONSOLE):
            self._ignored += 1
        if self._answered and self._proofs and self._role.acknowledged >= self._proofs:
            self._keep()

    def _keep(self) -> None:
        """Keep the settings and firmware that were on trial, now that enough rounds have been acknowledged."""
        if self._on_trial:
            storage.keep_trial()
            self._refused = 0
        self._firmware.keep()
        storage.remember_links(self._wiring)
        self._deadline = self._proofs = 0

    def _report(self, now: int) -> None:
        gc.collect()
        tail = self._firmware.describe() + b"".join([link.more_health() for link in self._links.all])
        minus_dbm, failed, garbled = self._links.health()
        counts = failed, garbled + self._damaged, self._ignored
        fields = (now // 1000, machine.reset_cause(), minus_dbm)
        counted = tuple(count & 0xFFFF for count in counts + (self._role.dropped if self._role else 0,))
        first = self._control.first
        calibration = first.calibration[4:] if first else (0, 0.0)
        state = _heap.mem_free(), self._crc, self._refused
        self._links.send(GATEWAY, encode(HEALTH, fields + counted + state + calibration, tail))
        for sampler in self._samplers:
            if sampler is not first:
                self._links.send(GATEWAY, encode(CONVERTER, (sampler.cs,), encode(CALIBRATION, sampler.calibration)))
        for link in self._links.all:
            link.ask_signal()
        self._health_due = now + (
            HEALTH_MS if (self._answered and not self._proofs) or now > TRIAL_MS else FIRST_HEALTH_MS
        )
