"""What boards meet in the field: other chips, a replaced radio, power cuts, and released firmware."""

import io
import os
import struct
import subprocess
import sys
import tarfile
from datetime import datetime
from pathlib import Path

import pytest

from tankfuse_core.link.rounds import _half_at_least, unpack_round
from tankfuse_hil.bench.adapter import Adapter
from tankfuse_hil.bench.media import KEY
from tankfuse_hil.bench.site import write_site
from tankfuse_hil.bench.xbee import XBee

HERE = Path(__file__).parent


def sample_numbers(plant):
    results = [m for m in plant.heard("tanks/t") if m["origin"] == "head"]
    return sorted(round((datetime.fromisoformat(m["time"]).timestamp() - plant.bench.start) / 5) for m in results)


def test_each_chip_runs_on_its_own_default_pins(make_plant):
    def edit(content):
        tank = content["tanks"]["t"]
        tank["head"]["chip"], tank["probes"]["p1"]["chip"], tank["probes"]["p2"]["chip"] = (
            "esp32c3",
            "esp32s3",
            "ESP32-C3",
        )

    plant = make_plant(edit=edit).start()
    plant.run(60)
    assert [plant.last("tanks/t")[key] for key in ("status", "origin")] == ["ok", "head"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pins": {"cs": 34}}, "input only"),
        ({"chip": "esp32s3", "pins": {"cs": 23}}, "has no GPIO 23"),
        ({"chip": "esp32c3", "pins": {"cs": 14}}, "flash memory"),
        ({"chip": "esp32c3", "port": "/dev/x"}, "one UART"),
    ],
)
def test_check_names_what_the_chip_cannot_do(tankfuse, tmp_path, keys, words):
    head = ", ".join(f"{key} = {value!r}".replace("'cs':", "cs =") for key, value in ({"radio": "new"} | keys).items())
    site = "site.name = 's'\nmqtt.url = 'mqtt://127.0.0.1'\nradio.port = '/dev/y'\n[tanks.t]\nprobes.p.radio = 'new'\n"
    (tmp_path / "site.toml").write_text(f"{site}head = {{ {head} }}")
    assert words in tankfuse("check", "site.toml", status=2).stderr


def test_check_refuses_a_wired_head_as_the_coordinator_but_the_site_still_loads(tankfuse, tmp_path):
    tank = {"head": {"radio": "new", "port": "/dev/x"}, "probes": {"p": {"radio": "new"}}}
    write_site(tmp_path, {"site": {"name": "s"}, "mqtt": {"url": "mqtt://127.0.0.1"}, "tanks": {"t": tank}})
    assert "coordinator" in tankfuse("check", "site.toml", status=2).stderr


def test_a_board_that_loses_its_settings_asks_on_its_own_pins(make_plant):
    plant = make_plant(1, edit=lambda content: content["tanks"]["t"]["probes"]["p1"].update(pins={"tx": 27, "rx": 14}))
    flash = plant.boards["t/p1"].flash
    flash.remove("links.json")
    plant.start().run(20)
    flash.remove("settings.json")
    plant.bench.power_on("t/p1")
    plant.run(40)
    assert plant.last("tanks/t/probes/p1")["status"] == "ok"


def test_boards_stay_together_without_the_gateways_radio_and_find_its_replacement(make_plant, until):
    plant = make_plant(2)
    for radio in plant.bench.radios.values():
        radio.settings |= {"DO": 0x40, "NW": 0}  # as the first release set them up
    plant.start().run(60)
    bench = plant.bench
    bench.radios["gateway"].switch(False)
    plant.run(900)
    bench.stop_gateway()
    bench.adapters["gateway"].unplug()
    spare = XBee(plant.mesh, bytes.fromhex("0013A20041FFFFFE"))
    spare.set_up(plant.site.radio.pan_id, KEY, coordinator=True)
    bench.adapters["gateway"] = Adapter.for_radio(Path(plant.site.radio.port), spare)
    bench.start_gateway()
    plant.run(600)
    assert plant.last("tanks/t")["status"] == "ok"
    assert len([m for m in plant.heard("tanks/t/probes/p2") if m["reading"]]) >= 305


@pytest.mark.parametrize("rotation", [0, 22])
def test_a_board_that_was_off_for_a_month_comes_back(make_plant, rotation):
    plant = make_plant(1)
    plant.bench.radios["gateway"].settings["RK"] = rotation
    plant.start().run(20)
    plant.bench.radios["t/p1"].switch(False)
    for board in plant.boards.values():
        board.power_off()
    plant.bench.milliseconds += 30 * 86400_000
    plant.bench.radios["t/p1"].switch(True)
    plant.bench.power_on()
    plant.run(30)
    assert plant.last("tanks/t/probes/p1")["status"] == ("silent" if rotation else "ok")
    plant.run(600)
    assert plant.last("tanks/t/probes/p1")["status"] == "ok"


def test_known_addresses_and_backing_off_keep_searches_of_the_network_rare(make_plant):
    plant = make_plant(12).start()
    plant.run(30)
    before = plant.mesh.searches
    plant.run(100)
    assert plant.mesh.searches == before
    plant.boards["t/head"].power_off()
    plant.bench.radios["t/head"].switch(False)
    plant.run(400)
    assert plant.mesh.searches - before < 12 * 80 / 4


def test_a_head_that_loses_power_keeps_its_backlog_and_verdicts_and_sends_its_newest_first(make_plant):
    plant = make_plant().start()
    plant.run(300)
    plant.errors["t/p3"] = 2.0
    plant.run(400)
    plant.heard("")
    plant.bench.stop_gateway()
    plant.run(1000)
    plant.boards["t/head"].power_off()
    plant.run(500)
    plant.boards["t/p2"].power_off()  # so that only its memory can tell the two that are left apart
    plant.bench.power_on("t/head")
    plant.run(100)
    count = len(plant.heard("tanks/t"))
    plant.bench.start_gateway()
    plant.run(30)
    first = next(m for m in plant.heard("tanks/t")[count:] if m["origin"] == "head")
    assert "late" not in first and first["celsius"] == pytest.approx(42, abs=0.15)
    numbers = sample_numbers(plant)
    assert numbers[:333] == list(range(333)) and not [n for n in numbers if 341 < n < 440]
    assert plant.last("tanks/t/probes/p3")["status"] == "offset"


def test_results_between_two_power_cuts_cannot_be_dated_and_are_not_marked_ok(make_plant):
    plant = make_plant(1).start()
    plant.run(50)
    plant.heard("")
    plant.bench.stop_gateway()
    for _ in range(2):
        plant.run(100)
        plant.boards["t/head"].power_off()
        plant.run(200)
        plant.bench.power_on("t/head")
    plant.run(50)
    plant.bench.start_gateway()
    plant.run(30)
    results = [m for m in plant.heard("tanks/t") if m["origin"] == "head"]
    undated = [m["status"] for m in results if "undated" in m]
    sound = [datetime.fromisoformat(m["time"]).timestamp() - plant.bench.start for m in results if m["status"] == "ok"]
    assert len(undated) >= 12 and set(undated) == {"degraded"}
    assert any(100 < when <= 150 for when in sound) and [when for when in sound if 151 < when < 649] == []
    assert {m["status"] for m in plant.heard("tanks/t/probes/p1") if "undated" in m} == {"outlier"}


def test_repeated_restarts_raise_an_alarm_that_says_what_can_be_known(make_plant):
    plant = make_plant(1).start()
    for _ in range(3):
        plant.run(60)
        assert plant.alarms() == {}
        plant.bench.power_on("t/p1")
    plant.run(10)
    assert "supply sags" in plant.alarms()["t/boards/p1/restarts"]


def test_sigma_is_never_rounded_down():
    for sigma in (1e-9, 3e-5, 6.1e-5, *(1.0007**n * 1e-4 for n in range(0, 20000, 7))):
        packed = struct.pack("<e6x", _half_at_least(sigma))
        assert sigma <= unpack_round(packed)[2] < max(1.002 * sigma, 1.1e-4)


@pytest.mark.parametrize("old", [["t/head"], ["t/p1", "t/p2"], ["t/head", "t/p1", "t/p2"]])
def test_boards_on_the_first_release_work_beside_new_ones(make_plant, old):
    plant = make_plant()
    for name in old:
        plant.install_release(name, 1)
    plant.start().run(100)
    plant.bench.stop_gateway()
    plant.run(200)
    plant.bench.start_gateway()
    plant.run(100)
    assert sample_numbers(plant)[:79] == list(range(79)) and plant.last("tanks/t")["status"] == "ok"
    for name in plant.boards:
        health = plant.last(f"boards/{name}")
        assert (health["firmware"] is None, health["settings"], health["garbled"]) == (name in old, "current", 0)
    plant.bench.power_on("t/head")
    plant.run(60)
    assert [plant.last("tanks/t")[key] for key in ("status", "origin")] == ["ok", "head"]


@pytest.mark.parametrize("release", [1, 2])
def test_the_gateway_holds_a_released_head_to_the_median_rule(make_plant, release):
    plant = make_plant()
    plant.install_release("t/head", release)
    plant.errors["t/p3"] = -1.5
    plant.start().run(400)
    assert (plant.last("tanks/t")["origin"], plant.last("tanks/t/probes/p3")["status"]) == ("head", "cold")
    for _ in range(100):
        plant.celsius -= 0.06
        plant.errors["t/p2"] = 42.0 - plant.celsius
        plant.run(5)
    figure = plant.last("tanks/t")
    assert 34.0 <= figure["celsius"] <= 36.5 and (figure["status"], figure["disputed"]) == ("degraded", True)


@pytest.mark.parametrize("release", [None, 2])
def test_a_head_keeps_its_verdicts_and_offsets_through_a_power_cut_and_an_upgrade(make_plant, release):
    plant = make_plant()
    head = plant.boards["t/head"]
    new = dict(head.flash)
    if release:
        plant.install_release("t/head", release)
    plant.errors = {"t/p1": -0.2, "t/p2": 0.2}
    plant.start().run(400)
    plant.errors["t/p3"] = 2.0
    plant.run(400)
    head.power_off()
    assert head.flash["learnt"][0] == (1 if release else 2)
    head.flash.write(new)
    plant.boards["t/p1"].power_off()  # so that nothing could be learnt afresh, and p2's offset must be known
    seen = len(plant.heard("tanks/t")), len(plant.heard("tanks/t/probes/p3"))
    plant.bench.power_on("t/head")
    plant.run(60)
    figures = [m for m in plant.heard("tanks/t")[seen[0] :] if m["origin"] == "head"]
    assert len(figures) >= 8 and figures[-1]["celsius"] == pytest.approx(42, abs=0.08)
    assert {m["status"] for m in plant.heard("tanks/t/probes/p3")[seen[1] :]} - {"silent"} == {"offset"}


def test_a_backlog_that_the_last_release_saved_is_delivered_after_an_upgrade(make_plant):
    plant = make_plant(1)
    head = plant.boards["t/head"]
    new = dict(head.flash)
    plant.install_release("t/head", 3)
    plant.stir()
    plant.bench.power_on()
    plant.run(800)
    assert {"spool0", "spool1", "spool2"} <= set(head.flash)
    head.flash.write(new)
    plant.bench.power_on("t/head")
    plant.run(400)
    plant.bench.start_gateway()
    plant.run(40)
    assert len(set(sample_numbers(plant))) >= 240


def test_new_boards_work_with_the_first_releases_gateway(make_plant, tmp_path, until, stack):
    archive = subprocess.run(
        ["sh", "-c", "git archive 2979ae7 shared gateway"], cwd=HERE.parents[1], capture_output=True
    )
    if archive.returncode:
        pytest.skip("this copy of the project has no history to take that gateway from")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path / "old", filter="data")
    plant = make_plant(period=0.5, speed=1)
    plant.install_release("t/p1", 1)
    program = "import tankfuse_gateway.commands.gateway as g, argparse, pathlib as p\n"
    program += "g.run(argparse.Namespace(site=p.Path('site.toml'), state=p.Path('state')))"
    paths = os.environ | {"PYTHONPATH": f"{tmp_path}/old/shared:{tmp_path}/old/gateway"}
    plant.stir()
    plant.bench.power_on()
    with plant.bench.in_background():
        until(lambda: plant.bench.now() > 3)  # so that the head has a backlog
        gateway = stack.enter_context(subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, env=paths))
        stack.callback(gateway.kill)
        until(lambda: plant.subscriber.seqs.get("tanks/t", 0) > 14 and "boards/t/head" in plant.subscriber.seqs)
    assert "now/plant" not in plant.subscriber.seqs and plant.last("boards/t/head")["settings"] == "current"
    assert [plant.last("tanks/t")[key] for key in ("status", "origin")] == ["ok", "head"]
