"""The kinds of link that a board can have: one class for each, and how the site file gives it.

Each has the same members. `name` is its key in the site file. `peer` is what a head and its nodes call each other in
their settings. `uarts` is how many UARTs it takes, and `advice` what to check when a board on it does not answer.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import ClassVar

from tankfuse_host.errors import shown
from tankfuse_host.site.section import Section

UNKNOWN_ADDRESS = "new"


@dataclass(frozen=True)
class CableLink:
    """A serial cable from the board to `port` on the gateway."""

    port: str
    name: ClassVar = "port"
    peer: ClassVar = ""
    uarts: ClassVar = 1
    advice: ClassVar = "that TX and RX cross"

    @classmethod
    def read(cls, part: Section) -> "CableLink | None":
        return cls(part.text("port")) if "port" in part else None

    @property
    def claim(self) -> object:
        """What no other board may have too."""
        return self.port


@dataclass(frozen=True)
class WireLink:
    """A serial wire from a node to its head, which relays the gateway's messages."""

    name: ClassVar = "wired"
    peer: ClassVar = "wire"
    uarts: ClassVar = 1
    advice: ClassVar = CableLink.advice
    claim: ClassVar = None

    @classmethod
    def read(cls, part: Section) -> "WireLink | None":
        return cls() if part.flag("wired") else None


@dataclass(frozen=True)
class RadioLink:
    """An XBee on the site's ZigBee network. Its `address` is None until `tankfuse radio` has found it."""

    address: bytes | None
    name: ClassVar = "radio"
    uarts: ClassVar = 1
    advice: ClassVar = "its XBee's wires, address and range"

    @classmethod
    def read(cls, part: Section) -> "RadioLink | None":
        if "radio" not in part:
            return None
        if (text := part.text("radio")).lower() == UNKNOWN_ADDRESS:
            return cls(None)
        digits = re.sub(r"^0x|[\s:-]", "", text.lower())
        if not re.fullmatch("[0-9a-f]{16}", digits) or int(digits, 16) in (0, 0xFFFF):
            advice = f'use its 16 hex digits, or "{UNKNOWN_ADDRESS}" for `tankfuse radio` to fill in'
            raise part.error("radio", f"{shown(text)} is not an XBee address; {advice}")
        return cls(bytes.fromhex(digits))

    @property
    def peer(self) -> str:
        return (self.address or b"").hex()

    @property
    def claim(self) -> object:
        return self.address


@dataclass(frozen=True)
class WifiLink:
    """The ESP32's own Wi-Fi, with a fixed `address` on the network of the site's `[wifi]`."""

    address: IPv4Address
    name: ClassVar = "wifi"
    uarts: ClassVar = 0
    advice: ClassVar = "that it is in range, that the network lets its UDP through, the name and password in [wifi]"

    @classmethod
    def read(cls, part: Section) -> "WifiLink | None":
        return cls(ip_address(part, "wifi", part.text("wifi"))) if "wifi" in part else None

    @property
    def peer(self) -> str:
        return self.address.packed.hex()

    @property
    def claim(self) -> object:
        return self.address


Link = CableLink | WireLink | WifiLink | RadioLink
LINKS = (CableLink, WireLink, WifiLink, RadioLink)  # a board with several reaches the gateway by the first


def ip_address(part: Section, key: str, text: str) -> IPv4Address:
    """The address of one machine, as `text` gives it for that key."""
    with suppress(ValueError):
        if not ((address := IPv4Address(text)).is_unspecified or address.is_multicast or address.is_reserved):
            return address
    raise part.error(key, f'{shown(text)} is not the fixed IPv4 address of one machine; use one like "192.168.1.31"')


def read_links(part: Section) -> tuple[Link, ...]:
    return tuple(link for kind in LINKS if (link := kind.read(part)))
