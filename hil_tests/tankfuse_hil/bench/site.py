"""Site files for the bench."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from tankfuse_host.site.chips import CHIPS
from tankfuse_host.site.links import LINKS
from tankfuse_host.site.load import load_site
from tankfuse_host.site.model import Site

SELECTS = CHIPS["esp32"].selects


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
