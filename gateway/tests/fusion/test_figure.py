"""What the gateway publishes of a mixed tank when its probes part, fail, speak seldom or outlive a restart."""

import numpy as np
import pytest

LIMITS = {"low": 38, "high": 44}


def rows(count, *levels, sigma=0.03, seed=1):
    """Each level is a number, or a pair to go evenly from and to."""
    columns = [np.linspace(*np.broadcast_to(level, 2), count) for level in levels]
    return (np.transpose(columns) + np.random.default_rng(seed).normal(0, sigma, (count, len(levels)))).round(3)


def in_band(figure, celsius):
    return abs(figure["celsius"] - celsius) <= 1.96 * figure["sigma"]


def test_a_probe_that_sticks_with_noise_does_not_rule_a_tank_with_a_cool_layer(make_vat):
    vat = make_vat(3)
    vat.play(rows(200, 42, 42, 40.5))
    assert (vat.probes(), vat.tank()["disputed"]) == (["ok", "ok", "cold"], False)
    assert "put it in maintenance" in vat.alarm("t/probes/p02/cold")["message"]
    vat.play(rows(400, (42, 36), 42, (40.5, 34.5)))
    assert 34.0 <= vat.tank()["celsius"] <= 36.5 and vat.tank()["disputed"]
    assert vat.probes().count("cold") == 1


def test_two_probes_in_air_do_not_outvote_three_in_the_liquid(make_vat):
    vat = make_vat(5)
    vat.play(
        [*rows(100, 42, 42, 42, 42, 42), *rows(200, 30, 30, 42, 42, 42), *rows(200, 30, 30, (42, 46), (42, 44), 42)]
    )
    assert (vat.tank()["celsius"], vat.tank()["disputed"]) == (pytest.approx(42, abs=0.15), True)
    assert in_band(vat.tank(), 46) and not {"offset", "cold"} & set(vat.probes()[2:])


def test_two_probes_that_rise_in_turn_are_believed_until_a_person_settles_it(make_vat):
    vat = make_vat(3, alarm=LIMITS)
    vat.play([*rows(100, 42, 42, 42), *rows(360, 47, 42, 42), *rows(100, 47, 47, 42)])
    figure = vat.tank()
    assert (figure["celsius"], figure["status"], figure["disputed"]) == (pytest.approx(47, abs=0.15), "degraded", True)
    assert in_band(figure, 42) and vat.alarm("t/high") and vat.alarm("t/dispute")["priority"] == "urgent"
    vat.maintenance.set(["t/p02"], 3600)
    vat.play(rows(60, 47, 47, 42))
    assert (vat.tank()["disputed"], vat.probes()[:2], vat.alarm("t/dispute")) == (False, ["ok", "ok"], None)
    assert vat.tank()["celsius"] == pytest.approx(47, abs=0.1) and vat.tank()["sigma"] < 0.1


@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize("sigma", [0.0, 0.03])
def test_speaking_in_turn_does_not_help_a_probe_that_repeats_itself(make_vat, in_turn, sigma):
    vat, warming = make_vat(3), rows(150, 42, (42, 48), (42, 48), sigma=sigma)
    vat.play(rows(100, 42, 42, 42, sigma=sigma), 30.0, in_turn)
    errors = []
    for row in warming:
        vat.play([[42.0, *row[1:]]], 30.0, in_turn)
        errors.append(abs(vat.tank()["celsius"] - row[1:].mean()))
    assert max(errors) < 0.55 and max(errors[-50:]) < 0.15 and vat.probes() == ["stuck", "ok", "ok"]


@pytest.mark.parametrize("gap", [1.0, 4.0, 20.0])
def test_probes_that_report_on_change_need_say_it_only_once(make_vat, gap):
    vat = make_vat(3, lambda index: {"every": 3600}, alarm=LIMITS)
    vat.play(rows(30, 42, 42, 42), 300.0, in_turn=True)
    vat.play([[50.0] * 3], 3 * gap, in_turn=True)
    vat.wait(600)
    assert (vat.tank()["celsius"], vat.tank()["status"]) == (pytest.approx(50, abs=0.1), "ok")
    assert vat.tank()["sigma"] < 0.5 and vat.alarm("t/high")


def test_a_good_reading_between_faults_is_used_and_the_flapping_is_an_alarm(make_vat):
    vat, failing = make_vat(3), np.random.default_rng(2).random((300, 3)) < 0.4
    for row, failed in zip(rows(300, 42, 42, 42), failing, strict=True):
        vat.play([np.where(failed, None, row)])
        assert vat.tank()["celsius"] == (None if failed.all() else pytest.approx(42, abs=0.12))
    assert all("keeps failing" in vat.alarm(f"t/probes/p0{index}/fault")["message"] for index in range(3))
    vat.play(rows(150, 42, 42, 42))
    assert vat.alarms.active == {}


def test_a_probe_that_was_always_high_is_named_once_the_bath_is_steady(make_vat):
    vat, lags = make_vat(8), np.linspace(15, 90, 8)
    plunge = 42 - 22 * np.exp(-5.0 * np.arange(500)[:, None] / lags)
    vat.play(plunge + rows(500, 0, 0, 0, 1.2, 0, 0, 0, 0))
    assert vat.probes() == ["ok"] * 3 + ["offset"] + ["ok"] * 4
    assert vat.tank()["celsius"] == pytest.approx(42, abs=0.1)


def edit_a_limit(vat):
    vat.content["tanks"]["t"]["alarm"] = {"high": 45}
    vat.reload()


def add_a_probe(vat):
    vat.content["tanks"]["t"]["probes"]["p03"] = {"topic": "new"}
    vat.reload()


def stop_and_start(vat):
    vat.plant.save()
    vat.restart()


@pytest.mark.parametrize("upset", [edit_a_limit, add_a_probe, stop_and_start, lambda vat: vat.restart()])
def test_verdicts_and_what_is_learnt_survive(make_vat, upset):
    vat = make_vat(3, alarm=LIMITS)
    vat.play([*rows(300, 41.8, 42.2, 42), *rows(60, 41.8, 42.2, 42.8)])
    since, offsets = vat.alarm("t/probes/p02/hot")["since"], vat.probes("offset")
    upset(vat)
    for row in rows(20, 41.8, 42.2, 42.8):
        vat.play([row])
        assert vat.probes()[:3] == ["ok", "ok", "offset"] and vat.tank()["celsius"] == pytest.approx(42, abs=0.1)
    assert vat.alarm("t/probes/p02/hot")["since"] == since
    assert vat.probes("offset")[:3] == pytest.approx(offsets, abs=0.02)


def test_a_dispute_survives_a_restart(make_vat):
    vat = make_vat(3)
    vat.play([*rows(100, 42, 42, 42), *rows(100, 30, 42, 42), *rows(100, 30, 30, 42)])
    vat.restart()
    for row in rows(30, 30, 30, 42):
        vat.play([row])
        assert vat.tank()["disputed"] and in_band(vat.tank(), 42) and vat.alarm("t/dispute")


def test_a_dispute_lists_each_last_value_and_turns_urgent_at_a_limit(make_vat):
    vat = make_vat(2, alarm=LIMITS)
    vat.play(rows(40, 40, 43, sigma=0.0), 60.0, in_turn=True)
    assert "p00 40.00 °C, p01 43.00 °C" in vat.alarm("t/dispute")["message"]
    assert (vat.alarm("t/dispute")["priority"], set(vat.probes()) & {"offset", "cold"}) == ("high", set())
    vat.play(rows(3, 40, 45, sigma=0.0), 60.0, in_turn=True)
    assert vat.alarm("t/dispute")["priority"] == "urgent" and "p01 45.00" in vat.alarm("t/dispute")["message"]


@pytest.mark.parametrize(("spells", "told"), [(1, False), (3, True)])
def test_probes_that_keep_parting_and_rejoining_are_told_of_place(make_vat, spells, told):
    vat = make_vat(3)
    for _ in range(spells):
        vat.play([*rows(80, 42, 42, 42), *rows(100, (42, 38), 42, 42), *rows(100, (38, 42), 42, 42)])
    vat.play(rows(80, 42, 42, 42))
    alarm = vat.alarm("t/uneven")
    assert (alarm is not None and alarm["priority"] == "low" and "`place`" in alarm["message"]) == told


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("rise", [4, 20])
def test_halves_that_drift_apart_are_disputed_though_lag_might_explain_it(make_vat, count, rise):
    vat = make_vat(count)
    vat.play([*rows(20, *[42] * count), *rows(40, *[42, (42, 42 + rise)] * (count // 2))])
    assert vat.tank()["disputed"] and in_band(vat.tank(), 42) and in_band(vat.tank(), 42 + rise)


def test_maintenance_settles_a_dispute_at_once(make_vat):
    vat = make_vat(4)
    vat.play([*rows(50, 42, 42, 42, 42), *rows(50, 42, 42, 43.5, 43.5)])
    assert vat.tank()["disputed"]
    vat.maintenance.set(["t/p02", "t/p03"], 3600)
    vat.play(rows(2, 42, 42, 43.5, 43.5))
    assert not vat.tank()["disputed"]


def test_an_accused_probe_that_speaks_first_after_a_restart_pages_nobody_and_yields_to_a_trusted_one(make_vat):
    vat = make_vat(3, alarm=LIMITS)
    vat.play([*rows(50, 42, 42, 42), *rows(50, 36, 42, 42)], 60.0)
    vat.restart()
    vat.say(0, 36.0)
    vat.wait(40)
    assert vat.tank()["status"] == "degraded" and not vat.alarm("t/low")
    vat.say(1, 42.0)
    vat.wait(30)
    assert vat.tank()["celsius"] == pytest.approx(42, abs=0.1) and not vat.alarm("t/low")


def test_a_high_alarm_outlasts_a_restart_after_which_only_a_stuck_probe_has_spoken(make_vat):
    vat = make_vat(3, alarm=LIMITS)
    vat.play(rows(4, 42, 48, 48), 60.0)
    vat.restart()
    for row in rows(30, 42):
        vat.play([row])
    assert vat.alarm("t/high")
    vat.play(rows(30, 42, 42, 42))
    assert not vat.alarm("t/high")


def test_two_probes_that_leave_a_hot_tank_together_give_no_ok_and_no_all_clear_until_the_third_is_named(make_vat):
    vat = make_vat(3, alarm=LIMITS)
    vat.play(rows(100, 47, 47, 47))
    for row in rows(200, 41, 41, 47):
        vat.play([row])
        assert vat.tank()["status"] == "degraded" and (vat.alarm("t/high") or vat.alarm("t/probes/p02/hot"))
