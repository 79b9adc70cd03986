import json
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from tankfuse_gateway.outputs.web.server import Dashboard

MARKUP = '<img src=x onerror="document.title=1">'
fetch = build_opener(ProxyHandler({})).open


@pytest.fixture
def plant(make_plant, modules):
    def edit(content):
        content["web"] = {"listen": "127.0.0.1:0"}
        content["tanks"]["t"]["setpoint"] = 42
        content["tanks"][MARKUP] = {"analysers": content["tanks"]["t"].pop("analysers")}

    plant = make_plant(modules=modules, edit=edit).start()
    plant.run(200)
    return plant


def test_the_page_is_live_plain_self_contained_and_marks_stale_data(plant, need):
    url, requests, errors = plant.bench.gateway.part(Dashboard).url, [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"))
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        expect.set_options(timeout=30000)
        page.goto(url)
        card = page.locator("article").first
        expect(card).to_contain_text("✓ OK")
        expect(card).to_contain_text("Setpoint 42 °C")
        assert float(card.locator("strong").inner_text().split()[0]) == pytest.approx(42, abs=0.1)
        expect(card.locator(".scatterlayer .trace")).to_have_count(3)
        expect(page.locator("article h2").last).to_have_text(MARKUP)
        assert page.locator("img").count() == 0 and page.evaluate("document.documentElement.scrollWidth") <= 360

        plant.boards["t/p2"].wiring = "open"
        plant.run(30)
        expect(card).to_contain_text("✕ open circuit")
        expect(page.locator("#alarms")).to_contain_text("t/p2: open circuit")
        for board in plant.boards.values():
            board.power_off()
        plant.run(30)
        expect(card).to_contain_text("STALE")
        expect(card.locator("strong")).to_have_text("No reading")
        plant.bench.stop_gateway()
        expect(page.locator("#offline")).to_contain_text("no answer from the gateway")
        browser.close()
    assert errors == [] and all(request.startswith(url) for request in requests)


def test_metrics_and_health_and_nothing_can_be_written(plant):
    gateway = plant.bench.gateway
    plant.boards["t/p2"].wiring = "open"
    plant.run(30)
    families = {
        f.name: f.samples
        for f in text_string_to_metric_families(fetch(gateway.part(Dashboard).url + "metrics").read().decode())
    }
    temperatures = {sample.labels["source"]: sample.value for sample in families["tankfuse_temperature_celsius"]}
    assert temperatures == pytest.approx(
        dict.fromkeys(["plant", "t", "t/p1", "t/p3", MARKUP, MARKUP + "/p53"], 42), abs=0.15
    )
    assert families["tankfuse_alarms_active"][0].value == 1
    plant.heard("plant")
    assert json.load(fetch(gateway.part(Dashboard).url + "healthz"))["status"] == "ok"
    gateway.bulletin.stepped -= 60
    for path, data, code in (("healthz", None, 503), ("api/state", b"", 405)):
        with pytest.raises(HTTPError) as caught:
            fetch(gateway.part(Dashboard).url + path, data)
        assert caught.value.code == code
