"""Supervises the boards: publishes their health, sends their settings, and passes on their calibrations."""

import logging
import struct
from binascii import crc32
from contextlib import suppress
from dataclasses import dataclass

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message
from tankfuse_gateway.alarms import definitions
from tankfuse_gateway.alarms.book import Alarms
from tankfuse_gateway.alarms.definitions import alarm_id
from tankfuse_gateway.sources.boards.router import BoardRouter
from tankfuse_gateway.store.journal import Journal
from tankfuse_gateway.tanks.calibrations import Calibrations
from tankfuse_host.errors import BadInput
from tankfuse_host.outage import Outage
from tankfuse_host.site.links import WifiLink
from tankfuse_host.site.model import Board, Probe, Site
from tankfuse_host.site.settings import board_settings
from tankfuse_host.words import RESET_CAUSES

log = logging.getLogger("tankfuse")

PIECE = 54  # bytes of settings in one frame
RESEND_SECONDS = 2.0
TRIES = 8  # for one piece; the board's next health report starts the push again
RESTARTS, RESTART_SECONDS = 3, 3600.0  # so many within this long raise an alarm
BOOT_SLACK = 2.0  # seconds by which two reports may differ on when a board started


def firmware_of(message: Message) -> tuple[int, int] | None:
    """A board's firmware version and flags, from a HEALTH or a MEASUREMENT. The first release gives none."""
    return struct.unpack_from(messages.FIRMWARE, message.tail) if len(message.tail) >= 5 else None


@dataclass
class SettingsTransfer:
    data: bytes
    offset: int = 0
    due: float = 0.0
    tries: int = 0


class BoardSupervisor:
    def __init__(self, router: BoardRouter, journal: Journal, alarms: Alarms, calibrations: Calibrations) -> None:
        self._router, self._journal, self._alarms, self._calibrations = router, journal, alarms, calibrations
        self._running: dict[str, int] = {}  # the CRC of each board's settings, as it last reported
        self._boots: dict[
            str, tuple[float, object, float]
        ] = {}  # when it started, with what, and when it last reported
        self._restarts: dict[str, list[float]] = {}

    def configure(self, site: Site) -> None:
        self._site = site
        self._settings: dict[str, bytes] = {}
        self.outage = Outage("the Wi-Fi boards' settings")
        self._pushes: dict[str, SettingsTransfer] = {}
        self._offered: set[str] = set()  # each board gets one chance at new settings, so none reboots in a loop
        for board in site.boards.values():
            if board.name in self._running:
                self._compare(board, refused=0)

    def receive(self, now: float, board: Board, message: Message) -> None:
        if message.kind == messages.HEALTH:
            self._health(now, board, message)
        elif message.kind == messages.CALIBRATION:
            self._calibrated(board, board.first_probe, *message.fields[4:])
        elif message.kind == messages.CONVERTER:
            self._further_converter(board, message)
        elif message.kind == messages.SETTINGS_ACK and (push := self._pushes.get(board.name)):
            crc, offset, state = message.fields
            if crc != crc32(push.data):
                return
            if state != messages.MORE:
                del self._pushes[board.name]
                self._offered.add(board.name)
                log.info("%s: new settings %s", board.name, "acknowledged" if state == messages.SAVED else "refused")
                if state != messages.SAVED:
                    self._compare(board, refused=crc)
            elif offset != push.offset:
                push.offset, push.tries = offset, 0
                self._send(now, board, push)

    def tick(self, now: float) -> None:
        for name, push in list(self._pushes.items()):
            if push.tries >= TRIES:
                del self._pushes[name]
            elif now >= push.due:
                self._send(now, self._site.boards[name], push)

    def _send(self, now: float, board: Board, push: SettingsTransfer) -> None:
        push.due, push.tries = now + RESEND_SECONDS, push.tries + 1
        fields = crc32(push.data), len(push.data), push.offset
        self._router.send(board, messages.SETTINGS, fields, push.data[push.offset : push.offset + PIECE])

    def _health(self, now: float, board: Board, message: Message) -> None:
        uptime, cause, minus_dbm, failed, garbled, ignored, dropped, heap, running, refused, *calibration = (
            message.fields
        )
        self._running[board.name] = running
        settings = self._compare(board, refused)
        self._router.send(board, messages.HEALTH_ACK, (), messages.CURRENT * bool(refused and settings == "current"))
        fields = {
            "uptime": uptime,
            "reset": RESET_CAUSES.get(cause, "unknown"),
            "rssi": -minus_dbm if minus_dbm else None,
            "sends_failed": failed,
            "garbled": garbled,
            "ignored": ignored,
            "results_dropped": dropped,
            "free_heap": heap,
            "settings": settings,
            "firmware": (firmware := firmware_of(message)) and f"{firmware[0]:08x}",
        }
        with suppress(struct.error):  # only a board on Wi-Fi has these
            more = struct.unpack_from(messages.WIFI_HEALTH, message.tail, struct.calcsize(messages.FIRMWARE))
            fields |= zip(("python_heap", "system_heap", "rejected"), more, strict=True)
        self._count_restarts(now, board, uptime, (running, fields["firmware"]), cause)
        self._journal.emit("boards/" + board.name, now, fields)
        if running:
            self._calibrated(board, board.first_probe, *calibration)

    def _count_restarts(self, now: float, board: Board, uptime: int, running: object, cause: int) -> None:
        """Alarm on a board's repeated restarts, leaving out those into new settings or firmware."""
        booted, before = now - uptime, self._boots.get(board.name)
        restarts = [when for when in self._restarts.get(board.name, ()) if now - when < RESTART_SECONDS]
        if (
            before
            and before[1] == running
            and booted > before[0] + BOOT_SLACK
            and uptime < now - before[2] + BOOT_SLACK
        ):
            restarts.append(booted)
        self._boots[board.name], self._restarts[board.name] = (booted, running, now), restarts
        advice = (
            "as when its supply sags, which it cannot tell from a power cut" if cause == 1 else "see its USB console"
        )
        last = RESET_CAUSES.get(cause, "an unknown cause")
        message = f"has restarted {len(restarts)} times in an hour, last by {last}; {advice}"
        which = alarm_id(definitions.RESTARTS, *board.name.split("/"))
        self._alarms.set(which, message if len(restarts) >= (1 if self._alarms.get(which) else RESTARTS) else None)

    def _settings_of(self, board: Board) -> bytes | None:
        """A board's settings as of the last reload, or None while its Wi-Fi password cannot be read."""
        if board.name not in self._settings:
            try:
                self._settings[board.name] = board_settings(self._site, board)
            except BadInput as error:
                self.outage.down(str(error))
                return None
            if board.link(WifiLink):
                self.outage.up()
        return self._settings[board.name]

    def _compare(self, board: Board, refused: int) -> str:
        if (data := self._settings_of(board)) is None:
            return "unknown"
        state = "current"
        if self._running[board.name] != crc32(data):
            state = "refused" if refused == crc32(data) and board.name in self._offered else "updating"
        if state == "updating":
            self._pushes.setdefault(board.name, SettingsTransfer(data))
        else:  # its last acknowledgement may have been lost
            self._pushes.pop(board.name, None)
        check = "its pins, its address and [wifi]" if board.link(WifiLink) else "its pins"
        message = f"the board cannot run with its new settings; check {check} in the site file, then reload"
        self._alarms.set(
            alarm_id(definitions.SETTINGS, *board.name.split("/")), message if state == "refused" else None
        )
        return state

    def _further_converter(self, board: Board, message: Message) -> None:
        with suppress(ValueError):
            if (inner := Message(message.tail)).kind == messages.CALIBRATION:
                probe = next((probe for probe in board.probes if probe.cs == message.fields[0]), None)
                self._calibrated(board, probe, *inner.fields[4:])

    def _calibrated(self, board: Board, probe: Probe | None, day: int, uncertainty: float) -> None:
        """Pass on a probe's calibration date, unless old settings may have its converter for another probe's."""
        if probe and (
            len(board.probes) == 1 or self._running.get(board.name) == crc32(self._settings_of(board) or b"")
        ):
            self._calibrations.hear_board(probe, day, uncertainty)
