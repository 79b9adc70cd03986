import itertools

import numpy as np
import pytest
import pywt
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

from tankfuse_core import status
from tankfuse_core.plant.fusion import Estimate, fuse_tanks, fuse_views
from tankfuse_core.plant.sici import Sici, intersect
from tankfuse_core.probe.filter import ProbeFilter
from tankfuse_core.probe.noise import HaarNoise
from tankfuse_core.probe.rtd import CODE_CELSIUS, CODE_VARIANCE, Curve
from tankfuse_core.probe.ukf import FadingUkf
from tankfuse_core.tank.sofe import Sofe

IEC_60751 = {
    -200: 18.52,
    -100: 60.26,
    -50: 80.31,
    0: 100.0,
    42: 116.31,
    100: 138.51,
    200: 175.86,
    400: 247.09,
    600: 313.71,
    850: 390.48,
}


@pytest.mark.parametrize("r0", [100.0, 1000.0])
@pytest.mark.parametrize(("celsius", "ohms"), IEC_60751.items())
def test_curve_matches_the_iec_table_both_ways(r0, celsius, ohms):
    assert Curve(r0).ohms(celsius) == pytest.approx(ohms * r0 / 100, abs=0.0051 * r0 / 100)
    assert Curve(r0).celsius(ohms * r0 / 100) == pytest.approx(celsius, abs=0.018)


def test_inverse_is_exact_over_the_whole_range():
    curve = Curve(1000.0)
    assert max(abs(curve.celsius(curve.ohms(t)) - t) for t in np.linspace(-200, 850, 2101)) < 1e-9


@pytest.mark.parametrize(("start", "variance"), [(42.0, 1.0), (-150.0, 20.0), (0.0, 20.0)])
def test_ukf_without_fading_matches_filterpy(start, variance):
    curve, points = Curve(100.0), JulierSigmaPoints(1, kappa=2.0)
    theirs = UnscentedKalmanFilter(
        1, 1, 1.0, hx=lambda x: np.array([curve.ohms(x[0])]), fx=lambda x, dt: x, points=points
    )
    theirs.x[:], theirs.P[:], theirs.Q[:], theirs.R[:] = start, variance, 0.01, 0.04
    ours = FadingUkf(curve, start, variance, confirm=0)
    for celsius in start + np.cumsum(np.random.default_rng(1).normal(0, 2, 200)):
        theirs.predict()
        theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)  # Yang's step 4 draws them again
        theirs.update(curve.ohms(celsius))
        ours.step(curve.ohms(celsius), 0.01, 0.04)
        assert (ours.celsius, ours.variance) == pytest.approx((theirs.x[0], theirs.P[0, 0]), rel=1e-8, abs=1e-9)


def settled_probe():
    probe = ProbeFilter(Curve(1000.0))
    for value in np.random.default_rng(2).normal(42, 0.1, 100).tolist():
        probe.update(5.0, value)
    return probe


def test_a_spike_is_held_back_and_a_step_is_followed_on_its_third_sample():
    probe = settled_probe()
    spike = probe.update(5.0, 47.0)
    assert (spike.status, spike.estimate) == (status.OUTLIER, pytest.approx(42, abs=0.1))
    probe.update(5.0, 42.0)
    assert [probe.update(5.0, 47.0).estimate for _ in range(3)] == pytest.approx([42, 42, 47], abs=0.1)


@pytest.mark.parametrize("value", [-242.02, 988.79, 0.0, float("nan"), float("inf")])
def test_a_dead_probes_reading_is_a_fault_however_long_it_lasts(value):
    probe = settled_probe()
    assert {probe.update(5.0, value).status for _ in range(50)} == {status.FAULT}
    assert probe.update(5.0, 42.0).estimate == pytest.approx(42, abs=0.1)


def test_the_first_reading_after_a_long_gap_is_taken_as_it_is():
    assert settled_probe().update(1e9, 43.0).estimate == pytest.approx(43, abs=0.01)


def test_a_bath_that_cools_to_zero_is_not_a_fault():
    probe = ProbeFilter(Curve(1000.0))
    readings = [probe.update(5.0, max(10 - 0.1 * k, 0.0)) for k in range(200)]
    assert readings[-1].status == status.OK


def test_haar_noise_matches_pywavelets():
    samples, noise = np.random.default_rng(3).normal(42, 0.2, 97), HaarNoise()
    for value in samples:
        noise.update(value)
    details = np.concatenate([pywt.dwt(part, "haar")[1] for part in (samples[-33:-1], samples[-32:])])
    assert noise.haar == pytest.approx((np.median(np.abs(details)) / 0.6745) ** 2)


@pytest.mark.parametrize("sigma", [0.0, 0.03, 0.06, 0.5])
def test_noise_is_measured_through_rounding_and_spikes(sigma):
    rng, noise = np.random.default_rng(4), HaarNoise()
    values = np.round(rng.normal(42, sigma, 3000) / CODE_CELSIUS) * CODE_CELSIUS + 10 * (rng.random(3000) < 0.01)
    assert np.median([noise.update(value) for value in values]) == pytest.approx(sigma**2 + CODE_VARIANCE, rel=0.15)


def test_sofe_equals_batch_least_squares_in_any_order():
    for order in itertools.permutations([(42.0, 0.01), (42.3, 0.04), (41.8, 0.02)]):
        sofe = Sofe()
        for pair in order:
            sofe.add(*pair)
        assert (sofe.celsius, sofe.variance) == pytest.approx(((4200 + 42.3 * 25 + 41.8 * 50) / 175, 1 / 175))


@pytest.mark.parametrize("theta", [0.0, 0.3, 0.9, 1.0])
def test_intersection_equals_the_papers_equations(theta):
    p_a, p_b = 0.04, 0.25
    common = theta * p_a + (1 - theta) * p_b
    p = 1 / (1 / p_a + 1 / p_b - 1 / common)
    x = p * (1 / p_a - theta / common) * 42 + p * (1 / p_b - (1 - theta) / common) * 43
    assert intersect(42, p_a, 43, p_b, theta) == pytest.approx((x, p))


def test_sici_gives_the_weighted_mean_in_any_order():
    for order in itertools.permutations([(42.0, 0.01, 1.0), (40.0, 0.09, 2.0), (44.0, 0.0004, 5.0)]):
        sici = Sici()
        for tank in order:
            sici.add(*tank)
        assert (sici.celsius, sici.variance) == pytest.approx((342 / 8, 0.192 / 8))


def test_an_analyser_that_disagrees_is_gated_however_sure_it_is():
    fused = fuse_views([Estimate(status.OK, 42.0, 0.01), Estimate(status.OK, 45.0, 0.0001)], 0.5)
    assert (fused.status, fused.celsius) == (status.DEGRADED, 42.0)


def test_a_stale_tank_degrades_the_plant_and_adds_nothing():
    plant = fuse_tanks([Estimate(status.OK, 42.0, 0.01), Estimate(status.STALE)], [1.0, 1.0])
    assert (plant.status, plant.celsius) == (status.DEGRADED, 42.0)
    assert fuse_tanks([Estimate(status.STALE)], [1.0]).status == status.STALE
