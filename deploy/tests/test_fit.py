import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.special import stdtrit

from tankfuse_core.probe.rtd import IEC_A, IEC_B, IEC_C, Curve
from tankfuse_deploy.calibration import record
from tankfuse_deploy.calibration.fit import fit_curve
from tankfuse_deploy.calibration.platinum import probe_type
from tankfuse_deploy.calibration.points import Point
from tankfuse_deploy.calibration.points_file import read_points
from tankfuse_deploy.calibration.student import t_quantile
from tankfuse_host.errors import BadInput
from tankfuse_host.files.table import Options

PROBE = Curve(100.08, IEC_A * 1.003, IEC_B * 1.02)
WIDE, NARROW = [20, 30, 40, 50, 60, 70], [38, 40, 42, 44, 46]
# Version 1 of a record, as far as `apply` reads it. Every later release must read this.
RECORD = {
    "version": 1,
    "probe": "t/p1",
    "rtd": "pt100",
    "date": "2026-01-15",
    "r0": 100.1,
    "a": 3.9e-3,
    "b": -6e-7,
    "c": -4e-12,
    "uncertainty": 0.03,
}


def points(temperatures, probe=PROBE, noise=0.0, rng=None, bias=0.0):
    rng = rng or np.random.default_rng(0)
    return [Point(t + bias + rng.normal(0, noise), probe.ohms(t), line) for line, t in enumerate(temperatures, 2)]


def class_b(rng):
    return Curve(
        100 * (1 + rng.normal(0, 0.0006)), IEC_A * (1 + rng.normal(0, 0.0025)), IEC_B * (1 + rng.normal(0, 0.03))
    )


def error(fit, probe, t):
    return fit.curve.celsius(probe.ohms(t)) - t


@pytest.mark.parametrize(
    ("temperatures", "free"),
    [
        ([42], 1),
        ([42, 42.1, 41.9], 1),
        (NARROW, 2),
        ([0, 100], 2),
        ([0, 0, 100, 100], 2),
        (WIDE, 3),
        ([-5, 20, 50, 90], 3),
        ([-80, -40, 0, 50, 100], 4),
    ],
)
def test_only_the_supported_coefficients_are_freed(temperatures, free):
    fit = fit_curve("pt100", points(temperatures, noise=0.005), 0.02)
    assert len(fit.free) == free
    assert (fit.curve.a, fit.curve.b, fit.curve.c)[free - 1 :] == (IEC_A, IEC_B, IEC_C)[free - 1 :]


def test_a_full_fit_agrees_with_an_independent_solver():
    given_points = points([-150, -80, -40, 0, 50, 100, 200, 400], noise=0.02)
    standard = np.array([100, IEC_A, IEC_B, IEC_C])
    solved = least_squares(
        lambda k: [Curve(*k * standard).ohms(p.reference) - p.value for p in given_points], np.ones(4), xtol=1e-15
    )
    curve = fit_curve("pt100", given_points, 0.02).curve
    assert [curve.r0, curve.a, curve.b, curve.c] == pytest.approx(solved.x * standard, rel=1e-5, abs=0)


def test_a_narrow_span_holds_inside_and_extrapolates_safely():
    rng, inside, at_10 = np.random.default_rng(1), [], []
    for _ in range(300):
        probe = class_b(rng)
        fit = fit_curve("pt100", points(NARROW, probe, 0.02, rng), 0.02)
        inside.append(max(abs(error(fit, probe, t)) for t in NARROW))
        at_10.append(abs(error(fit, probe, 10)))
    assert np.percentile(inside, 99) < 0.05 and np.percentile(at_10, 99) < 0.3  # both limits are about 3 sigma


@pytest.mark.parametrize(
    ("temperatures", "noise"), [(NARROW, 0.02), (WIDE, 0.02), (WIDE, 0.05), ([42], 0.02), (WIDE * 3, 0.02)]
)
def test_the_stated_uncertainty_holds_the_true_error_about_95_times_in_100(temperatures, noise):
    rng, held, rejected = np.random.default_rng(2), [], 0
    for _ in range(300):
        probe = class_b(rng)
        fit = fit_curve("pt100", points(temperatures, probe, noise, rng, bias=rng.normal(0, 0.015)), 0.03)
        held += [abs(error(fit, probe, t)) <= fit.uncertainty for t in (fit.low, fit.high)]
        rejected += bool(fit.rejected)
    assert 0.92 < np.mean(held) < 0.995 and rejected < 12


@pytest.mark.parametrize(
    ("temperatures", "at", "typed"),
    [(WIDE, 2, 40.5), (WIDE, 0, 21), (WIDE, 5, 700), (NARROW, 1, 4.0), (NARROW, 2, 42.4), (NARROW, 4, 64)],
)
def test_a_mistyped_point_is_named_and_not_fitted(temperatures, at, typed):
    given_points = points(temperatures, noise=0.01)
    given_points[at] = Point(typed, given_points[at].value, 99)
    fit = fit_curve("pt100", given_points, 0.02)
    assert [point.line for point in fit.rejected] == [99] and abs(error(fit, PROBE, 42)) < 0.02


@pytest.mark.parametrize(("r0", "grade"), [(100.02, "AA"), (100.06, "A"), (100.12, "B"), (100.25, "C"), (101, "none")])
def test_tolerance_class(r0, grade):
    assert fit_curve("pt100", points(WIDE, Curve(r0)), 0.02).tolerance_class == grade


@pytest.mark.parametrize(
    ("row", "options", "words"),
    [
        ("{ohms},{t}", [], "swapped"),
        ("{t},{ohms}", ["--rtd", "pt1000"], "use --rtd pt100"),
        ("{f},{ohms}", [], "°F"),
        ("{t},x", [], "line 2"),
    ],
)
def test_common_mistakes_get_a_message_that_says_so(tankfuse, tmp_path, row, options, words):
    (tmp_path / "p.csv").write_text(
        "reference,ohms\n" + "\n".join(row.format(t=t, f=1.8 * t + 32, ohms=PROBE.ohms(t)) for t in WIDE)
    )
    assert words in tankfuse("calibrate", "fit", "p.csv", *options, status=2).stderr
    assert not (tmp_path / "calibrations").exists()


def test_fit_writes_json_a_record_and_a_certificate_in_which_names_stay_text(tankfuse, tmp_path):
    name = "../<script>{{7*7}}"
    rows = [f"{name};{1.8 * t + 32 + 9 * (t == 40)};{PROBE.ohms(t)}".replace("0.", "0,") for t in WIDE]
    (tmp_path / "p.csv").write_text("\r\n".join(["Bath log", "", " Probe ;Reference (°F);OHMS", *rows]), "utf-16")
    done = tankfuse("calibrate", "fit", "p.csv", "--json")
    result = json.loads(done.stdout)["probes"][name]
    assert [result[key] for key in ("r0", "a", "b", "c")] == pytest.approx(
        [PROBE.r0, PROBE.a, PROBE.b, IEC_C], rel=1e-4, abs=0
    )
    assert "p.csv: line 6" in done.stderr and result["max_error"] < 1e-4 and 0.02 < result["uncertainty"] < 0.04
    (saved,) = record.history(tmp_path / "calibrations", name)
    page = saved.path.with_suffix(".html").read_text()
    assert saved.path.resolve().is_relative_to(tmp_path / "calibrations")
    assert "&lt;script&gt;{{7*7}}" in page and "<script" not in page and "data:image/png" in page


def test_a_version_1_record_loads_and_a_newer_or_impossible_one_is_refused(tmp_path):
    path = tmp_path / "r.json"
    path.write_text(json.dumps(RECORD))
    assert record.load(path).fields == (100.1, 3.9e-3, -6e-7, -4e-12, 20468, 0.03)
    for change in ({"version": 2}, {"r0": 1000}, {"a": None}, {"rtd": "x"}, {"date": "soon"}):
        path.write_text(json.dumps(RECORD | change))
        with pytest.raises(BadInput, match=r"r\.json"):
            record.load(path)


cells = st.sampled_from(
    ["20", "40", "40", "107.8", "115.5", "1155,4", "", "1e308", "-300", "nan", "x", '"', "0", "850", "390"]
)


@given(st.lists(st.lists(cells, max_size=3).map(";".join), max_size=8))
def test_any_points_give_a_fit_or_a_message(tmp_path, rows):
    (tmp_path / "p.csv").write_text("\n".join(["reference;ohms", *rows]))
    with suppress(BadInput):
        for some in read_points(tmp_path / "p.csv", Options()).values():
            rtd = probe_type("p.csv", some, None)
            try:
                assert 0.02 <= fit_curve(rtd, some, 0.02).uncertainty < 100
            except ValueError as problem:
                assert "do not lie on one platinum curve" in str(problem)


def fitted(tankfuse, tmp_path, text):
    (tmp_path / "points.csv").write_text(text)
    return json.loads(tankfuse("calibrate", "fit", "points.csv", "--json").stdout)["probes"]["probe"]


LAB = Curve(100.02, 3.912e-3, -5.8e-7, -4.6e-12)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Temperature (°C),Resistance (Ω)", "{t},{r:.4f}"),
        (
            "Nr.;Solltemperatur;Referenztemperatur [°C];Widerstand [Ohm];Messunsicherheit [K]",
            "1;{t:.0f};{t};{r:.4f};0.01",
        ),
        ("t90 / K,R / kΩ", "{k:.2f},{kr:.7f}"),
        ("Bath (°F),Nominal resistance,Measured resistance,Deviation (°C)", "{f:.2f},1,{r:.4f},0.1"),
    ],
)
def test_a_labs_own_headings_and_units_are_read(tankfuse, tmp_path, head, row):
    lines = [
        row.format(t=t, k=t + 273.15, f=1.8 * t + 32, r=LAB.ohms(t), kr=LAB.ohms(t) / 1000) for t in (0.4, 50.4, 99.6)
    ]
    result = fitted(tankfuse, tmp_path, "\n".join([head, *lines]))
    assert (result["r0"], result["a"]) == pytest.approx((LAB.r0, LAB.a), rel=1e-4)


@pytest.mark.parametrize("grid", [False, True])
def test_c_is_fitted_from_a_resistance_table_in_fine_steps(tankfuse, tmp_path, grid):
    lines = ["°C,Ω", *(f"{t},{LAB.ohms(t):.4f}" for t in range(-50, 101))]
    if grid:
        lines = ["°C," + ",".join(map(str, range(10)))]
        lines += [
            f"{t}," + ",".join(f"{LAB.ohms(t + (n if t >= 0 else -n)):.4f}" for n in range(10))
            for t in range(-50, 100, 10)
        ]
    result = fitted(tankfuse, tmp_path, "\n".join(lines))
    assert result["fitted"] == ["R0", "A", "B", "C"] and result["c"] == pytest.approx(LAB.c, rel=0.02)


def test_a_certificates_coefficients_are_entered_in_either_form(tankfuse, tmp_path):
    forms = (
        ["--a", "3.9083e-3", "--b", "-5.775e-7", "--c", "-4.183E-12"],
        ["--alpha", "0.00385055", "--delta", "1.49979", "--beta", "0.10863"],
    )
    for form in forms:
        result = json.loads(tankfuse("calibrate", "enter", "t/p", "--r0", "100.01", *form, "--json").stdout)["probes"][
            "t/p"
        ]
        stored = record.load(tmp_path / result["record"])
        assert stored.fields[:4] == pytest.approx((100.01, IEC_A, IEC_B, IEC_C), rel=1e-4) and result["entered"]
    assert "Entered from" in stored.path.with_suffix(".html").read_text()
    for wrong, words in (
        (["--a", "3.9083", "--b", "-5.775"], "powers of ten"),
        (["--a", "3.9e-3", "--delta", "1.5"], "give --a"),
    ):
        assert words in tankfuse("calibrate", "enter", "t/p", "--r0", "100", *wrong, status=2).stderr


@pytest.mark.parametrize("freedom", [1, 2, 5, 30, 2000])
def test_students_t_agrees_with_scipy(freedom):
    for probability in (0.977, 0.9999):
        assert t_quantile(freedom, probability) == pytest.approx(stdtrit(freedom, probability), rel=1e-3)


def table_row(t, steps, mark=" "):
    return mark.join([str(t), *(f"{LAB.ohms(t + step):.4f}" for step in steps)])


TENS = "°C " + " ".join(map(str, range(10)))
ABOVE_ZERO = [TENS, *(table_row(t, range(10)) for t in range(0, 100, 10))]
TABLES = {
    "pairs": ([table_row(t, [0], ",") for t in range(60, 72)], [60, 71], "by their values"),
    "pairs, swapped": ([f"{LAB.ohms(t):.4f};{t}" for t in range(60, 72)], [60, 71], "a resistance and then"),
    "blocks": (
        [f"{table_row(t, [0])} {table_row(t + 30, [0])}" for t in range(150, 170)],
        [150, 199],
        "by their values",
    ),
    "blocks under a header": (
        [
            "Temp. (C) Res. (ohms) Temp. (C) Res. (ohms)",
            "(°C) (ohms) (°C) (ohms)",
            *(f"{table_row(t, [0])} {table_row(t + 30, [0])}" for t in range(20, 50)),
        ],
        [20, 79],
        "by their values",
    ),
    "grid": ([table_row(t, range(10)) for t in range(130, 200, 10)], [130, 199], "even steps"),
    "cold rows counted from the right": (
        [
            "°C " + " ".join(map(str, range(-10, 1))),
            *(table_row(t, range(-10, 1)) for t in range(-40, 1, 10)),
            *ABOVE_ZERO,
        ],
        [-50, 99],
        "",
    ),
    "cold rows as a list": ([*(table_row(t, [0]) for t in (-20, -10)), *ABOVE_ZERO], [0, 99], "line 1, 2: numbers in"),
    "over 2,000 points": (
        [
            "°C " + " ".join(str(n / 10) for n in range(10)),
            *(table_row(t, [n / 10 for n in range(10)]) for t in range(450)),
        ],
        [0, 449.9],
        "one in 3 is used",
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_in_any_layout_is_read_or_what_is_left_out_is_said(tmp_path, caplog, name):
    lines, span, words = TABLES[name]
    (tmp_path / "p.txt").write_text("\n".join(lines))
    fit = fit_curve("pt100", read_points(tmp_path / "p.txt", Options())["probe"], 0.02)
    assert [fit.low, fit.high] == span and not fit.rejected and abs(error(fit, LAB, span[0])) < 0.01
    assert words in caplog.text and bool(words) == bool(caplog.text)


def test_one_probe_in_two_spellings_is_one_probe_and_two_read_together_are_two(tmp_path, caplog):
    rows = [f"{'NORTH' if t == 40 else 'North'},{table_row(t, [0], ',')}" for t in WIDE]
    rows += [f"{name},{table_row(t, [0], ',')}" for t in WIDE for name in "aA"]
    (tmp_path / "p.csv").write_text("\n".join(["probe,reference,ohms", *rows]))
    assert {name: len(some) for name, some in read_points(tmp_path / "p.csv", Options()).items()} == dict.fromkeys(
        ["North", "a", "A"], 6
    )
    assert "line 4: 'NORTH' is taken to be 'North'" in caplog.text.replace('"', "'")


def test_a_calibration_cannot_be_dated_in_the_future(tankfuse):
    enter = ["calibrate", "enter", "t/p", "--r0", "100", "--a", "3.9e-3", "--b", "-5.8e-7"]
    assert "in the future" in tankfuse(*enter, "--date", "2062-01-01", status=2).stderr
