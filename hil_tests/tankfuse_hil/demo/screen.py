"""The plant in a terminal."""

from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

STYLES = {"ok": "green", "outlier": "green", "degraded": "yellow", "silent": "yellow"}


def _cells(name: str, figure: dict[str, Any], words: str = "") -> list[Text]:
    known = figure["celsius"] is not None
    return [
        Text(name),
        Text(f"{figure['celsius']:.2f}" if known else "-"),
        Text(f"{figure['sigma']:.3f}" if known else "-"),
        Text(figure["status"], STYLES.get(figure["status"], "bold red")),
        Text(words),
    ]


def screen(view: dict[str, Any], heading: str) -> Group:
    table = Table(box=None, pad_edge=False)
    for title in ("", "°C", "sigma", "status", ""):
        table.add_column(title, justify="right" if title in ("°C", "sigma") else "left", no_wrap=bool(title))
    table.add_row(*_cells("plant", view["plant"]), style="bold")
    for tank in view["tanks"]:
        span = f"from {tank['coldest']:.2f} to {tank['hottest']:.2f} °C" if tank.get("coldest") is not None else ""
        level = f"level {tank['level']:.2f} m" if tank.get("level") is not None else ""
        notes = span, level, "empty" * bool(tank.get("empty")), "not running" * (tank.get("running") is False)
        table.add_row(*_cells(tank["name"], tank, ", ".join(filter(None, notes))), style="bold")
        for member in [its for its in tank["members"] if "depth" not in tank or its["status"] not in ("ok", "dry")]:
            words = f"pH {member['ph']:.2f}" if member.get("ph") is not None else member.get("detail", "")
            table.add_row(*_cells("  " + member["name"], member, words))
    alarms = [Text(f"ALARM {alarm['source']}: {alarm['message']}", "red") for alarm in view["alarms"]]
    if view["gateway"]["broker"]:
        alarms.append(Text(f"broker: {view['gateway']['broker']}", "yellow"))
    return Group(Text(f"{heading}\n{view['time'][:19]}Z on the bench's clock"), table, *alarms)
