import ast
import gc
import importlib.machinery
import importlib.util
import statistics
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import tankfuse_core
from tankfuse_core import status
from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.rtd import Curve
from tankfuse_core.tank.filter import TankFilter
from tankfuse_hil.scenario import EVERYDAY, FIELD, WORN, Run, simulate, spoil
from tankfuse_hil.scoring import estimate, score, strays

SCENARIOS = EVERYDAY | FIELD
WIDE_BAND = ("half a second", "quiet")  # weak cases in docs/methods.md


@pytest.fixture(scope="module")
def scores():
    return {name: [score(simulate(scenario, seed)) for seed in (101, 102)] for name, scenario in SCENARIOS.items()}


@pytest.mark.xdist_group("scores")
@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario_meets_the_targets(scores, name):
    runs = scores[name]
    assert statistics.geometric_mean(run.ratio for run in runs) <= (2.5 if name == "storm" else 2.0)
    assert statistics.fmean(run.coverage for run in runs) >= 0.88
    assert statistics.fmean(run.band for run in runs) <= (4.0 if name in WIDE_BAND else 3.0)
    assert statistics.fmean(run.accused for run in runs) < 0.01
    assert min(run.owned for run in runs) >= 0.98
    assert [fault for run in runs for fault in run.unnamed + run.unforgiven] == []


@pytest.mark.xdist_group("scores")
def test_error_is_close_to_the_informed_filters_overall(scores):
    assert statistics.geometric_mean(run.ratio for runs in scores.values() for run in runs) <= 1.1


def play(readings):
    readings = np.asarray(readings, float)
    return estimate(Run(5.0 * np.arange(len(readings)), None, readings, None, None, []))[:3]


def noisy(truth, probes, sigma=0.1, seed=5):
    return np.asarray(truth)[:, None] + np.random.default_rng(seed).normal(0, sigma, (len(truth), probes))


@pytest.mark.parametrize("probes", [1, 2, 3, 16])
@pytest.mark.parametrize("sigma", [0.0, 0.1])
@pytest.mark.parametrize("change", ["step", "huge step", "ramp", "runaway"])
def test_a_change_that_all_probes_see_is_followed_within_three_samples(probes, sigma, change):
    after = np.arange(1, 41)
    moves = {"step": -3.0 + 0 * after, "huge step": 60.0 + 0 * after, "ramp": 1.0 * after, "runaway": 1.5 * 1.1**after}[
        change
    ]
    truth = np.concatenate([np.full(300, 42.0), 42 + moves])
    celsius, _, statuses = play(noisy(truth, probes, sigma))
    allowed = 0.4 + 0.5 * np.abs(np.diff(moves, prepend=moves[0]))
    late = 3 if (probes, sigma) == (1, 0.0) else 2  # its first move may be one step of a coarse probe
    assert (np.abs(celsius - truth)[300 + late :] <= allowed[late:]).all()
    assert statuses.max() < status.STUCK


def test_a_stuck_probe_does_not_hide_a_runaway():
    truth = np.concatenate([np.full(300, 42.0), 42 + 0.5 * np.arange(1, 71)])
    readings = noisy(truth, 3, sigma=0.0)
    readings[:, 0] = 42.0
    celsius, _, statuses = play(readings)
    assert np.abs(celsius - truth)[303:].max() < 0.5
    assert statuses[-1].tolist() == [status.STUCK, status.OK, status.OK]


def test_spikes_do_not_unstick_a_probe():
    readings = noisy(np.full(900, 42.0), 3)
    readings[200:, 0] = 42.0
    readings[260::20, 0] = 50.0
    assert (play(readings)[2][240:, 0] == status.STUCK).all()


def test_a_quiet_probe_is_stuck_only_once_its_peers_have_moved():
    truth = np.concatenate([np.full(1000, 42.0), 42 + 0.004 * np.arange(300)])
    readings = np.round(noisy(truth, 3, sigma=0.004) / 0.034) * 0.034
    readings[900:, 2] = readings[900, 2]
    statuses = play(readings)[2]
    assert statuses[:1000].max() < status.STUCK
    assert statuses[1250].tolist() == [status.OK, status.OK, status.STUCK]


def test_tank_holds_steady_when_a_probe_drops_out_and_returns():
    readings = noisy(np.full(900, 42.0), 3, sigma=0.03) + np.array([-0.25, 0.0, 0.25])
    readings[300:600, 2] = np.nan
    assert np.abs(play(readings)[0][100:] - 42).max() < 0.03


@pytest.mark.parametrize("error", [0.9, 3.0, -42.0])
def test_a_probe_that_is_wrong_from_the_start_is_named_and_left_out(error):
    readings = noisy(np.full(400, 42.0), 3) + np.array([0.0, error, 0.0])
    celsius, _, statuses = play(readings)
    assert statuses[-1].tolist() == [status.OK, status.OFFSET if error > 0 else status.COLD, status.OK]
    assert np.abs(celsius[100:] - 42).max() < 0.1


def test_two_probes_that_never_agreed_give_a_band_that_holds_both():
    celsius, sigma, statuses = play(noisy(np.full(400, 42.0), 2) + np.array([0.0, 4.0]))
    assert abs(celsius[-1] - 42) < 1.96 * sigma[-1] and abs(celsius[-1] - 46) < 1.96 * sigma[-1]
    assert statuses[-1].max() < status.STUCK


def test_a_probe_that_is_off_is_the_last_resort_and_still_shows_a_rise():
    truth = np.concatenate([np.full(500, 42.0), 42 + 0.2 * np.arange(50)])
    readings = noisy(truth, 3)
    readings[200:, 0] += 2
    readings[400:, 1:] = 988.79
    celsius, sigma, _ = play(readings)
    assert celsius[-1] == pytest.approx(readings[-1, 0], abs=0.5)
    assert celsius[-1] - truth[-1] < 1.96 * sigma[-1]


@pytest.mark.parametrize("second_returns", [700, 900])
def test_two_probes_back_from_a_fault_outvote_the_one_that_jumped_while_alone(second_returns):
    readings = noisy(np.full(1100, 42.0), 3)
    readings[200:700, 0] = readings[200:second_returns, 1] = 988.79
    readings[300:, 2] += 3
    celsius, _, statuses = play(readings)
    assert (statuses[-1].tolist(), celsius[-1]) == ([status.OK, status.OK, status.OFFSET], pytest.approx(42, abs=0.1))


def test_a_slow_gap_between_two_probes_widens_the_band_to_hold_both():
    readings = noisy(np.full(2000, 42.0), 2)
    readings[500:, 0] += 0.001 * np.arange(1500)
    celsius, sigma, statuses = play(readings)
    assert (statuses[-1].tolist(), celsius[-1]) == ([status.OK, status.OK], pytest.approx(42.75, abs=0.2))
    assert celsius[-1] - 1.96 * sigma[-1] < 42 and celsius[-1] + 1.96 * sigma[-1] > 43.4


@pytest.mark.parametrize("first", [0, 200])
def test_a_tank_comes_back_after_every_probe_has_been_faulty(first):
    readings = noisy(np.where(np.arange(500) < first + 100, 42.0, 30.0), 3)
    readings[first : first + 100] = 988.79
    celsius, _, statuses = play(readings)
    assert np.abs(celsius[first + 106 :] - 30).max() < 0.3 and statuses[first + 106 :].max() < status.STUCK


def test_two_channels_with_one_signal_do_not_outvote_a_good_probe():
    readings = noisy(np.full(400, 42.0), 3) - np.array([3.95, 0.0, 0.0])
    readings[:, 1] = readings[:, 0]
    celsius, sigma, statuses = play(readings)
    assert (np.abs(celsius - 42) < 1.96 * sigma)[100:].all() and (np.abs(celsius - 38.05) < 1.96 * sigma)[100:].all()
    assert statuses[100:].max() < status.STUCK


def test_a_probe_that_settles_in_late_leaves_no_offset():
    readings = noisy(np.full(600, 42.0), 3, sigma=0.01)
    readings[:, 1] += 2.7 * np.exp(-np.arange(600) / 6)
    celsius, _, statuses = play(readings)
    assert np.abs(celsius[200:] - 42).max() < 0.05 and statuses[200:].max() < status.STUCK


@pytest.mark.parametrize("seed", range(60))
def test_the_figure_never_stays_outside_the_working_probes(seed):
    rng = np.random.default_rng(seed)
    moves = tuple(rng.choice(["steps", "valve", "batch", "runaway", "layers"], 2))
    step = float(rng.choice([0.01, 0.1, 0.5]))
    traits = {"lag": (0, float(rng.choice([20, 120, 400]))), "gain": rng.uniform(0, 0.01), "step": (step, step)}
    period, probes = float(rng.choice([0.5, 5, 60, 900])), int(rng.choice([3, 3, 3, 4, 7]))
    run = simulate(replace(WORN, faults=moves, probes=probes, period=period, rows=700, **traits), seed)
    onset, kind = rng.integers(0, 500), rng.choice(["stuck", "jump", "drift", "wind", "uncovered", "dead", "wild"])
    if kind == "wild":
        run.readings[onset:, 0] += rng.normal(0, 1, 700 - onset).cumsum()
    else:
        spoil(rng, kind, run.readings[onset:, 0], run.seconds[onset:] - run.seconds[onset], period)
    assert strays(estimate(run)[0], run.readings[:, 1:]) <= 0.5


@pytest.mark.parametrize("seed", range(20))
def test_the_last_good_probe_is_inside_the_band_when_a_second_fails_later(seed):
    rng = np.random.default_rng(seed)
    run = simulate(replace(WORN, rows=1200), seed)
    for probe, onset in enumerate((rng.integers(100, 300), rng.integers(600, 800))):
        kind = rng.choice(["stuck", "jump", "uncovered", "dead"])
        spoil(rng, kind, run.readings[onset:, probe], run.seconds[onset:] - run.seconds[onset], 5.0)
    celsius, sigma, *_ = estimate(run)
    assert (np.abs(celsius - run.readings[:, 2]) < 0.5 + 1.96 * sigma)[-300:].all()


def test_a_noisy_probe_does_not_let_anothers_spike_through():
    readings = noisy(np.full(400, 42.0), 3, sigma=np.array([0.06, 0.06, 1.2]))
    readings[300] = 42.0, 38.0, 41.2
    assert play(readings)[0][300] == pytest.approx(42, abs=0.08)


def test_a_spike_in_the_first_row_leaves_no_trace():
    readings = noisy(np.full(100, 42.0), 3)
    readings[:4] = [[42.0, 58.0, np.nan], [42.1, np.nan, np.nan], [np.nan, np.nan, 41.9], [np.nan, 42.0, np.nan]]
    celsius, _, statuses = play(readings)
    assert np.abs(celsius[20:] - 42).max() < 0.2 and statuses[20:].max() < status.STUCK


def test_probes_logged_in_turn_are_still_compared():
    readings = noisy(np.full(1500, 42.0), 3)
    readings[600:, 1] += 2
    readings[np.arange(1500)[:, None] % 3 != np.arange(3)] = np.nan
    celsius, _, statuses = play(readings)
    assert status.OFFSET in statuses[-3:, 1]
    assert np.abs(celsius[100:] - 42).max() < 0.3


@pytest.mark.parametrize(("last", "rounds"), [(None, 3), (988.79, 1)])
def test_a_tank_with_no_input_goes_stale(last, rounds):
    node, tank = ProbeFilter(Curve(100.0)), TankFilter(1)
    for _ in range(20):
        tank.update(5.0, [node.update(5.0, 42.0)], [12.5])
    assert tank.status == status.OK
    for _ in range(rounds):
        tank.update(5.0, [last and node.update(5.0, last)], [12.5])
    assert tank.status == status.STALE


class To32Bits(ast.NodeTransformer):
    """Makes every float literal a numpy.float32, which the arithmetic then keeps."""

    def visit_Constant(self, node):
        return (
            ast.Name(self.names.setdefault(node.value, f"_f{len(self.names)}"), ast.Load())
            if type(node.value) is float
            else node
        )


def core_in_32_bits():
    root = Path(tankfuse_core.__file__).parent.parent

    class Loader(importlib.machinery.SourceFileLoader):
        def exec_module(self, module):
            rewriter = To32Bits()
            rewriter.names = {}
            tree = rewriter.visit(ast.parse(Path(self.path).read_text()))
            vars(module).update({label: np.float32(value) for value, label in rewriter.names.items()})
            exec(compile(ast.fix_missing_locations(tree), self.path, "exec"), vars(module))
            module.sqrt = np.sqrt

    class Finder:
        def find_spec(self, name, *_):
            if name.startswith("tankfuse_core"):
                path = root.joinpath(*name.split("."))
                path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
                return importlib.util.spec_from_file_location(name, path, loader=Loader(name, str(path)))

    with mock.patch.dict(sys.modules), mock.patch.object(sys, "meta_path", [Finder(), *sys.meta_path]):
        for name in [name for name in sys.modules if name.startswith("tankfuse_core")]:
            del sys.modules[name]
        probe, tank = (importlib.import_module(f"tankfuse_core.{name}.filter") for name in ("probe", "tank"))
    return probe.Curve, probe.ProbeFilter, tank.TankFilter


def test_many_rounds_in_32_bit_floats_stay_accurate_in_constant_memory():
    curve_32, probe_32, tank_32 = core_in_32_bits()
    rng, rounds, period = np.random.default_rng(6), 24_000, np.float32(5)
    truth = 42 + 0.3 * np.sin(np.arange(rounds) / 200)
    readings = noisy(truth, 3) + np.array([-0.1, 0.0, 0.1]) + 8 * (rng.random((rounds, 3)) < 0.005)
    readings[-2000:, 1] += 2
    nodes, tank = [probe_32(curve_32(np.float32(1000))) for _ in range(3)], tank_32(3)
    errors, sigmas, blocks = np.zeros(rounds), np.zeros(rounds), []
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        for at, row in enumerate(readings.astype(np.float32)):
            tank.update(
                period, [node.update(period, value) for node, value in zip(nodes, row, strict=True)], [3 * period] * 3
            )
            errors[at], sigmas[at] = float(tank.celsius) - truth[at], np.sqrt(tank.variance)
            if at in (10_000, rounds - 1):
                gc.collect()
                blocks.append(sys.getallocatedblocks())
    assert type(tank.celsius) is type(tank.variance) is np.float32
    assert np.sqrt(np.mean(errors[-10_000:] ** 2)) < 1.1 * np.sqrt(np.mean(errors[1000:11_000] ** 2)) < 0.025
    assert 0.88 < np.mean(np.abs(errors[-10_000:]) < 1.96 * sigmas[-10_000:]) < 0.995
    assert [tank.verdict(i) for i in range(3)] == [status.OK, status.OFFSET, status.OK]
    assert blocks[1] - blocks[0] < 1000


def test_the_inverse_curve_holds_in_32_bit_floats():
    exact = Curve(1000.0)
    curve = core_in_32_bits()[0](np.float32(1000))
    assert max(abs(float(curve.celsius(np.float32(exact.ohms(t)))) - t) for t in np.linspace(-50, 100, 301)) < 5e-5


def test_a_coarse_probe_that_flickers_on_the_edge_of_a_step_and_then_rests_is_not_stuck():
    readings = noisy(np.repeat([42.125, 42.2], 200), 3, 0.05)
    readings[:, 0] = [42.0, 42.25, 42.0, 42.25, 42.25] * 40 + [42.25] * 200
    assert play(readings)[2].max() < status.STUCK


def test_a_probe_that_was_stuck_is_taken_back_though_it_then_rests_on_the_true_value():
    readings = noisy(np.concatenate([np.full(200, 42.0), np.linspace(42, 44, 200), np.full(200, 44.0)]), 3, 0.02)
    readings[:, 0] = np.repeat([42.0, 44.0], [450, 150])
    statuses = play(readings)[2]
    assert statuses[440, 0] == status.STUCK and statuses[-1, 0] == status.OK
