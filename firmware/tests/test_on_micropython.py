"""Firmware modules alone on the real interpreter, where the bench cannot see inside."""

import json
import subprocess

import pytest

from tankfuse_deploy.boards.bundle import board_files, firmware, write_files
from tankfuse_hil.bench.flash import FlashImage
from tankfuse_hil.bench.interpreter import silicon_files
from tankfuse_hil.bench.site import bench_site, write_site

POWER_CUTS = """
import sys, vfs
from tankfuse_hil.onboard import esp32
sys.modules["machine"] = esp32
from tankfuse_firmware.sampler import load_calibrations, save_calibration
from tankfuse_hil.onboard.flash import Flash

def boot(flash):
    vfs.umount("/")
    vfs.mount(vfs.VfsLfs2(flash), "/")

answer, probe = [], {"rtd": "pt100", "cs": 5}
for bytes_before_the_cut in range(0, 700, 7):
    flash = Flash(32)
    vfs.VfsLfs2.mkfs(flash)
    boot(flash)
    save_calibration(probe, (100.1, 3.9e-3, -5.8e-7, -4e-12, 20000, 0.02))
    flash.left = bytes_before_the_cut
    try:
        save_calibration(probe, (99.9, 3.91e-3, -5.7e-7, -4e-12, 20365, 0.03))
    except OSError:
        pass
    flash.left = -1
    boot(flash)
    fields = load_calibrations([probe])[0]
    answer.append([round(fields[0], 3), fields[4]])
"""
BIAS = """
import sys
from tankfuse_hil.onboard import esp32
class World:
    now = 0
    def sleep_ms(self, ms): self.now += ms
    def sleep(self, seconds): self.now += round(1000 * seconds)
world, pins = World(), {"sck": 18, "mosi": 23, "miso": 19, "cs": 5}
converter = {"cs": 5, "reference": 430.0, "latched": 0, "ohms": 116.31, "wiring": "sound"}
esp32.power_up(world, {"converters": [converter], "mains": 50, "pins": pins})
sys.modules["machine"], sys.modules["time"] = esp32, world
from tankfuse_firmware.sampler import open_sensors
answer = []
for wires, mains, esp32.chips[5].wiring in ((3, 50, "sound"), (4, 60, "open"), (2, 50, "miso high")):
    probe = {"rtd": "pt100", "reference": 430.0, "lead": 0.0, "wires": wires, "mains": mains}
    probe.update(pins)
    open_sensors([probe])[0].measure()
    answer.append(esp32.chips[5].registers[0])
"""
SPOOL = """
import os, sys
from tankfuse_hil.onboard import esp32
sys.modules["machine"] = esp32
from tankfuse_firmware.head import Spool
spool = Spool(4)
for number in range(100):
    spool.add(number.to_bytes(4, "little"))
    spool.forget(number - 2)
written = len([name for name in os.listdir() if name.startswith("spool")])
for number in range(100, 9000):
    spool.add(number.to_bytes(4, "little"))
held = [int.from_bytes(spool.get(number), "little") for number in range(spool.oldest, spool.end)]
answer = written, held == list(range(808, 9000)), spool.dropped
"""
ON_LITTLEFS = """
import os, sys, vfs
from tankfuse_hil.onboard import esp32
from tankfuse_hil.onboard.flash import FileFlash
sys.modules["machine"] = esp32
from tankfuse_firmware.head import Spool
flash = FileFlash("flash")
vfs.umount("/")
vfs.mount(vfs.VfsLfs2(flash), "/")
def record(number):
    return number.to_bytes(58, "little")
def held(spool):
    return [int.from_bytes(spool.get(number), "little") for number in range(spool.oldest, spool.end)]
"""
LONG_OUTAGE = """
free, spool, worst = os.statvfs("/")[3], Spool(58), 0
for number in range(9000):
    before = flash.reads
    spool.add(record(number))
    if number % 30 == 0:
        spool.save(b"note")
    worst = max(worst, flash.reads - before)
answer = worst, 4096 * (free - os.statvfs("/")[3])
"""
RESTARTS = """
spool = Spool(58)
for cut in (70, 100, 31, 600, 64, 5):  # records after each save that the power cut loses
    for _ in range(150):
        spool.add(record(spool.end))
    spool.forget(spool.oldest + 40)
    spool.save(b"note")
    for _ in range(cut):
        spool.add(record(10**6))
    spool = Spool(58)
kept = held(spool)
spool.forget(spool.end)
answer = kept, [name for name in os.listdir() if name.startswith("spool")]
"""


@pytest.fixture
def on_board(tmp_path, need):
    site = write_site(tmp_path, bench_site(tmp_path, {"t": ["p"]}, "127.0.0.1:1"))
    write_files(board_files(site, site.boards["t/p"]) | silicon_files(), tmp_path)

    FlashImage(tmp_path / "flash").write(firmware())

    def run(program):
        (tmp_path / "program.py").write_text(f"import json\n{program}\nprint(json.dumps(answer))")
        done = subprocess.run([*need("micropython"), "program.py"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout)

    return run


def test_a_power_cut_during_a_save_leaves_the_old_calibration_or_the_new_on_littlefs(on_board):
    assert {tuple(outcome) for outcome in on_board(POWER_CUTS)} == {(100.1, 20000), (99.9, 20365)}


def test_the_bias_is_off_after_every_measurement_and_the_wiring_bits_are_set(on_board):
    assert on_board(BIAS) == [0x11, 0x00, 0x01]


def test_the_spool_spares_the_flash_while_results_are_taken_and_keeps_the_newest_when_full(on_board):
    assert on_board(SPOOL) == [0, True, 808 - 97]


def test_a_full_spool_on_littlefs_keeps_rounds_short_and_takes_its_stated_room(on_board):
    most_reads, room = on_board(ON_LITTLEFS + LONG_OUTAGE)
    assert most_reads < 12000  # as littlefs compacts the folder; with a file for each page it was 88,000
    assert room < 0.6e6


def test_the_spool_is_whole_after_power_cuts_and_leaves_no_file_once_delivered(on_board):
    assert on_board(ON_LITTLEFS + RESTARTS) == [list(range(240, 900)), []]
