"""Polls analysers, each Modbus line in a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from tankfuse_gateway.sources.modbus.loops import Sample, decode, register_span
from tankfuse_host.outage import Outage
from tankfuse_host.site.model import Analyser, Bus, Site

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would report every retry
DEAD_SHARE = 0.1  # of a line's time, at most, is spent waiting for units that are known to be dead

Client = ModbusSerialClient | ModbusTcpClient


def client_for(bus: Bus) -> Client:
    if bus.scheme == "rtu":
        return ModbusSerialClient(
            bus.place, baudrate=bus.baud, parity=bus.parity, stopbits=bus.stopbits, timeout=bus.timeout, retries=0
        )
    framer = FramerType.SOCKET if bus.scheme == "tcp" else FramerType.RTU
    return ModbusTcpClient(bus.place, port=bus.port, framer=framer, timeout=bus.timeout, retries=0)


def poll(client: Client, analyser: Analyser) -> Sample:
    """Never raises."""
    address, count = register_span(analyser)
    read = client.read_input_registers if analyser.module.function == 4 else client.read_holding_registers
    try:
        if not client.connect():
            return Sample(analyser, silence=f"cannot open {analyser.bus}; check the address, cable and power")
        reply = read(address, count=count, device_id=analyser.unit)
        if not reply.isError() and len(reply.registers) == count:
            return decode(analyser, list(reply.registers))
        cause = f"unit {analyser.unit} refuses the read (exception {reply.exception_code}); check unit and module"
    except Exception:  # pymodbus lets serial, socket and framing errors through, and none may end the polling
        cause = f"unit {analyser.unit} does not answer on {analyser.bus}; check unit, baud rate and the A and B wires"
    client.close()  # or a late answer could be taken for the next one
    return Sample(analyser, silence=cause)


class Line(threading.Thread):
    """Live units are read first. Dead ones take turns afterwards, and seldom."""

    def __init__(self, analysers: list[Analyser], deliver: Callable[[Sample], None]) -> None:
        super().__init__(daemon=True)
        self.idle = threading.Event()
        self.idle.set()
        self._analysers = analysers
        self._deliver = deliver
        self._asked = threading.Event()
        self._stopping = False
        self._outages = [Outage(f"analyser {analyser.tank}/{analyser.name}") for analyser in analysers]
        self._tried = [0.0] * len(analysers)
        self._retry = 0.0
        self.start()

    def ask(self) -> None:
        self.idle.clear()
        self._asked.set()

    def stop(self) -> None:
        self._stopping = True
        self._asked.set()

    def run(self) -> None:
        client = client_for(self._analysers[0].bus)
        while self._asked.wait() and not self._stopping:
            self._asked.clear()
            self._cycle(client)
            if not self._asked.is_set():
                self.idle.set()
        client.close()

    def _cycle(self, client: Client) -> None:
        everyone = range(len(self._analysers))
        dead = sorted((i for i in everyone if self._outages[i].cause), key=self._tried.__getitem__)
        for index in [i for i in everyone if i not in dead] + dead:
            analyser, outage, start = self._analysers[index], self._outages[index], time.monotonic()
            if self._stopping:
                return
            if index in dead and start < self._retry:
                self._deliver(Sample(analyser, silence=outage.cause))
                continue
            self._tried[index] = start
            sample = poll(client, analyser)
            if sample.silence is None:
                outage.up()
            else:
                outage.down(sample.silence)
                if index in dead and len(dead) < len(everyone):
                    self._retry = start + (time.monotonic() - start) / DEAD_SHARE
            self._deliver(sample)


def start_lines(site: Site, deliver: Callable[[Sample], None]) -> list[Line]:
    buses: dict[Bus, list[Analyser]] = {}
    for tank in site.tanks.values():
        for analyser in tank.analysers:
            buses.setdefault(analyser.bus, []).append(analyser)
    return [Line(analysers, deliver) for analysers in buses.values()]
