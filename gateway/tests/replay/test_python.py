"""The public interface."""

import csv
import re
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tankfuse as package
from tankfuse import InputError, Place, Tank, replay

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples/simulated.csv"
HEIGHTS = [0.1, 0.4, 0.9]


@pytest.fixture
def frame():
    return pd.read_csv(EXAMPLE, index_col="time", parse_dates=True)


def rounded(value):
    return "" if value is None else f"{value:.4f}"


@pytest.mark.parametrize("heights", [None, HEIGHTS])
def test_a_file_a_frame_and_a_tank_fed_by_rows_all_give_the_commands_figures(tankfuse, tmp_path, frame, heights):
    frame.iloc[100:130, 0], frame.iloc[200, 1], frame.iloc[300, 2] = np.nan, 85.0, -999.0
    frame.to_csv(tmp_path / "t.csv")
    tankfuse("replay", "t.csv", "--out", "o.csv", *(["--heights", "0.1,0.4,0.9"] if heights else []))
    written = pd.read_csv(tmp_path / "o.csv", parse_dates=["time"])
    for recording in (tmp_path / "t.csv", frame, frame.reset_index()):
        pd.testing.assert_frame_equal(
            replay(recording, heights=heights).to_pandas(), written, check_dtype=False, atol=6e-5, rtol=0
        )
    rows = iter(csv.DictReader((tmp_path / "o.csv").read_text().splitlines()))
    tank = Tank(places=dict(zip(frame, map(Place, heights), strict=True))) if heights else Tank(frame.columns)
    for when, readings in frame.iterrows():
        figure = tank.update(when, readings.dropna())
        for its in (*figure.probes.values(), figure):
            row = next(rows)
            assert [rounded(its.celsius), rounded(its.sigma), its.status] == [
                row["celsius"],
                row["sigma"],
                row["status"],
            ]
        assert rounded(figure.coldest) == row.get("coldest", "") and next(rows)["source"] == "plant"


def test_frames_of_other_shapes(frame):
    frame = frame.head(30)
    expected = replay(frame).to_pandas().celsius
    elapsed = frame.index - frame.index[0]
    nested = frame.set_axis(pd.MultiIndex.from_tuples([tuple(name.split("/")) for name in frame]), axis="columns")
    for other, options in (
        (frame.tz_convert("Asia/Urumqi"), {}),
        (frame.set_axis(elapsed), {}),
        (frame.set_axis(elapsed.total_seconds() / 60), {"time": "time:min"}),
        (frame.reset_index(drop=True), {"time": "row:5s"}),
        (frame.assign(note="fine, thanks", flow=7.5), {}),
        (frame.set_axis([0, 1, 2], axis="columns").astype("Float64"), {}),
        (1.8 * nested + 32, {"unit": "f"}),
    ):
        assert list(replay(other, **options).to_pandas().celsius) == pytest.approx(
            list(expected), abs=1e-3, nan_ok=True
        )


def test_probes_that_report_in_turn_keep_their_tank_ok_and_a_refused_update_changes_nothing():
    tank, chance = Tank(["a", "b", "c"]), np.random.default_rng(1)
    for n in range(90):
        figure = tank.update(20 * n, {"abc"[n % 3]: 42 + chance.normal(0, 0.05)})
    with pytest.raises(InputError):
        tank.update(1e6, {"a": 90.0, "d": 1.0})
    assert (figure.status, figure.celsius) == ("ok", pytest.approx(42, abs=0.1))
    assert tank.update(1800, {"a": 42.0}).status == "ok" and tank.update(1e5, {}).celsius is None


@pytest.mark.parametrize(
    "call",
    [
        lambda: Tank([]),
        lambda: Tank("abc"),
        lambda: Tank(["a", "a"]),
        lambda: Tank(["a"], tolerance=float("nan")),
        lambda: Tank([str(n) for n in range(17)]),
        lambda: Tank(["a"], depth=1),
        lambda: Tank(["a", "b"], places={"a": Place(1)}),
        lambda: Tank(places={"a": 0.5}),
        lambda: Tank(places={"a": Place(2)}, depth=1),
        lambda: Place(-1),
        lambda: Tank(["a"]).update("noon", {}),
        lambda: Tank(["a"]).update(pd.NaT, {}),
        lambda: Tank(["a"]).update(0, [42]),
        lambda: Tank(["a"]).update(0, {"a": "42"}),
        lambda: [tank.update(datetime(2026, 1, day), {}) for tank in [Tank(["a"])] for day in (2, 1)],
        lambda: replay("absent.csv"),
        lambda: replay(ROOT),
        lambda: replay([1, 2]),
        lambda: replay(pd.DataFrame()),
        lambda: replay(pd.DataFrame({"a": [42.1, 42.0], "b": [42.0, 42.2]})),
        lambda: replay(EXAMPLE, heights=[1]),
        lambda: replay(EXAMPLE, heights=1),
        lambda: replay(EXAMPLE, limits=(45, 38)),
        lambda: replay(EXAMPLE, unit="R"),
        lambda: replay(EXAMPLE, site="absent.toml"),
        lambda: replay(EXAMPLE).report(EXAMPLE),
        lambda: replay(EXAMPLE).report("absent/story.html"),
    ],
)
def test_bad_input_raises_the_one_error(call):
    with pytest.raises(InputError, match=r"\w+"):
        call()


def test_only_four_names_are_exported_and_nothing_heavy_is_needed():
    assert [name for name in dir(package) if not name.startswith("_")] == sorted(package.__all__) and len(
        package.__all__
    ) == 4
    program = f"""
import sys, tankfuse
assert not {{"numpy", "jinja2", "tankfuse_gateway"}} & set(sys.modules)
sys.modules["pandas"] = None
result = tankfuse.replay({str(EXAMPLE)!r})
print(next(iter(result))["source"])
result.to_pandas()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "tank1/p1\n" and "ImportError: to_pandas needs pandas" in done.stderr


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_examples_run(tmp_path, monkeypatch, capsys, page):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text())), {})
    assert "Look first at" in (tmp_path / "story.html").read_text() and " ok" in capsys.readouterr().out


def test_a_frame_whose_headings_look_like_column_numbers_keeps_its_time():
    times = pd.date_range("2026-03-17 09:00", periods=12, freq="min", name="time")
    frame = pd.DataFrame({f"#{n}": [42 + 0.01 * (row * n % 5) for row in range(12)] for n in (1, 2, 3)}, times)
    summary = replay(frame).summary
    assert "probes tank/#1, tank/#2, tank/#3" in summary and "from 2026-03-17T09:00:00Z" in summary
