"""Boards on Wi-Fi: the shipped firmware, over real loopback sockets."""

import argparse
import json
import re
import socket
from datetime import datetime

import pytest

from tankfuse_hil.bench.interpreter import WIFI_HEAP
from tankfuse_hil.bench.site import WIFI_PASSWORD, add_wifi, share_boards
from tankfuse_host.commands import check
from tankfuse_host.errors import BadInput

NEW_PASSWORD = "another password"


def nine_on_three(content):
    share_boards(content["tanks"]["t"], {"head": None, "a": {"radio": "new"}, "b": {"radio": "new"}}, [4, 4, 1])


def rounds_from_head(plant):
    results = [m for m in plant.heard("tanks/t") if m["origin"] == "head"]
    return sorted(round((datetime.fromisoformat(m["time"]).timestamp() - plant.bench.start) / 5) for m in results)


def is_live(plant):
    """Whether the head's newest figure is from the last two rounds, with every probe in it."""
    return plant.last("tanks/t")["status"] == "ok" and rounds_from_head(plant)[-1] >= plant.bench.now() / 5 - 2


def settings_states(plant):
    return {plant.last(f"boards/{name}")["settings"] for name in plant.boards}


def test_nine_probes_outlast_the_access_point_the_gateway_and_the_head_being_away(make_plant):
    plant = make_plant(9, edit=nine_on_three, link="wifi").start()
    bench, networks = plant.bench, dict(plant.bench.access_point.networks)
    plant.run(30)
    assert is_live(plant)
    bench.access_point.networks = {}
    plant.run(100)
    bench.access_point.networks = networks
    plant.run(40)
    assert is_live(plant)
    bench.stop_gateway()
    plant.run(250)
    bench.start_gateway()
    plant.run(20)
    assert is_live(plant)
    assert rounds_from_head(plant)[:87] == list(range(87))
    assert [board.boots for board in plant.boards.values()] == [1, 1, 1]
    health = plant.last("boards/t/head")
    assert (health["rssi"], health["system_heap"]) == (-58, 31000)
    assert 20000 < health["python_heap"] < health["free_heap"] - 25000
    plant.boards["t/head"].power_off()
    plant.run(50)
    figure = plant.last("tanks/t")
    assert (figure["origin"], figure["celsius"]) == ("gateway", pytest.approx(42, abs=0.1))
    bench.power_on("t/head")
    plant.run(20)
    assert is_live(plant)


def test_the_benchs_heap_for_wifi_leaves_the_last_release_what_an_emulated_esp32_did(make_plant):
    plant = make_plant(4, edit=lambda content: share_boards(content["tanks"]["t"], {"head": None}, [4]))
    plant.install_release("t/head", 3)
    plant.boards["t/head"].heap = WIFI_HEAP
    plant.start().run(70)
    assert plant.last("boards/t/head")["free_heap"] == pytest.approx(41000, abs=2000)


def test_replayed_forged_and_empty_datagrams_are_counted_and_change_nothing(make_plant):
    plant, recorded = make_plant(1, link="wifi"), []
    access_point, wifi = plant.bench.access_point, plant.site.wifi
    access_point.tap = lambda *datagram: recorded.append(datagram)
    plant.celsius = 90
    plant.start().run(30)
    access_point.tap, plant.celsius = lambda *_: None, 42
    plant.run(60)
    seen, before = len(plant.heard("tanks/t/probes/p1")), plant.bench.gateway.report()["rejected"]
    for sender, receiver, datagram in recorded:
        with socket.socket(type=socket.SOCK_DGRAM) as other:
            other.bind((sender[0], 0))
            for bad in (datagram, datagram[:-1] + bytes([datagram[-1] ^ 1]), b""):
                other.sendto(bad, receiver)
        plant.bench.run(0.2)
    plant.run(65)
    to_gateway = sum(receiver[0] == str(wifi.address) for _, receiver, _ in recorded)
    assert plant.bench.gateway.report()["rejected"] - before > 2 * to_gateway > 10
    assert min(plant.last(f"boards/{name}")["rejected"] for name in plant.boards) > 10
    since = [m["reading"] for m in plant.heard("tanks/t/probes/p1")[seen:]]
    assert len(since) >= 13 and since == pytest.approx([42] * len(since), abs=0.3)


def test_a_password_that_does_not_connect_is_rolled_back_and_tried_again_once_the_old_one_fails(make_plant, caplog):
    plant, datagrams = make_plant(1, link="wifi").start(), []
    caplog.set_level("DEBUG", "tankfuse")
    plant.bench.access_point.tap = lambda sender, receiver, datagram: datagrams.append(datagram)
    plant.run(20)
    (plant.folder / "wifi.password").write_text(NEW_PASSWORD)
    plant.reload()
    plant.run(240)
    assert settings_states(plant) == {"refused"} and is_live(plant)
    assert "[wifi]" in plant.alarms()["t/boards/p1/settings"]
    plant.bench.access_point.networks = {b"bench": NEW_PASSWORD.encode()}
    plant.run(400)
    assert settings_states(plant) == {"current"} and is_live(plant)
    public = [caplog.text, json.dumps(list(plant.subscriber.messages)), repr(datagrams)]
    public.append(plant.boards["t/p1"].flash["settings.json"].decode())
    for password in (WIFI_PASSWORD, NEW_PASSWORD):
        assert not any(form in text for text in public for form in (password[:8], password[:8].encode().hex()))


def test_a_board_forgets_refused_settings_once_they_are_withdrawn(make_plant):
    plant = make_plant(1, edit=lambda content: content["tanks"]["t"].pop("head"), link="wifi").start()
    plant.run(20)
    for plant.content["wifi"]["ssid"], seconds in (("mistyped", 220), ("bench", 65)):
        plant.reload()
        plant.run(seconds)
        assert ("settings.bad" in plant.boards["t/p1"].flash) == (plant.site.wifi.ssid == "mistyped")


def test_boards_follow_a_change_of_network_name_and_of_every_address(make_plant):
    plant = make_plant(1, link="wifi").start()
    plant.run(20)
    links, tank = add_wifi(plant.folder, plant.content), plant.content["tanks"]["t"]
    tank["head"] |= next(links)
    tank["probes"]["p1"] |= next(links)
    plant.content["wifi"]["ssid"] = "Behälter 🍺"
    plant.bench.access_point.networks["Behälter 🍺".encode()] = WIFI_PASSWORD.encode()
    plant.reload()
    plant.run(40)
    del plant.bench.access_point.networks[b"bench"]
    plant.run(200)
    assert settings_states(plant) == {"current"} and is_live(plant)


def test_an_unreadable_password_is_a_trouble_that_stops_no_reading_and_changes_no_board(make_plant):
    plant = make_plant(1, link="wifi")
    (plant.folder / "wifi.password").write_text("short")
    plant.start().run(20)
    assert settings_states(plant) == {"unknown"} and is_live(plant)
    assert "8 to 63 characters" in plant.bench.gateway.report()["troubles"]["the Wi-Fi boards' settings"]


def test_a_head_hears_released_radio_nodes_and_a_wifi_one_and_is_moved_from_radio_to_wifi(make_plant, tmp_path):
    links = []

    def edit(content):
        links.extend(link for link, _ in zip(add_wifi(tmp_path, content), "ab", strict=False))
        content["tanks"]["t"]["head"] |= links[0]
        content["tanks"]["t"]["probes"]["p4"] = links[1]

    plant = make_plant(edit=edit)
    for release in (1, 2, 3):
        plant.install_release(f"t/p{release}", release)
    settings = json.loads(plant.boards["t/head"].flash["settings.json"])
    plant.boards["t/head"].flash.write(
        {"settings.json": json.dumps(settings | {"links": settings["links"][:1]}).encode()}
    )
    plant.start().run(80)
    assert settings_states(plant) == {"current"} and is_live(plant)
    assert plant.last("boards/t/head")["system_heap"]


HEAD = "head = { wifi = '10.0.0.2' }"
SITE = f"""site.name = 's'
mqtt.url = 'mqtt://127.0.0.1'
radio.port = 'x'
wifi = {{ ssid = 'plant', password_file = 'pw', listen = '10.0.0.1:7420' }}
[tanks.t]
{HEAD}
probes.p = {{ on_head = true }}
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("10.0.0.2", "board.local", 'tanks.t.head.wifi: "board.local" is not the fixed IPv4 address'),
        ("10.0.0.2", "10.0.0.1", "is the gateway's"),
        ("10.0.0.2", "10.0.1.2", "is not on the gateway's network; give netmask or router"),
        ("10.0.0.1:", "0.0.0.0:", "is not the fixed IPv4 address"),
        (":7420", ":80", "not a port from 1024"),
        ("password_file", "password", "keep the password out"),
        ("'pw'", "'site.toml'", "one line of 8 to 63 characters"),
        ("wifi = { ssid", "#", "add [wifi]"),
        ("{ on_head = true }", "{ wifi = '10.0.0.2' }", "already used by t/head"),
        (HEAD, f"{HEAD[:-1]}, radio = 'new' }}", "the memory that Wi-Fi needs"),
        (HEAD, HEAD + "".join(f"\nprobes.q{n}.wifi = '10.0.0.1{n}'" for n in range(6)), "5 boards or fewer"),
    ],
)
def test_check_names_what_cannot_work_on_wifi(tmp_path, old, new, words):
    (tmp_path / "site.toml").write_text(SITE.replace(old, new))
    with pytest.raises(BadInput, match=re.escape(words)):
        check.run(argparse.Namespace(site=tmp_path / "site.toml", registers=False))
