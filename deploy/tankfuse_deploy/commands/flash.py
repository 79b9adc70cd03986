"""Put MicroPython, the firmware and its settings on a board, and see that it runs."""

import argparse
import logging
import os
import time
from contextlib import ExitStack, closing
from pathlib import Path

from tankfuse_core.link import messages
from tankfuse_core.link.messages import Message
from tankfuse_deploy.boards.bundle import board_files, firmware, version_of
from tankfuse_deploy.boards.client import Console, ask
from tankfuse_deploy.boards.image import check_image, write_image
from tankfuse_deploy.boards.install import install_files
from tankfuse_deploy.boards.repl import Repl
from tankfuse_deploy.calibration.holders import shown_by_board
from tankfuse_deploy.calibration.options import add_records
from tankfuse_deploy.calibration.stored import save_stored
from tankfuse_gateway.sources.boards.supervisor import firmware_of
from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.ports import open_port, using_port
from tankfuse_host.site.chips import CHIPS, chip_family
from tankfuse_host.site.hazards import refuse_hazards
from tankfuse_host.site.keys import site_key
from tankfuse_host.site.load import find_board, load_site
from tankfuse_host.site.model import Board, Probe
from tankfuse_host.words import fault_words

log = logging.getLogger("tankfuse")

OLDEST_MICROPYTHON = [1, 23]  # 16-bit floats in struct
MPY_VERSION = 6
BOOT_SECONDS = 12.0  # a first boot formats the flash
START_SECONDS = 30.0

# A build may be named for its board, and then the pins that exist tell the chip.
IDENTIFY = """
import machine
def has(pin):
    try:
        return bool(machine.Pin(pin))
    except ValueError:
        return False
saved = {}
for name in ("calibration.json", "calibrations.json"):
    try:
        with open(name) as f:
            saved[name] = f.read()
    except (OSError, ValueError):
        pass
build = sys.implementation
by_pins = "esp32s3" if has(48) else "esp32" if has(22) else "esp32c3"
answer = list(build.version[:3]), getattr(build, "_mpy", 0) & 255, getattr(build, "_machine", ""), by_pins, saved
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path)
    parser.add_argument("board", help="TANK/BOARD, TANK/PROBE or TANK/head")
    parser.add_argument("--port", required=True, help="the board's USB serial port")
    parser.add_argument("--image", type=Path, metavar="FILE", help="MicroPython's .bin, written if the board needs it")
    parser.add_argument("--force-image", action="store_true", help="write the image even if the board has MicroPython")
    parser.add_argument("--erase", action="store_true", help="erase the whole flash first, as other firmware may need")
    add_records(parser)


def run(args: argparse.Namespace) -> None:
    site = load_site(args.site)
    board = find_board(site, args.board)
    refuse_hazards(site, board.name)
    if args.image:
        check_image(args.image, board.chip)
    elif args.force_image or args.erase:
        raise BadInput("--force-image and --erase need --image")
    if "://" not in args.port and not os.access(args.port, os.R_OK | os.W_OK):
        with using_port(args.port):
            open_port(args.port)  # for its error, which mpremote would hide
    files = board_files(site, board, site_key(site))
    with ExitStack() as stack:
        repl = stack.enter_context(closing(Repl(args.port)))
        usable, calibrations = _identify(repl, board, args.records)
        if not usable or args.force_image or args.erase:
            repl.close()
            _write_image(args, board)
            repl = stack.enter_context(closing(Repl(args.port)))
            usable, kept = _identify(repl, board, args.records)
            if not usable:
                remedy = "use a current image" if args.erase else "after other firmware, add --erase"
                raise Failure(f"{args.image}: the board does not run it, or it is too old; {remedy}")
            files = {name: text.encode() for name, text in calibrations.items() if name not in kept} | files
        install_files(repl, files, board.name)
        print(f"{board.name}: {len(files)} files copied and verified")
        repl.restart()
        print(f"{board.name}: {_hear_from(repl, board)}")


def _identify(repl: Repl, board: Board, records: Path) -> tuple[bool, dict[str, str]]:
    """Whether a usable MicroPython answers, and its calibration files, which are saved here at once."""
    if not repl.wait_for_prompt(BOOT_SECONDS):
        return False, {}
    version, mpy, machine, by_pins, calibrations = repl.ask(IDENTIFY)
    chip = chip_family(machine) or by_pins
    log.info("found MicroPython %s on an %s", ".".join(map(str, version)), chip)
    if chip != board.chip:
        advice = f'give it chip = "{chip}"' if chip in CHIPS else f"use one of {', '.join(CHIPS)}"
        raise Failure(f"{repl.path}: this is an {chip}, and the site file says {board.chip}; {advice}")
    save_stored(calibrations, board, records)
    return version[:2] >= OLDEST_MICROPYTHON and mpy == MPY_VERSION, calibrations


def _write_image(args: argparse.Namespace, board: Board) -> None:
    if args.image is None:
        oldest, image = ".".join(map(str, OLDEST_MICROPYTHON)), CHIPS[board.chip].image
        raise Failure(f"{args.port}: no MicroPython {oldest} or later answers; give its {image} .bin with --image")
    log.info("writing %s%s", args.image, " to an erased flash" if args.erase else "")
    write_image(args.port, args.image, board.chip, args.erase)
    deadline = time.monotonic() + BOOT_SECONDS
    while "://" not in args.port and not Path(args.port).exists() and time.monotonic() < deadline:
        time.sleep(0.2)  # a chip's own USB port goes away while it restarts


def _hear_from(repl: Repl, board: Board) -> str:
    """The firmware's own answer, after its restart."""
    console: Console | None = Console(repl.path, repl.port)
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline:
        try:
            console = console or Console(repl.path)
            if reply := ask(console, board, messages.MEASURE, (1,), messages.MEASUREMENT, 1):
                return _first_words(console, board, reply)
        except _WrongStart:
            raise
        except Failure:  # a chip's own USB port goes away while it restarts
            repl.close()
            console = None
            time.sleep(0.5)
    raise Failure(f"{repl.path}: the firmware does not answer after its restart; watch the port at 115200 baud for why")


class _WrongStart(Failure):
    pass


def _first_words(console: Console, board: Board, reply: Message) -> str:
    if firmware_of(reply) != (version := version_of(firmware()), 0):
        raise _WrongStart(f"{board.name}: the firmware cannot start with these settings; check its chip and pins")
    words = f"firmware {version:08x} is running"
    if len(board.probes) == 1:
        return f"{words}; {_first_reading(console, board, board.probes[0])}"
    return "\n  ".join([words, *(f"{probe.name}: {_first_reading(console, board, probe)}" for probe in board.probes)])


def _first_reading(console: Console, board: Board, probe: Probe) -> str:
    measured = ask(console, board, messages.MEASURE, (2,), messages.MEASUREMENT, probe=probe)
    held = ask(console, board, messages.GET_CALIBRATION, (), messages.CALIBRATION, probe=probe)
    if not (measured and held):
        return "no first reading: the board did not answer"
    _, fault, ohms = measured.fields
    if fault:
        return f"no first reading: {fault_words(fault)}"
    state = "calibration kept" if held.fields[4] else "not calibrated"
    celsius = shown_by_board(probe, held.fields, ohms)
    return f"first reading {celsius:.2f} °C ({ohms:.2f} Ω, {state})"
