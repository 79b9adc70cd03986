"""The site's key, and the one made from it that boards hold, for new firmware and for Wi-Fi."""

import hmac
import logging
import os
import re
import secrets

from tankfuse_host.errors import BadInput
from tankfuse_host.files.text import unreadable
from tankfuse_host.site.model import Site

log = logging.getLogger("tankfuse")


def site_key(site: Site) -> bytes:
    """The site's key, which is made on first use, readable by its owner alone."""
    path = site.key_file
    if not path.exists():
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_hex(16) + "\n")
        log.info("made the site's key in %s; back it up, and keep it out of version control", path)
    return read_site_key(site)


def read_site_key(site: Site) -> bytes:
    """The site's key, which must exist. Raises BadInput."""
    path = site.key_file
    try:
        text = path.read_text("utf-8-sig", errors="replace").strip()
    except FileNotFoundError:
        raise BadInput(f"{path}: the site's key is not here; copy it from where the boards were flashed") from None
    except OSError as error:
        raise unreadable(path, error) from None
    if not re.fullmatch("[0-9a-fA-F]{32}", text) or not int(text, 16):
        raise BadInput(f"{path}: line 1: a site key is 32 hex digits, not all zero; restore it from the backup")
    return bytes.fromhex(text)


def update_key(key: bytes) -> bytes:
    """The key that boards hold, derived so that a stolen board does not give the radio's key away."""
    return hmac.digest(key, b"tankfuse update", "sha256")
