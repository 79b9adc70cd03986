"""One ESP32 on the bench: a MicroPython process, a littlefs image for its flash, and a pty for each UART."""

import json
import os
import signal
import socket
import struct
import subprocess
import sys
import termios
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from tankfuse_core.probe.rtd import NOMINAL_OHMS, Curve
from tankfuse_hil.bench.flash import FlashFolder, FlashImage
from tankfuse_hil.bench.interpreter import FIRMWARE_HEAP, HEAP, WIFI_HEAP, micropython
from tankfuse_hil.bench.pty import NullModem, OpenWatch, Pty, readable
from tankfuse_hil.onboard import protocol
from tankfuse_host.errors import Failure
from tankfuse_host.site.links import WifiLink
from tankfuse_host.site.model import Board, Probe
from tankfuse_host.site.settings import BAUD

ANSWER_SECONDS = 120.0
BOOT_MS = 1200
REPORT_SIZE = struct.calcsize(protocol.REPORT)
START = "import sys; sys.path.append('../silicon'); from tankfuse_hil.onboard.power import power_on; power_on()"


class Uart:
    """The far end of one of a board's UARTs. What the board writes goes to `sink`."""

    def __init__(self, board: "VirtualBoard") -> None:
        self.sink: Callable[[bytes], None] = lambda data: None
        self.pty = Pty()
        os.set_blocking(self.pty.slave, False)
        self._board = board

    def write(self, data: bytes) -> None:
        if self._board.wake_at is not None:
            self._board.incoming.append((self.pty.write, data))


class Antenna:
    """The far end of a board's Wi-Fi: a loopback socket. Its station's frames go to `sink`, and None at power-off."""

    def __init__(self, board: "VirtualBoard", sink: Callable[[bytes | None], None]) -> None:
        self.sink, self._board = sink, board
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.socket.bind(("127.0.0.1", 0))

    def write(self, frame: bytes) -> None:
        if self._board.wake_at is not None:
            self._board.incoming.append((lambda data: self.socket.sendto(data, self._station), frame))

    def pass_on(self) -> None:
        with suppress(BlockingIOError):
            while True:
                frame, self._station = self.socket.recvfrom(2048)
                self.sink(frame)


class Converter:
    """One MAX31865. Set `ohms`, `wiring`, `curve`, `reference` and `latched` to say what is on its terminals."""

    def __init__(self, probe: Probe) -> None:
        self.cs, self.curve, self.reference = probe.cs, Curve(NOMINAL_OHMS[probe.rtd]), probe.reference
        self.ohms, self.wiring, self.latched = self.curve.ohms(42.0), "sound", 0

    def set_celsius(self, celsius: float) -> None:
        self.ohms = max(self.curve.ohms(max(min(celsius, 1500.0), -273.0)), 0.0)


class VirtualBoard:
    """A virtual ESP32. `converters` are by TANK/PROBE; one that is added takes effect at the next power-on."""

    def __init__(self, board: Board, folder: Path, mains: int, console: bool) -> None:
        self.name, self.pins, self.chip = board.name, dict(board.pins), board.chip
        self._folder, self.log, self.console = folder, folder / "log", folder / "usb"
        folder.mkdir(parents=True)
        self.flash = FlashImage(folder / "flash") if micropython() else FlashFolder(folder / "flash")
        self.converters = {f"{board.tank}/{probe.name}": Converter(probe) for probe in board.probes}
        self.heap = WIFI_HEAP if board.link(WifiLink) else FIRMWARE_HEAP
        self.boots = 0
        self.hung_until = 0
        self.busy = False  # running, so the clock must wait
        self._resets: list[int] = []
        self.wake_at: int | None = None  # None while it is off or at the prompt
        self.incoming: list[tuple[Callable[[bytes], object], bytes]] = []  # each delivered when it wakes
        self.antenna: Antenna | None = None
        self.uarts = {"nothing": Uart(self)}
        self._mains = mains
        self._process: subprocess.Popen[bytes] | None = None
        self._cable = NullModem(Pty(self.console), _terminal()) if console else None
        self._opens = OpenWatch(self._cable.a.path) if self._cable else None
        self._boots_at: int | None = None
        self._bitten_at: int | None = None  # by the watchdog, at the prompt

    def connect(self, tx: int, rx: int) -> Uart:
        self.uarts[f"{tx},{rx},{BAUD}"] = uart = Uart(self)
        return uart

    def power_on(self, now: int, cause: int = protocol.POWER_ON) -> None:
        self.power_off()
        (wake_theirs, self._wake), (self._reports, report_theirs) = os.pipe(), os.pipe()
        uarts = {pins: uart.pty.slave for pins, uart in self.uarts.items()}
        self._fitted = list(self.converters.values())
        config = {
            "now": now,
            "wake": wake_theirs,
            "report": report_theirs,
            "converters": [vars(converter) | {"curve": None} for converter in self._fitted],
            "mains": self._mains,
            "cause": cause,
            "heap": self.heap,
            "chip": self.chip,
            "pins": self.pins,
            "uarts": uarts,
            "access point": self.antenna and self.antenna.socket.getsockname()[1],
            "flash": str(self.flash.path.absolute()),
            "console": self._cable and self._cable.b.path,
        }
        interpreter = micropython()
        command = [*interpreter, "-X", f"heapsize={HEAP}"] if interpreter else [sys.executable, "-B"]
        with self.log.open("ab") as log:
            terminal = self._cable.b.slave if self._cable else None
            if self._cable:
                self._cable.deaf_b = True  # an interrupt would stop the simulated silicon as it loads
            self._process = subprocess.Popen(
                [*command, *(["-i"] if terminal else []), "-c", START],
                env=os.environ | {"TANKFUSE_BOARD": json.dumps(config)},  # too long for a MicroPython argument
                stdin=terminal or subprocess.PIPE,
                stdout=terminal or log,
                stderr=terminal or log,
                cwd=self._folder,
                pass_fds=[wake_theirs, report_theirs, *uarts.values()],
                start_new_session=True,
            )
        os.close(wake_theirs)
        os.close(report_theirs)
        self.boots += 1
        self.wake_at, self._wakes, self.busy = now, 0, True

    def power_off(self) -> None:
        process, self._process, self.wake_at, self.busy = self._process, None, None, False
        self.incoming.clear()
        self._bitten_at = None
        if process:
            process.kill()
            process.communicate()
            os.close(self._wake)
            os.close(self._reports)
            if self.antenna:
                self.antenna.pass_on()
                self.antenna.sink(None)
            for uart in self.uarts.values():
                termios.tcflush(uart.pty.slave, termios.TCIFLUSH)
            if self._cable:
                _program_mode(self._cable.b)

    def freeze(self, seconds: float) -> None:
        """Stop the board for so long on the real clock, as a slow flash does while it is at its prompt."""
        if process := self._process:
            process.send_signal(signal.SIGSTOP)
            thaw = threading.Timer(seconds, process.send_signal, [signal.SIGCONT])
            thaw.daemon = True
            thaw.start()

    def watch_console(self, now: int) -> None:
        """Reset the board when its USB port is opened, as most do. It is then deaf until main.py runs."""
        if self._opens and self._opens.was_opened() and self._process:
            self.power_off()
            self._boots_at = now + BOOT_MS
        if self._cable and self._boots_at is not None and now >= self._boots_at:
            self._boots_at = None
            termios.tcflush(self._cable.b.slave, termios.TCIFLUSH)
            self.power_on(now)
        if self._bitten_at is not None and now >= self._bitten_at:
            self.power_on(now, protocol.WATCHDOG_RESET)

    def descriptor(self) -> int | None:
        return self._reports if self._process else None

    def wake(self, now: int) -> None:
        for deliver, data in self.incoming:
            deliver(data)
        self.incoming.clear()
        terminals = [value for c in self._fitted for value in (c.ohms, protocol.WIRING.index(c.wiring))]
        try:
            os.write(self._wake, struct.pack(protocol.WAKE + protocol.TERMINALS * len(self._fitted), now, *terminals))
        except BrokenPipeError:
            raise self._died() from None
        self._wakes += 1
        self.busy = True

    def collect(self, now: int) -> None:
        """Wait until the board sleeps again, and pass on what it has written."""
        while self._process and (self.busy or readable([self._reports], 0)):
            report = os.read(self._reports, REPORT_SIZE) if readable([self._reports], ANSWER_SECONDS) else b""
            if not report:
                raise self._died()
            kind, wakes, value = struct.unpack(protocol.REPORT, report)
            if self._cable:
                self._cable.deaf_b = False
            self._pass_on()
            if kind == protocol.RESETTING:
                self._resets = [*self._resets[-2:], now]
                if self._resets == [now] * 3:
                    raise self._died()  # in a boot loop
                self.power_on(now, value)
            elif kind == protocol.AT_PROMPT:
                if not self._cable:
                    raise self._died()
                self.wake_at, self.busy, self._bitten_at = None, False, now + value if value else None
            else:
                self.wake_at = value
                self.busy = wakes != self._wakes

    def close(self) -> None:
        self.power_off()
        for uart in self.uarts.values():
            uart.pty.close()
        if self.antenna:
            self.antenna.socket.close()
        if self._cable:
            self._cable.close()
        if self._opens:
            self._opens.close()

    def _pass_on(self) -> None:
        for uart in self.uarts.values():
            if data := uart.pty.read():
                uart.sink(data)
        if self.antenna:
            self.antenna.pass_on()

    def _died(self) -> Failure:
        last = self.log.read_text(errors="replace").strip().splitlines()[-4:]
        return Failure(f"the bench's board {self.name} has stopped: {' | '.join(last) or 'it said nothing'}")


def _terminal() -> Pty:
    pty = Pty()
    _program_mode(pty)
    return pty


def _program_mode(pty: Pty) -> None:
    """Make a terminal raw, but with Ctrl-C interrupting a running program, as on a board's console."""
    mode = termios.tcgetattr(pty.slave)
    mode[3] = termios.ISIG | termios.NOFLSH
    termios.tcsetattr(pty.slave, termios.TCSANOW, mode)
