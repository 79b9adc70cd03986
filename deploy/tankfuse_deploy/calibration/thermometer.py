"""A reference thermometer that speaks SCPI on a serial port."""

import re

from tankfuse_host.errors import Failure, shown
from tankfuse_host.files.numbers import parse_number, unit_of
from tankfuse_host.ports import open_port, using_port

ANSWER_SECONDS = 5.0


class Thermometer:
    def __init__(self, path: str, baud: int, query: str) -> None:
        self._path, self._query = path, query
        with using_port(path):
            self._port = open_port(path, baud, ANSWER_SECONDS)

    def read(self) -> float:
        """The thermometer's reading in °C, from its answer's first field, and its unit if one follows."""
        with using_port(self._path):
            self._port.reset_input_buffer()
            self._port.write(self._query.encode() + b"\r\n")
            answer = self._line()
            if answer == self._query:  # it echoes
                answer = self._line()
        first, *rest = re.split("[,;]", answer)
        try:
            value = parse_number(first.strip(), unit_of(rest[0]) if rest else None)
        except ValueError:
            value = None
        if value is None or abs(value) > 1e4:  # SCPI reports an overload as 9.9e37
            heard = f"answers {shown(answer)}" if answer else "does not answer"
            raise Failure(
                f"{self._path}: the thermometer {heard} to {self._query}; check --baud, --query and its probe"
            )
        return value

    def close(self) -> None:
        self._port.close()

    def _line(self) -> str:
        """One line of the instrument's answer, which may end with CR, LF or both."""
        line = b""
        while len(line) < 256 and (byte := self._port.read(1)) and not (byte in b"\r\n" and line.strip()):
            line += byte
        return line.decode("latin-1").strip()
