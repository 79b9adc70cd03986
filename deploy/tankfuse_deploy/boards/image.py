"""MicroPython's image, written through the chip's boot loader by esptool."""

import subprocess
import sys
from pathlib import Path

from tankfuse_host.errors import BadInput, Failure
from tankfuse_host.files.text import require_file
from tankfuse_host.site.chips import CHIPS

MAGIC = b"\xe9"
ESPTOOL_SECONDS = 300


def check_image(image: Path, chip: str) -> None:
    require_file(image)
    with image.open("rb") as file:
        header = file.read(14)
    advice = f"download {CHIPS[chip].image}'s .bin from micropython.org"
    if header[:1] != MAGIC:
        raise BadInput(f"{image}: not an ESP32 image; {advice}")
    if int.from_bytes(header[12:], "little") != CHIPS[chip].image_id:
        raise BadInput(f"{image}: not for an {CHIPS[chip].title}, which the site file says this board is; {advice}")


def write_image(port: str, image: Path, chip: str, erase: bool) -> None:
    """Write MicroPython to a board with esptool, which refuses a chip of another kind."""
    options = ["--chip", chip, "--port", port, "write-flash", *(["--erase-all"] if erase else [])]
    command = [sys.executable, "-m", "esptool", *options, hex(CHIPS[chip].image_offset), str(image)]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=ESPTOOL_SECONDS)
    except subprocess.TimeoutExpired:
        raise Failure(f"{port}: esptool: no answer in {ESPTOOL_SECONDS} s") from None
    if done.returncode:
        lines = [line for line in (done.stdout + done.stderr).decode(errors="replace").splitlines() if line.strip()]
        cause = ([line for line in lines if "error" in line.lower()] or lines or ["failed"])[-1].strip()[:200]
        raise Failure(f"{port}: esptool: {cause}; check `chip` in the site file, or hold the board's BOOT button")
