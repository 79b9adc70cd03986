"""What the summary and the report put first."""

import csv
import json
import math
import re
import shlex
from pathlib import Path
from random import Random

import pytest
from playwright.sync_api import sync_playwright

EXAMPLE = Path(__file__).parents[3] / "examples/simulated.csv"


def write(path, names, readings, rows=400):
    chance = Random(1)
    lines = [
        ",".join([str(1800000000 + 5 * n), *(f"{v + chance.gauss(0, 0.03):.3f}" for v in readings(n))])
        for n in range(rows)
    ]
    path.write_text("\n".join([",".join(["time", *names]), *lines]))


def headline(path):
    return " ".join(re.search(r'(?s)class="first.*?</(p|div)>', path.read_text())[0].split())


def printed(flag, text):
    return [flag, shlex.split(re.search(flag + r" ('.*'|\d\S*)", text)[1])[0]]


@pytest.mark.parametrize("levels", [(42, 79), (42, 42.1, 18), (40, 44, 48)])
def test_columns_that_are_not_one_tank_are_said_first_with_options_that_part_or_place_them(tankfuse, tmp_path, levels):
    write(tmp_path / "t.csv", [f"Temp {n}" for n in range(len(levels))], lambda n: levels, rows=40)
    said = tankfuse("replay", "t.csv", "--report", "r.html").stdout
    assert "not one tank" in said.splitlines()[0] and "no suspect" not in said
    assert "not one tank" in headline(tmp_path / "r.html")
    for flag in ("--columns", "--heights"):
        after = tankfuse("replay", "t.csv", "--out", "o.csv", *printed(flag, said)).stdout
        assert "not one tank" not in after and "suspect " not in after.replace("no suspect", "")


def test_twenty_channels_are_refused_with_options_that_group_or_place_them(tankfuse, tmp_path):
    write(tmp_path / "t.csv", [f"{n} (C)" for n in range(101, 121)], lambda n: [42] * 20, rows=5)
    said = tankfuse("replay", "t.csv", "--out", "o.csv", status=2).stderr
    assert "tank2: mean 42" in tankfuse("replay", "t.csv", "--out", "o.csv", *printed("--columns", said)).stdout
    assert "Coldest" in tankfuse("replay", "t.csv", "--out", "o.csv", *printed("--heights", said)).stdout


def test_a_fault_is_headlined_by_its_typical_size_and_is_no_second_tank(tankfuse, tmp_path):
    assert "not one tank" not in tankfuse("replay", EXAMPLE, "--report", "r.html").stdout
    size = re.search(r"Look first at tank1/p2.*typically (\S+) °C", headline(tmp_path / "r.html"))
    assert -2.2 < float(size[1]) < -1.6


@pytest.mark.parametrize(("error", "words"), [(0, "No probe needs a look"), (3, "Look first at tank/T3")])
def test_a_probe_that_only_leads_on_a_ramp_is_not_headlined(tankfuse, tmp_path, error, words):
    def readings(n):
        ramp = [20 + 0.2 * min(max(n - 100 - lag, 0), 200) for lag in (0, 20, 24)]
        return ramp[0], ramp[1], ramp[2] + error * (500 < n < 600)

    write(tmp_path / "t.csv", ["T1", "T2", "T3"], readings, rows=700)
    tankfuse("replay", "t.csv", "--report", "r.html")
    assert (
        words in headline(tmp_path / "r.html") and "while the tank moved quickly" in (tmp_path / "r.html").read_text()
    )


def test_the_report_tells_the_story_keeps_peaks_and_zooms_in_a_real_browser(tankfuse, tmp_path, need):
    markup = '<img src=x onerror="document.title=1"><script>'
    with (tmp_path / "t.csv").open("w") as file:
        writer = csv.writer(file)
        writer.writerow(["time", "t/a", "t/b", f"t/{markup}"])
        for n in range(15000):
            a, b, c = (round(42 + 0.05 * math.sin(n * n * k) + 4 * (n >= 12000), 3) for k in (1, 2, 3))
            writer.writerow([1800000000 + 5 * n, a + 19 * (n == 7777), b, c - 3 * (2000 <= n < 2720)])
    tankfuse("replay", "t.csv", "--report", "r.html", "--limits", "38,45")
    chart = json.loads(re.search('type="application/json">(.*?)</script>', (tmp_path / "r.html").read_text())[1])[0]
    assert len(chart["times"]) <= 12000 and max(chart["series"][2]) > 60
    with sync_playwright() as playwright:
        page, requests, errors = playwright.chromium.launch(executable_path=need("chromium")).new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.goto((tmp_path / "r.html").as_uri())
        assert f"Look first at t/{markup}" in page.inner_text(".first") and page.locator("img").count() == 0
        assert re.search(r"colder than its peers\s+-(2\.9|3\.0)\d °C", page.inner_text(".episodes"))
        assert "Within limits 80.0%" in page.inner_text("section") and markup in page.inner_text(".u-legend")
        page.click("button")
        assert 3600 < page.evaluate("charts[0].scales.x.max - charts[0].scales.x.min") < 7200
    assert errors == [] and len(requests) == 1
