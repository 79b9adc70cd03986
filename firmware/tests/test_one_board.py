"""A head that carries several converters on its SPI bus."""

import json

import pytest

from tankfuse_core.link import messages
from tankfuse_core.link.messages import encode
from tankfuse_core.probe.rtd import Curve
from tankfuse_deploy.boards.client import addressed
from tankfuse_hil.onboard.protocol import WIRING

PINS = {"p1": 5, "p2": 21, "p3": 22, "p4": 27}
ERRORS = {5: 0.3, 21: -0.3, 22: 0.15, 27: 0.0}  # °C that each converter's calibration makes it read


def on_head(pins, **more):
    return {name: {"on_head": True, "pins": {"cs": cs}, "rtd": "pt1000", **more} for name, cs in pins.items()}


def one_board(make_plant, probes, **options):
    return make_plant(0, edit=lambda content: content["tanks"]["t"]["probes"].update(probes), **options)


def calibrate(plant, name):
    """Its day tells it from the others."""
    probe, radios = plant.site.sensors[f"t/{name}"], plant.bench.radios
    curve = Curve(1000 * Curve(1000).ohms(42) / Curve(1000).ohms(42 + ERRORS[probe.cs]))
    fields = curve.r0, curve.a, curve.b, curve.c, 30000 + probe.cs, 0.02
    request = addressed(plant.site.boards["t/head"], probe, messages.SET_CALIBRATION, fields)
    plant.mesh.send(radios["gateway"], radios["t/head"].address, encode(*request))


def errors(plant):
    plant.noise = 0
    plant.run(130)
    probes = plant.site.tanks["t"].probes
    return {
        probe.name: round(20 * (plant.last(f"tanks/t/probes/{probe.name}")["reading"] - 42)) / 20 for probe in probes
    }


def test_each_converter_has_its_own_type_offset_and_faults_and_none_takes_its_neighbours(make_plant):
    probes = on_head(PINS)
    probes["p2"] |= {"rtd": "pt100", "wires": 4, "offset": -0.3}
    plant = one_board(make_plant, probes, period=1)
    plant.errors = {"t/p2": 0.3}
    plant.start().run(30)
    for number, wiring in enumerate(WIRING[1:]):
        broken, seen = f"p{number % 4 + 1}", len(plant.heard("tanks/t"))
        plant.converters[f"t/{broken}"].wiring = wiring
        plant.run(20)
        latest = {name: plant.last(f"tanks/t/probes/{name}") for name in PINS}
        assert latest.pop(broken)["status"] == "fault", wiring
        assert [probe["reading"] for probe in latest.values()] == pytest.approx([42] * 3, abs=0.25), wiring
        assert [m["celsius"] for m in plant.heard("tanks/t")[seen:]] == pytest.approx([42] * 20, abs=0.15), wiring
        plant.converters[f"t/{broken}"].wiring = "sound"
        plant.run(10)
    assert plant.boards["t/head"].boots == 1 and plant.last("tanks/t")["status"] == "ok"


def test_a_head_of_eight_with_four_converters_has_heap_to_spare(make_plant):
    plant = make_plant(8, edit=lambda content: content["tanks"]["t"]["probes"].update(on_head(PINS))).start()
    plant.run(200)
    assert plant.last("tanks/t")["status"] == "ok" and min(m["free_heap"] for m in plant.heard("boards/t/head")) > 20000


def test_a_calibration_stays_with_its_probe_when_others_come_and_go_or_it_is_renamed_or_moved(make_plant):
    plant = one_board(make_plant, on_head(PINS))
    tank = plant.content["tanks"]["t"]
    tank["probes"] = {"m": {"on_head": True, "rtd": "pt1000"}}  # as a release would have it
    plant.start().reload()
    plant.run(60)
    calibrate(plant, "m")
    assert errors(plant) == {"m": 0.3}

    def rewired(pins):
        tank["probes"] = on_head(pins)
        plant.reload()
        return errors(plant)

    assert rewired({"a": 21, "m": 5, "z": 22}) == {"a": 0, "m": 0.3, "z": 0}
    calibrate(plant, "a")
    calibrate(plant, "z")
    assert errors(plant) == {"a": -0.3, "m": 0.3, "z": 0.15}
    assert len({plant.last(f"tanks/t/probes/{name}")["calibrated"] for name in "amz"} - {None}) == 3
    assert rewired({"b": 21, "m": 27, "new": 5, "z": 22}) == {"b": -0.3, "m": 0.3, "new": 0, "z": 0.15}
    assert plant.last("tanks/t/probes/new")["calibrated"] is None
    assert rewired({"z": 22}) == {"z": 0.15}


@pytest.mark.parametrize("release", [1, 2])
def test_a_released_head_reads_its_own_converter_and_ignores_what_is_meant_for_another(make_plant, release):
    plant = one_board(make_plant, on_head({"a": 21, "m": 5}))
    plant.install_release("t/head", release)
    plant.start().run(20)
    calibrate(plant, "m")
    calibrate(plant, "a")
    plant.run(100)
    assert json.loads(plant.boards["t/head"].flash["calibration.json"])["day"] == 30005
    assert plant.last("tanks/t/probes/m")["reading"] == pytest.approx(42.3, abs=0.2)
    assert (plant.last("tanks/t/probes/a")["status"], plant.last("tanks/t")["status"]) == ("silent", "degraded")


@pytest.mark.parametrize("release", [1, 2])
def test_released_nodes_report_to_a_head_with_converters(make_plant, release):
    plant = make_plant(4, edit=lambda content: content["tanks"]["t"]["probes"].update(on_head({"p2": 5, "p4": 21})))
    plant.install_release("t/p1", release)
    plant.errors = {"t/p3": 0.2}
    plant.start()
    assert errors(plant) == {"p1": 0, "p2": 0, "p3": 0.2, "p4": 0} and plant.last("tanks/t")["status"] == "ok"
