import csv
import json
import re
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import HTTPCookieProcessor, ProxyHandler, Request, build_opener

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from tankfuse_gateway.outputs.web import app
from tankfuse_gateway.outputs.web.server import Dashboard

MARKUP = '<img src=x onerror="document.title=1">'
fetch = build_opener(ProxyHandler({})).open


@pytest.fixture
def plant(make_plant, modules, monkeypatch):
    monkeypatch.setattr(app, "STALLED_SECONDS", 1000)  # the bench stands still while the browser works

    def edit(content):
        content["web"] = {"listen": "127.0.0.1:0"}
        content["tanks"]["t"]["setpoint"] = 42
        content["tanks"][MARKUP] = {"analysers": content["tanks"]["t"].pop("analysers")}

    plant = make_plant(modules=modules, edit=edit).start()
    plant.run(200)
    return plant


@pytest.fixture
def page(plant, need):
    """On a phone. At the end, it must have raised no error and asked nothing of any other server."""
    url, requests, errors = plant.bench.gateway.part(Dashboard).url, [], []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=need("chromium")) as browser:
        page = browser.new_page(viewport={"width": 360, "height": 740}, base_url=url)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        expect.set_options(timeout=30000)
        page.goto("/")
        yield page
    assert errors == [] and all(request.startswith(url) for request in requests)


def fits(page):
    return page.locator("img").count() == 0 and page.evaluate("document.documentElement.scrollWidth") <= 360


def test_every_page_is_live_fits_a_phone_and_marks_stale_data(plant, page, until):
    card = page.locator("article").first
    expect(card).to_contain_text("OK · setpoint 42 °C")
    assert float(card.locator("strong").inner_text().split()[0]) == pytest.approx(42, abs=0.1)
    expect(page.locator("article h2").last).to_have_text(MARKUP)
    expect(page.locator("article canvas")).to_have_count(2)
    assert fits(page) and page.locator(".sign").count() == 0

    plant.converters["t/p2"].wiring = "open"
    plant.run(60)
    assert "t/probes/p2/fault" in plant.alarms()  # and so is in the log on the disk
    expect(card).to_contain_text("p2: open circuit")
    expect(page.locator("#alarms")).to_contain_text("▲ High priority t/p2: open circuit")

    card.click()
    expect(page.locator("main")).to_contain_text("raised")
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert {row["source"] for row in rows} == {"t", "t/p1", "t/p2", "t/p3"}
    assert all(41.7 < float(row["minimum"]) <= float(row["mean"]) <= float(row["maximum"]) < 42.3 for row in rows)
    span = "box => box.chart.scales.x.max - box.chart.scales.x.min"
    page.get_by_role("button", name="Year").click()
    expect(page.locator("main")).not_to_contain_text("every 1 min")
    until(lambda: page.locator(".chart").evaluate(span) > 86400)  # the chart is redrawn after its caption
    year, box = page.locator(".chart").evaluate(span), page.locator(".u-over").bounding_box()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    expect(page.get_by_role("button", name="Year")).to_have_attribute("aria-pressed", "false")
    while (zoomed := page.locator(".chart").evaluate(span)) == year:
        page.wait_for_timeout(50)
    assert year == pytest.approx(365 * 86400, rel=0.01) and zoomed == pytest.approx(year / 10, rel=0.1) and fits(page)

    page.goto("/#/tank/" + quote(MARKUP))
    expect(page.locator(".ph canvas")).to_have_count(1)
    assert page.locator(".ph").evaluate("box => box.chart.data[1].findLast(Boolean)") == pytest.approx(1.6, abs=0.05)

    page.get_by_role("link", name="Probes").click()
    expect(page.locator("tr").nth(1)).to_contain_text("t/p2")
    page.get_by_role("button", name="Trends").first.click()
    expect(page.locator("main")).to_contain_text("Its lag is not yet known")
    assert fits(page)

    page.goto("/#/alarms")
    expect(page.locator("main")).to_contain_text("This dashboard can only look")
    assert fits(page) and page.get_by_role("button").count() == 0

    page.goto("/#/")
    for board in plant.boards.values():
        board.power_off()
    plant.run(30)
    expect(card).to_contain_text("STALE")
    expect(card.locator("strong")).to_have_text("No reading")
    plant.bench.stop_gateway()
    expect(page.locator("#offline")).to_contain_text("no answer from the gateway")


def test_the_probes_page_shows_errors_over_the_years_and_what_is_due(plant, page):
    entries = [
        {"date": f"{2023 + n}-03-01", "kind": "calibration", "number": MARKUP, "found": n / 10} for n in range(3)
    ]
    plant.bench.gateway.outputs.calibrations.serve(f"{MARKUP}/p53", {"entries": entries, "correction": {"day": 20000}})
    plant.run(10)
    page.goto("/#/probes")
    row = page.locator("tr", has_text="p53")
    expect(row).to_contain_text("+0.00 °C (2023-03), +0.10 °C (2024-03), +0.20 °C (2025-03)OVERDUE since 2025-10-04")
    row.get_by_role("button", name="Trends").click()
    expect(page.locator("tr", has_text="2025-03-01")).to_contain_text(f"{MARKUP}+0.20 °C")
    expect(page.locator("main")).to_contain_text("Error as found")
    assert fits(page)


def act(page, button, note="", length=None):
    page.get_by_role("button", name=button, exact=True).first.click()
    page.get_by_label("Your name").fill("night shift")
    page.get_by_label("Why" if length else "Note").fill(note)
    if length:
        page.get_by_label("For how long").select_option(length)
    page.get_by_role("button", name="Confirm").click()
    expect(page.locator("dialog")).to_have_count(0)


def allow_acting(plant):
    (plant.folder / "password").write_text("open sesame\n")
    plant.content["web"]["password_file"] = "password"
    plant.reload()
    plant.converters["t/p2"].wiring = "open"
    plant.run(60)
    plant.bench.speed = 1
    return plant.bench.in_background()


def test_with_the_password_an_operator_acknowledges_and_shelves(plant, page):
    with allow_acting(plant):
        page.goto("/#/alarms")
        for password, answer in (("guess", "That is not the password"), ("open sesame", "Acknowledge all")):
            page.get_by_label("Password").fill(password)
            page.get_by_role("button", name="Sign in").click()
            expect(page.locator("main")).to_contain_text(answer)
        act(page, "Acknowledge")
        expect(page.locator("main")).to_contain_text("Acknowledged")
        act(page, "Shelve", MARKUP, "8 hours")
        expect(page.locator("main")).to_contain_text("Shelved until")
        expect(page.locator("#alarms")).to_contain_text("1 shelved (1 still active)")
        expect(page.locator("main")).to_contain_text(f"night shift: {MARKUP}")
        assert fits(page)
        with page.expect_download() as download:
            page.get_by_text("Download the log").click()
    *_, last = csv.DictReader(download.value.path().read_text().splitlines())
    assert (last["event"], last["by"], last["note"]) == ("shelved", "night shift", MARKUP)
    assert plant.last("alarms/t/probes/p2/fault")["state"] == "shelved"


def test_a_tank_past_its_limit_never_looks_well_and_can_be_maintained(plant, page):
    plant.content["tanks"]["t"]["alarm"], card = {"high": 41}, page.locator("article").first
    with allow_acting(plant):
        expect(card).to_contain_text(re.compile(r"URGENT 4\d.\d\d °C is above the high limit.*p2: open circuit"))
        plant.bench.gateway.outputs.in_loop(lambda: plant.bench.gateway.alarms.shelve("t/high", 3600))
        expect(card).to_contain_text(re.compile(r"ABOVE its limit.*URGENT \(shelved\)"))
        card.click()
        page.get_by_label("Password").fill("open sesame")
        page.get_by_role("button", name="Sign in").click()
        page.wait_for_function("() => document.querySelector('.chart').chart")
        ends = page.locator(".chart").evaluate("box => box.chart.data.map(series => series.at(-1))")
        assert ends[-1] == pytest.approx(42, abs=0.2) and ends[0] > plant.bench.wall() - 20
        act(page, "Replaced", "new probe")
        act(page, "Put the whole tank in maintenance", "descaling", "1 hour")
        expect(page.locator("main")).to_contain_text("In maintenance until")
        assert fits(page)
        page.get_by_role("link", name="Plant").click()
        expect(page.locator("main")).to_contain_text("from only 1 of 2 tanks")
        card.click()
        act(page, "End the tank's maintenance")
        expect(page.locator("main")).to_contain_text("ABOVE its limit")
        page.get_by_label("End the chart at").fill("2025-03-01T12:00")
        page.wait_for_function("() => document.querySelector('.chart').chart.scales.x.max < 1.75e9")


def test_acting_needs_the_session_and_its_token_and_guessing_is_cut_off(plant, caplog):
    url, opener = plant.bench.gateway.part(Dashboard).url, build_opener(ProxyHandler({}), HTTPCookieProcessor())

    def post(path, body, token="", kind="application/json", send=opener.open):
        request = Request(url + path, json.dumps(body).encode(), {"Content-Type": kind, "X-CSRF-Token": token})
        try:
            return json.load(send(request))
        except HTTPError as error:
            return error.code

    every = {"key": "all"}
    assert post("api/alarms", every) == post("api/login", {"password": ""}) == 403
    with allow_acting(plant):
        token = post("api/login", {"password": "open sesame"})["token"]
        assert post("api/alarms", every) == post("api/alarms", every, token, send=fetch) == 403
        assert post("api/alarms", every, token, "text/plain") == 415
        assert post("api/alarms", {"key": "t/probes/p2/fault", "shelve": 1e9}, token) == 400
        assert [alarm["state"] for alarm in plant.bench.gateway.alarms.standing()] == ["unacknowledged"]
        assert post("api/alarms", every, token) == {}
        for content, cause in ((b"s\xe9same", "line 1: not UTF-8"), (b"\n", "it holds no password")):
            (plant.folder / "password").write_bytes(content)
            assert post("api/alarms", every, token) == 403
            assert post("api/login", {"password": ""}) == 503 and f"password: {cause}" in caplog.text
        (plant.folder / "password").write_text("another", "utf-16")
        assert post("api/alarms", every, token) == 403
        assert [post("api/login", {"password": word}) for word in [*"abcde", "another"]] == [403] * 5 + [429]


def test_metrics_and_health(plant, until):
    gateway = plant.bench.gateway
    plant.converters["t/p2"].wiring = "open"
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
    until(lambda: gateway.step(0.01) or not gateway.report()["backlog"])
    plant.run(5)  # the bench outruns a slow broker, and `catching_up` clears only at a tick
    assert json.load(fetch(gateway.part(Dashboard).url + "healthz"))["status"] == "ok"
    gateway.outputs.stepped -= 2000
    for path, data, code in (("healthz", None, 503), ("api/state", b"", 405)):
        with pytest.raises(HTTPError) as caught:
            fetch(gateway.part(Dashboard).url + path, data)
        assert caught.value.code == code
