"""Analogue input modules as a real pymodbus server, on TCP or on an RTU line."""

from functools import partial
from pathlib import Path
from typing import Any

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tankfuse_hil.bench.background import Background, free_port
from tankfuse_hil.bench.pty import NullModem, Pty

REGISTERS, MODES = 32, 0x1000
STEP_MICROAMPS = 20000 / 4096  # 12 bits


class InputModules:
    """Input modules with a register in µA for each channel. Units in `dead` say nothing. A `link` makes it RTU."""

    def __init__(self, units: tuple[int, ...] = (1,), link: Path | None = None) -> None:
        self.registers = {unit: [0] * REGISTERS for unit in units}
        self.modes = {unit: [2] * 8 for unit in units}
        self.dead: set[int] = set()
        self.asked: list[int] = []  # the unit of each request, while `recording`
        self.recording = False
        self._port = free_port()
        self._cable = NullModem(Pty(link), Pty()) if link else None
        self.url = f"rtu://{link}?baud=9600&parity=N" if link else f"tcp://127.0.0.1:{self._port}"
        self._background = Background()
        self._server = self._background.call(self._start())

    def set_milliamps(self, unit: int, channel: int, milliamps: float) -> None:
        steps = round(1000 * max(min(milliamps, 24.0), 0.0) / STEP_MICROAMPS)
        self.registers[unit][channel - 1] = round(steps * STEP_MICROAMPS)

    def set_p53(self, unit: int, celsius: float, ph: float = 1.6) -> None:
        self.set_milliamps(unit, 1, 4 + 16 * celsius / 100)
        self.set_milliamps(unit, 2, 4 + 16 * ph / 14)

    def close(self) -> None:
        self._background.call(self._server.shutdown())
        self._background.close()
        if self._cable:
            self._cable.close()

    async def _start(self) -> Any:
        devices = [
            SimDevice(
                unit,
                [SimData(at, REGISTERS, 0, DataType.REGISTERS) for at in (0, MODES)],
                action=partial(self._read, unit),
            )
            for unit in self.registers
        ]
        options: dict[str, Any] = {"ignore_missing_devices": True, "trace_packet": self._mute_dead}
        server = (
            ModbusSerialServer(devices, port=self._cable.b.path, baudrate=9600, **options)
            if self._cable
            else ModbusTcpServer(devices, address=("127.0.0.1", self._port), **options)
        )
        await server.serve_forever(background=True)
        return server

    async def _read(
        self, unit: int, _function: int, _start: int, _at: int, _count: int, registers: list[int], _new: Any
    ) -> None:
        if self.recording:
            self.asked.append(unit)
        registers[:REGISTERS] = self.registers[unit]
        registers[MODES : MODES + 8] = self.modes[unit]
        for channel, mode in enumerate(self.modes[unit]):
            if mode == 3:  # the worst that the 4-20 mA mode may do
                registers[channel] = max(registers[channel], 4000)

    def _mute_dead(self, sending: bool, packet: bytes) -> bytes:
        return b"" if sending and packet[0 if self._cable else 6] in self.dead else packet
