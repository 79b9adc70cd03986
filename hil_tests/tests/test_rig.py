"""Replays traces through the firmware and checks what arrives over MQTT, on whichever rig --rig names."""

import csv
from pathlib import Path

import numpy as np
import pytest

from tankfuse._methods import load_method
from tankfuse._replay.engine import run_method
from tankfuse._replay.layout import Wishes, layout_of
from tankfuse._replay.plot import Plot
from tankfuse_hil.rig import BENCH_LINKS, Rig, load_rig
from tankfuse_host.files.times import iso
from tankfuse_host.files.trace import Trace

ROWS, ONSET = 120, 60


def pytest_generate_tests(metafunc):
    """Each test runs on the rig named, or else on the bench: by radio, and on Wi-Fi too if asked or if it has loss."""
    path = metafunc.config.getoption("--rig")
    every_link = metafunc.config.getoption("--every-link") or "loss" in metafunc.function.__name__
    metafunc.parametrize(
        "rig",
        [path] if path else BENCH_LINKS if every_link else BENCH_LINKS[:1],
        ids=["rig"] if path else None,
        indirect=True,
    )


@pytest.fixture
def rig(request, need):
    chosen = load_rig(Path(request.param)) if request.config.getoption("--rig") else Rig(link=request.param)
    if chosen.site is None:
        need("micropython")
    return chosen


@pytest.fixture
def replay(rig, tmp_path, request):
    """Plays 42 °C, as `spoil` changes it, on every tank. Gives the rig's figures by source, and the host's."""

    def run(spoil):
        rng, period, path = np.random.default_rng(7), rig.site.period if rig.site else 5.0, tmp_path / "trace.csv"
        tanks = [rng.normal(42, 0.08, (ROWS, len(probes))) for probes in rig.shape.values()]
        for readings in tanks:
            spoil(readings)
        with path.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["time", *(f"{tank}/{probe}" for tank, probes in rig.shape.items() for probe in probes)])
            writer.writerows([iso(1768435200 + at * period), *row.round(3)] for at, row in enumerate(np.hstack(tanks)))
        trace = Trace(path)
        layout = layout_of(trace, Wishes(rig.site and rig.site.path))
        folder = Path(request.config.getoption("--plots") or tmp_path)
        folder.mkdir(parents=True, exist_ok=True)
        plot = Plot(folder / f"{request.node.name}.png", layout, ROWS)
        results = [list(run_method(method, layout, trace)) for method in (rig.method(period), load_method("default"))]
        for row, figures in results[0]:
            plot.add(row, figures)
        plot.save(request.node.name)
        return [
            dict(zip(layout.sources, zip(*(figures for _, figures in rows), strict=True), strict=True))
            for rows in results
        ]

    return run


def celsius(figures):
    return np.array([figure[0] for figure in figures], float)


def test_the_firmware_gives_the_hosts_figures_through_spikes_and_loss(rig, replay):
    def spoil(readings):
        readings[25::17, 0] += 8
        readings[10::7, -1] = np.nan

    firmware, host = replay(spoil)
    for source in [*rig.shape, "plant"]:
        assert np.sqrt(np.mean((celsius(firmware[source]) - celsius(host[source])) ** 2)) < 0.02


def test_a_real_step_is_followed_within_three_samples(rig, replay):
    def spoil(readings):
        readings[ONSET:] += 3

    firmware, _ = replay(spoil)
    for tank in rig.shape:
        assert np.abs(celsius(firmware[tank])[ONSET + 2 :] - 45).max() < 0.3


@pytest.mark.parametrize(
    ("value", "status"), [(988.79, "fault"), (-242.02, "fault"), (42.0, "stuck"), (None, "offset")]
)
def test_a_bad_probe_is_named_and_the_tank_holds(rig, replay, value, status):
    def spoil(readings):
        if readings.shape[1] > 1:
            readings[ONSET:, 0] = readings[ONSET:, 0] + 2 if value is None else value

    firmware, _ = replay(spoil)
    for tank, probes in rig.shape.items():
        if len(probes) > 1:
            last = firmware[f"{tank}/{probes[0]}"][-1]
            named = "outlier" if (status, len(probes)) == ("offset", 2) else status  # half are never accused
            assert (last[2], last[0] is None, firmware[tank][-1][2]) == (named, status == "fault", "degraded")
        assert np.abs(celsius(firmware[tank])[20:] - 42).max() < 0.2
