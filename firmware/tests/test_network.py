import json
from datetime import datetime

import pytest

from tankfuse_core.link import messages
from tankfuse_core.link.messages import encode
from tankfuse_core.link.xbee import MAX_PAYLOAD
from tankfuse_hil.bench.media import KEY
from tankfuse_hil.bench.xbee import XBee


def rounds_from_head(plant):
    """The sample number of each result that the head made."""
    results = [m for m in plant.heard("tanks/t") if m["origin"] == "head"]
    return sorted((datetime.fromisoformat(m["time"]).timestamp() - plant.bench.start) / 5 for m in results)


def test_loss_repeats_reordering_garbage_and_radio_resets_lose_no_result(make_plant):
    plant = make_plant().start()
    mesh = plant.mesh
    mesh.loss, mesh.duplicates, mesh.delays, mesh.corruption = 0.1, 0.1, 0.05, 0.05
    for name in ["gateway", "t/head", "t/p1"] * 3:
        plant.bench.radios[name].reset()
        plant.run(200)
    mesh.loss = mesh.delays = mesh.corruption = 0.0
    plant.run(60)
    assert len(plant.heard("tanks/t/probes/p1")) >= len(rounds_from_head(plant)) in range(368, 374)
    assert max(abs(m["celsius"] - 42) for m in plant.heard("tanks/t") if m["celsius"]) < 0.15
    assert plant.last("tanks/t")["status"] == "ok" and plant.alarms() == {}
    health = plant.last("boards/t/head")
    assert health["sends_failed"] and health["garbled"] and health["rssi"] == -60 and health["uptime"] > 1700
    assert mesh.largest_payload <= MAX_PAYLOAD


def test_a_head_of_16_delivers_over_an_hour_of_results_with_their_true_times(make_plant):
    def four_to_a_board(content):
        tank = content["tanks"]["t"]
        radios = [probe.pop("radio") for probe in tank["probes"].values()]
        tank["boards"] = {f"b{n}": {"radio": radios[n]} for n in range(4)}
        for n, probe in enumerate(tank["probes"].values()):
            probe |= {"board": f"b{n // 4}", "pins": {"cs": (5, 4, 13, 14)[n % 4]}}

    plant = make_plant(16, edit=four_to_a_board).start()
    plant.run(50)
    plant.bench.stop_gateway()
    for minute in range(70):
        plant.celsius = 42 + 0.01 * minute
        plant.run(60)
    plant.bench.start_gateway()
    plant.run(90)
    assert rounds_from_head(plant) == pytest.approx(list(range(868)), abs=0.1)
    late = [m for m in plant.heard("tanks/t") if m.get("late")]
    assert len(late) > 800 and late[420]["celsius"] == pytest.approx(42.35, abs=0.05)
    assert len([m for m in plant.heard("tanks/t/probes/p16") if m["reading"]]) >= 855
    plant.run(200)
    plant.heard("plant")
    plant.run(10)
    assert not [name for name in plant.boards["t/head"].flash if name.startswith("spool")]


def test_nodes_fall_back_to_the_gateway_and_return(make_plant):
    plant = make_plant().start()
    plant.run(200)
    plant.errors["t/p2"] = 3.0
    plant.run(200)
    plant.boards["t/head"].power_off()
    plant.run(100)
    tank = plant.last("tanks/t")
    assert (tank["origin"], tank["celsius"]) == ("gateway", pytest.approx(42, abs=0.1))  # it knew which probe to doubt
    assert "t/head/silent" in plant.alarms()
    plant.errors.clear()
    plant.bench.power_on("t/head")
    plant.run(60)
    assert [m["origin"] for m in plant.heard("tanks/t")[-8:]] == ["head"] * 8
    plant.run(150)  # it remembers its verdict, and takes the probe back on fresh evidence
    assert plant.alarms() == {}


def test_a_rebooted_board_is_accepted_though_its_numbers_restart(make_plant):
    plant = make_plant(probes=1).start()
    plant.run(100)
    for name in ("t/p1", "t/head"):
        plant.bench.power_on(name)
        plant.run(15)
        assert (plant.last("tanks/t")["origin"], plant.last("tanks/t/probes/p1")["status"]) == ("head", "ok")
        assert plant.last(f"boards/{name}")["uptime"] < 15


def test_a_hung_board_is_reset_by_its_watchdog_and_says_so(make_plant):
    plant = make_plant(probes=2).start()
    plant.run(20)
    assert plant.last("boards/t/p1")["reset"] == "power on"
    plant.boards["t/p1"].hung_until = plant.bench.milliseconds + 45000
    plant.run(40)
    assert "t/probes/p1/silent" in plant.alarms()
    plant.run(30)
    assert plant.last("boards/t/p1")["reset"] == "watchdog" and plant.alarms() == {}


@pytest.mark.parametrize("head", ["radio", "port", "radio and port"])
def test_a_head_carries_a_probe_and_wired_boards_use_the_same_messages(make_plant, tmp_path, head):
    def edit(content):
        tank = content["tanks"]["t"]
        tank["probes"]["p1"] = {"on_head": True}
        if "port" in head:
            tank["head"]["port"] = str(tmp_path / "wire")
        if head == "port":
            del tank["head"]["radio"], tank["probes"]["p3"], content["radio"]
        if head != "radio and port":
            tank["probes"]["p2"] = {"wired": True}

    plant = make_plant(edit=edit).start()
    plant.run(60)
    plant.content["tanks"]["t"]["tolerance"] = 0.6
    for keys in plant.content["tanks"]["t"]["probes"].values():
        keys["wires"] = 4
    plant.reload()
    plant.run(60)
    for probe in plant.site.tanks["t"].probes:
        assert plant.last(f"tanks/t/probes/{probe.name}")["celsius"] == pytest.approx(42, abs=0.3)
        assert (plant.last(f"boards/{probe.board}")["settings"], plant.boards[probe.board].boots) == ("current", 2)


def test_a_tank_with_no_head_is_fused_at_the_gateway(make_plant, tmp_path):
    def edit(content):
        del content["tanks"]["t"]["head"]
        content["tanks"]["t"]["probes"]["p1"] = {"port": str(tmp_path / "wire")}

    plant = make_plant(edit=edit).start()
    plant.run(100)
    assert [(m["origin"], m["status"]) for m in plant.heard("tanks/t")[-15:]] == [("gateway", "ok")] * 15
    assert plant.last("tanks/t/probes/p1")["status"] == "ok"


def test_settings_are_pushed_through_a_lossy_radio_and_acknowledged(make_plant):
    plant = make_plant().start()
    plant.run(20)
    plant.mesh.loss = 0.2
    plant.content["site"]["period"] = 10
    del plant.content["tanks"]["t"]["probes"]["p1"]
    plant.reload()
    plant.run(400)
    for name in ("t/head", "t/p2", "t/p3"):
        assert plant.last(f"boards/{name}")["settings"] == "current"
        assert json.loads(plant.boards[name].flash["settings.json"])["period_ms"] == 10000


@pytest.mark.parametrize("release", [None, 3])
def test_a_lost_acknowledgement_of_settings_does_not_restart_a_board_again(make_plant, release):
    plant = make_plant(probes=1)
    if release:
        plant.install_release("t/p1", release)
    plant.start().run(20)
    saved = [messages.SETTINGS_ACK, messages.SAVED]
    plant.mesh.stall = lambda sender, payload: 10**6 * ([payload[1], payload[-3]] == saved)
    plant.content["site"]["period"] = 4
    plant.reload()
    plant.run(40)
    assert [board.boots for board in plant.boards.values()] == [2, 2]


def test_settings_that_deafen_a_board_are_rolled_back_once(make_plant):
    plant = make_plant(probes=1).start()
    plant.run(20)
    plant.content["tanks"]["t"]["probes"]["p1"]["pins"] = {"tx": 27}
    plant.reload()
    plant.run(1200)
    assert (plant.last("boards/t/p1")["settings"], plant.boards["t/p1"].boots) == ("refused", 3)
    assert plant.last("tanks/t/probes/p1")["status"] == "ok"
    assert list(plant.alarms()) == ["t/boards/p1/settings"]


@pytest.mark.parametrize(
    "damage", [lambda text: text[:40], lambda text: "", lambda text: text.replace('"cs":5', '"cs":99')]
)
def test_a_board_with_unusable_settings_stays_reachable_and_is_repaired(make_plant, damage):
    plant = make_plant(probes=1)
    flash = plant.boards["t/p1"].flash
    flash.write({"settings.json": damage(flash["settings.json"].decode()).encode()})
    plant.start().run(40)
    assert (plant.last("tanks/t/probes/p1")["status"], plant.boards["t/p1"].boots) == ("ok", 2)


def test_strangers_are_ignored_and_counted_and_the_radio_cannot_start_test_mode(make_plant):
    plant = make_plant(probes=1).start()
    plant.run(20)
    radios = plant.bench.radios
    stranger, outsider = (
        XBee(plant.mesh, bytes.fromhex("0013A20040999999")),
        XBee(plant.mesh, bytes.fromhex("0013A20040888888")),
    )
    stranger.set_up(plant.site.radio.pan_id, KEY, False)
    outsider.set_up(plant.site.radio.pan_id, bytes(15) + b"\1", False)
    for radio in (stranger, outsider):
        for target in ("gateway", "t/head"):
            plant.mesh.send(
                radio, radios[target].address, encode(messages.READING, (1, 1, 0, 0, 90000, 0.01, 90.0, 0.01))
            )
    plant.mesh.send(radios["gateway"], radios["t/p1"].address, encode(messages.TEST_CODE, (12000,)))
    plant.run(130)
    assert (plant.last("gateway")["ignored"], plant.last("gateway")["strangers"]) == (1, ["0013A20040999999"])
    assert plant.last("boards/t/head")["ignored"] == 1
    assert all(abs(m["reading"] - 42) < 0.3 and "test" not in m for m in plant.heard("tanks/t/probes/p1"))


def test_node_and_head_run_three_hours_in_128_kb_with_no_growth(make_plant):
    plant = make_plant(edit=lambda content: content["tanks"]["t"]["probes"].update(p3={"on_head": True})).start()
    for hour in range(3):
        plant.errors["t/p2"] = 2.0 * (hour == 1)
        plant.run(3600)
    for name in ("t/head", "t/p1"):
        free = [m["free_heap"] for m in plant.heard(f"boards/{name}")]
        assert plant.boards[name].boots == 1 and len(free) > 170
        assert max(free[-50:]) >= max(free[30:90]) - 256 and 16000 < min(free) < max(free) < 128 * 1024
    assert len(rounds_from_head(plant)) >= 2160
