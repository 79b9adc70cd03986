"""Fresh, uncorrected values from each kind of probe, for a bath."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass

from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve
from tankfuse_deploy.boards.client import BoardClient
from tankfuse_deploy.calibration.gateway_calibrations import GatewayCalibrations
from tankfuse_deploy.doctor.broker import connect, wait_for
from tankfuse_gateway.sources.modbus.line import poll_once
from tankfuse_gateway.sources.modbus.source import instruments_by_bus
from tankfuse_gateway.sources.payloads import PayloadReader
from tankfuse_host.errors import Failure
from tankfuse_host.site.model import Channel, ExternalChannel, Probe, Site
from tankfuse_host.words import fault_words

LISTEN_SECONDS = 0.02


@dataclass(frozen=True)
class RawValue:
    """A probe's uncorrected value, on the standard curve for a board's. With no temperature, `trouble` says why."""

    name: str
    celsius: float | None
    trouble: str | None = None


class ProbeReaders:
    """Reads any probe: a board is asked, a topic listened to, and a Modbus line polled unless the gateway has it."""

    def __init__(
        self,
        site: Site,
        sensors: dict[str, Channel],
        client: BoardClient,
        ledger: GatewayCalibrations,
        stack: ExitStack,
    ) -> None:
        self._client, self._ledger = client, ledger
        self._on_boards = {name: sensor for name, sensor in sensors.items() if isinstance(sensor, Probe)}
        self._readers = {
            n: PayloadReader(channel)
            for n, channel in sensors.items()
            if isinstance(channel, ExternalChannel) and channel.topic
        }
        self._on_buses = {
            (its.tank, its.key): name for name, its in sensors.items() if name not in {*self._on_boards, *self._readers}
        }
        self._buses = {
            bus: wanted
            for bus, every in instruments_by_bus(site).items()
            if (wanted := [its for its in every if (its.tank, its.channels[0].key) in self._on_buses])
        }
        self._polled: dict[str, float] = {}  # when the gateway last had each
        self.unasked = set(sensors) - set(self._on_boards)  # these come at their own pace
        if self._readers:
            topics = {reader.channel.topic or "" for reader in self._readers.values()}
            self._broker = stack.enter_context(closing(connect(site, "calibrate", topics)))
            if not self._broker.subscribed:
                raise Failure(f"broker {site.mqtt.host}:{site.mqtt.port}: {self._broker.outage.cause or 'no answer'}")

    def start_afresh(self) -> None:
        """Drop what was sent while the bath was being moved, or a reference typed."""
        list(self._from_topics())
        if self._ledger.gateway:
            list(self._from_gateway())

    def read(self) -> Iterator[RawValue]:
        yield from self._from_boards()
        yield from self._from_topics()
        yield from self._from_gateway() if self._ledger.gateway else self._from_buses()

    def value(self, name: str, celsius: float) -> float:
        """What is saved of a probe that gave this: ohms, or the reading itself."""
        return self._curve(name).ohms(celsius) if name in self._on_boards else celsius

    def _curve(self, name: str) -> Curve:
        return Curve(NOMINAL_OHMS[self._on_boards[name].rtd])

    def _from_boards(self) -> Iterator[RawValue]:
        for name, probe in self._on_boards.items():
            if (measured := self._client.measure(probe)) is None:
                raise Failure(
                    f"{name}: the board does not answer; `tankfuse doctor` may say why. The points so far are saved"
                )
            fault, ohms = measured
            yield RawValue(name, None, fault_words(fault)) if fault else RawValue(name, self._curve(name).celsius(ohms))

    def _from_topics(self) -> Iterator[RawValue]:
        if not self._readers:
            return
        wait_for(self._broker, lambda: False, LISTEN_SECONDS)
        messages = list(self._broker.inbox)
        self._broker.inbox.clear()
        for topic, payload, retained in messages:
            for name, reader in self._readers.items():
                if topic == reader.channel.topic and payload and not retained:
                    sample = reader.read(payload, time.time())
                    if not (sample.silence or sample.age):
                        yield RawValue(name, sample.value, sample.fault)

    def _from_buses(self) -> Iterator[RawValue]:
        for bus, instruments in self._buses.items():
            for first, *_ in poll_once(bus, instruments):
                yield RawValue(
                    self._on_buses[first.channel.tank, first.channel.key], first.value, first.trouble or None
                )

    def _from_gateway(self) -> Iterator[RawValue]:
        for name in self._on_buses.values():
            if (latest := self._ledger.ask(name)["uncorrected"]) and latest[0] != self._polled.get(name):
                self._polled[name] = latest[0]
                yield RawValue(name, *latest[1:])
