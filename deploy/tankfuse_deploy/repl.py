"""A board at its MicroPython prompt, through mpremote, and at its boot loader, through esptool."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from tankfuse_host.errors import Failure

ANSWER = "tankfuse:"
IMAGE_OFFSET = "0x1000"  # of a classic ESP32's MicroPython image
ESPTOOL_SECONDS = 300


def _tool(module: str, arguments: list[str], seconds: float, folder: Path | None = None) -> str:
    command = [sys.executable, "-m", module, *arguments]
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=seconds,
            cwd=folder,
        )
    except subprocess.TimeoutExpired:
        raise Failure(f"{module}: no answer in {seconds:.0f} s") from None
    if done.returncode:
        lines = [line for line in (done.stdout + done.stderr).splitlines() if line.strip()]
        causes = [line for line in lines if "error" in line.lower()] or lines or ["failed"]
        raise Failure(f"{module}: {causes[-1].strip()[:200]}")
    return done.stdout


class Repl:
    """Never soft-resets: that would stop the timer that holds off a running board's watchdog."""

    def __init__(self, port: str) -> None:
        self.port = port if "://" in port else str(Path(port).absolute())

    def run(self, *arguments: str, seconds: float = 30, folder: Path | None = None) -> str:
        return _tool("mpremote", ["connect", f"port:{self.port}", "resume", *arguments], seconds, folder)

    def ask(self, program: str, seconds: float = 30) -> Any:
        """Run a program on the board, and give the value that it leaves in `answer`."""
        output = self.run(
            "exec", f"import json, os, sys\n{program}\nprint({ANSWER!r} + json.dumps(answer))", seconds=seconds
        )
        if ANSWER not in output:
            raise Failure(f"{self.port}: the board's answer was lost; check the USB cable")
        return json.loads(output.rpartition(ANSWER)[2].splitlines()[0])

    def write_image(self, image: Path, erase: bool) -> None:
        options = ["--chip", "esp32", "--port", self.port, "write-flash", *(["--erase-all"] if erase else [])]
        try:
            _tool("esptool", [*options, IMAGE_OFFSET, str(image)], ESPTOOL_SECONDS)
        except Failure as error:
            raise Failure(f"{self.port}: {error}; hold the board's BOOT button and try again") from None
