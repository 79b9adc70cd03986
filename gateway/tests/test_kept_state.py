"""What a person has told the gateway lasts, or an alarm says that it is lost."""

import json
from contextlib import closing

import pytest

from tankfuse_hil.whole.model import Plant, Sensor, Vessel
from tankfuse_hil.whole.rig import Rig
from tankfuse_hil.whole.servers import Servers

DAY = 86400.0


@pytest.fixture
def rig(tmp_path, need, stack):
    """Two tanks of one probe. That of `vat` is in maintenance for two hours, in a bath at 60 °C."""
    need("mosquitto")
    plant = Plant([Vessel(name, [Sensor("a", "register")], [], 0.0, 1.0) for name in ("vat", "other")])
    rig = stack.enter_context(closing(Rig(plant, stack.enter_context(closing(Servers(tmp_path))))))
    rig.start()
    rig.ask(maintain=["vat/a"], seconds=7200, extend=False)
    plant.vessels[0].probes[0].in_bath = True
    return rig


def status(rig, tank=0):
    rig.play(8)
    return rig.views.page()["tanks"][tank]["status"]


def restart(rig, change=lambda: None, kill=True):
    rig.stop(kill)
    change()
    rig.start()


def test_maintenance_holds_through_a_start_with_the_clock_a_day_out(rig):
    restart(rig, lambda: setattr(rig.plant, "wall_ahead", DAY))
    assert status(rig) == "stale" and "ended while the gateway was down" in rig.alarms()["maintenance"]["message"]
    rig.plant.wall_ahead = 0.0
    assert status(rig) == "stale" and not rig.alarms()["maintenance"]["active"]
    restart(rig)
    assert rig.ask(maintain=[], seconds=None) == {"vat/a": pytest.approx(7200 - 85, abs=15)}


def test_maintenance_runs_out_while_the_gateway_is_down_if_the_clocks_bear_that_out(rig):
    restart(rig, lambda: setattr(rig.plant, "now", rig.plant.now + DAY))
    assert rig.ask(maintain=[], seconds=None) == {}


def test_each_damaged_file_is_kept_and_nothing_is_ok_until_that_is_settled(rig):
    file = rig.state / "maintenance.json"
    for number in (1, 2):
        rig.ask(maintain=["other"], seconds=1, extend=False)
        restart(rig, lambda: file.write_text(f"cut {number}"))  # noqa: B023
    restart(rig)
    assert status(rig) == "degraded" and "--settle maintenance.json" in rig.alarms()["state"]["message"]
    rig.ask(maintain=["vat/a"], seconds=7200, extend=False)
    assert status(rig, 1) == "degraded"
    rig.ask(alarms=0, settle="maintenance.json")
    assert (status(rig), status(rig, 1), rig.alarms()["state"]["active"]) == ("stale", "ok", False)
    assert sorted(kept.read_text() for kept in rig.state.glob("maintenance.json.*")) == ["cut 1", "cut 2"]


def test_a_newer_file_is_left_untouched(rig, tankfuse):
    rig.stop(kill=False)
    (file := rig.state / "maintenance.json").write_text(newer := json.dumps({"version": 2, "spells": "?"}))
    said = tankfuse("maintain", rig.folder / "site.toml", "vat", "--for", "1h", "--state", rig.state, status=1).stderr
    assert "newer tankfuse" in said
    rig.start()
    rig.ask(maintain=["vat/a"], seconds=7200, extend=False)
    assert (status(rig), status(rig, 1), file.read_text()) == ("stale", "degraded", newer)


@pytest.mark.parametrize("freed", [True, False])
def test_a_change_on_a_full_disk_is_saved_later_or_is_known_to_be_lost(rig, freed):
    rig.call("fill_disk", True)
    rig.ask(maintain=["other/a"], seconds=7200, extend=False)
    assert status(rig, 1) == "stale" and "cannot be written" in rig.alarms()["state"]["message"]
    rig.call("fill_disk", not freed)
    rig.play(2)
    restart(rig)
    assert (status(rig), status(rig, 1)) == ("stale", "stale" if freed else "degraded")


def test_maintenance_and_calibrations_follow_a_rename_of_which_check_warns(rig, tankfuse):
    rig.ask(calibration="other/a", correction={"offset": -3.0})
    rig.plant.vessels[0].name, rig.plant.vessels[1].probes[0].name = "tank1", "b"
    rig.write_site()
    said = tankfuse("check", rig.folder / "site.toml", "--state", rig.state).stderr
    assert "vat is renamed to tank1" in said and "other/a is renamed to other/b" in said
    restart(rig)
    assert status(rig) == "stale" and rig.views.page()["tanks"][1]["celsius"] == pytest.approx(39, abs=0.2)


def test_a_rename_that_cannot_be_followed_is_an_alarm(rig):
    rig.plant.vessels[0].name = "tank1"
    rig.write_site()
    restart(rig, (rig.state / "sources.json").unlink)
    assert status(rig) == "degraded" and "the site has no vat/a" in rig.alarms()["state"]["message"]
    rig.ask(maintain=["vat/a"], seconds=0, extend=False)
    assert status(rig, 1) == "ok"


def test_lost_calibrations_stay_in_alarm_when_another_probe_is_replaced(rig):
    rig.ask(calibration="other/a", correction={"offset": -3.0})
    restart(rig, lambda: (rig.state / "calibrations.json").write_text("{"))
    rig.ask(maintain=["vat/a"], seconds=None, replaced=True)
    assert status(rig, 1) == "degraded" and rig.alarms()["state"]["active"]
    assert rig.alarms()["other/probes/a/calibration"]["follows"] == "state"


def test_a_shelf_and_an_acknowledgement_outlast_the_loss_of_the_database(rig):
    rig.plant.vessels[0].probes[0].in_bath, rig.plant.vessels[0].celsius, rig.plant.vessels[1].celsius = False, 30, 50
    rig.ask(maintain=["vat"], seconds=0, extend=False)
    rig.play(12)
    rig.ask(alarms=0, ack="vat/low")
    rig.ask(alarms=0, shelve="other/high", seconds=3600)
    restart(rig, lambda: [file.unlink() for file in rig.state.glob("tankfuse.db*")])
    rig.play(8)
    assert [rig.alarms()[key]["state"] for key in ("vat/low", "other/high")] == ["acknowledged", "shelved"]


def test_a_probe_and_an_analyser_that_share_a_name_each_have_their_own_offset(rig):
    rig.plant.vessels[1].analysers.append(Sensor("a", "analyser", 2, offset=3.0))
    rig.write_site()
    rig.call("reload")
    rig.play(8)
    assert [m["celsius"] for m in rig.views.page()["tanks"][1]["members"]] == pytest.approx([42, 42], abs=0.3)


def test_a_probe_that_repeats_a_placed_analyser_is_its_twin(rig):
    vessel = rig.plant.vessels[1]
    vessel.analysers.append(analyser := Sensor("p53", "analyser", 2, step=0.05, height=5.0))
    vessel.probes[0].height, vessel.probes[0].fault, vessel.probes[0].copied = 4.0, "copy", analyser
    rig.write_site()
    rig.call("reload")
    rig.play(120)
    assert rig.alarms()["other/twins"]["message"].startswith("a and p53 carry one signal")
