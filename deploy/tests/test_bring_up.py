"""The tools, on MicroPython behind ptys and on simulated XBees."""

import json
import random
import re
import subprocess
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from digi.xbee.devices import RemoteZigBeeDevice, ZigBeeDevice
from digi.xbee.models.address import XBee64BitAddress

from tankfuse_deploy.boards import install, repl
from tankfuse_deploy.boards.image import write_image
from tankfuse_deploy.commands.radio import _record
from tankfuse_hil.bench.adapter import Adapter
from tankfuse_hil.bench.background import free_port
from tankfuse_hil.bench.site import write_site
from tankfuse_hil.bench.xbee import XBee
from tankfuse_host.errors import Failure
from tankfuse_host.site.chips import chip_family
from tankfuse_host.site.load import load_site

CALIBRATION = {
    "version": 1,
    "r0": 1001.0,
    "a": 3.9083e-3,
    "b": -5.775e-7,
    "c": -4.183e-12,
    "day": 60000,
    "uncertainty": 0.02,
}


def test_a_blank_board_is_flashed_reports_and_keeps_its_calibration_when_flashed_again(make_plant, tankfuse, until):
    plant = make_plant(1, period=1, speed=1, consoles=True, blank={"t/p1"})
    plant.noise = 0
    board = plant.start().boards["t/p1"]

    def readings():
        return [
            m["reading"]
            for topic, m in list(plant.subscriber.messages)
            if topic == "tanks/t/probes/p1" and m["reading"]
        ]

    with plant.bench.in_background():
        assert "first reading 42.0" in tankfuse("flash", "site.toml", "t/p1", "--port", board.console).stdout
        assert until(readings)[-1] == pytest.approx(42, abs=0.02)
        leftover = {"tankfuse_core/probe/rtd.py": b"raise SystemExit"}  # which would shadow the new file
        with plant.bench.lock:
            board.flash.write({"calibration.json": json.dumps(CALIBRATION).encode()} | leftover)
        assert "calibration kept" in tankfuse("flash", "site.toml", "t/p1", "--port", board.console).stdout
        until(lambda: readings()[-1] == pytest.approx(41.7, abs=0.02))
        plant.content["tanks"]["t"]["probes"]["p1"]["chip"] = "esp32s3"
        write_site(plant.folder, plant.content)
        assert 'chip = "esp32"' in tankfuse("flash", "site.toml", "t/p1", "--port", board.console, status=1).stderr
    (saved,) = (plant.folder / "calibrations").rglob("*.json")
    assert json.loads(saved.read_text())["r0"] == 1001.0
    assert json.loads(board.flash["calibration.json"]) == CALIBRATION


def test_the_one_board_site_of_init_is_flashed_checked_calibrated_and_flashed_again(make_plant, tankfuse, tmp_path):
    tankfuse("init", "first.toml", "--one-board")

    def edit(content):
        del content["radio"]
        content["tanks"] = tomllib.loads((tmp_path / "first.toml").read_text())["tanks"]
        content["tanks"]["tank1"]["head"]["port"] = str(tmp_path / "cable")

    plant = make_plant(period=1, speed=1, consoles=True, blank={"tank1/head"}, edit=edit)
    flash = ["flash", "site.toml", "tank1/head", "--port", plant.boards["tank1/head"].console]
    plant.noise, plant.converters["tank1/p3"].wiring = 0, "open"
    with plant.start().bench.in_background():
        said = tankfuse(*flash).stdout
        assert "p2: first reading 42.0" in said and "p3: no first reading: open circuit" in said
        said = tankfuse("doctor", "site.toml", "--state", "state", status=1).stdout
        assert "ok    converter tank1/p2" in said and "FAIL  converter tank1/p3 (CS on GPIO 22): open" in said
        tankfuse("calibrate", "enter", "tank1/p2", "--r0", "1001", "--a", "3.9083e-3", "--b", "-5.775e-7")
        tankfuse("calibrate", "apply", "site.toml", "--state", "state")
        said = tankfuse(*flash, "--records", "rescued").stdout
    assert re.search(r"p1: first reading 42.0.*not calibrated.*\n.*p2: first reading 41.7.*calibration kept", said)
    assert [path.parent.name for path in (tmp_path / "rescued").rglob("*.json")] == ["p2"]


def test_flash_outlasts_a_watchdog_that_was_armed_just_before_it_interrupted(make_plant, spawn, until):
    plant = make_plant(1, period=1, speed=1, consoles=True)
    board = plant.boards["t/p1"]
    with plant.start().bench.in_background():
        process = spawn("flash", "site.toml", "t/p1", "--port", board.console)
        until(lambda: "main.py" not in board.flash or process.poll() is not None)
        plant.bench.skip(120)  # a real board takes that long over the copy
        assert process.wait(90) == 0 and "is running" in process.log.read_text()
    assert board.boots == 3


def test_flash_goes_on_after_a_board_stops_answering_or_says_what_that_leaves(make_plant, monkeypatch, stack, caplog):
    plant = make_plant(1, speed=1, consoles=True, blank={"t/p1"})
    board, files, deaf_spells = plant.boards["t/p1"], {"a": b"1" * 2000, "b": b"2", "main.py": b"#"}, [1.5]
    monkeypatch.setattr(repl, "READ_SECONDS", 0.5)
    monkeypatch.setattr(install, "PROMPT_SECONDS", 3)
    read_until = repl.SerialTransport.read_until
    monkeypatch.setattr(repl.SerialTransport, "read_until", lambda *given, **_: read_until(*given, timeout=0.5))
    plant.bench.power_on("t/p1")
    stack.enter_context(plant.bench.in_background())
    prompt = stack.enter_context(closing(repl.Repl(str(board.console))))
    assert prompt.wait_for_prompt(12)
    write = prompt.write

    def write_to_a_slow_board(name, data):
        if name == "b" and deaf_spells:
            board.freeze(deaf_spells.pop())
        write(name, data)

    monkeypatch.setattr(prompt, "write", write_to_a_slow_board)
    install.install_files(prompt, files, "t/p1")
    assert "trying again" in caplog.text and dict(board.flash) == files
    deaf_spells.append(60)
    with pytest.raises(Failure, match="t/p1 may now have no firmware, and measures nothing until it is flashed again"):
        install.install_files(prompt, files, "t/p1")


@pytest.mark.parametrize(
    ("name", "family"),
    [
        *((name, "esp32") for name in ("ESP32", "ESP32-PICO-D4", "ESP32-UNICORE", "ESP32-D2WD", "ESP32-S0WD")),
        *(("ESP32-C3FH4", "esp32c3"), ("ESP32C3", "esp32c3"), ("ESP32-S3-FN8", "esp32s3"), ("ESP32S2", "esp32s2")),
        ("TinyBoard", None),
    ],
)
def test_a_chip_is_known_by_its_family(name, family):
    assert chip_family(f"Generic ESP32 module with {name}") == family


def test_flash_says_what_is_wrong_with_the_port_or_the_image(tankfuse, tmp_path):
    tankfuse("init")
    flash = ["flash", "site.toml", "tank1/p1", "--port", "absent"]
    (tmp_path / "c3.bin").write_bytes(b"\xe9" + bytes(11) + b"\5" + bytes(4000))
    assert "no such port" in tankfuse(*flash, status=1).stderr
    for options, words in (
        (["--image", "site.toml"], "not an ESP32 image"),
        (["--image", "c3.bin"], "not for an ESP32,"),
        (["--erase"], "need --image"),
    ):
        assert words in tankfuse(*flash, *options, status=2).stderr


@pytest.mark.parametrize(("chip", "offset"), [("esp32", 0x1000), ("esp32s3", 0), ("esp32c3", 0)])
def test_esptool_writes_the_image_to_its_end_and_refuses_another_chip(tmp_path, stack, until, chip, offset):
    port = free_port()
    command = [Path(sys.executable).with_name("esp32-mock-bootloader"), "run", "--chip", chip, "--port", str(port)]
    rom = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
    stack.callback(rom.kill)
    until(lambda: any(connection.laddr.port == port for connection in psutil.Process(rom.pid).net_connections()))
    url, image = f"socket://127.0.0.1:{port}", tmp_path / "image.bin"
    image.write_bytes(random.Random(1).randbytes(8192))
    write_image(url, image, chip, erase=chip == "esp32s3")
    verify = [sys.executable, "-m", "esptool", "--port", url, "verify-flash", hex(offset), image]
    assert subprocess.run(verify, capture_output=True).returncode == 0
    with pytest.raises(Failure, match="check `chip`"):
        write_image(url, image, "esp32c3" if chip == "esp32s3" else "esp32s3", erase=False)


def test_build_compiles_everything_but_main(tankfuse, tmp_path):
    tankfuse("init")
    tankfuse("build", "site.toml", "tank1/head", "--out", "out")
    assert [path.name for path in (tmp_path / "out").rglob("*.py")] == ["main.py"]
    assert (tmp_path / "out/adafruit_max31865.mpy").read_bytes()[:2] == b"M\x06"
    assert "its boards are tank1/head" in tankfuse("build", "site.toml", "nope", "--out", "out", status=2).stderr


def on_adapter(plant, name, address):
    radio = XBee(plant.mesh, bytes.fromhex(address))
    plant.bench.adapters[name] = Adapter.for_radio(plant.folder / name, radio)
    return radio


def test_factory_fresh_radios_join_an_encrypted_network_and_digi_xbee_accepts_them(make_plant, tankfuse, tmp_path):
    plant = make_plant(1, speed=1, edit=lambda content: content["tanks"]["t"]["probes"]["p1"].update(radio="new"))
    hub, spoke = on_adapter(plant, "hub", "0013A200AAAA0001"), on_adapter(plant, "spoke", "0013A200AAAA0002")
    with plant.bench.in_background():
        runs = [
            tankfuse("radio", "site.toml", board, "--port", port)
            for board, port in (("gateway", "hub"), ("t/p1", "spoke"))
        ]
        runs.append(tankfuse("radio", "site.toml", "t/head", "--port", "spoke", status=2))
        with plant.bench.lock:
            spoke.reset()
            spoke.deaf_until = 0
        sender, receiver = ZigBeeDevice(str(tmp_path / "spoke"), 38400), ZigBeeDevice(str(tmp_path / "hub"), 38400)
        try:
            sender.open()
            receiver.open()
            sender.send_data(RemoteZigBeeDevice(sender, XBee64BitAddress.COORDINATOR_ADDRESS), b"\x7e\x11hello")
            message = receiver.read_data(10)
        finally:
            sender.close()
            receiver.close()
    assert (bytes(message.data), str(message.remote_device.get_64bit_addr())) == (b"\x7e\x11hello", "0013A200AAAA0002")
    assert runs[1].stdout == "t/p1: address 0013A200AAAA0002\n" and "belongs to t/p1" in runs[2].stderr
    assert load_site(tmp_path / "site.toml").boards["t/p1"].uplink.address == spoke.address
    key = (tmp_path / "site.key").read_text().strip()
    assert hub.saved["KY"] == spoke.saved["KY"] == int(key, 16) and spoke.saved["EE"] == 1
    assert (hub.saved["RK"], spoke.saved["DO"], spoke.saved["NW"]) == (0, 0xC0, 2)
    assert (tmp_path / "site.key").stat().st_mode & 0o077 == 0
    assert (
        key not in "".join([(tmp_path / "site.toml").read_text(), *(run.stdout + run.stderr for run in runs)]).lower()
    )


@pytest.mark.parametrize("name", ["t/head", "t/north", "t/p2"])
def test_a_radios_address_is_written_to_its_own_board(tmp_path, name):
    new = {"radio": "new"}
    tank = {"head": new, "Boards": {"north": new}, "probes": {"p1": {"board": "north"}, "p2": new}}
    content = {"site": {"name": "s"}, "mqtt": {"url": "mqtt://127.0.0.1"}, "radio": {"port": "x"}, "tanks": {"t": tank}}
    site = write_site(tmp_path, content)
    _record(site, site.boards[name], "0013A200AAAA0002")
    assert [board.name for board in load_site(site.path).boards.values() if board.uplink.address] == [name]


@pytest.mark.parametrize("service", [False, True])
def test_doctor_passes_a_sound_plant_and_says_what_to_do_about_each_failure(
    make_plant, modules, broker, tankfuse, until, service
):
    plant = make_plant(2, period=1, speed=1, modules=modules)
    plant.start() if service else plant.bench.power_on()
    with plant.bench.in_background():
        until(lambda: plant.bench.now() > 2)
        assert tankfuse("doctor", "site.toml", "--state", "state").stdout.endswith("all is well\n")
        with plant.bench.lock:
            plant.boards["t/p1"].power_off()
            plant.converters["t/p2"].wiring = "shorted"
        modules.set_milliamps(1, 2, 0)
        broker.close()
        report = tankfuse("doctor", "site.toml", "--state", "state", status=1).stdout
    failures = [line for line in report.splitlines() if line.startswith("FAIL")]
    for line, words in zip(
        failures, ["t/p1: does not answer; check", "t/p2: short circuit", "ph loop", "start the broker"], strict=True
    ):
        assert words in line


def test_doctor_spots_a_radio_that_was_never_set_up(make_plant, tankfuse):
    plant = make_plant(1, speed=1)
    plant.bench.radios["gateway"].settings["AP"] = 0
    with plant.bench.in_background():
        assert "run: tankfuse radio site.toml gateway" in tankfuse("doctor", "site.toml", status=1).stdout


def test_the_unit_verifies_and_is_hardened_whatever_the_sites_path(tankfuse, tmp_path, need):
    folder = tmp_path / 'odd %n $HOME "x'
    folder.mkdir()
    write_site(folder, {"site": {"name": "s"}, "mqtt": {"url": "mqtt://127.0.0.1"}, "tanks": {"t": {"remote": "a/b"}}})
    tankfuse("service", "install", folder / "site.toml", "--root", "root")
    unit = tmp_path / "root/etc/systemd/system/tankfuse.service"
    assert 'odd %%n $$HOME \\"x/site.toml"' in unit.read_text()
    verified = subprocess.run([need("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and "tankfuse" not in verified.stderr, verified.stderr
    security = subprocess.check_output(["systemd-analyze", "security", "--offline=true", unit], text=True)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", security)[1]) <= 2.5
