"""Each board's settings file, as flashed and as pushed by radio."""

import json
from binascii import crc32
from typing import Any

from tankfuse_host.site.chips import CHIPS
from tankfuse_host.site.model import Board, Probe, Site, Tank

FORMAT = 1
BAUD = 38400  # carries more than the radio does, and every XBee hits this rate closely


def roster(tank: Tank) -> int:
    """One byte that changes with a tank's probes, so that an out-of-date head's list is not misread."""
    return crc32("/".join(probe.name for probe in tank.probes).encode()) & 0xFF


def probe_id(probe: Probe) -> str:
    """Under which a head with several converters stores its calibration."""
    return f"{crc32(probe.name.encode()):08x}"


def board_settings(site: Site, board: Board) -> bytes:
    tank = site.tanks[board.tank]
    nodes = [site.boards[probe.board] for probe in tank.probes]
    settings: dict[str, Any] = {
        "version": FORMAT,
        "role": "head" if board.is_head else "node",
        "period_ms": round(1000 * site.period),
        "links": _links(board, board.is_head and any(node.wired for node in nodes)),
        "probe": None,
    }
    first, names = board.first_probe, [probe.name for probe in tank.probes]
    if first:
        settings["probe"] = _converter(site, board, first)
    if board.is_head:
        if more := [probe for probe in board.probes if probe != first]:
            settings["more"] = [_converter(site, board, probe) | {"member": names.index(probe.name)} for probe in more]
        members = [
            "self" if probe == first else "wire" if node.wired else "" if node.is_head else (node.address or b"").hex()
            for probe, node in zip(tank.probes, nodes, strict=True)
        ]
        settings |= {"members": members, "roster": roster(tank), "tolerance": tank.tolerance}
    else:
        settings["head"] = (tank.head.address or b"").hex() if tank.head and not board.wired else ""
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


def _links(board: Board, has_wired_node: bool) -> list[dict[str, Any]]:
    """A wire takes the UART that the radio does not, and a second wire the absent radio's place."""
    pins, numbers = board.pins, CHIPS[board.chip].uarts
    uarts = [
        {"uart": numbers[-1], "tx": pins["wire_tx"], "rx": pins["wire_rx"]},
        {"uart": numbers[0], "tx": pins["tx"], "rx": pins["rx"]},
    ]
    links = [{"to": "radio", **uarts.pop()}] if board.has_radio else []
    wires = ["gateway"] * bool(board.port or board.wired) + ["node"] * has_wired_node
    links += [{"to": to, **uart} for to, uart in zip(wires, uarts, strict=False)]
    return [link | {"baud": BAUD} for link in links]
