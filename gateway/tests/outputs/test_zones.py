"""A field's coldest and hottest parts, as each output shows them."""

import csv
import json
import re
import subprocess
from urllib.request import ProxyHandler, build_opener

import jinja2
import pytest
from playwright.sync_api import expect, sync_playwright

from tankfuse_gateway.outputs.mqtt.discovery import discovery_messages
from tankfuse_gateway.outputs.plc.output import Plc
from tankfuse_gateway.outputs.sparkplug import metrics
from tankfuse_gateway.outputs.web import app
from tankfuse_gateway.outputs.web.server import Dashboard

MARKUP = "<b>top"
fetch = build_opener(ProxyHandler({})).open


@pytest.fixture
def start(make_plant, monkeypatch):
    monkeypatch.setattr(app, "STALLED_SECONDS", 1000)  # the bench stands still while it is looked at

    def plant_with(*places):
        def edit(content):
            content |= {"web": {"listen": "127.0.0.1:0"}, "plc": {"listen": "127.0.0.1:0"}}
            tank = content["tanks"]["t"]
            tank |= {"slot": 1, "depth": 10, "alarm": {"low": 38, "high": 45}}
            tank["probes"]["q" + MARKUP] = tank["probes"].pop("p3")
            for probe, place in zip(tank["probes"].values(), places, strict=True):
                probe["place"] = place

        plant = make_plant(edit=edit)
        plant.errors = {"t/p1": -3.0, "t/q" + MARKUP: 5.0}
        plant.start().run(130)
        plant.url = plant.bench.gateway.part(Dashboard).url
        return plant

    return plant_with


def test_every_output_carries_the_extremes(start, need, tankfuse, tmp_path):
    plant = start({"height": 1}, {"height": 5}, {"height": 9})
    gateway, extremes = plant.bench.gateway, pytest.approx([39, 47], abs=0.25)
    live = plant.last("now/tanks/t")
    assert [live["coldest"], live["hottest"]] == extremes and live["within"] == pytest.approx(0.74, abs=0.03)

    def registers(address, count, kind):
        port = gateway.part(Plc).listener.bound.split(":")[1]
        command = [need("mbpoll"), "-0", "-1", "-B", "-p", port, "-r", address, "-c", count, "-t", kind, "127.0.0.1"]
        gateway.step(0)
        return list(map(float, re.findall(r"(?m)^\[\d+\]:\s+(\S+)", subprocess.check_output(command, text=True))))

    assert registers("114", "2", "4:float") == extremes and registers("107", "1", "4") == [1 << 6]
    assert '114,float32,t,"°C of its coldest' in tankfuse("check", "site.toml", "--registers").stdout

    born = {
        metric.name: metric.value
        for metric in metrics.metrics_of(gateway.outputs.subjects["tanks/t"], gateway.outputs.live("tanks/t"))
    }
    assert [born["Coldest"], born["Hottest"]] == extremes and born["Disputed"] is False
    sensors = {config["name"]: config for config in (json.loads(text) for _, text in discovery_messages(plant.site))}
    templates = [jinja2.Template(sensors[name]["value_template"]) for name in ("t coldest", "t hottest")]
    assert [float(template.render(value_json=live)) for template in templates] == extremes
    scraped = fetch(plant.url + "metrics").read().decode()
    assert list(map(float, re.findall(r"(?m)^tankfuse_(?:coldest|hottest)_celsius\S+ (\S+)", scraped))) == extremes
    history = json.load(fetch(plant.url + "api/history?tank=t&seconds=100"))
    assert [history["coldest"][-2], history["hottest"][-2]] == extremes
    assert fetch(plant.url + "api/history.csv?tank=t").readline().endswith(b"coldest,hottest\n")

    plant.bench.stop_gateway()
    tankfuse("export", "--state", gateway.outputs.state, "--out", "all.csv")
    last = [row for row in csv.DictReader((tmp_path / "all.csv").open()) if row["source"] == "t"][-1]
    assert [float(last["coldest"]), float(last["hottest"])] == extremes


@pytest.mark.parametrize(
    ("angles", "shown"), [((0, 120, 240), "The wall, unrolled"), ((), "Temperature against height")]
)
def test_the_tank_page_draws_the_field_in_a_real_browser(start, need, angles, shown):
    places = [{"height": height} for height in (1, 5, 9)]
    plant, errors = start(*(place | ({"angle": angles[at]} if angles else {}) for at, place in enumerate(places))), []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=need("chromium")) as browser:
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.on("pageerror", errors.append)
        expect.set_options(timeout=30000)
        page.goto(plant.url + "#/tank/t")
        expect(page.locator(".field")).to_contain_text(shown)
        expect(page.locator(".extremes")).to_contain_text(re.compile(r"hottest 4[67]\.\d\d °C \(9 m up"))
        expect(page.locator(".u-legend")).to_contain_text("coldest")
        expect(page.locator("#alarms")).to_contain_text("URGENT")
        assert page.locator(".field .probe").count() == 3 and MARKUP in page.locator(".field svg").text_content()
        top, middle = (page.locator(".field .probe").nth(at).bounding_box()["y"] for at in (2, 1))
        assert top < middle and page.locator(".field .outside").first.bounding_box()["y"] < middle + 40
        assert page.locator("b").count() == 0 and page.evaluate("document.documentElement.scrollWidth") <= 360
        for board in plant.boards.values():
            board.power_off()
        plant.run(40)
        expect(page.locator(".field")).to_contain_text("No picture")
    assert errors == []
