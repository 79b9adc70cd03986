"""Copies a board's files to it over USB, verifying each, and going on from where a lost answer left it."""

import hashlib
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from tankfuse_deploy.boards.bundle import PACKAGES
from tankfuse_deploy.boards.repl import Repl
from tankfuse_host.errors import Failure

log = logging.getLogger("tankfuse")

TRIES = 3  # for each step
PROMPT_SECONDS = 12.0
UNFINISHED = "%s may now have no firmware, and measures nothing until it is flashed again; its calibrations are kept"
# main.py goes first and comes back last, so that a board never runs half of each version.
CLEAR = f"""
for name in ("main.py", "settings.new", "settings.try", "settings.bad", "slot.new", "slot.try", "slot.why",
             "adafruit_max31865.py"):
    if name in os.listdir():
        os.remove(name)
def empty(folder):
    for name, kind in [entry[:2] for entry in os.ilistdir(folder)]:
        (empty if kind == 0x4000 else os.remove)(folder + "/" + name)
for name in os.listdir():
    if name in {(*PACKAGES, "fw1", "fw2")!r}:
        empty(name)
for folder in %r:
    try:
        os.mkdir(folder)
    except OSError:
        pass
answer = None
"""
DIGEST = """
import binascii, hashlib
state = hashlib.sha256()
with open(%r, "rb") as f:
    while chunk := f.read(256):
        state.update(chunk)
answer = binascii.hexlify(state.digest()).decode()
"""
# mpremote's file from a write that was cut short. Closed later, by the collector, it would replace the good copy.
CLOSE = """
answer = "f" in globals() and f.close()
"""
FINISH = """
answer = "main.tmp" in os.listdir() and os.rename("main.tmp", "main.py")
"""


def install_files(repl: Repl, files: dict[str, bytes], board: str) -> None:
    """Replace the firmware of a board that is at its prompt. Raises Failure, which says what state that leaves."""
    log.info("copying %d files", len(files))
    folders = sorted({str(folder) for name in files for folder in Path(name).parents[:-1]})
    try:
        _retrying(repl, lambda: repl.ask(CLEAR % folders))
        for name, data in files.items():
            _retrying(repl, partial(_copy, repl, "main.tmp" if name == "main.py" else name, data))
        _retrying(repl, lambda: repl.ask(FINISH))
    except Failure as error:
        raise Failure(f"{error}\n{UNFINISHED % board}") from None
    except KeyboardInterrupt:
        log.warning(UNFINISHED, board)
        raise


def _retrying(repl: Repl, step: Callable[[], object]) -> None:
    for left in reversed(range(TRIES)):
        try:
            if left < TRIES - 1:
                repl.ask(CLOSE)
            step()
            return
        except Failure as error:
            log.warning("%s%s", error, "; trying again" * bool(left))
            if not left or not repl.wait_for_prompt(PROMPT_SECONDS):
                raise Failure(f"{repl.path}: the copy could not be finished; try another USB cable or port") from None


def _copy(repl: Repl, name: str, data: bytes) -> None:
    repl.write(name, data)
    if repl.ask(DIGEST % name) != hashlib.sha256(data).hexdigest():
        raise Failure(f"{repl.path}: {name} arrived damaged")
