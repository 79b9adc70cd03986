"""Where a probe's calibration is held and applied: on its board, or for any other probe at the gateway."""

from dataclasses import astuple
from typing import Any

from tankfuse_core.link.messages import CALIBRATION, GET_CALIBRATION, SET_CALIBRATION
from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve
from tankfuse_deploy.boards.client import BoardClient
from tankfuse_deploy.calibration.gateway_calibrations import GatewayCalibrations
from tankfuse_deploy.calibration.record import same_fields
from tankfuse_gateway.tanks.calibration_book import Correction
from tankfuse_host.errors import Failure
from tankfuse_host.site.model import Channel, Probe
from tankfuse_host.state import DATABASE

Fields = tuple[Any, ...]  # as in a Record; their day is 0 for no calibration


def shown_by_board(probe: Probe, held: Fields, ohms: float) -> float:
    """The °C that a board shows. The site file's offset applies only while it holds no calibration."""
    return Curve(*held[:4]).celsius(ohms) + (0.0 if held[4] else probe.offset)


class BoardHolder:
    """A calibration that is held on the probe's board."""

    def __init__(self, probe: Probe, client: BoardClient) -> None:
        self.rtd: str | None = probe.rtd
        self._probe, self._client = probe, client
        curve = Curve(NOMINAL_OHMS[probe.rtd])
        self.standard: tuple[Fields, str] = (curve.r0, curve.a, curve.b, curve.c, 0, 0.0), "the IEC 60751 curve"

    def read(self) -> Fields:
        reply = self._client.ask_probe(self._probe, GET_CALIBRATION, (), CALIBRATION)
        if reply is None:
            raise Failure("the board does not answer; `tankfuse doctor` may say why")
        return reply.fields

    def write(self, fields: Fields, serial: str) -> str:
        for _ in range(3):  # a late answer to an earlier question may show the old one
            self._client.ask_probe(self._probe, SET_CALIBRATION, fields, CALIBRATION)
            if same_fields(self.read(), fields):
                return "confirmed by reading back"
        raise Failure("the board did not keep the calibration; check that its probe type is the site file's")

    def shows(self, ohms: float) -> float:
        return shown_by_board(self._probe, self.read(), ohms)


class GatewayHolder:
    """A calibration that is held at the gateway."""

    def __init__(self, name: str, sensor: Channel, ledger: GatewayCalibrations) -> None:
        self.rtd: str | None = None
        self._name, self._sensor, self._ledger = name, sensor, ledger
        self.standard: tuple[Fields, str] = astuple(Correction())[:4], "no calibration"

    def read(self) -> Fields:
        return astuple(self._ledger.correction(self._name) or Correction())[:4]

    def write(self, fields: Fields, serial: str) -> str:
        gain, offset, day, uncertainty = fields
        self._ledger.correct(self._name, Correction(gain, offset, day, uncertainty, serial) if day else None)
        if not same_fields(self.read(), fields):
            raise Failure("the gateway did not keep the calibration; see its log")
        if self._ledger.gateway:
            return "confirmed by reading back"
        used = "" if (self._ledger.state / DATABASE).exists() else ", though none has run there yet; is --state right?"
        return f"confirmed by reading back; a gateway will find it in {self._ledger.state}{used}"

    def shows(self, reading: float) -> float:
        stored = self._ledger.correction(self._name)
        return (
            stored.celsius(reading) if stored and stored.suits(self._sensor.serial) else reading + self._sensor.offset
        )


def holder_of(
    name: str, sensor: Channel, client: BoardClient, ledger: GatewayCalibrations
) -> BoardHolder | GatewayHolder:
    return BoardHolder(sensor, client) if isinstance(sensor, Probe) else GatewayHolder(name, sensor, ledger)
