"""Each board's settings file, as flashed and as pushed by radio."""

import json
from binascii import crc32
from typing import Any

from tankfuse_host.site.chips import CHIPS
from tankfuse_host.site.model import Board, Site, Tank

FORMAT = 1
BAUD = 38400  # carries more than the radio does, and every XBee hits this rate closely


def roster(tank: Tank) -> int:
    """One byte that changes with a tank's probes, so that an out-of-date head's list is not misread."""
    return crc32("/".join(probe.name for probe in tank.probes).encode()) & 0xFF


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
    if probe := board.probe:
        settings["probe"] = {
            "rtd": probe.rtd,
            "wires": probe.wires,
            "mains": site.mains,
            "reference": probe.reference,
            "lead": probe.lead_ohms,
        } | {use: board.pins[use] for use in ("sck", "mosi", "miso", "cs")}
        if board.chip != "esp32":  # left out otherwise, so that older boards' settings stay current
            settings["probe"]["spi"] = CHIPS[board.chip].spi
    if board.is_head:
        members = ["self" if n.is_head else "wire" if n.wired else (n.address or b"").hex() for n in nodes]
        settings |= {"members": members, "roster": roster(tank), "tolerance": tank.tolerance}
    else:
        settings["head"] = (tank.head.address or b"").hex() if tank.head and not board.wired else ""
    return json.dumps(settings, separators=(",", ":")).encode()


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
