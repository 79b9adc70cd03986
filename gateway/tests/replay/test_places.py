"""Replay of a tank whose probes have places."""

import csv
import random

import pytest
from playwright.sync_api import sync_playwright

SITE = "[tanks.t]\ndepth = 4\n[tanks.t.probes]\n" + "".join(
    f"{name} = {{ place = {{ height = {height} }} }}\n" for name, height in (("low", 0.5), ("mid", 1.5), ("top", 3.5))
)


@pytest.fixture(autouse=True)
def trace(tmp_path):
    """The top is 8 °C warmer for the second hour of three."""
    rows = [f"{1800000000 + 60 * n},40.0,40.0,{40 + 8 * (60 <= n < 120)}\n" for n in range(180)]
    (tmp_path / "t.csv").write_text("time,t/low,t/mid,t/top\n" + "".join(rows))
    (tmp_path / "t.toml").write_text(SITE)


@pytest.mark.parametrize(
    "options", [["--site", "t.toml"], ["--heights", "0.5,1.5,3.5"], ["--heights=0.5,1.5,3.5", "--depth=4"]]
)
def test_out_gains_the_extremes(tankfuse, tmp_path, options):
    tankfuse("replay", "t.csv", "--out", "o.csv", *options)
    rows = list(csv.DictReader((tmp_path / "o.csv").open()))
    tank = [row for row in rows if row["source"] == "t"][100]
    assert [float(tank[key]) for key in ("celsius", "coldest", "hottest")] == pytest.approx([43, 40, 48], abs=0.05)
    assert {row["coldest"] for row in rows if row["source"] != "t"} == {""}
    assert {row["status"] for row in rows} <= {"ok", "outlier", "degraded"}


def test_without_places_out_is_as_it_was(tankfuse, tmp_path):
    tankfuse("replay", "t.csv", "--out", "o.csv")
    assert (tmp_path / "o.csv").read_text().startswith("time,source,celsius,sigma,status\n")


def test_the_report_and_the_plot_say_how_long_and_where_it_was_out_of_range(tankfuse, tmp_path, need):
    said = tankfuse("replay", "t.csv", "--site", "t.toml", "--limits", "38,45", "--report", "r.html", "--plot", "p.svg")
    words = "Part of it was above 45 °C for 59 min, between 2.75 and 4 m up."
    assert words in said.stdout and "No trusted probe ever read below 38 °C" in said.stdout
    assert "height (m)" in (tmp_path / "p.svg").read_text()
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=need("chromium")).new_page()
        page.goto((tmp_path / "r.html").as_uri())
        assert words in page.inner_text(".zones") and page.evaluate("document.querySelector('img').naturalWidth") > 1000


@pytest.mark.parametrize(
    ("options", "site", "words"),
    [
        (["--heights", "1,2"], SITE, "gives 2, but"),
        (["--heights", "1,nan,3"], SITE, "not a list of metres"),
        (["--heights", "1,2,3", "--depth", "2"], SITE, "3 m is above the liquid"),
        (["--depth", "2"], SITE, "goes with --heights"),
        (["--site", "t.toml"], SITE.replace("top", "other"), "gives no place for the trace's"),
        (["--site", "t.toml"], SITE.replace("depth = 4\n", ""), "add depth = METRES to the tank (line 3)"),
        (["--site", "t.toml"], SITE.replace("3.5", "4.5"), "top.place.height: 4.5 m is above the liquid"),
        (["--site", "t.toml"], SITE + "spare = {}\n", "spare: has no place, though low has"),
        (["--site", "t.toml"], SITE.replace("height = 0.5", "hieght = 0.5"), 'did you mean "height"?'),
    ],
)
def test_bad_places_are_explained(tankfuse, tmp_path, options, site, words):
    (tmp_path / "t.toml").write_text(site)
    assert words in tankfuse("replay", "t.csv", "--out", "o.csv", *options, status=2).stderr


@pytest.mark.parametrize(("count", "place", "status"), [(64, True, 0), (65, True, 2), (17, False, 2)])
def test_a_tank_with_places_and_no_head_may_have_64_probes(tankfuse, tmp_path, count, place, status):
    probes = [f"p{n} = {{ topic = 'p{n}'{f', place = {{ height = {n} }}' * place} }}\n" for n in range(count)]
    start = "site.name = 's'\nmqtt.url = 'mqtt://127.0.0.1'\n[tanks.t]\ndepth = 70\n[tanks.t.probes]\n"
    (tmp_path / "site.toml").write_text(start + "".join(probes))
    assert ("limit" in tankfuse("check", "site.toml", status=status).stderr) == bool(status)


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        (lambda row: (5 * (-1) ** row, 0, 0), "suspect t/p0: its noise is"),
        (lambda row: (10 * (row % 10 < 3), 0, 0), "suspect t/p0: outlier in"),
        (lambda row: (3, 3, 0, 0), "t: disputed in"),
    ],
)
def test_without_places_the_summary_names_a_wild_probe_and_a_dispute(tankfuse, tmp_path, errors, words):
    rows = [["time", *(f"t/p{index}" for index in range(len(errors(0))))]]
    noise = random.Random(1).gauss
    rows += [[5 * row, *(round(noise(42 + (row > 200) * e, 0.03), 3) for e in errors(row))] for row in range(800)]
    (tmp_path / "w.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    said = tankfuse("replay", "w.csv", "--out", "o.csv").stdout
    assert words in said and said.count("suspect") == words.count("suspect")
