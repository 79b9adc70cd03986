"""Put MicroPython, the firmware and its settings on a board, and take a first reading."""

import argparse
import hashlib
import logging
import tempfile
import time
from pathlib import Path

from tankfuse_deploy.bundle import PACKAGES, board_files, write_files
from tankfuse_deploy.repl import Repl
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.files.text import require_file
from tankfuse_host.ports import open_port, using_port
from tankfuse_host.site.load import find_board, load_site
from tankfuse_host.words import fault_words

log = logging.getLogger("tankfuse")

OLDEST_MICROPYTHON = [1, 23]  # 16-bit floats in struct
MPY_VERSION = 6
IMAGE_MAGIC = b"\xe9"
BOOT_SECONDS = 3.0

IDENTIFY = """
try:
    with open("calibration.json") as f:
        saved = f.read()
except (OSError, ValueError):
    saved = None
answer = list(sys.implementation.version[:3]), getattr(sys.implementation, "_mpy", 0) & 255, saved
"""
# main.py goes first and comes back last, so that a board never runs half of each version.
CLEAR = f"""
for name in os.listdir():
    if name in ("main.py", "settings.new", "settings.try", "settings.bad", "adafruit_max31865.py"):
        os.remove(name)
def empty(folder):
    for name, kind in [entry[:2] for entry in os.ilistdir(folder)]:
        (empty if kind == 0x4000 else os.remove)(folder + "/" + name)
for name in os.listdir():
    if name in {PACKAGES!r}:
        empty(name)
answer = os.getcwd()
"""
DIGESTS = """
import binascii, hashlib
answer = {}
for name in %r:
    with open(name, "rb") as f:
        answer[name] = binascii.hexlify(hashlib.sha256(f.read()).digest()).decode()
"""
FIRST_READING = """
for name in list(sys.modules):
    if name.startswith("tankfuse_") or name.startswith("adafruit_"):
        del sys.modules[name]
from tankfuse_firmware import storage
from tankfuse_firmware.sampler import Sampler
sampler = Sampler(storage.parse_settings(storage.read(storage.SETTINGS))["probe"])
fault, ohms = sampler.sensor.measure()
answer = fault, ohms, 0 if fault else sampler.filter.curve.celsius(ohms), sampler.calibration[4]
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("board", help="TANK/PROBE or TANK/head")
    parser.add_argument("--port", required=True, help="the board's USB serial port")
    parser.add_argument("--image", type=Path, metavar="FILE", help="MicroPython's .bin, written if the board needs it")
    parser.add_argument("--force-image", action="store_true", help="write the image even if the board has MicroPython")


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    board = find_board(site, args.board)
    _check_image(args.image, args.force_image)
    with using_port(args.port):
        open_port(args.port, 115200).close()
    repl = Repl(args.port)
    files = board_files(site, board)
    calibration = _ensure_micropython(repl, args.image, args.force_image)
    if calibration is not None:
        files["calibration.json"] = calibration.encode()
    _copy(repl, files)
    print(f"{board.name}: {len(files)} files copied and verified")
    if board.probe:
        print(f"{board.name}: {_first_reading(repl)}")
    repl.run("exec", "--no-follow", "import machine; machine.reset()")


def _check_image(image: Path | None, force: bool) -> None:
    if image:
        require_file(image)
        with image.open("rb") as file:
            if file.read(1) != IMAGE_MAGIC:
                raise BadInput(f"{image}: not an ESP32 image; download ESP32_GENERIC's .bin from micropython.org")
    elif force:
        raise BadInput("--force-image needs --image")


def _identify(repl: Repl) -> tuple[bool, str | None]:
    """Whether a usable MicroPython answers, and the calibration it holds."""
    for _ in range(2):  # opening the port restarts some boards, which then miss the first interrupt
        try:
            version, mpy, calibration = repl.ask(IDENTIFY, seconds=12)
        except Failure:
            continue
        log.info("found MicroPython %s", ".".join(map(str, version)))
        return version[:2] >= OLDEST_MICROPYTHON and mpy == MPY_VERSION, calibration
    return False, None


def _ensure_micropython(repl: Repl, image: Path | None, force: bool) -> str | None:
    """Gives a calibration that has to be put back, if writing the image cost the board its files."""
    usable, calibration = _identify(repl)
    if usable and not force:
        return None
    if image is None:
        oldest = ".".join(map(str, OLDEST_MICROPYTHON))
        raise Failure(
            f"{repl.port}: no MicroPython {oldest} or later answers; give its ESP32_GENERIC .bin with --image"
        )
    for erase in (False, True):  # erasing is needed only after other firmware, and would lose the files
        log.info("writing %s%s", image, " to an erased flash" if erase else "")
        repl.write_image(image, erase)
        time.sleep(BOOT_SECONDS)
        usable, kept = _identify(repl)
        if usable:
            return calibration if kept is None else None
    raise Failure(f"{image}: the board does not run it, or it is too old; use a current ESP32_GENERIC image")


def _copy(repl: Repl, files: dict[str, bytes]) -> None:
    log.info("copying %d files", len(files))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(files, folder)
        root = ":" + repl.ask(CLEAR)
        others = sorted(path.name for path in folder.iterdir() if path.name != "main.py")
        repl.run("cp", "-r", *others, root, "+", "cp", "main.py", root, seconds=400, folder=folder)
    digests = repl.ask(DIGESTS % list(files))
    for name, data in files.items():
        if digests.get(name) != hashlib.sha256(data).hexdigest():
            repl.ask(CLEAR)
            raise Failure(f"{repl.port}: {name} arrived damaged; try another USB cable, and flash again")


def _first_reading(repl: Repl) -> str:
    try:
        fault, ohms, celsius, day = repl.ask(FIRST_READING)
    except Failure as error:
        return f"no first reading: {error}"
    if fault:
        return f"no first reading: {fault_words(fault)}"
    return f"first reading {celsius:.2f} °C ({ohms:.2f} Ω, {'calibration kept' if day else 'not calibrated'})"
