"""Tanks as they are run: a level that moves, a stirrer, and hours when they are off."""

import numpy as np
import pytest

import tankfuse
from tankfuse_gateway.fusion.readings import Reading
from tankfuse_hil.operated import OPERATIONS, score_operation

LIMITS = {"low": 38, "high": 45}


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_simulated_operation_is_never_wrong_but_ok(name):
    score = score_operation(OPERATIONS[name], 201)
    assert score.wrong_but_ok <= 0.01 and score.ok_when_well >= 0.8
    assert score.accused <= 0.03 and score.named
    assert score.rmse < 0.4 or (OPERATIONS[name].gauge != "working" and not OPERATIONS[name].fault)


def test_the_mean_is_by_volume():
    """A cone's mean height is three quarters of its own."""
    heights = np.linspace(0, 8, 17)
    places, cone = {f"{h}": tankfuse.Place(h) for h in heights}, [(h, h**3) for h in np.linspace(0, 10, 101)]
    figure = tankfuse.Tank(places=places, depth=10, volumes=cone).update(
        0, {f"{h}": 30 + h for h in heights}, level=8.2
    )
    assert figure.celsius == pytest.approx(30 + 0.75 * 8.2, abs=0.05)


def six(make_vat, **settings):
    return make_vat(6, lambda index: {"place": {"height": 1 + 2 * index}}, depth=12, **{"alarm": LIMITS} | settings)


def play(vat, rows, **signals):
    rng = np.random.default_rng(len(vat.figures))
    for row in rows:
        for name, value in signals.items():
            vat.plant.hear(vat.seconds, [Reading(vat.site.tanks["t"].inputs[name], value)])
        vat.play([np.array(row) + rng.normal(0, 0.03, len(row))])


def test_a_tank_that_is_drawn_down_drained_steamed_and_refilled_pages_nobody(make_vat):
    vat = six(make_vat, level={"topic": "level", "every": 5})
    play(vat, [[42] * 6] * 30, level=12.0)
    play(vat, [[42] * 4 + [12] * 2] * 30, level=8.0)
    assert [vat.tank()[key] for key in ("celsius", "status", "level")] == [pytest.approx(42, abs=0.1), "ok", 8.0]
    assert vat.probes() == ["ok"] * 4 + ["dry"] * 2
    play(vat, [[88] * 6] * 20, level=0.0)
    vat.restart()
    play(vat, [[88] * 6] * 20, level=0.0)
    assert (vat.tank()["status"], vat.tank()["empty"]) == ("stale", True)
    play(vat, [[42 + 46 * 0.9**row] * 6 for row in range(120)], level=12.0)
    assert (vat.tank()["status"], vat.tank()["empty"], vat.alarms.standing()) == ("ok", False, [])
    assert max(abs((figure["celsius"] or 42) - 42) for figure in vat.figures) < 0.3
    assert any("caught up" in figure["detail"] for figure in vat.figures if figure["status"] == "stale")
    play(vat, [[42] + [12] * 5] * 30, level=1.5)
    assert all(f["coldest"] <= f["celsius"] <= f["hottest"] for f in vat.figures if f["celsius"])


@pytest.mark.parametrize("level", [2.0, 4.0])
def test_a_probe_that_is_set_aside_is_not_cleared_by_its_witnesses_going_dry(make_vat, level):
    vat = six(make_vat, level={"topic": "level", "every": 5}, stirred=True)
    play(vat, [[42] * 6] * 30 + [[39] + [42] * 5] * 40, level=12.0)
    play(vat, [[39, 42 if level > 3 else 12] + [12] * 4] * 100, level=level)
    assert (vat.probes()[0], vat.tank()["status"]) == ("cold", "degraded") and vat.alarm("t/probes/p00/cold")
    play(vat, [[42] * 6] * 150, level=12.0)
    assert (vat.probes(), vat.tank()["status"]) == (["ok"] * 6, "ok")


def test_a_hot_tank_is_one_alarm_and_a_false_level_costs_only_its_own_round(make_vat):
    vat = six(make_vat, level={"topic": "level", "every": 5}, setpoint=42.0, alarm=LIMITS | {"deviation": 2.0})
    play(vat, [[47] * 6] * 30, level=12.0)
    since = vat.alarm("t/high")["since"]
    play(vat, [[47] * 6], level=0.0)
    play(vat, [[47] * 6] * 2, level=12.0)
    assert (vat.tank()["status"], vat.alarm("t/high")["since"]) == ("ok", since)
    assert {alarm["key"]: alarm["follows"] for alarm in vat.alarms.standing()} == {
        "t/high": None,
        "t/hot-zone": "t/high",
        "t/deviation": "t/high",
    }


def test_a_deviation_that_changes_sides_must_be_acknowledged_afresh(make_vat):
    vat = make_vat(3, alarm={"deviation": 1.0}, setpoint={"topic": "setpoint"})
    play(vat, [[42] * 3] * 10, setpoint=45.0)
    vat.alarms.acknowledge(["all"])
    play(vat, [[42] * 3] * 2, setpoint=39.0)
    assert vat.alarm("t/deviation")["state"] == "unacknowledged" and "above" in vat.alarm("t/deviation")["message"]


@pytest.mark.parametrize(("heading", "value"), [("LT (cm)", 600), ("level_mm", 6000), ("LT [%]", 60), ("Level in", 6)])
def test_replay_takes_a_level_in_the_unit_of_its_heading(tmp_path, heading, value):
    rows = [f"2026-01-01T00:{n:02}:00Z,42.{n % 2},42.{n % 3},11.{n % 7},{value}" for n in range(20)]
    (tmp_path / "t.csv").write_text("\n".join([f"time,t/a,t/b,t/c,{heading}", *rows]))
    frame = tankfuse.replay(tmp_path / "t.csv", heights=[1, 5, 9], depth=10, level=heading).to_pandas()
    assert frame[frame.source == "t"].level.tolist() == pytest.approx([6.0] * 20)


@pytest.mark.parametrize(("top", "status"), [(39.7, "ok"), (37.5, "degraded")])
def test_a_colder_top_with_no_gauge_is_owned_up_to_once_it_could_move_the_figure(make_vat, top, status):
    vat = six(make_vat)
    play(vat, [[42] * 5 + [top]] * 60)
    figure = vat.tank()
    assert figure["status"] == status and abs(figure["celsius"] - 42) < 1.96 * figure["sigma"]
    assert ("`level`" in (figure.get("detail") or "")) == (status == "degraded")


@pytest.mark.parametrize(("value", "kind"), [(None, "silent"), (800.0, "fault")])
def test_a_lost_level_holds_and_is_owned_up_to(make_vat, value, kind):
    vat = six(make_vat, level={"topic": "level", "every": 5})
    play(vat, [[42] * 4 + [12] * 2] * 30, level=8.0)
    play(vat, [[42] * 4 + [12] * 2] * 30, **({"level": value} if value else {}))
    figure = vat.tank()
    assert (figure["celsius"], figure["status"], figure["level"]) == (pytest.approx(42, abs=0.1), "degraded", None)
    assert "level" in figure["detail"] and list(vat.alarms.active) == [f"t/inputs/level/{kind}"]


@pytest.mark.parametrize(("row", "status"), [([42] * 4 + [12] * 2, "degraded"), ([4, 4, 4, 3, 1, 0.2], "ok")])
def test_with_no_gauge_only_cold_water_may_be_colder_on_top(make_vat, row, status):
    play(vat := six(make_vat), [row] * 30)
    assert vat.tank()["status"] == status and ("level" in vat.tank().get("detail", "")) == (status != "ok")


@pytest.mark.parametrize("stirred", [False, True])
@pytest.mark.parametrize("ends", [[42, 42, 42, 42, 46.5, 44], [42, 42, 42, 42, 44, 46.5], [42] * 5 + [46.5]])
def test_a_hot_top_is_never_hidden(make_vat, stirred, ends):
    vat = six(make_vat, stirred=stirred)
    play(vat, [[42] * 6] * 60 + list(np.linspace([42] * 6, ends, 200)) + [ends] * 20)
    assert vat.tank()["hottest"] == pytest.approx(46.5, abs=0.1) and vat.tank()["within"] < 1
    assert vat.alarm("t/hot-zone")["priority"] == "urgent" and vat.alarm("t/hot-zone")["message"].startswith("46.")


def test_a_mixed_tanks_probe_that_is_set_aside_past_a_limit_is_urgent(make_vat):
    vat = make_vat(3, alarm=LIMITS)
    play(vat, [[42] * 3] * 60 + [[42, 42, 44]] * 30)
    assert vat.alarm("t/probes/p02/hot")["priority"] == "high"
    play(vat, [[42, 42, 46.5]] * 5)
    assert vat.alarm("t/probes/p02/hot")["priority"] == "urgent"


def test_one_odd_row_at_an_end_is_forgotten(make_vat):
    play(vat := six(make_vat), [[33] + [42] * 5] * 60 + [[42] * 6] + [[33] + [42] * 5] * 5)
    assert vat.tank()["status"] == "ok"


def test_a_figure_that_follows_a_stuck_probe_in_turn_is_never_ok(make_vat):
    vat, truths = make_vat(3), [42.0] * 60 + list(np.linspace(42, 47, 20)) + [47.0] * 30
    for row, truth in enumerate(truths):
        count = len(vat.figures)
        vat.play([[truth + 0.01 * (row % 3), truth - 0.01 * (row % 2), 42.0]], 15.0, in_turn=True)
        assert all(abs(f["celsius"] - truth) < 1.0 for f in vat.figures[count:] if f["status"] == "ok")


def test_limits_hold_only_while_it_runs_or_while_that_is_unknown(make_vat):
    vat = make_vat(3, alarm=LIMITS | {"warn_high": 44}, running={"topic": "running"})
    play(vat, [[44.5] * 3] * 10, running=1.0)
    play(vat, [[47] * 3] * 15)
    assert [vat.alarm(key)["state"] for key in ("t/high", "t/warn-high")] == ["unacknowledged", "suppressed"]
    play(vat, [[47] * 3] * 2, running=0.0)
    since = vat.tank()["running_since"]
    assert vat.journal.latest["alarms/t/high"][1]["message"].startswith("out of service")
    vat.restart()
    play(vat, [[47] * 3] * 400)
    assert (vat.alarms.active, vat.tank()["running"], vat.tank()["running_since"][:16]) == ({}, False, since[:16])
    vat.plant.hear(vat.seconds, [Reading(vat.site.tanks["t"].inputs["running"], silence="offline", gone=True)])
    play(vat, [[47] * 3] * 15)
    assert vat.tank()["running"] is None and vat.alarm("t/high") and vat.alarm("t/inputs/running/silent")


def test_deviation_is_from_a_setpoint_that_moves(make_vat):
    vat = make_vat(3, alarm={"deviation": 2}, setpoint={"topic": "setpoint"})
    play(vat, [[42] * 3] * 10, setpoint=42.0)
    assert (vat.tank()["setpoint"], vat.alarms.active) == (42, {})
    play(vat, [[42] * 3] * 10, setpoint=45.0)
    assert "below the low deviation limit of 43 °C" in vat.alarm("t/deviation")["message"]


def test_maintenance_for_a_shutdown_has_a_daily_reminder(make_plant):
    plant = make_plant(1)
    gateway = plant.bench.start_gateway()
    gateway.maintenance.set(["t"], 60 * 86400)
    seen = []
    for _ in range(9):
        plant.bench.milliseconds += 86_401_000
        gateway.step(0)
        seen += [alarm["since"] for alarm in gateway.alarms.standing() if alarm["key"] == "maintenance"]
    assert len(set(seen)) == 3


def test_boards_probes_go_dry_by_an_analysers_level_and_its_ph_has_limits(make_plant, modules):
    def edit(content):
        tank = content["tanks"]["t"]
        tank |= {"depth": 10, "alarm": LIMITS | {"ph": [1.2, 2.0]}}
        tank["analysers"]["p53"]["level"] = {"channel": 3, "range": [0.0, 16.0]}
        for probe, height in zip(tank["probes"].values(), (1, 5, 9), strict=True):
            probe["place"] = {"height": height}

    modules.set_milliamps(1, 3, 11.0)
    modules.set_p53(1, 42.0, 2.4)
    plant = make_plant(modules=modules, edit=edit)
    plant.errors = {"t/p3": -30.0}
    plant.start().run(100)
    live = plant.last("now/tanks/t")
    assert (live["celsius"], live["level"]) == pytest.approx((42, 7), abs=0.1) and live["status"] == "ok"
    assert live["probes"]["p3"]["status"] == "dry" and list(plant.alarms()) == ["t/analysers/p53/ph"]


def test_replay_takes_the_same_inputs_from_columns(tmp_path, tankfuse):
    rows = [
        f"2026-01-01T00:{n:02}:00Z,{42 + n % 2 / 50},42.{n % 3},11.{n % 7},6.0,{'ON' if n < 30 else 'OFF'},42.5"
        for n in range(60)
    ]
    (tmp_path / "t.csv").write_text("\n".join(["time,t/a,t/b,t/c,LT1,pump,SP", *rows]))
    options = "--heights", "1,5,9", "--level", "LT1", "--running", "pump", "--setpoint", "SP", "--stirred"
    tankfuse("replay", "t.csv", "--out", "out.csv", *options)
    header, *_, dry, tank, _ = (tmp_path / "out.csv").read_text().splitlines()
    assert header.endswith("hottest,level,running,setpoint,empty") and ",dry," in dry
    assert ",t,42.0" in tank and tank.endswith(",6.0000,false,42.5000,false")
    assert "is not one column" in tankfuse("replay", "t.csv", "--out", "o.csv", "--level", "x", status=2).stderr
    said = tankfuse("replay", "t.csv", "--out", "o.csv", "--heights", "1,5,9", "--level", "SP", "--columns", "2-4")
    assert "in 60 of 60 rows its level does not fit a depth of 10 m" in said.stdout
