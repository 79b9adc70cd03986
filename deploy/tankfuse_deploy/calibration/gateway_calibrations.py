"""The gateway's book of calibrations: through the running gateway, or in its state folder for when it starts."""

import logging
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from tankfuse_deploy.service.gateway_client import RunningGateway
from tankfuse_gateway.tanks.calibration_book import CalibrationBook, Correction, Entry
from tankfuse_host.errors import Failure

log = logging.getLogger("tankfuse")
MOST_ENTRIES = 300  # that fit one datagram


class GatewayCalibrations:
    """The gateway's calibrations, by TANK/NAME. `ask` and what uses it may raise Failure."""

    def __init__(self, state: Path, gateway: RunningGateway | None) -> None:
        self.state, self.gateway = state, gateway

    def correction(self, name: str) -> Correction | None:
        fields = self.ask(name)["correction"]
        return Correction(**fields) if fields else None

    def correct(self, name: str, correction: Correction | None) -> None:
        if self.gateway is None:
            self.state.mkdir(parents=True, exist_ok=True)
        self.ask(name, correction=correction and asdict(correction))

    def replaced(self, name: str) -> datetime | None:
        """When someone last said that a new probe is in this place, if that can be found out."""
        with suppress(Failure):
            if stamp := self.ask(name)["replaced"]:
                return datetime.fromisoformat(stamp)
        return None

    def list_records(self, name: str, entries: list[Entry], are_all: bool = False) -> None:
        """Give the gateway a probe's list of records, for the dashboard. They are safe even if this fails."""
        try:
            if entries and self.state.is_dir():
                self.ask(name, entries=[asdict(entry) for entry in entries[-MOST_ENTRIES:]], all=are_all)
        except Failure as error:
            log.warning("%s: its records are not on the dashboard: %s", name, error)

    def ask(self, name: str, **change: Any) -> dict[str, Any]:
        if self.gateway:
            return self.gateway.ask({"calibration": name, **change})
        book = CalibrationBook(self.state)
        book.change(name, change)
        return book.standing(name)
