"""Settings and other small files on the board's flash.

Every file is written under another name and renamed, which littlefs does atomically, so a power
cut leaves the old file or the new one. Settings that come from the gateway are on trial: they are used
for one boot, and kept only if the gateway is heard and a round is acknowledged with them.
"""

import json
import os
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FORMAT = 1
SETTINGS, OFFERED, ON_TRIAL, REFUSED = "settings.json", "settings.new", "settings.try", "settings.bad"
LINKS, MANIFEST, CAUSE, KEY = "links.json", "manifest", "slot.why", "update.key"


def read(name: str) -> bytes:
    """A file's bytes, or none if there is no such file."""
    try:
        with open(name, "rb") as file:
            return file.read()
    except OSError:
        return b""


def write(name: str, data: bytes) -> None:
    with open("saving.tmp", "wb") as file:
        file.write(data)
    os.rename("saving.tmp", name)


def parse_settings(data: bytes) -> "dict[str, Any]":
    """Parse settings. Raises ValueError for what this firmware cannot run with; a trial shows the rest."""
    try:
        settings = json.loads(data)
        if settings["version"] == FORMAT and 500 <= settings["period_ms"] <= 3600000 and settings["links"]:
            return settings
    except (KeyError, TypeError):
        pass
    raise ValueError("unusable settings")


def settings_for_boot() -> tuple[bytes, bool]:
    """The settings to start with, and whether they are on trial."""
    if read(ON_TRIAL):  # the last boot ended without hearing the gateway
        os.rename(ON_TRIAL, REFUSED)
    offered = read(OFFERED)
    if offered:
        os.rename(OFFERED, ON_TRIAL)
        return offered, True
    return read(SETTINGS), False


def keep_trial() -> None:
    os.rename(ON_TRIAL, SETTINGS)
    forget_refused()


def forget_refused() -> None:
    if read(REFUSED):
        os.remove(REFUSED)


def retry_refused(links: "list[Any]") -> bool:
    """Offer the refused settings to the next boot again, if they have other links than these. True if so."""
    try:
        if parse_settings(read(REFUSED))["links"] != links:
            os.rename(REFUSED, OFFERED)
            return True
    except (OSError, ValueError):
        pass
    return False


def remember_links(links: "list[Any]") -> None:
    """Save the links apart, so that a board that loses its settings still knows where to ask for them."""
    if known_links() != links:
        try:
            write(LINKS, json.dumps(links).encode())
        except OSError:
            pass  # it is tried again at the next boot


def known_links() -> "Any":
    try:
        return json.loads(read(LINKS))
    except ValueError:
        return None


def firmware_version(folder: str) -> int:
    try:
        with open((folder and folder + "/") + MANIFEST) as file:
            return int(file.readline(), 16)
    except (OSError, ValueError):
        return 0


def refused_crc() -> int:
    return crc32(read(REFUSED))
