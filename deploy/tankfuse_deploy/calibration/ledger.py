"""The gateway's book of calibrations: through the running gateway, or in its state folder for when it starts."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tankfuse_deploy.reach import RunningGateway
from tankfuse_gateway.tanks.calibration_book import CalibrationBook, Correction, Entry
from tankfuse_host.errors import Failure

log = logging.getLogger("tankfuse")
ENTRIES_AT_ONCE = 100  # that fit one datagram


class Ledger:
    """A name is TANK/NAME. Its methods raise Failure, all but `list_records`."""

    def __init__(self, state: Path, gateway: RunningGateway | None) -> None:
        self.state, self.gateway = state, gateway

    def correction(self, name: str) -> Correction | None:
        fields = self.ask(name)["correction"]
        return Correction(**fields) if fields else None

    def correct(self, name: str, correction: Correction | None) -> None:
        if self.gateway is None:
            self.state.mkdir(parents=True, exist_ok=True)
        self.ask(name, correction=correction and asdict(correction))

    def list_records(self, name: str, entries: list[Entry]) -> None:
        """For the dashboard. The records are safe whether this works or not."""
        try:
            for at in range(0, len(entries) if self.state.is_dir() else 0, ENTRIES_AT_ONCE):
                self.ask(name, entries=[asdict(entry) for entry in entries[at : at + ENTRIES_AT_ONCE]])
        except Failure as error:
            log.warning("%s: its records are not on the dashboard: %s", name, error)

    def ask(self, name: str, **change: Any) -> dict[str, Any]:
        if self.gateway:
            return self.gateway.ask({"calibration": name, **change})
        book = CalibrationBook(self.state)
        book.change(name, change)
        return {"correction": asdict(book.corrections[name]) if name in book.corrections else None}
