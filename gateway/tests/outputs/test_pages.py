"""The pages as an operator uses them, in a real browser at a phone's width. The probes are topics on a real broker."""

import csv
import json
import re
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from itertools import combinations
from urllib.request import ProxyHandler, Request, build_opener
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect, sync_playwright

from tankfuse_gateway.outputs.web import app
from tankfuse_gateway.outputs.web.server import Dashboard
from tankfuse_gateway.sources.topics import Topics
from tankfuse_hil.bench.bench import Bench
from tankfuse_hil.bench.site import write_site
from tankfuse_host.broker import new_client

WIDTH, ZONE = 375, "America/Denver"
LONG = "Bio-oxidation_reactor_number_seven_beside_the_northern_thickener"
NAMES = [f"Thermowell_on_the_windward_side_of_the_upper_manway_number_{n}" for n in range(6)]
fetch = build_opener(ProxyHandler({})).open


class Plant:
    """`said` is what each topic gives in each round."""

    def __init__(self, folder, broker, stack, until, tanks, **site):
        (folder / "password").write_text("sesame")
        self.folder, self.until, self.said, self.rounds = folder, until, {}, 0
        self.content = {"site": {"name": "s", **site}, "mqtt": {"url": f"mqtt://{broker.address}"}, "tanks": tanks}
        self.content["web"] = {"listen": "127.0.0.1:0", "password_file": "password", "proxy": "127.0.0.1"}
        self.bench = stack.enter_context(closing(Bench(write_site(folder, self.content), folder)))
        self.gateway = self.bench.start_gateway()
        until(lambda: self.gateway.step(0.01) or self.gateway.part(Topics).connection.subscribed)
        self.url, self.sender = self.gateway.part(Dashboard).url, new_client(self.bench.site.mqtt)
        self.sender.connect("127.0.0.1", broker.port)
        self.sender.loop_start()
        stack.callback(self.sender.disconnect)

    def run(self, seconds):
        for _ in range(seconds // 5):
            self.rounds += 1
            for at, (topic, value) in enumerate(self.said.items()):
                noise = 0.01 * ((self.rounds * (at + 2)) % 7 - 3) if isinstance(value, float) else None
                sent = self.sender.publish(topic, value if noise is None else f"{value + noise:.2f}", 1)
            if self.said:
                sent.wait_for_publish(10)
            self.gateway.step(0)
            self.bench.run(5)
        self.gateway.store.flush()

    @contextmanager
    def acting(self):
        """For as long as a person acts, the gateway runs on the real clock."""
        self.bench.speed = 1
        with self.bench.in_background():
            yield
        self.bench.speed = None


@pytest.fixture
def start(tmp_path, broker, stack, until, monkeypatch):
    monkeypatch.setattr(app, "STALLED_SECONDS", 1000)  # the bench stands still while the browser works
    return lambda tanks, **site: Plant(tmp_path, broker, stack, until, tanks, **site)


@pytest.fixture
def page(need):
    errors = []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=need("chromium")) as browser:
        page = browser.new_page(viewport={"width": WIDTH, "height": 667}, timezone_id=ZONE, has_touch=True)
        page.add_init_script("{ const wait = setTimeout; setTimeout = (then, ms) => wait(then, Math.min(ms, 150)); }")
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
        expect.set_options(timeout=30000)
        yield page
    assert errors == []


def mixed(name, **keys):
    return {"probes": {probe: {"topic": f"{name}/{probe}"} for probe in "abc"}, **keys}


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") <= WIDTH


def sign_in(page):
    page.get_by_label("Password").fill("sesame")
    page.get_by_role("button", name="Sign in").click()
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def test_a_tank_that_is_drawn_down_stopped_and_emptied_says_so_in_fahrenheit(start, page):
    places = [{"height": 1.0 + n, "angle": 50 + 15 * n} for n in range(6)]
    tank = {"depth": 7, "weight": 0, **{name: {"topic": name} for name in ("level", "running", "setpoint")}}
    tank["probes"] = {name: {"topic": name, "place": place} for name, place in zip(NAMES, places, strict=True)}
    tank["alarm"] = {"low": 38, "warn_low": 39, "warn_high": 41, "high": 45}
    plant = start({LONG: tank}, degrees="F")
    plant.said = {"level": "4.6", "running": "on", "setpoint": "40"} | dict.fromkeys(NAMES[:4], 42.0)
    plant.said |= dict.fromkeys(NAMES[4:], 25.0)
    plant.run(150)
    page.goto(plant.url)
    tile = page.locator("article")
    expect(tile).to_contain_text(re.compile(r"107\.\d\d °F.*Past its high warning.*level 4.60 m · setpoint 104 °F"))
    expect(tile).to_contain_text(re.compile(f"105.8 °F.*Dry: {NAMES[4]}, {NAMES[5]}"))
    assert fits(page) and not re.search("Plant|°C|OK", page.locator("main").inner_text())

    tile.get_by_text("Dry:").click()
    expect(page.locator(".field .dry")).to_have_count(2)
    assert page.evaluate("scrollY") == 0 and fits(page) and "°C" not in page.locator("body").inner_text()
    wet, dry = (page.locator(".field .probe").nth(at).bounding_box()["y"] for at in (3, 4))
    assert dry < page.locator(".field .surface").bounding_box()["y"] < wet
    labels = [text.bounding_box() for text in page.locator(".field text").all()]
    assert page.locator(".field text", has_text="Ther…").count() == 6
    for a, b in combinations(labels, 2):
        apart = max(a["x"] - b["x"] - b["width"], b["x"] - a["x"] - a["width"]) > -3
        assert apart or abs(a["y"] - b["y"]) >= 12
    assert all(0 < (box := it.bounding_box())["x"] < WIDTH - box["width"] for it in page.locator(".reading").all())
    drawn = "(box, label) => box.chart.data[box.chart.series.findIndex(it => it.label === label)].findLast(Boolean)"
    expect(page.locator(".level canvas")).to_have_count(1)
    assert page.locator(".level").evaluate(drawn, "level") == pytest.approx(4.6)
    assert page.locator(".chart").evaluate(drawn, "setpoint") == pytest.approx(104)
    assert page.locator(".chart").evaluate("box => box.chart.scales.y.min") < 102.2  # the low warning

    plant.said["running"] = "off"
    plant.run(30)
    expect(page.locator("main")).to_contain_text(re.compile(r"Not running since \w+ \d+, 20\d\d"))
    plant.said["level"] = "0.2"
    plant.run(30)
    expect(page.locator(".field .dry")).to_have_count(6)
    page.goto(plant.url)
    expect(tile).to_contain_text(re.compile("Empty.*Not running since"))
    assert not re.search("OK|STALE", tile.inner_text())


def test_old_values_show_their_age_and_the_page_and_chart_keep_what_was_chosen(start, page):
    plant = start({"t": mixed("t")})
    plant.said = {"t/a": 42.0, "t/b": 42.1, "t/c": 41.9}
    plant.run(10)
    page.goto(plant.url + "#/tank/t")
    sign_in(page)
    row, chart = page.locator("tr", has=page.get_by_role("cell", name="c", exact=True)), page.locator(".chart")
    page.locator(".u-legend th", has_text=re.compile("^b$")).click()
    button = row.get_by_role("button", name="Maintenance")
    button.hover()
    page.mouse.down()
    del plant.said["t/c"]
    plant.run(180)
    expect(row).to_contain_text(re.compile(r"°C 3 min ago"))
    expect(button).to_be_focused()
    page.mouse.up()
    expect(page.locator("dialog")).to_contain_text("Put t/c in maintenance")
    press(page, "Cancel")

    def span():
        return chart.evaluate("box => [box.chart.scales.x.min, box.chart.scales.x.max]")

    def shows(seconds):
        plant.until(lambda: page.wait_for_timeout(20) or span()[1] - span()[0] == pytest.approx(seconds, rel=0.02))

    press(page, "12 h")
    shows(43200)
    assert chart.evaluate("box => box.chart.series.filter(it => !it.show).map(it => it.label)") == ["b"]
    assert chart.evaluate("box => box.chart.data[3].at(-1)") is None  # the held value of c is not drawn as present
    press(page, "Hour")
    shows(3600)
    chart.scroll_into_view_if_needed()
    box, finger, (since, _) = page.locator(".u-over").bounding_box(), page.context.new_cdp_session(page), span()
    for kind, shares in (("Start", [0.5]), ("Move", [0.55]), ("Move", [0.6]), ("End", [])):
        points = [{"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2} for share in shares]
        finger.send("Input.dispatchTouchEvent", {"type": "touch" + kind, "touchPoints": points})
    shows(360)
    assert span()[0] == pytest.approx(since + 1800, abs=15)

    page.get_by_label("End the chart at").fill("2025-03-01T12:00")
    press(page, "Day")
    page.reload()
    expect(page.locator(".chart canvas")).to_have_count(1)
    noon = datetime(2025, 3, 1, 12, tzinfo=ZoneInfo(ZONE)).timestamp()
    assert span() == [noon - 86400, noon]
    expect(page.get_by_label("End the chart at")).to_have_value("2025-03-01T12:00")

    press(page, "Now")
    press(page, "Year")
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    assert re.fullmatch(r"t_20.*_to_20.*-0[67]00\.csv", download.value.suggested_filename)
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    day, now = datetime.fromisoformat(rows[-1]["time"]), datetime.fromtimestamp(plant.bench.wall(), ZoneInfo(ZONE))
    assert (day.hour, day.minute) == (0, 0) and day.utcoffset() in (timedelta(hours=-7), timedelta(hours=-6))
    assert timedelta(hours=-1) <= now - day <= timedelta(hours=26)


def test_a_slow_probes_line_bridges_its_usual_waits_but_not_its_silence(start, page):
    plant = start({"t": mixed("t")})
    for minute in range(26):
        plant.said = {"t/a": 42.0, "t/b": 42.1} | ({"t/c": 41.9} if minute in (0, 3, 6, 9, 25) else {})
        plant.run(5)
        plant.said.pop("t/c", None)
        plant.run(55)
    page.goto(plant.url + "#/tank/t")
    expect(page.locator(".chart canvas")).to_have_count(1)
    kinds = "box => box.chart.data[3].map(it => it === undefined ? '-' : it === null ? ' ' : 'x').join('')"
    assert re.fullmatch(r"(x+-+){3}x+ +x+", page.locator(".chart").evaluate(kinds).strip())


def test_advice_has_its_button_and_acknowledging_takes_only_what_was_seen(start, page, broker):
    plant = start({"t": mixed("t"), "u": mixed("u", alarm={"high": 45}), "v": mixed("v", alarm={"high": 45})})
    plant.said = {f"{tank}/{probe}": 42.0 for tank in "tuv" for probe in "abc"}
    plant.run(100)
    plant.said |= {"t/a": 44.5} | {f"u/{probe}": 46.0 for probe in "abc"}
    plant.run(200)
    page.goto(plant.url + "#/alarms")
    sign_in(page)
    press(page, "Acknowledge all")
    expect(page.locator("dialog")).to_contain_text("these 2 alarms")
    plant.said |= {f"v/{probe}": 46.0 for probe in "abc"} | {"t/b": 39.0}
    plant.run(60)
    plant.gateway.alarms.shelve("u/high", 3600)
    with plant.acting():
        page.get_by_label("Your name").fill("  ")
        assert not page.get_by_label("Your name").evaluate("input => input.checkValidity()")
        page.get_by_label("Your name").fill("night shift")
        page.get_by_label("Note").fill("seen")
        (plant.folder / "password").write_text("sesame")  # as when an old password is put back
        press(page, "Confirm")
        page.locator("dialog").get_by_label("Password").fill("sesame")
        press(page, "Confirm")
        expect(page.locator("main")).to_contain_text("night shift: seen")
    taken = {alarm["key"]: bool(alarm["acknowledged"]) for alarm in plant.gateway.alarms.standing()}
    assert (taken["t/probes/a/hot"], taken["u/high"], taken["v/high"]) == (True, False, False)

    page.goto(plant.url + "#/tank/t")
    expect(page.locator(".members")).to_contain_text("in dispute")
    assert "odd reading" not in page.locator("main").inner_text()
    press(page, "Put the whole tank in maintenance")
    expect(page.locator("dialog")).to_contain_text("None of its alarms will rise")
    press(page, "Cancel")
    page.locator("p", has_text="put it in maintenance").get_by_role("button", name="Put a in maintenance").click()
    page.get_by_label("For how long").select_option("366 days")
    page.get_by_label("Why").fill("corroded")
    with plant.acting():
        press(page, "Confirm")
        expect(page.locator("dialog")).to_have_count(0)
    plant.said["t/b"] = 42.0
    plant.run(60)
    for address, words in (("#/tank/t", ""), ("#/probes", ""), ("#/", "a: ")):
        page.goto(plant.url + address)
        expect(page.locator("main")).to_contain_text(words + "in maintenance until")
        assert fits(page)

    plant.gateway.alarms.acknowledge(["all"])
    broker.close()
    plant.said = {}
    plant.run(1000)
    page.goto(plant.url + "#/alarms")
    waiting = page.locator("tr", has=page.get_by_role("button", name="Acknowledge", exact=True))
    expect(waiting).to_have_count(1)
    waiting.get_by_text(re.compile(r"\d+ more follow from it")).click()
    page.wait_for_timeout(400)  # over which the list is brought up to date
    expect(waiting.get_by_text("v: no probe or analyser")).to_be_visible()
    press(page, "Sign out")
    expect(page.get_by_role("button", name="Sign in")).to_be_visible()


def test_behind_a_proxy_one_visitor_locks_out_no_other_and_the_cookie_is_secure(start):
    plant = start({"t": mixed("t")})

    def post(path, body, **headers):
        headers = {key.replace("_", "-"): value for key, value in headers.items()}
        try:
            return fetch(
                Request(plant.url + path, json.dumps(body).encode(), {"Content-Type": "application/json"} | headers)
            )
        except OSError as error:
            return error

    guesses = [post("api/login", {"password": "guess"}, X_Forwarded_For="192.0.2.1").status for _ in range(6)]
    assert guesses == [403] * 5 + [429]
    entry = post("api/login", {"password": "sesame"}, X_Forwarded_For="192.0.2.2", X_Forwarded_Proto="https")
    assert "Secure" in entry.headers["Set-Cookie"]
    session = {"Cookie": entry.headers["Set-Cookie"].split(";")[0], "X_CSRF_Token": json.load(entry)["token"]}
    assert post("api/alarms", {"key": "all", "name": " "}, **session).status == 400
    post("api/logout", {}, **session)
    assert post("api/alarms", {"key": "all"}, **session).status == 403
