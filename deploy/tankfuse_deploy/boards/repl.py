"""A board at its MicroPython prompt, over one connection, since opening the port restarts most boards."""

import io
import json
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from tankfuse_host.errors import Failure
from tankfuse_host.ports import PORT_ERRORS, port_trouble

ANSWER = "tankfuse:"
KNOCK_SECONDS = 0.5
READ_SECONDS = 10.0
# A watchdog cannot be stopped, and main.py may have been interrupted just after arming it.
HOLD_WATCHDOG = "import machine; machine.WDT(timeout=600000).feed()"


class Repl:
    """A connection to a board's prompt. It never soft-resets, which would start main.py again."""

    def __init__(self, path: str) -> None:
        self.path = path
        with self._talking():
            self._transport = SerialTransport(path, timeout=READ_SECONDS)
        self.port = self._transport.serial

    def wait_for_prompt(self, seconds: float) -> bool:
        """Interrupt the board until it shows its prompt, since one that is still booting misses an interrupt."""
        deadline = time.monotonic() + seconds
        with self._talking():
            while time.monotonic() < deadline:
                self.port.timeout = KNOCK_SECONDS
                self.port.write(b"\r\x03\x02")
                if self.port.read_until(b">>> ", 1 << 16).endswith(b">>> "):
                    self.port.timeout = READ_SECONDS
                    time.sleep(KNOCK_SECONDS / 2)
                    with suppress(TransportError):
                        self._transport.enter_raw_repl(soft_reset=False, timeout_overall=3)
                        self._transport.exec(HOLD_WATCHDOG)
                        return True
        return False

    def ask(self, program: str) -> Any:
        """Run a program on the board, and give the value that it leaves in `answer`."""
        with self._talking():
            output = self._transport.exec(f"import json, os, sys\n{program}\nprint({ANSWER!r} + json.dumps(answer))")
        if ANSWER.encode() not in output:
            raise Failure(f"{self.path}: the board's answer was lost; check the USB cable")
        return json.loads(output.rpartition(ANSWER.encode())[2].splitlines()[0])

    def write(self, name: str, data: bytes) -> None:
        with self._talking():
            self._transport.fs_writefile(name, data, chunk_size=512)

    def restart(self) -> None:
        with self._talking():
            self._transport.exec_raw_no_follow("import machine; machine.reset()")

    def close(self) -> None:
        with suppress(*PORT_ERRORS):
            self.port.close()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            with redirect_stdout(io.StringIO()):  # mpremote prints what it did not expect
                yield
        except TransportError as error:
            raise Failure(f"{self.path}: {str(error).strip().splitlines()[-1][:200]}") from None
        except struct.error:  # mpremote unpacks an answer that has not come
            raise Failure(f"{self.path}: the board has stopped answering") from None
        except PORT_ERRORS as error:
            raise Failure(f"{self.path}: {port_trouble(error)}") from None
