import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.optimize import minimize_scalar

from tankfuse._methods import METHODS, heat, load_method
from tankfuse._methods.cksf import wavelet_variance
from tankfuse._methods.lainiotis import Lainiotis, fast_intersection
from tankfuse._methods.layered import CURVE, FORGETTING, FadingMean, IteratedEkf, levels
from tankfuse._methods.yang import CHI_SQUARE, XI, MatrixUkf, batch_fusion, sofe
from tankfuse._replay.layout import Layout, TankLayout
from tankfuse_hil.scenario import Scenario, simulate
from tankfuse_host.files.times import iso


def run(method, readings):
    count = readings.shape[1]
    layout = Layout([TankLayout("t", [f"p{n}" for n in range(count)], slice(0, count), {})], 5.0)
    return list(
        load_method(method)(layout, [(5.0, [None if np.isnan(v) else v for v in row]) for row in readings.tolist()])
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("probes", [1, 2, 9])
def test_every_method_follows_a_tank_through_loss_and_never_reports_a_dead_probe(method, probes):
    simulated = simulate(Scenario(("loss",), probes, rows=300), 9)
    simulated.readings[200:220, 0] = 988.79
    rows = run(method, simulated.readings)
    assert np.sqrt(np.nanmean((np.array([row[-2][0] for row in rows], float) - simulated.truth) ** 2)) < 0.3
    assert {row[0] for row in rows[200:220]} == {(None, None, "fault")}
    if method != "cksf":
        assert run(method, simulated.readings[:150]) == rows[:150]  # a row depends on no later input


def test_the_matrix_ukf_and_the_lainiotis_filter_match_filterpys_kalman_filter():
    theirs = KalmanFilter(2, 1)
    theirs.x, theirs.P = heat.first_state(42.0, 1.0)
    theirs.F, theirs.Q, theirs.H, theirs.R = heat.transition(5), heat.process_noise(5), np.array([[1.0, 0.0]]), 0.04
    ukf, lainiotis = MatrixUkf(42.0, 1.0, fading=False), Lainiotis(*heat.first_state(42.0, 1.0))
    for value in np.random.default_rng(1).normal(42, 0.2, 100):
        theirs.predict()
        theirs.update(value)
        ukf.predict(5)
        ukf.update(value, 0.04)
        lainiotis.predict(theirs.F, theirs.Q)
        lainiotis.update(value, 0.04)
    for x, p in ((ukf.x, ukf.p), lainiotis.state()):
        assert x == pytest.approx(theirs.x) and p == pytest.approx(theirs.P, rel=1e-5)


def test_as_published_one_spike_moves_the_fading_ukf_almost_all_the_way():
    ukf = MatrixUkf(42.0, 0.001)
    ukf.update(47.0, 0.01)
    assert ukf.x[0] == pytest.approx(47 - 0.01 * CHI_SQUARE / 5) and ukf.p[0, 1] == pytest.approx(ukf.p[1, 0])


def test_sofe_is_the_batch_but_for_xi_on_a_cold_reading():
    pairs = [(42.0, 0.01), (42.2, 0.04), (39.0, 0.02)]
    assert sofe(pairs, 0.0) == pytest.approx(batch_fusion(pairs))
    assert sofe(pairs, 41.0) == pytest.approx(batch_fusion([*pairs[:2], (39.0, 0.02 / XI)]))


def test_the_iterated_ekf_finds_the_most_probable_state():
    ekf, r = IteratedEkf(42.0, 900.0, fading=False), 100.0 * CURVE.slope(300.0) ** 2
    ekf.step(0.0, 300.0, 100.0)
    best = minimize_scalar(lambda t: (t - 42) ** 2 / 900 + (CURVE.ohms(300.0) - CURVE.ohms(t)) ** 2 / r)
    assert ekf.x[0] == pytest.approx(best.x, abs=1e-3)


def test_fading_memory_and_the_shared_ring_are_the_papers():
    mean, samples = FadingMean(), [3.0, 1.0, 4.0, 1.0, 5.0]
    assert [mean.add(sample) for sample in samples][-1] == pytest.approx(
        np.average(samples, weights=FORGETTING ** np.arange(4, -1, -1))
    )
    assert levels(9) == {4: [0, 1], 5: [1, 2], 6: [2, 3], 7: [0, 3], 8: [4, 5, 6, 7]}


def test_the_lainiotis_filter_can_change_its_mind():
    node, beliefs = Lainiotis(*heat.first_state(42.0, 1.0)), []
    for value in [42.0] * 50 + [0.0] * 2 + [42.0] * 200:
        node.predict(heat.transition(5), heat.process_noise(5))
        node.update(value, 0.04)
        beliefs.append(round(node.working))
    assert (beliefs[49], beliefs[50], beliefs[-1]) == (1, 0, 1)


def test_fast_intersection_has_the_weights_of_eq_4():
    rng, det = np.random.default_rng(2), np.linalg.det
    states = [(rng.normal(size=3), (root := rng.normal(size=(3, 3))) @ root.T + np.eye(3)) for _ in range(4)]
    informations = [np.linalg.inv(p) for _, p in states]
    phi = sum(informations)
    weights = [
        (det(phi) - det(phi - i) + det(i)) / (4 * det(phi) + sum(det(j) - det(phi - j) for j in informations))
        for i in informations
    ]
    assert np.linalg.inv(fast_intersection(states)[1]) == pytest.approx(
        sum(w * i for w, i in zip(weights, informations, strict=True))
    )


def test_the_wavelet_estimate_is_a_variance():
    assert wavelet_variance(np.random.default_rng(3).normal(42, 0.3, 4096)) == pytest.approx(0.09, rel=0.1)


def test_compare_ranks_the_default_first_on_a_faulty_trace(tankfuse, tmp_path):
    simulated = simulate(Scenario(("wind", "spikes"), rows=600), 10)
    for name, head, values in (("t", "a,b,c", simulated.readings), ("truth", "tank", simulated.truth[:, None])):
        rows = [
            ",".join([iso(seconds), *map(str, row)]) for seconds, row in zip(simulated.seconds, values, strict=True)
        ]
        (tmp_path / f"{name}.csv").write_text("\n".join([f"time,{head}", *rows]))
    ranked = [
        line.split()[0]
        for line in tankfuse("compare", "t.csv", "--truth", "truth.csv", "--plot", "p.png").stdout.splitlines()[1:]
    ]
    assert ranked[0] == "default" and sorted(ranked) == sorted(METHODS) and (tmp_path / "p.png").stat().st_size > 10000


def test_the_papers_claims_reproduce_but_for_those_the_docs_name(tankfuse):
    claims = [
        line.strip()
        for line in tankfuse("compare").stdout.splitlines()
        if "reproduce" in line.lower() and "as fast" not in line
    ]
    assert len(claims) == 11
    assert [claim for claim in claims if "NOT" in claim] == [
        "DOES NOT REPRODUCE: SICI is clearly more accurate than the tanks it fuses"
    ]
