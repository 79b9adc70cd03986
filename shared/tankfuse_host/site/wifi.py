"""The `[wifi]` part of the site file, its password, and what a board is told of them."""

import re
from binascii import crc32
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network
from typing import Any

from tankfuse_core.link.mac import seal_password
from tankfuse_host.errors import BadInput, shown
from tankfuse_host.files.secret import read_secret
from tankfuse_host.site.keys import read_site_key, update_key
from tankfuse_host.site.links import WifiLink, ip_address
from tankfuse_host.site.model import Board, Site, Wifi
from tankfuse_host.site.section import Section

DEFAULT_PORT, FIRST_PORT = 7420, 1024  # the service may not bind a lower one
LONGEST_SSID = 32  # bytes


def read_wifi(root: Section, boards: Iterable[Board]) -> Wifi | None:
    """The site's Wi-Fi network, checked against the addresses of its boards."""
    addresses = {board.name: link.address for board in boards if (link := board.link(WifiLink))}
    if "wifi" not in root:
        if addresses:
            raise root.error("wifi", f"{min(addresses)} uses Wi-Fi; add [wifi] with ssid, password_file and listen")
        return None
    section = root.section("wifi")
    if "password" in section.names():
        raise section.error("password", "keep the password out of the site file; use password_file")
    section.allow("ssid", "password_file", "listen", "netmask", "router")
    section.text("ssid")
    if len((ssid := section.raw("ssid")).encode()) > LONGEST_SSID:
        raise section.error("ssid", f"a network's name has {LONGEST_SSID} bytes at most")
    router = ip_address(section, "router", section.text("router")) if "router" in section else None
    wifi = Wifi(ssid, section.file("password_file"), *_listen(section), _netmask(section), router)
    for name, address in addresses.items():
        if trouble := _address_trouble(wifi, address):
            raise section.error(None, f"{name} has the address {address}, which {trouble}")
    return wifi


def _listen(section: Section) -> tuple[IPv4Address, int]:
    host, colon, port = section.text("listen").partition(":")
    if colon and not (re.fullmatch("[0-9]{1,5}", port) and FIRST_PORT <= int(port) <= 0xFFFF):
        raise section.error("listen", f"{shown(port)} is not a port from {FIRST_PORT} to 65535")
    return ip_address(section, "listen", host), int(port or DEFAULT_PORT)


def _netmask(section: Section) -> IPv4Address:
    text = section.text("netmask", "255.255.255.0")
    try:
        return IPv4Network(f"0.0.0.0/{text.lstrip('/')}").netmask
    except ValueError:
        raise section.error("netmask", f'{shown(text)} is not a netmask; use one like "255.255.255.0"') from None


def _address_trouble(wifi: Wifi, address: IPv4Address) -> str | None:
    network = IPv4Network(f"{address}/{wifi.netmask}", strict=False)
    if address in (wifi.address, wifi.router):
        return "is the gateway's or the router's; give it one of its own"
    if address in (network.network_address, network.broadcast_address):
        return f"stands for the whole of {network}; give it another, or correct netmask"
    if (wifi.router or wifi.address) not in network:
        other, remedy = ("router", "correct it or netmask") if wifi.router else ("gateway", "give netmask or router")
        return f"is not on the {other}'s network; {remedy}"
    return None


def read_password(wifi: Wifi) -> bytes:
    """The network's password, or none if it is open. Raises BadInput, which quotes nothing from the file."""
    if wifi.password_file is None:
        return b""
    password = read_secret(wifi.password_file).strip("\r\n").encode()
    if not re.fullmatch(rb"[^\0\r\n]{8,63}|[0-9a-fA-F]{64}", password):
        raise BadInput(f"{wifi.password_file}: line 1: a Wi-Fi password is one line of 8 to 63 characters")
    return password


def board_id(board: Board) -> int:
    """The number by which a board names itself in its datagrams, so that it is known at a former address."""
    return crc32(board.name.encode()) >> 2  # a small integer on the ESP32


def wifi_settings(site: Site, board: Board, link: WifiLink) -> dict[str, Any]:
    """A board's settings for its Wi-Fi link. Raises BadInput if the site's key or the password cannot be read."""
    wifi = site.wifi
    assert wifi
    return {
        "to": "wifi",
        "id": board_id(board),
        "ssid": wifi.ssid.encode().hex(),
        "password": seal_password(update_key(read_site_key(site)), read_password(wifi)).hex(),
        "address": str(link.address),
        "netmask": str(wifi.netmask),
        "router": str(wifi.router or wifi.address),
        "gateway": str(wifi.address),
        "port": wifi.port,
    }
