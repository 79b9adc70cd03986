"""Talks to an XBee on a serial port: in command mode to set it up, in API frames to ask after it."""

import time

import serial

from tankfuse_core.link import xbee
from tankfuse_host.errors import Failure
from tankfuse_host.site.settings import BAUD

BAUDS = (9600, BAUD, 115200, 57600, 19200)  # from the factory, then ours
GUARD_SECONDS = 1.1  # of silence on each side of +++; the module's default is 1
ZIGBEE_FIRMWARE = (0x10, 0x40)  # high byte of VR: XBee 3 and S2C
JOIN_STATES = {
    0x21: "it hears no network",
    0x22: "it hears no network with the site's PAN ID",
    0x23: "the network does not allow joining",
    0xAD: "it was given no network key, so its site key may differ",
    0xFF: "it is still searching",
}


def network_settings(pan_id: int, key: bytes, coordinator: bool, options: int = 0) -> dict[str, str]:
    """An XBee's AT settings for the site. `options` is its own DO, whose other bits differ between models."""
    return {
        "SM": "0",  # never sleep, so every board routes
        "CE": str(int(coordinator)),
        "ID": f"{pan_id:X}",
        "EE": "1",
        "EO": "2",  # the coordinator is the trust centre, and the network key never goes out in the clear
        "KY": key.hex().upper(),
        "NJ": "FF",  # a spare that has the site's key can join at any time
        "JV": "0",  # stay on the network while the gateway is away
        "DO": f"{options | xbee.LOCATOR:X}",  # before NW, which without it would make a router leave
        "NW": f"{0 if coordinator else xbee.WATCHDOG_MINUTES:X}",
        "AO": "0",
        "AP": "2",
        "BD": "5",  # 38400
    }


class CommandMode:
    """An XBee in its AT command mode."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        port.timeout = 2 * GUARD_SECONDS
        for baud in BAUDS:
            port.baudrate = baud
            time.sleep(GUARD_SECONDS)
            port.reset_input_buffer()
            port.write(b"+++")
            if port.read_until(b"OK\r", 4096).endswith(b"OK\r"):
                return
        raise Failure(f"{port.port}: no XBee answers; check the port, and that the module sits the right way round")

    def command(self, name: str, value: str = "") -> str:
        """Send an AT command. An error never shows the value, which may be the key."""
        self._port.write(f"AT{name}{value}\r".encode())
        reply = self._port.read_until(b"\r", 256).decode("ascii", "replace").strip()
        if not reply or reply == "ERROR":
            raise Failure(f"{self._port.port}: the XBee {'refused' if reply else 'did not answer'} AT{name}")
        return reply

    def number(self, name: str) -> int:
        try:
            return int(self.command(name), 16)
        except ValueError:
            raise Failure(f"{self._port.port}: the answer to AT{name} is garbled; try again") from None


def query(port: serial.Serial, name: str, seconds: float = 1.0) -> int | None:
    """A setting's value by API frame, or None if there is no answer."""
    reader, deadline = xbee.FrameReader(), time.monotonic() + seconds
    port.timeout = 0.05
    port.write(xbee.at_command(1, name.encode()))
    while time.monotonic() < deadline:
        for data in reader.feed(port.read(max(port.in_waiting, 1))):
            if data[0] == xbee.AT_RESPONSE and data[2:5] == name.encode() + b"\0":
                return int.from_bytes(data[5:])
    return None


def join_words(state: int) -> str:
    return JOIN_STATES.get(state, f"association state {state:#04x}")
