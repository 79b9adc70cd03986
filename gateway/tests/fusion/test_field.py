"""Tanks whose probes have places."""

import json
from dataclasses import asdict, replace
from statistics import fmean, geometric_mean

import numpy as np
import pytest

from tankfuse_gateway.fusion.field.kriging import kriging
from tankfuse_hil.bench.site import p53
from tankfuse_hil.scenario import spoil
from tankfuse_hil.uneven import DEPTH, UNEVEN, UnevenScenario, simulate_uneven, spiral
from tankfuse_hil.uneven_scoring import estimate_field, score_field
from tankfuse_host.site.model import Place

LIMITS = {"low": 38, "high": 45}


def test_along_a_string_the_mean_is_that_of_straight_lines_between_the_probes():
    heights, celsius = [0.4, 1.0, 4.5, 5.0, 9.0], np.array([35.0, 36.0, 41.0, 47.0, 50.0])
    model = kriging(tuple(map(Place, heights)), 10.0)
    assert model.shares[0] @ celsius == pytest.approx(
        np.interp(np.linspace(0, 10, 9999), heights, celsius).mean(), abs=0.02
    )
    assert model.field(celsius, 0)[:, 0] == pytest.approx(np.interp(model.heights, heights, celsius), abs=0.3)


@pytest.fixture(scope="module")
def scores():
    return {
        name: [score_field(simulate_uneven(scenario, seed)) for seed in (201, 202)] for name, scenario in UNEVEN.items()
    }


@pytest.mark.xdist_group("fields")
@pytest.mark.parametrize("name", UNEVEN)
def test_a_simulated_field_meets_the_targets(scores, name):
    runs, weak = scores[name], name == "gale on layers, one dies"  # as docs/methods.md says
    assert geometric_mean(run.ratio for run in runs) <= 2.0 and fmean(run.coverage for run in runs) >= 0.88
    assert fmean(run.extremes for run in runs) <= 0.15 and fmean(run.accused for run in runs) < (0.04 if weak else 0.01)
    assert fmean(run.named for run in runs) > 0.3  # a jump from one neighbour to the other passes for a front


@pytest.mark.xdist_group("fields")
def test_overall_it_beats_the_plain_mean_of_the_working_probes(scores):
    assert geometric_mean(run.ratio for runs in scores.values() for run in runs) <= 0.75
    assert fmean(run.accused for runs in scores.values() for run in runs) < 0.003


@pytest.mark.parametrize("seed", range(24))
def test_one_broken_probe_takes_the_mean_no_further_than_its_share_of_its_error(seed):
    rng = np.random.default_rng(seed)
    count, around = int(rng.choice([2, 3, 5, 9, 16])), bool(rng.integers(2))
    features = tuple(rng.choice(["layers", "stop", "thermocline", "waves", "plumes", "gale"], 2))
    run = simulate_uneven(UnevenScenario(features, probes=count, spiral=around, rows=250), seed)
    probe, broken, kind = rng.integers(count), run.readings.copy(), rng.choice(["stuck", "jump", "drift", "uncovered"])
    spoil(rng, kind, broken[80:, probe], 6 * run.seconds[:170], 10.0)
    figures = estimate_field(replace(run, readings=broken))[0]
    heights = np.array([place.height for place in run.places])
    nearest = np.diff([0, *(heights[1:] + heights[:-1]) / 2, DEPTH])[probe] / DEPTH
    share, working = min(2 / count, 1) if around else nearest + 0.01, np.delete(broken, probe, axis=1)

    def beyond(celsius):
        return np.maximum(celsius - working.max(axis=1), working.min(axis=1) - celsius).clip(0)

    excess = beyond(figures[:, 0]) - share * beyond(broken[:, probe])
    assert np.lib.stride_tricks.sliding_window_view(excess, 4).min(axis=1).max() <= 0.1


def placed(make_vat, places, **settings):
    def each(index):
        return {"place": {key: value for key, value in asdict(places[index]).items() if value is not None}}

    return make_vat(len(places), each, depth=DEPTH, alarm=LIMITS, **settings)


def layers(places, count, gradient, seed=1):
    """42 °C at half depth, and so many °C more for each metre above that."""
    level = [42 + gradient * (place.height - DEPTH / 2) for place in places]
    return (level + np.random.default_rng(seed).normal(0, 0.03, (count, len(places)))).round(3)


@pytest.mark.parametrize("in_turn", [False, True])
def test_a_stopped_stirrer_raises_both_zone_alarms_and_accuses_nobody(make_vat, in_turn):
    vat = placed(make_vat, places := spiral(9))
    for gradient in np.linspace(0, 1.6, 60):
        vat.play(layers(places, 2, gradient), 30.0, in_turn)
    figure = vat.tank()
    assert (figure["celsius"], figure["status"], set(vat.probes())) == (pytest.approx(42, abs=0.1), "ok", {"ok"})
    assert (figure["coldest"], figure["hottest"]) == pytest.approx((34.9, 49.1), abs=0.15)
    assert (figure["coldest_at"], figure["hottest_at"]) == (asdict(places[0]), asdict(places[-1]))
    assert figure["within"] == pytest.approx(7 / 16, abs=0.05) and sorted(vat.alarms.active) == [
        "t/cold-zone",
        "t/hot-zone",
    ]
    assert vat.alarm("t/hot-zone")["priority"] == "urgent" and "9.44 m up" in vat.alarm("t/hot-zone")["message"]
    vat.play(layers(places, 5, 0.0), 30.0, in_turn)
    assert (vat.alarms.active, vat.tank()["within"], set(vat.probes())) == ({}, 1.0, {"ok"})


def test_neighbours_stand_in_for_a_lost_probe_and_the_band_widens(make_vat):
    vat = placed(make_vat, places := [Place(height) for height in (1, 3, 5, 7, 9)])
    vat.play(layers(places, 100, 1.0))
    before = vat.tank()
    vat.play([[*row[:3], None, row[4]] for row in layers(places, 5, 1.0)])
    assert (vat.tank()["celsius"], vat.tank()["status"]) == (pytest.approx(42, abs=0.06), "degraded")
    assert vat.tank()["sigma"] > 1.3 * before["sigma"]
    vat.wait(60)
    assert [vat.tank()[key] for key in ("status", "coldest", "hottest_at", "within")] == ["stale", None, None, None]


@pytest.mark.parametrize("probe", [0, 4, 8])
def test_a_spike_is_neither_the_hottest_part_nor_in_the_mean(make_vat, probe):
    vat = placed(make_vat, places := spiral(9))
    readings = layers(places, 60, 0.3)
    readings[50, probe] += 20
    vat.play(readings)
    assert max(figure["hottest"] for figure in vat.figures) < 43.6
    assert max(abs(figure["celsius"] - 42) for figure in vat.figures) < 0.1


def test_a_probe_that_jumps_is_named_through_a_restart_and_taken_back(make_vat):
    vat = placed(make_vat, places := spiral(9))
    jump = 2.5 * (np.arange(9) == 4)
    vat.play([*layers(places, 60, 0.4), *layers(places, 20, 0.4) + jump])
    vat.restart()
    for row in layers(places, 40, 0.4) + jump:
        vat.play([row])
        assert vat.probes()[4] == "offset" and vat.tank()["celsius"] == pytest.approx(42, abs=0.08)
    vat.play(layers(places, 20, 0.4))
    assert (set(vat.probes()), vat.alarms.active) == ({"ok"}, {})


def test_neighbours_that_move_together_are_the_liquid(make_vat):
    vat = placed(make_vat, places := [Place(height + 0.5) for height in range(10)])
    vat.play([*layers(places, 60, 0.1), *layers(places, 60, 0.1) + 4.0 * np.isin(range(10), (4, 5))])
    assert (set(vat.probes()), vat.tank()["celsius"]) == ({"ok"}, pytest.approx(42.8, abs=0.1))


def test_places_can_be_given_and_taken_away_by_a_reload(make_vat):
    vat, places = make_vat(3, alarm=LIMITS), [Place(1.0), Place(5.0), Place(9.0)]
    vat.play(layers(places, 40, 1.0))
    assert vat.tank()["disputed"] and "coldest" not in vat.tank()
    plain, tank = json.loads(json.dumps(vat.content)), vat.content["tanks"]["t"]
    tank["depth"] = DEPTH
    for probe, place in zip(tank["probes"].values(), places, strict=True):
        probe["place"] = {"height": place.height}
    vat.reload()
    vat.play(layers(places, 10, 1.1))
    assert (vat.tank()["status"], sorted(vat.alarms.active)) == ("ok", ["t/cold-zone", "t/hot-zone"])
    vat.content = plain
    vat.reload()
    assert vat.alarms.active == {}


def give_places(content, heights):
    tank = content["tanks"]["t"]
    tank |= {"depth": DEPTH, "alarm": LIMITS}
    for probe, height in zip(tank["probes"].values(), heights, strict=True):
        probe["place"] = {"height": height}


def test_a_heads_readings_make_a_field_even_in_its_backlog(make_plant):
    plant = make_plant(edit=lambda content: give_places(content, (1.0, 2.0, 9.0)))
    plant.errors = {"t/p1": -4.0, "t/p2": -3.0, "t/p3": 4.0}
    plant.start().run(100)
    plant.bench.stop_gateway()
    plant.run(200)
    plant.bench.start_gateway()
    plant.run(50)
    figures = [figure for figure in plant.heard("tanks/t") if figure["celsius"] is not None]
    assert sum("late" in figure for figure in figures) > 30
    for figure in figures:
        assert [figure[key] for key in ("celsius", "coldest", "hottest")] == pytest.approx([42, 38, 46], abs=0.25)
    assert {figure["status"] for figure in figures} == {"ok"} == {m["status"] for m in plant.heard("tanks/t/probes/p3")}


def test_an_analyser_is_a_probe_if_it_has_a_place_and_is_held_to_the_range_if_not(make_plant, modules):
    def edit(content):
        give_places(content, (1.0, 3.0, 5.0))
        content["tanks"]["t"]["analysers"]["top"] = p53(modules.url) | {"unit": 2, "place": {"height": 9.0}}

    modules.set_p53(1, 45.0)
    modules.set_p53(2, 46.0)
    plant = make_plant(modules=modules, edit=edit)
    plant.errors = {"t/p1": -4.0, "t/p2": -2.0}
    plant.start().run(100)
    figure = plant.last("tanks/t")
    assert (figure["celsius"], figure["hottest_at"]["height"]) == (pytest.approx(42, abs=0.1), 9.0)
    assert "t/hot-zone" in plant.alarms() and plant.last("tanks/t/analysers/p53")["status"] == "ok"
    modules.set_p53(1, 49.0)
    plant.run(60)
    assert "give 46.0" in plant.alarms()["t/analysers/p53/disagrees"]
    assert plant.last("tanks/t")["celsius"] == pytest.approx(42, abs=0.1)


def string_of_six(make_vat):
    return make_vat(6, lambda index: {"place": {"height": 1 + 2 * index}}, depth=12, alarm=LIMITS)


def noisy(celsius):
    return celsius + np.random.default_rng(3).normal(0, 0.03, np.shape(celsius))


@pytest.mark.parametrize("slow", [[2], [1, 2, 3, 4, 5]])
def test_slow_probes_in_a_tank_that_warms_are_not_accused_and_the_band_allows_for_them(make_vat, slow):
    vat, truth = string_of_six(make_vat), 40 + 0.03 * np.clip(np.arange(500) - 300, 0, None)
    for row, values in enumerate(noisy(np.repeat(truth[:, None], 6, axis=1))):
        for index in range(6):
            if index not in slow or row % 60 == 0:
                vat.say(index, float(values[index]))
        vat.wait(5)
        figure, error = vat.tank(), abs(vat.tank()["celsius"] - truth[row])
        assert error < 1.96 * figure["sigma"] + 0.1 and (error < 0.5 or figure["status"] == "degraded")
        assert not {"offset", "cold"} & set(vat.probes())


def test_a_sharp_front_accuses_none_of_the_probes_that_it_passes(make_vat):
    vat = string_of_six(make_vat)
    for row in noisy(36.0 + 8 * (1 + 2 * np.arange(6) > 13 - np.arange(600)[:, None] / 50)):
        vat.play([row])
        assert not {"offset", "cold"} & set(vat.probes())


def test_an_end_probe_that_leaps_and_stays_away_keeps_the_tank_from_ok(make_vat):
    vat = string_of_six(make_vat)
    vat.play(noisy([[42.0] * 6] * 100 + [[42.0] * 5 + [20.0]] * 200))
    assert vat.tank()["status"] == "degraded" and abs(vat.tank()["celsius"] - 42) < 1.96 * vat.tank()["sigma"]
    vat.play(noisy([[42.0] * 6] * 5))
    assert vat.tank()["status"] == "ok"


def test_a_hot_zone_does_not_clear_because_its_probe_has_failed(make_vat):
    vat = string_of_six(make_vat)
    vat.play(
        [*noisy([[41.0, 41, 42, 42, 43, 48]] * 20), *[[*row, None] for row in noisy([[41.0, 41, 42, 42, 43]] * 30)]]
    )
    assert vat.alarm("t/hot-zone")
    vat.maintenance.set(["t/p05"], 3600)
    vat.play([[*row, None] for row in noisy([[41.0, 41, 42, 42, 43]] * 10)])
    assert not vat.alarm("t/hot-zone")


@pytest.mark.parametrize("rate", [0.011, 0.03, 0.07])
def test_coarse_probes_with_places_warm_through_the_limit(make_vat, rate):
    vat = make_vat(3, lambda index: {"place": {"height": 1 + 3 * index}}, depth=8, alarm={"high": 45})
    vat.play([[round(44 + rate * row, 1)] * 3 for row in range(round(2 / rate))])
    vat.restart()
    assert vat.alarm("t/high") and vat.alarm("t/hot-zone")
