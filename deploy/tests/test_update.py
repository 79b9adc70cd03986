"""New firmware by radio, on the bench and on a flash that can lose power."""

import argparse
import json
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

from tankfuse_core.link.messages import encode
from tankfuse_deploy import bundle, parcel
from tankfuse_deploy.commands import update
from tankfuse_deploy.keys import update_key
from tankfuse_hil.bench.bench import KEY
from tankfuse_hil.bench.interpreter import silicon_files

NODE = "tankfuse_firmware/node.mpy"


@pytest.fixture
def run_update(tmp_path, monkeypatch, capsys):
    (tmp_path / "site.key").write_text(KEY.hex())

    def run(code, *boards):
        monkeypatch.setattr(update, "firmware", lambda: code)
        status = update.run(argparse.Namespace(site=tmp_path / "site.toml", boards=boards, state=tmp_path / "state"))
        return status, "".join(capsys.readouterr())

    return run


def with_file(name, source):
    return bundle.firmware() | {name: bundle.compile_module(source, "x")}


def test_boards_are_updated_through_a_lossy_radio_while_they_measure(make_plant, run_update, monkeypatch, tankfuse):
    plant = make_plant(2, speed=10).start()
    calibration = '{"version":1,"r0":1000.0,"a":0.0039083,"b":-5.775e-7,"c":0,"day":60000,"uncertainty":0.02}'
    (plant.boards["t/p1"].flash / "calibration.json").write_text(calibration)
    code = with_file("tankfuse_firmware/extra.mpy", f"DATA = {'x' * 1000!r}")
    monkeypatch.setattr("tankfuse_deploy.reach.ANSWER_SECONDS", 0.2)
    plant.mesh.loss = plant.mesh.duplicates = 0.02
    with plant.bench.in_background():
        status, said = run_update(code)
        assert status == 0 and said.count("updated from") == 3 and "t/p1: 80%" in said
        assert max(float(line.split()[-3]) for line in said.splitlines() if "kB sent" in line) < 6
        assert run_update(code)[1].count("already has") == 3
        assert "is behind; run: tankfuse update" in tankfuse("doctor", "site.toml", "--state", "state").stdout
    assert {plant.last(f"boards/{name}")["firmware"] for name in plant.boards} == {f"{bundle.version_of(code):08x}"}
    assert (plant.boards["t/p1"].flash / "calibration.json").read_text() == calibration
    assert sum(m["celsius"] is None for m in plant.heard("tanks/t")) <= 1 and plant.alarms() == {}


@pytest.mark.parametrize("source", ["raise ValueError", "class Node: pass"])
def test_firmware_that_does_not_reach_the_gateway_is_rolled_back(make_plant, run_update, monkeypatch, source):
    plant = make_plant(2, speed=10).start()
    monkeypatch.setattr(parcel, "TRIAL_SECONDS", 3)
    with plant.bench.in_background():
        status, said = run_update(with_file(NODE, source), "t/p1", "t/p2")
    assert status == 1 and "keeps the old one" in said and "t/p2: left as it is" in said
    assert plant.last("boards/t/p1")["firmware"] == f"{bundle.version_of(bundle.firmware()):08x}"
    assert (plant.boards["t/p1"].boots, plant.last("tanks/t/probes/p1")["status"]) == (3, "ok")


def test_another_sites_firmware_is_refused_and_the_first_release_is_told_to_use_usb(make_plant, run_update, tmp_path):
    plant = make_plant(2, speed=10)
    for package in bundle.PACKAGES[:2]:
        shutil.rmtree(plant.boards["t/p1"].flash / package)
    with zipfile.ZipFile(Path(__file__).parents[2] / "firmware/tests/released-1.zip") as archive:
        archive.extractall(plant.boards["t/p1"].flash)
    (tmp_path / "site.key").write_text("ab" * 16)
    with plant.start().bench.in_background():
        status, said = run_update(with_file("x.mpy", ""), "t/p1", "t/p2")
    assert status == 1 and "t/p1: it cannot be updated by radio yet" in said and "t/p2: it does not accept" in said
    assert plant.boards["t/p2"].boots == 1


def test_a_head_of_16_keeps_24_kb_free_during_an_update(make_plant):
    plant = make_plant(16).start()
    sent = parcel.Parcel(with_file("x.mpy", ""), KEY)
    radios = plant.bench.radios
    for want in (None, *((sent._mac[:2], 0, offset, 0) for offset in range(0, len(sent.files[0]), parcel.PIECE))):
        plant.mesh.send(radios["gateway"], radios["t/head"].address, encode(*sent.answer(want)))
        plant.run(5)
    assert (plant.boards["t/head"].flash / "fw1/manifest").read_bytes() == sent.files[0]
    assert min(m["free_heap"] for m in plant.heard("boards/t/head")) >= 24000


# Installs version 1 on littlefs, and updates it to 2 with the power cut after every `stride` bytes written in turn.
POWER_CUTS = """
import json, os, sys, vfs
from binascii import unhexlify
from tankfuse_firmware.updater import Updater
given = json.load(open("given.json"))
old, new, main = given["old"], [part.encode() for part in given["new"]], given["main"]
mac = unhexlify(given["mac"])
from tankfuse_hil.onboard.flash import Flash

class Machine:
    def WDT(self, timeout): pass
class Message:
    def __init__(self, kind, fields, tail=b""): self.kind, self.fields, self.tail = kind, fields, tail
sys.modules["machine"] = machine = Machine()

def boot():
    vfs.umount("/")
    vfs.mount(vfs.VfsLfs2(flash), "/")
    for name in list(sys.modules):
        if name.startswith("tankfuse_firmware"):
            del sys.modules[name]
    sys.path[:] = [""]
    exec(main, {})
    return machine.started

def update():
    versions, folder, on_trial = boot()
    if on_trial:
        os.rename("slot.try", "slot")
    if versions[0] == 2:
        return True
    updater, want = Updater(folder), None
    while flash.left and not updater.ready:
        piece = want and want[3] == 0
        offer = Message(15, (len(new[0]), mac))
        want = updater.answer(Message(16, want[:3], new[want[1]][want[2] : want[2] + 56]) if piece else offer)

flash = Flash(96)
vfs.VfsLfs2.mkfs(flash)
vfs.umount("/")
vfs.mount(vfs.VfsLfs2(flash), "/")
os.mkdir("tankfuse_firmware")
for name, text in list(old.items()) + [("slot", ""), ("update.key", unhexlify(given["key"]))]:
    with open(name, "wb") as file:
        file.write(text)
fresh, seen, cut = bytes(flash.data), [], given["first"]
while True:
    flash.data[:], flash.left = fresh, cut
    try:
        while flash.left and not update(): pass
    except (OSError, ImportError):
        assert not flash.left
    finished, flash.left = flash.left, -1
    seen.append(boot()[0])
    assert update() or update() or update()
    if finished:
        break
    cut += given["stride"]
print(json.dumps(seen))
"""


def test_a_power_cut_at_any_step_leaves_one_whole_version_and_the_update_goes_on(tmp_path, need):
    def version(number):
        start = "import machine\nfrom tankfuse_firmware import a, b\n"
        start += f"def start(watchdog, folder, on_trial): machine.started = ({number}, a.V, b.V), folder, on_trial\n"
        files = {"__init__.py": "#\n", "start.py": start, "a.py": f"V = {number}\n" + "#" * 300, "b.py": "V = 7\n"}
        return {f"tankfuse_firmware/{name}": text for name, text in files.items()}

    sent = parcel.Parcel({name: text.encode() for name, text in version(2).items()}, KEY)
    main = (Path(bundle.__file__).parents[2] / "firmware" / bundle.MAIN).read_text()
    given = {"old": version(1), "new": [part.decode() for part in sent.files], "main": main, "mac": sent._mac.hex()}
    given |= {"key": update_key(KEY).hex(), "first": 5, "stride": 97}
    program = {"given.json": json.dumps(given).encode(), "p.py": POWER_CUTS.encode()}
    bundle.write_files(bundle.firmware() | silicon_files() | program, tmp_path)
    done = subprocess.run(
        [*need("micropython"), "-X", "heapsize=8M", "p.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    seen = json.loads(done.stdout)
    assert len(seen) > 50 and {tuple(versions) for versions in seen} == {(1, 1, 7), (2, 2, 7)}
