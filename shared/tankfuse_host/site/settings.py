"""Each board's settings file, as flashed and as sent by the gateway."""

import json
from binascii import crc32
from typing import Any

from tankfuse_host.site.chips import CHIPS
from tankfuse_host.site.links import CableLink, RadioLink, WifiLink, WireLink
from tankfuse_host.site.model import Board, Probe, Site, TankConfig
from tankfuse_host.site.wifi import wifi_settings

FORMAT = 1
BAUD = 38400  # carries more than the radio does, and every XBee hits this rate closely


def roster(tank: TankConfig) -> int:
    """One byte that changes with a tank's probes, so that an out-of-date head's list is not misread."""
    return crc32("/".join(probe.name for probe in tank.probes).encode()) & 0xFF


def probe_id(probe: Probe) -> str:
    """The key under which a board with several converters stores the probe's calibration."""
    return f"{crc32(probe.name.encode()):08x}"


def board_settings(site: Site, board: Board) -> bytes:
    """A board's settings file. For a board on Wi-Fi it reads the key and the password, and may raise BadInput."""
    tank = site.tanks[board.tank]
    nodes = [site.boards[probe.board] for probe in tank.probes]
    settings: dict[str, Any] = {
        "version": FORMAT,
        "role": "head" if board.is_head else "node",
        "period_ms": round(1000 * site.period),
        "links": _links(site, board, board.is_head and any(node.link(WireLink) for node in nodes)),
        "probe": None,
    }
    first, places = board.first_probe, tank.probes if board.is_head else board.probes
    if first:
        settings["probe"] = _converter(site, board, first)
    if more := [probe for probe in board.probes if probe != first]:
        settings["more"] = [_converter(site, board, probe) | {"member": places.index(probe)} for probe in more]
    if board.is_head:
        members = [
            "" if probe != node.first_probe else "self" if node.is_head else node.uplink.peer
            for probe, node in zip(tank.probes, nodes, strict=True)
        ]
        settings |= {"members": members, "roster": roster(tank), "tolerance": tank.tolerance}
        shared = {node.name: node for node in nodes if len(node.probes) > 1 and not node.is_head and node.uplink.peer}
        if shared:
            settings["nodes"] = [
                [node.uplink.peer, [probe.cs for probe in node.probes], [places.index(probe) for probe in node.probes]]
                for node in shared.values()
            ]
    else:
        link = tank.head.link(type(board.uplink)) if tank.head else None  # a wire's far end needs no address
        settings["head"] = link.peer if link else ""
    return json.dumps(settings, separators=(",", ":")).encode()


def _converter(site: Site, board: Board, probe: Probe) -> dict[str, Any]:
    """Keys that earlier releases lacked are given only where needed, so that their boards' settings stay current."""
    settings: dict[str, Any] = {
        "rtd": probe.rtd,
        "wires": probe.wires,
        "mains": site.mains,
        "reference": probe.reference,
        "lead": probe.lead_ohms,
    }
    settings |= {use: board.pins[use] for use in ("sck", "mosi", "miso")} | {"cs": probe.cs}
    if board.chip != "esp32":
        settings["spi"] = CHIPS[board.chip].spi
    if probe.offset:
        settings["offset"] = probe.offset
    if len(board.probes) > 1 or probe.cs != board.pins["cs"]:
        settings["id"] = probe_id(probe)
    return settings


def _links(site: Site, board: Board, has_wired_node: bool) -> list[dict[str, Any]]:
    """The board's links as its firmware opens them. A second wire takes the absent radio's UART and pins."""
    pins, numbers = board.pins, CHIPS[board.chip].uarts
    free = [
        {"uart": numbers[-1], "tx": pins["wire_tx"], "rx": pins["wire_rx"], "baud": BAUD},
        {"uart": numbers[0], "tx": pins["tx"], "rx": pins["rx"], "baud": BAUD},
    ]
    links: list[dict[str, Any]] = []
    for link in reversed(board.links):
        match link:
            case RadioLink():
                links.append({"to": "radio", **free.pop()})
            case WifiLink():
                links.append(wifi_settings(site, board, link))
            case CableLink() | WireLink():
                links.append({"to": "gateway", **free.pop(0)})
    return [*links, {"to": "node", **free.pop(0)}] if has_wired_node else links
