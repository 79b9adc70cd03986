"""Puts the plant's readings on the wire: MQTT payloads, Modbus registers and the boards' frames."""

import json
from binascii import crc32
from pathlib import Path

from paho.mqtt.client import Client

from tankfuse_core.link import messages
from tankfuse_core.link.rounds import Rounds
from tankfuse_core.link.wire import frame
from tankfuse_core.probe.reading import Reading, faulty, reading_fields
from tankfuse_core.status import OK, OPEN
from tankfuse_hil.bench.background import free_port
from tankfuse_hil.bench.input_module import InputModules
from tankfuse_hil.bench.pty import Pty
from tankfuse_hil.whole.model import ON_BROKER, PERIOD, Plant, Sensor, Vessel
from tankfuse_hil.whole.sites import port_of, signal_topic, topic_of, wifi_address
from tankfuse_hil.whole.wifi_board import WifiBoard

TEST_CELSIUS = 90.0


class Wires:
    def __init__(self, plant: Plant, folder: Path, client: Client, modules: InputModules) -> None:
        self.testing = False  # heads are running test codes
        self._plant, self._client, self._modules, self._seq = plant, client, modules, 0
        sensors = [sensor for vessel in plant.vessels for sensor in vessel.sensors]
        self._ports = {sensor: Pty(port_of(folder, sensor)) for sensor in sensors if sensor.kind in ("head", "node")}
        self.wifi_port = free_port()
        on_wifi = [vessel for vessel in plant.vessels if vessel.probes_on("wifi")]
        self.wifi_boards = {vessel: WifiBoard(wifi_address(vessel), self.wifi_port) for vessel in on_wifi}
        self.states: dict[str, str] = {}  # as last sent, since they are sent only on change and on connecting
        self._heads: dict[Vessel, Rounds] = {}

    def set_registers(self) -> None:
        for sensor in (sensor for vessel in self._plant.vessels for sensor in vessel.sensors):
            broken, registers = sensor.fault in ("open", "dead"), self._modules.registers[sensor.number + 1]
            if sensor.kind == "register":
                registers[0] = 32767 if broken else round(sensor.value / 0.005)
            elif sensor.kind == "analyser":
                registers[0] = 0 if broken else round(4000 + 160 * sensor.value)

    def send_round(self, wall: float) -> None:
        self._seq += 1
        for vessel in self._plant.vessels:
            self._send_signals(vessel)
            if on_head := vessel.probes_on("head"):
                self._send_result(vessel, on_head)
            if board := self.wifi_boards.get(vessel):
                board.send(self._seq, [_reading(probe) for probe in vessel.probes_on("wifi")])
            for sensor in vessel.sensors:
                self._send(sensor, wall)

    def close(self) -> None:
        for port in self._ports.values():
            port.close()
        for board in self.wifi_boards.values():
            board.close()

    def _send_signals(self, vessel: Vessel) -> None:
        if vessel.gauge == "topic" and not vessel.gauge_is_dead:
            self._client.publish(signal_topic(vessel, "level"), round(100 * vessel.level))
        elif vessel.gauge:
            unit = (vessel.analysers if vessel.gauge == "loop" else vessel.probes)[0].number + 1
            self._modules.registers[unit][2] = 0 if vessel.gauge_is_dead else round(4000 + 1000 * vessel.level)
        for name, state in (("running", "ON" if vessel.running else "OFF"), ("setpoint", str(vessel.setpoint))):
            if vessel.has_signals and self.states.get(topic := signal_topic(vessel, name)) != state:
                self.states[topic] = state
                self._client.publish(topic, state, retain=True)
        for analyser in vessel.analysers:
            self._modules.registers[analyser.number + 1][1] = round(4000 + 16000 * vessel.ph / 14)

    def _send(self, sensor: Sensor, wall: float) -> None:
        if sensor.kind in ON_BROKER and sensor.fault != "dead":
            self._client.publish(topic_of(sensor), _payload(sensor, wall))
        elif sensor.kind == "tenths":
            self._client.publish(topic_of(sensor) + "/lwt", "Offline")
        elif sensor.kind == "node" and (reading := _reading(sensor)):
            self._write(sensor, messages.encode(messages.READING, reading_fields(1, self._seq, reading)))

    def _send_result(self, vessel: Vessel, probes: list[Sensor]) -> None:
        rounds = self._heads.setdefault(vessel, Rounds(len(probes), 0.5, PERIOD))
        for index, probe in enumerate(probes):
            if reading := Reading(OK, TEST_CELSIUS, 0.002, TEST_CELSIUS, 0.001) if self.testing else _reading(probe):
                rounds.inbox.put(index, reading, self.testing)
        flags, packed = rounds.close(PERIOD)
        fields = 1, self._seq, 0, crc32("/".join(probe.name for probe in probes).encode()) & 0xFF
        self._write(probes[0], messages.encode(messages.RESULT | messages.OLDEST | flags, fields, packed))

    def _write(self, sensor: Sensor, message: bytes) -> None:
        self._ports[sensor].read()
        self._ports[sensor].write(frame(message))


def _reading(sensor: Sensor) -> Reading | None:
    if sensor.fault in ("open", "dead"):
        return faulty(OPEN) if sensor.fault == "open" else None
    return Reading(OK, sensor.value, 0.002, sensor.value, 0.001)


def _payload(sensor: Sensor, wall: float) -> str:
    celsius = -127.0 if sensor.fault == "open" else sensor.value
    if sensor.kind == "tenths":
        return "3276.7" if sensor.fault == "open" else f"{10 * celsius:.3f}\0"
    if sensor.kind == "json":
        return json.dumps({"probe": {"temp_f": "err" if sensor.fault == "open" else 1.8 * celsius + 32}})
    return json.dumps({"t": celsius, "at": wall} if sensor.kind == "dated" else celsius)
