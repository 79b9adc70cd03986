"""New firmware by radio, on the bench and on a flash that can lose power."""

import argparse
import json
import subprocess
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

from tankfuse_core.link.messages import CALIBRATION, SET_CALIBRATION, WANT, encode
from tankfuse_deploy.boards import bundle, transfer, trial
from tankfuse_deploy.boards.client import BoardClient
from tankfuse_deploy.commands import update
from tankfuse_deploy.service.gateway_client import find_gateway
from tankfuse_hil.bench.interpreter import silicon_files
from tankfuse_hil.bench.media import KEY
from tankfuse_hil.bench.site import share_boards
from tankfuse_host.site.keys import update_key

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
    plant = make_plant(2, speed=10)
    calibration = b'{"version":1,"r0":1000.0,"a":0.0039083,"b":-5.775e-7,"c":0,"day":60000,"uncertainty":0.02}'
    plant.boards["t/p1"].flash.write({"calibration.json": calibration})
    plant.start()
    code = with_file("tankfuse_firmware/extra.mpy", f"DATA = {'x' * 1000!r}")
    monkeypatch.setattr("tankfuse_deploy.boards.client.ANSWER_SECONDS", 0.2)
    plant.mesh.loss = plant.mesh.duplicates = 0.02
    with plant.bench.in_background():
        status, said = run_update(code)
        assert status == 0 and said.count("updated from") == 3 and "t/p1: 100%" in said
        assert max(float(line.split()[-3]) for line in said.splitlines() if "kB sent" in line) < 6
        assert run_update(code)[1].count("already has") == 3
        assert "is behind; run: tankfuse update" in tankfuse("doctor", "site.toml", "--state", "state").stdout
    assert {plant.last(f"boards/{name}")["firmware"] for name in plant.boards} == {f"{bundle.version_of(code):08x}"}
    assert plant.boards["t/p1"].flash["calibration.json"] == calibration
    assert sum(m["celsius"] is None for m in plant.heard("tanks/t")) <= 1 and plant.alarms() == {}


def running(plant, name):
    return int(plant.last(f"boards/{name}")["firmware"], 16)


def crashing_in_round(number):
    """Firmware whose head reaches the gateway, and fails as it closes that round."""
    source = Path(bundle.__file__).parents[3] / "firmware/tankfuse_firmware/head.py"
    line = "            self._backlog.add("
    crash = f"            if self._opened >= {number - 1} * self._period:\n                raise KeyError('round')\n"
    return bundle.compile_files({"tankfuse_firmware.head": source.read_text().replace(line, crash + line)})


@pytest.mark.parametrize(
    ("name", "source", "cause"),
    [
        (NODE, "raise ValueError('x' * 70 + '!')", "ValueError: " + "x" * 70 + "!"),
        (NODE, "class Node: pass", "AttributeError: 'Node' object has no attribute 'step'"),
        ("tankfuse_firmware/links.mpy", "1 / 0", "ZeroDivisionError"),
        ("tankfuse_firmware/start.mpy", "import absent", "ImportError: no module named 'absent'"),
    ],
)
def test_firmware_that_cannot_start_is_rolled_back_and_its_error_is_said(make_plant, run_update, name, source, cause):
    plant = make_plant(2, speed=10).start()
    with plant.bench.in_background():
        status, said = run_update(with_file(name, source), "t/p1", "t/p2")
    assert status == 1 and "keeps the old one" in said and cause in said and "t/p2: left as it is" in said
    plant.run(20)
    assert running(plant, "t/p1") == bundle.version_of(bundle.firmware())
    assert (plant.boards["t/p1"].boots, plant.last("tanks/t/probes/p1")["status"]) == (3, "ok")


@pytest.mark.parametrize("number", [1, 3])
def test_firmware_that_reaches_the_gateway_and_then_crashes_is_not_kept(make_plant, run_update, number):
    plant = make_plant(1, speed=40).start()
    with plant.bench.in_background():
        status, said = run_update(crashing_in_round(number), "t/head")
    plant.run(60)
    assert status == 1 and "KeyError: round" in said
    assert (plant.boards["t/head"].boots, plant.last("tanks/t")["origin"]) == (3, "head")


def test_late_answers_cost_a_piece_each_and_no_more(make_plant, run_update, monkeypatch):
    plant, answers = make_plant(1, speed=10).start(), count()
    monkeypatch.setattr("tankfuse_deploy.boards.client.ANSWER_SECONDS", 0.15)
    plant.bench.stop_gateway()
    plant.mesh.stall = lambda sender, payload: 2000 * (payload[1] == WANT and next(answers) % 10 == 5)
    sent = transfer.FirmwareTransfer(with_file("x.mpy", f"DATA = {'x' * 2000!r}"), KEY)
    pieces = sum(len(part) // transfer.PIECE + 1 for part in sent.files if part not in bundle.firmware().values())
    with plant.bench.in_background(), closing(BoardClient(plant.site, None)) as client:
        assert sent.deliver(client, plant.site.boards["t/p1"], lambda share: None) < 1.1 * pieces * transfer.PIECE
    assert next(answers) < 1.4 * (pieces + len(sent.files))


def test_a_head_is_updated_while_the_gateway_is_stopped_and_loses_no_result(make_plant, run_update):
    plant, code = make_plant(1, speed=20).start(), with_file("x.mpy", "")
    plant.run(15)
    plant.bench.stop_gateway()
    plant.run(20)
    with plant.bench.in_background():
        status, said = run_update(code)
    assert status == 0 and said.count("updated from") == 2
    plant.bench.start_gateway()
    plant.run(70)
    assert running(plant, "t/head") == bundle.version_of(code) and plant.boards["t/head"].boots == 2
    assert sum(m["origin"] == "head" for m in plant.heard("tanks/t")) >= plant.bench.now() / 5 - 2


def test_a_head_of_eight_with_four_converters_is_updated_and_keeps_their_calibrations(make_plant, run_update):
    probes = {f"p{n}": {"on_head": True, "pins": {"cs": cs}} for n, cs in enumerate((5, 21, 22, 27), 1)}
    plant = make_plant(8, speed=20, edit=lambda content: content["tanks"]["t"]["probes"].update(probes)).start()
    fields = (100.1, 3.9083e-3, -5.775e-7, -4e-12, 60000, 0.02)
    with plant.bench.in_background():
        with closing(BoardClient(plant.site, find_gateway("bench", plant.bench.state))) as client:
            assert client.ask_probe(plant.site.sensors["t/p3"], SET_CALIBRATION, fields, CALIBRATION)
        assert run_update(with_file("x.mpy", ""), "t/p3")[0] == 0
    plant.run(20)
    assert plant.boards["t/head"].boots == 2 and plant.last("tanks/t")["status"] == "ok"
    assert [bool(plant.last(f"tanks/t/probes/{name}")["calibrated"]) for name in probes] == [False, False, True, False]


def test_a_head_of_nine_on_wifi_rolls_back_firmware_that_cannot_connect_and_keeps_one_that_can(make_plant, run_update):
    boards = {"head": None, "a": {"radio": "new"}, "b": {"radio": "new"}}
    plant = make_plant(
        9, speed=50, edit=lambda c: share_boards(c["tanks"]["t"], boards, [4, 4, 1]), link="wifi"
    ).start()
    source = (Path(bundle.__file__).parents[3] / "firmware/tankfuse_firmware/wifi_link.py").read_text()
    deaf = bundle.compile_files({"tankfuse_firmware.wifi_link": source.replace("self._password)", "b'wrong')")})
    with plant.bench.in_background():
        assert "its rounds were not acknowledged in time" in run_update(deaf, "t/head")[1]
        assert run_update(code := with_file("x.mpy", ""), "t/head")[0] == 0
    plant.run(10)
    assert (running(plant, "t/head"), plant.boards["t/head"].boots) == (bundle.version_of(code), 4)


def test_a_head_of_the_last_release_is_updated_and_then_hears_a_board_of_several_probes(make_plant, run_update):
    boards = {"head": None, "a": {"radio": "0013A20041000A01"}}
    plant = make_plant(8, speed=50, edit=lambda content: share_boards(content["tanks"]["t"], boards, [4, 4]))
    plant.install_release("t/head", 3)
    with plant.start().bench.in_background():
        assert run_update(bundle.firmware(), "t/head")[0] == 0
    plant.run(10)
    assert plant.last("tanks/t")["status"] == "ok"


def test_a_released_head_that_waits_for_the_gateway_is_said_to_be_waiting(make_plant, run_update, monkeypatch):
    plant = make_plant(1, speed=40)
    plant.install_release("t/head", 2)
    monkeypatch.setattr(trial, "RESTART_SECONDS", 1)
    plant.bench.power_on()
    with plant.bench.in_background():
        status, said = run_update(bundle.firmware(), "t/head")
    assert status == 1 and "will try it once the gateway has taken its stored results" in said
    plant.bench.speed = None
    plant.bench.start_gateway()
    plant.run(200)
    assert running(plant, "t/head") == bundle.version_of(bundle.firmware())
    assert plant.boards["t/head"].flash["slot"] == b"fw1"


def test_another_sites_firmware_is_refused_and_the_first_release_is_told_to_use_usb(make_plant, run_update, tmp_path):
    plant = make_plant(2, speed=10)
    plant.install_release("t/p1", 1)
    (tmp_path / "site.key").write_text("ab" * 16)
    with plant.start().bench.in_background():
        status, said = run_update(with_file("x.mpy", ""), "t/p1", "t/p2")
    assert status == 1 and "t/p1: it cannot be updated by radio yet" in said and "t/p2: it does not accept" in said
    assert plant.boards["t/p2"].boots == 1


def test_a_head_of_16_keeps_24_kb_free_during_an_update(make_plant):
    plant = make_plant(16).start()
    sent = transfer.FirmwareTransfer(with_file("x.mpy", ""), KEY)
    radios = plant.bench.radios
    for want in (None, *((sent._mac[:2], 0, offset, 0) for offset in range(0, len(sent.files[0]), transfer.PIECE))):
        plant.mesh.send(radios["gateway"], radios["t/head"].address, encode(*sent.answer(want)))
        plant.run(5)
    assert plant.boards["t/head"].flash["fw1/manifest"] == sent.files[0]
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

    sent = transfer.FirmwareTransfer({name: text.encode() for name, text in version(2).items()}, KEY)
    main = (Path(bundle.__file__).parents[3] / "firmware" / bundle.MAIN).read_text()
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
