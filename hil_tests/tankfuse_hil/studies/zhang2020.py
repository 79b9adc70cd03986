"""Zhang 2020, section 3: a class B probe, calibrated and then read in a noisy bath at 28.51 °C."""

import numpy as np

from tankfuse._methods.cksf import Kalman, smoothed, wavelet_variance
from tankfuse_core.probe.rtd import IEC_A, Curve
from tankfuse_deploy.calibration.fit import fit_curve
from tankfuse_deploy.calibration.points import Point
from tankfuse_hil.studies import Study, mae

BATH, SAMPLES = 28.51, 2000
TABLE_1 = (20.0, 30.0, 40.0, 50.0, 60.0, 70.0)
PROBE = Curve(99.89, IEC_A * 0.9955)  # near the low edge of class B, as the paper's reads low
ASSUMED_SIGMA = 0.03  # °C, for the single Kalman filter: the probe's noise before the interference


def study() -> Study:
    rng = np.random.default_rng(2020)
    points = [Point(t, PROBE.ohms(t + rng.normal(0, 0.02))) for t in TABLE_1]
    fitted, manual = fit_curve("pt100", points, 0.02).curve, Curve(100.0)
    by_fit, by_manual = (
        mae(np.array([curve.celsius(PROBE.ohms(t)) - t for t in TABLE_1])) for curve in (fitted, manual)
    )

    sigmas = np.where(np.arange(SAMPLES) // 250 % 2, 0.6, 0.2)
    readings = [fitted.celsius(PROBE.ohms(t)) for t in BATH + sigmas * rng.normal(size=SAMPLES)]
    single = Kalman(fixed=ASSUMED_SIGMA**2)
    plain = np.array([single.step(1.0, value) for value in readings])[:, 0] - BATH
    compound = (
        np.array([pairs[0] for _, pairs in smoothed([Kalman()], ((1.0, [value]) for value in readings))])[:, 0] - BATH
    )
    tracking = float(
        np.median([wavelet_variance(readings[at - 32 : at]) ** 0.5 / sigmas[at] for at in range(32, SAMPLES)])
    )
    return Study(
        "Zhang 2020: least-squares curve, wavelet noise, Kalman filter and smoother (Tables 1 and 2)",
        "2000 samples at 1 s; noise switching between 0.2 and 0.6 °C; the single Kalman filter assumes 0.03 °C",
        [
            ("mean error °C, handbook curve", by_manual, 0.717),
            ("mean error °C, least-squares curve", by_fit, 0.267),
            ("MAE °C, single Kalman filter", mae(plain), 0.219),
            ("MAE °C, CKSF", mae(compound), 0.078),
            ("wavelet sigma ÷ true sigma", tracking, None),
        ],
        [
            ("least squares beats the handbook curve", by_fit < by_manual),
            ("CKSF beats a single Kalman filter", mae(compound) < mae(plain)),
            ("the wavelet estimate follows the noise to 10%", abs(tracking - 1) < 0.1),
        ],
    )
