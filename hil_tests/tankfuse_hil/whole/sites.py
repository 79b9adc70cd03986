"""Draws a plant, and writes its site file."""

from pathlib import Path
from typing import Any

from hypothesis import strategies as st

from tankfuse_hil.whole.model import DEPTH, HIGH, LOW, ON_BROKER, Plant, Sensor, Vessel

TANK_NAMES = ("vat", "Bütte 2", "=x<b>'\"")
PROBE_NAMES = ("a", "b", "c", "d", "é f", "g")
ANALYSER_STEP = 0.05  # °C: 8 µA of a loop that spans 100 °C
MOST_SENSORS = 2 * (len(PROBE_NAMES) + 1)
OPTIONS = "?timeout=2&max_registers=8&pause=0.0001"
FURTHER_SELECTS = (5, 4, 13, 14)
GATEWAY_ADDRESS, SITE_KEY = "127.0.0.1", bytes(range(16))


@st.composite
def vessels(draw: st.DrawFn, name: str) -> Vessel:
    count, placed = draw(st.sampled_from((3, 1, 2, 4, 6))), draw(st.booleans())
    board = draw(st.sampled_from(((), (), ("head",), ("node",), ("wifi",))))
    kinds = draw(st.lists(st.sampled_from((*board * 6, *ON_BROKER, "register")), min_size=count, max_size=count))
    kinds = [
        kind if kind not in ("head", "wifi") or kinds[:at].count(kind) < 4 else "topic" for at, kind in enumerate(kinds)
    ]
    step = draw(st.sampled_from((0.001, 0.1, 0.25)))
    probes = [
        Sensor(PROBE_NAMES[at], kind, step=step, height=DEPTH * (at + 0.5) / count if placed else None)
        for at, kind in enumerate(kinds)
    ]
    analysers = []
    if draw(st.booleans()):
        height = DEPTH / 2 if placed and draw(st.booleans()) else None
        own_name = "p53" if height else draw(st.sampled_from(("p53", probes[0].name)))
        analysers = [Sensor(own_name, "analyser", step=ANALYSER_STEP, height=height)]
    for sensor in probes + analysers:
        sensor.offset = 0.0 if sensor.kind in board else draw(st.sampled_from((0.0, 0.0, 3.0)))
    delay, weight = draw(st.sampled_from((15.0, 0.0, 30.0))), draw(st.sampled_from((1.0, 0.0, 2.0)))
    vessel = Vessel(name, probes, analysers, delay, weight, has_signals=draw(st.booleans()))
    if placed:
        vessel.layering, vessel.stirred = draw(st.sampled_from((0.0, 1.0))), draw(st.booleans())
        vessel.gauge = draw(st.sampled_from(("topic", None, "register", *["loop"] * len(analysers))))
    return vessel


@st.composite
def plants(draw: st.DrawFn) -> Plant:
    names = draw(st.lists(st.sampled_from(TANK_NAMES), min_size=1, max_size=2, unique=True))
    return Plant([draw(vessels(name)) for name in names], degrees=draw(st.sampled_from("CF")))


def topic_of(sensor: Sensor) -> str:
    return f"plant/{sensor.number}"


def signal_topic(vessel: Vessel, name: str) -> str:
    return f"plant/{vessel.probes[0].number}/{name}"


def port_of(folder: Path, sensor: Sensor) -> Path:
    return folder / f"tty{sensor.number}"


def wifi_address(vessel: Vessel) -> str:
    return f"127.0.0.{vessel.probes[0].number + 2}"


def tank_tables(plant: Plant, folder: Path, modbus: str) -> dict[str, Any]:
    return {vessel.name: _tank(vessel, folder, modbus) | {"slot": at} for at, vessel in enumerate(plant.vessels, 1)}


def _tank(vessel: Vessel, folder: Path, modbus: str) -> dict[str, Any]:
    table: dict[str, Any] = {
        "weight": vessel.weight,
        "alarm": {"low": LOW, "high": HIGH, "delay": vessel.delay},
        "probes": {probe.name: _sensor(probe, folder, modbus) for probe in vessel.probes},
        "analysers": {analyser.name: _sensor(analyser, folder, modbus) for analyser in vessel.analysers},
    }
    if on_head := vessel.probes_on("head"):
        table["head"] = {"port": str(port_of(folder, on_head[0]))}
    if on_wifi := vessel.probes_on("wifi"):
        table["boards"] = {"north": {"wifi": wifi_address(vessel)}}
    for probe, select in zip(on_head or on_wifi, FURTHER_SELECTS, strict=False):
        table["probes"][probe.name]["pins"] = {"cs": select}
    if vessel.analysers:
        table["alarm"]["ph"] = [1.2, 2.0]
    if vessel.has_signals:
        table |= {name: {"topic": signal_topic(vessel, name)} for name in ("running", "setpoint")}
        table["alarm"] |= {"warn_low": LOW + 2, "warn_high": HIGH - 1, "deviation": 4.0}
    if vessel.gauge == "loop":
        table["analysers"][vessel.analysers[0].name]["level"] = {"channel": 3, "range": [0.0, 16.0]}
    elif vessel.gauge == "register":
        unit = {"modbus": modbus + OPTIONS, "unit": vessel.probes[0].number + 1}
        table["level"] = unit | {"register": {"address": 2, "scale": 0.001, "offset": -4.0, "faults": [0]}}
    elif vessel.gauge:
        table["level"] = {"topic": signal_topic(vessel, "level"), "scale": 0.01, "every": 5}
    shape = {"depth": DEPTH, "stirred": vessel.stirred, "volumes": [[0, 0], [2, 50], [10, 600]]}
    return table | (shape if vessel.placed else {})


def _sensor(sensor: Sensor, folder: Path, modbus: str) -> dict[str, Any]:
    """A Modbus unit is numbered from 1, and each sensor has one to itself."""
    unit = {"modbus": modbus + OPTIONS, "unit": sensor.number + 1}
    loops = {"temperature": {"channel": 1, "range": [0.0, 100.0]}, "ph": {"channel": 2, "range": [0.0, 14.0]}}
    sources: dict[str, dict[str, Any]] = {
        "head": {"on_head": True},
        "node": {"port": str(port_of(folder, sensor))},
        "wifi": {"board": "north"},
        "topic": {"topic": topic_of(sensor)},
        "json": {"topic": topic_of(sensor), "field": "probe.temp_f", "every": 5},
        "dated": {"topic": topic_of(sensor), "field": "t", "time_field": "at"},
        "tenths": {"topic": topic_of(sensor), "scale": 0.1, "faults": [3276.7], "available": topic_of(sensor) + "/lwt"},
        "register": unit | {"register": {"address": 0, "scale": 0.005}},
        "analyser": unit | loops | {"module": "waveshare-8ch"},
    }
    place = {} if sensor.height is None else {"place": {"height": sensor.height}}
    return sources[sensor.kind] | place | ({"offset": sensor.offset} if sensor.offset else {})
