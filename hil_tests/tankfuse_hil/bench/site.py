"""Site files for the bench."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from tankfuse_hil.bench.background import free_port
from tankfuse_hil.bench.media import KEY
from tankfuse_host.site.chips import CHIPS
from tankfuse_host.site.links import LINKS
from tankfuse_host.site.load import load_site
from tankfuse_host.site.model import Site

SELECTS = CHIPS["esp32"].selects
WIFI_PASSWORD = "not a real password"


def bench_site(folder: Path, tanks: Mapping[str, Sequence[str]], broker: str, period: float = 5.0) -> dict[str, Any]:
    """A site as a dict, to adjust and then give to `write_site`: a head and PT1000 nodes for each tank."""
    return {
        "site": {"name": "bench", "period": period},
        "mqtt": {"url": f"mqtt://{broker}"},
        "radio": {"port": str(folder / "xbee")},
        "store": {"flush": 0.1},
        "tanks": {
            tank: {
                "head": {"radio": _address(number, 0)},
                "probes": {
                    probe: {"radio": _address(number, at), "rtd": "pt1000"} for at, probe in enumerate(probes, 1)
                },
            }
            for number, (tank, probes) in enumerate(tanks.items(), 1)
        },
    }


def add_wifi(folder: Path, content: dict[str, Any]) -> Iterator[dict[str, str]]:
    """Give a site a Wi-Fi network of its own on loopback, with its key and password. Yields a link for each board."""
    network = "127.{}.{}".format(*(1 + byte % 250 for byte in os.urandom(2)))  # apart from other benches' networks
    (folder / "wifi.password").write_text(WIFI_PASSWORD + "\n")
    (folder / "site.key").write_text(KEY.hex())
    content["wifi"] = {"ssid": "bench", "password_file": "wifi.password", "listen": f"{network}.1:{free_port()}"}
    return ({"wifi": f"{network}.{host}"} for host in range(2, 255))


def move_to_wifi(folder: Path, content: dict[str, Any]) -> None:
    """Put every board that has a radio on Wi-Fi instead."""
    links = add_wifi(folder, content)
    del content["radio"]
    for tank in content["tanks"].values():
        for board in (tank.get("head", {}), *tank.get("boards", {}).values(), *tank.get("probes", {}).values()):
            if board.pop("radio", None):
                board |= next(links)


def share_boards(tank: dict[str, Any], boards: Mapping[str, dict[str, Any] | None], counts: Sequence[int]) -> None:
    """Move a tank's probes, in order, so many to each of these boards. "head" is the tank's own, and has no entry."""
    seats = [(board, cs) for board, count in zip(boards, counts, strict=True) for cs in SELECTS[:count]]
    tank["boards"] = {name: dict(entry) for name, entry in boards.items() if entry}
    for probe, (board, cs) in zip(tank["probes"].values(), seats, strict=True):
        for kind in LINKS:
            probe.pop(kind.name, None)
        probe |= {"board": board, "pins": {"cs": cs}}


def p53(modbus: str, unit: int = 1) -> dict[str, Any]:
    return {
        "modbus": modbus,
        "unit": unit,
        "module": "waveshare-8ch",
        "temperature": {"channel": 1, "range": [0.0, 100.0]},
        "ph": {"channel": 2, "range": [0.0, 14.0]},
    }


def write_site(folder: Path, content: dict[str, Any]) -> Site:
    path = folder / "site.toml"
    path.write_text(tomlkit.dumps(content), "utf-8")
    return load_site(path)


def _address(tank: int, probe: int) -> str:
    return f"0013A20041{tank:04X}{probe:02X}"
